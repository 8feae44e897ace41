//! Binds an expression by its kind.

use datafusion::logical_expr::{Expr, Operator};
use elastigres_types::{Error, Name, Result, Type, bail, err, stopping};
use sqlparser::ast::{self, Expr as Sql};

use crate::compare::Operand;
use crate::{Binder, Typed, literal, start};

pub(crate) fn unnested(mut expr: &Sql) -> &Sql {
    while let Sql::Nested(inner) = expr {
        expr = inner;
    }
    expr
}

pub(crate) fn negated_if(negated: bool, expr: Expr) -> Typed {
    Typed::boolean(if negated { !expr } else { expr })
}

impl Binder<'_> {
    pub(crate) fn expr(&mut self, expr: &Sql) -> Result<Typed> {
        stopping::check()?;
        self.unplaced_expr(expr).map_err(|error| {
            // Errors in computing a constant have no position in PostgreSQL.
            let wants_position =
                error.position().is_none() && matches!(&error.state().code()[..2], "42" | "0A");
            if wants_position {
                error.with_position(super::operator::position(expr))
            } else {
                error
            }
        })
    }

    pub(crate) fn exprs<'e>(
        &mut self,
        exprs: impl IntoIterator<Item = &'e Sql>,
    ) -> Result<Vec<Typed>> {
        exprs.into_iter().map(|expr| self.expr(expr)).collect()
    }

    fn unplaced_expr(&mut self, expr: &Sql) -> Result<Typed> {
        if let Some(value) = self.rules.expr(self, expr)? {
            return Ok(value);
        }
        match expr {
            Sql::Nested(inner) => self.unplaced_expr(inner),
            Sql::Identifier(ident) => self.identifier(ident),
            Sql::CompoundIdentifier(parts) => Ok(self.column(parts)?.value),
            Sql::CompoundFieldAccess { root, access_chain } => self.access(root, access_chain),
            Sql::QualifiedWildcard(table, _) => self.whole_row(&idents(table)?),
            Sql::Value(value) => self.literal(value),
            Sql::TypedString(typed) => {
                let value = self.literal(&typed.value)?;
                self.cast_as_written(value, &typed.data_type, &Type::from_sql(&typed.data_type)?)
            }
            Sql::Interval(interval) => self.interval(interval),
            Sql::Cast {
                kind: ast::CastKind::Cast | ast::CastKind::DoubleColon,
                expr,
                data_type,
                format: None,
            } => self.cast_expr(expr, data_type),
            Sql::Collate { expr, collation } => self.collate(expr, collation),
            Sql::Array(array) if array.named => self.array(array, None),
            Sql::Tuple(fields) => self
                .exprs(fields)
                .and_then(|fields| self.anonymous_record(fields)),
            Sql::Function(function) => self.function(function),
            Sql::Case {
                operand,
                conditions,
                else_result,
                ..
            } => self.case_expr(operand.as_deref(), conditions, else_result.as_deref()),
            Sql::UnaryOp { op, expr } => self.unary(op, expr),
            Sql::BinaryOp {
                op: ast::BinaryOperator::And | ast::BinaryOperator::Or,
                ..
            } => self.connective(expr).map(Typed::boolean),
            Sql::BinaryOp { left, op, right } => self.binary(left, op, right),
            Sql::AnyOp {
                left,
                compare_op,
                right,
                ..
            } => self.any_or_all(left, &super::operator::spelling(compare_op), right, false),
            Sql::AllOp {
                left,
                compare_op,
                right,
            } => self.any_or_all(left, &super::operator::spelling(compare_op), right, true),
            Sql::Like { .. } | Sql::ILike { .. } | Sql::SimilarTo { .. } => {
                self.pattern_match(expr)
            }
            Sql::Subquery(query) => self.scalar_subquery(query),
            Sql::Exists { subquery, negated } => Ok(negated_if(*negated, self.exists(subquery)?)),
            _ => match self.predicate(expr)? {
                Some(predicate) => Ok(Typed::boolean(predicate)),
                None => self.keyword_function(expr),
            },
        }
    }

    /// The tests written with IS, IN and BETWEEN.
    fn predicate(&mut self, expr: &Sql) -> Result<Option<Expr>> {
        let mut truth = |operand: &Sql, construct| {
            self.argument_of(construct, operand, &Type::Bool)
                .map(|value| value.expr)
        };
        Ok(Some(match expr {
            Sql::IsTrue(operand) => truth(operand, "IS TRUE")?.is_true(),
            Sql::IsNotTrue(operand) => truth(operand, "IS NOT TRUE")?.is_not_true(),
            Sql::IsFalse(operand) => truth(operand, "IS FALSE")?.is_false(),
            Sql::IsNotFalse(operand) => truth(operand, "IS NOT FALSE")?.is_not_false(),
            Sql::IsUnknown(operand) => truth(operand, "IS UNKNOWN")?.is_null(),
            Sql::IsNotUnknown(operand) => truth(operand, "IS NOT UNKNOWN")?.is_not_null(),
            Sql::IsNull(operand) => self.null_test(operand, true)?,
            Sql::IsNotNull(operand) => self.null_test(operand, false)?,
            Sql::IsDistinctFrom(left, right) => {
                self.comparison(Operator::IsDistinctFrom, left, right)?
            }
            Sql::IsNotDistinctFrom(left, right) => {
                self.comparison(Operator::IsNotDistinctFrom, left, right)?
            }
            Sql::Between {
                expr,
                negated,
                low,
                high,
            } => self.between(expr, low, high, *negated)?,
            Sql::In {
                expr,
                target: ast::InTarget::List(list),
                negated,
                global: false,
            } => self.in_list(expr, list, *negated)?,
            Sql::In {
                expr,
                target: ast::InTarget::Subquery(query),
                negated,
                global: false,
            } => negated_if(*negated, self.any_subquery(expr, Operator::Eq, query)?).expr,
            _ => return Ok(None),
        }))
    }

    pub(crate) fn comparison(&mut self, op: Operator, left: &Sql, right: &Sql) -> Result<Expr> {
        let left = self.operand(left)?;
        self.compared_with(op, left, right)
    }

    pub(crate) fn compared_with(
        &mut self,
        op: Operator,
        left: Operand,
        right: &Sql,
    ) -> Result<Expr> {
        let right = match (&left, unnested(right)) {
            (Operand::Row(_), Sql::Subquery(query)) => Operand::Row(self.row_subquery(query)?),
            _ => self.operand(right)?,
        };
        self.compare_operands(op, left, right)
    }

    fn identifier(&mut self, ident: &ast::Ident) -> Result<Typed> {
        let name = Name::from(ident);
        match name.folded().as_ref() {
            "current_role" | "current_user" | "user" if !name.quoted => {
                self.call("current_user", Vec::new())
            }
            keyword @ ("current_schema" | "session_user" | "current_catalog") if !name.quoted => {
                self.call(keyword, Vec::new())
            }
            "default" if !name.quoted => {
                bail!(SyntaxError, "DEFAULT is not allowed in this context")
            }
            _ => Ok(self.column(std::slice::from_ref(ident))?.value),
        }
    }

    /// Text is compared by its bytes, so only the collations that do that can be named.
    fn collate(&mut self, operand: &Sql, collation: &ast::ObjectName) -> Result<Typed> {
        let value = self.expr(operand)?;
        if !value.ty.element().unwrap_or(&value.ty).is_string() && value.ty != Type::Unknown {
            bail!(
                DatatypeMismatch,
                "collations are not supported by type {}",
                value.ty
            );
        }
        match last_name(collation)?.folded().as_ref() {
            "C" | "POSIX" | "default" | "ucs_basic" => Ok(value),
            other => Err(err!(
                UndefinedObject,
                "collation \"{other}\" for encoding \"UTF8\" does not exist"
            )
            .with_position(start(collation))),
        }
    }

    fn unary(&mut self, op: &ast::UnaryOperator, operand: &Sql) -> Result<Typed> {
        match (op, unnested(operand)) {
            (ast::UnaryOperator::Not, _) => Ok(Typed::boolean(
                !self.argument_of("NOT", operand, &Type::Bool)?.expr,
            )),
            // The sign is part of the literal, so that -2147483648 is an integer.
            (
                ast::UnaryOperator::Minus,
                Sql::Value(ast::ValueWithSpan {
                    value: ast::Value::Number(digits, _),
                    span,
                }),
            ) => Ok(literal::number(&format!("-{digits}"))?.at(span.start)),
            _ => {
                let operand = self.expr(operand)?;
                self.operator(&op.to_string(), vec![operand])
            }
        }
    }
}

pub(crate) fn idents(name: &ast::ObjectName) -> Result<Vec<ast::Ident>> {
    name.0
        .iter()
        .map(|part| {
            part.as_ident()
                .cloned()
                .ok_or_else(|| Error::unsupported(format!("the name {name}")))
        })
        .collect()
}

pub(crate) fn last_name(name: &ast::ObjectName) -> Result<Name> {
    idents(name)?
        .last()
        .map(Name::from)
        .ok_or_else(|| err!(SyntaxError, "a name is missing"))
}
