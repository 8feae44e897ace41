//! Binds operators, pattern matches, ANY and ALL.

use datafusion::logical_expr::{Expr, Like};
use elastigres_functions::declaration::FunctionRole;
use elastigres_types::{Error, Result, Value, bail};
use sqlparser::ast::{self, Expr as Sql, Spanned};
use sqlparser::tokenizer::Location;

use crate::compare::comparison_operator;
use crate::expr::{negated_if, unnested};
use crate::special::row_fields;
use crate::{Binder, Typed, start};

pub(crate) fn spelling(op: &ast::BinaryOperator) -> String {
    let spelled = match op {
        ast::BinaryOperator::PGCustomBinaryOperator(parts) => {
            parts.last().cloned().unwrap_or_default()
        }
        _ => op.to_string(),
    };
    if spelled == "!=" {
        "<>".to_owned()
    } else {
        spelled
    }
}

/// The position that PostgreSQL reports for an error in `expr`: that of its operator, if it has
/// one. sqlparser does not record it, so it is estimated from where an operand starts or ends,
/// assuming at most one space between them.
pub(crate) fn position(expr: &Sql) -> Location {
    let is_token = |operand: &Sql| {
        matches!(
            operand,
            Sql::Identifier(_) | Sql::CompoundIdentifier(_) | Sql::Value(_)
        )
    };
    let after = |operand: &Sql, gap: u64| {
        let end = operand.span().end;
        Location {
            column: end.column + gap,
            ..end
        }
    };
    match unnested(expr) {
        Sql::BinaryOp { left, op, right } => {
            let (next, width) = (start(right.as_ref()), op.to_string().len() as u64);
            match is_token(left) {
                true => after(left, (after(left, width) != next).into()),
                false => Location {
                    column: next.column.saturating_sub(width + 1).max(1),
                    ..next
                },
            }
        }
        Sql::Cast {
            kind: ast::CastKind::DoubleColon,
            expr: left,
            ..
        } if is_token(left) => after(left, 0),
        Sql::AnyOp { left, .. }
        | Sql::AllOp { left, .. }
        | Sql::In { expr: left, .. }
        | Sql::Between { expr: left, .. }
        | Sql::Like { expr: left, .. }
        | Sql::ILike { expr: left, .. }
            if is_token(left) =>
        {
            after(left, 1)
        }
        _ => start(expr),
    }
}

impl Binder<'_> {
    pub(crate) fn binary(
        &mut self,
        left: &Sql,
        op: &ast::BinaryOperator,
        right: &Sql,
    ) -> Result<Typed> {
        let spelling = spelling(op);
        if let Some(op) = comparison_operator(&spelling) {
            return self.comparison(op, left, right).map(Typed::boolean);
        }
        if *op == ast::BinaryOperator::Overlaps {
            let periods = [left, right].map(|period| row_fields(period).unwrap_or_default());
            if periods.iter().any(|period| period.len() != 2) {
                bail!(
                    SyntaxError,
                    "wrong number of parameters in OVERLAPS expression"
                );
            }
            let args = self.exprs(periods.concat())?;
            return self.call("overlaps", args);
        }
        let args = self.exprs([left, right])?;
        self.operator(&spelling, args)
    }

    pub(crate) fn operator(&mut self, spelling: &str, args: Vec<Typed>) -> Result<Typed> {
        let (call, mut args) = self.resolve_operator(spelling, args)?;
        // A pattern that ends in a lone backslash is an error, which DataFusion would not raise.
        if let Some(FunctionRole::Like { negated }) = call.declared().role()
            && let Some(Value::Text(pattern)) = args[1].value()
            && (pattern.len() - pattern.trim_end_matches('\\').len()).is_multiple_of(2)
        {
            let (pattern, text) = (args.remove(1).expr, args.remove(0).expr);
            return Ok(Typed::boolean(Expr::Like(Like::new(
                negated,
                Box::new(text),
                Box::new(pattern),
                None,
                false,
            ))));
        }
        self.invoke(call, args)
    }

    pub(crate) fn pattern_match(&mut self, expr: &Sql) -> Result<Typed> {
        let (operator, negated, any, text, pattern, escape) = match expr {
            Sql::Like {
                negated,
                any,
                expr,
                pattern,
                escape_char,
            } => ("~~", negated, *any, expr, pattern, escape_char),
            Sql::ILike {
                negated,
                any,
                expr,
                pattern,
                escape_char,
            } => ("~~*", negated, *any, expr, pattern, escape_char),
            Sql::SimilarTo {
                negated,
                expr,
                pattern,
                escape_char,
            } => ("~", negated, false, expr, pattern, escape_char),
            _ => bail!(InternalError, "{expr} is no pattern match"),
        };
        let spelling = format!("{}{operator}", if *negated { "!" } else { "" });
        if any {
            return self.any_or_all(text, &spelling, pattern, false);
        }
        if let Some((all, list)) = quantifier(pattern) {
            return self.any_or_all(text, &spelling, &list, all);
        }
        let text = self.expr(text)?;
        let mut pattern = self.exprs([pattern].into_iter().chain(escape).map(Box::as_ref))?;
        let pattern = match operator {
            "~" => self.call("similar_to_escape", pattern)?,
            _ if escape.is_some() => self.call("like_escape", pattern)?,
            _ => pattern.remove(0),
        };
        self.operator(&spelling, vec![text, pattern])
    }

    pub(crate) fn any_or_all(
        &mut self,
        left: &Sql,
        operator: &str,
        right: &Sql,
        all: bool,
    ) -> Result<Typed> {
        let array = match (unnested(right), comparison_operator(operator)) {
            // `x < ALL (...)` is `NOT (x >= ANY (...))`.
            (Sql::Subquery(query), Some(op)) => {
                let op = if all {
                    op.negate()
                        .ok_or_else(|| Error::unsupported(format!("{op} ALL")))?
                } else {
                    op
                };
                return Ok(negated_if(all, self.any_subquery(left, op, query)?));
            }
            (Sql::Subquery(query), None) => self.array_subquery(query)?,
            _ => self.expr(right)?,
        };
        let value = self.expr(left)?;
        self.quantified(operator, value, array, all)
    }
}

/// sqlparser reads the `ALL (...)` and `SOME (...)` after LIKE as calls.
fn quantifier(pattern: &Sql) -> Option<(bool, Sql)> {
    let Sql::Function(function) = pattern else {
        return None;
    };
    let all = match function.name.to_string().to_ascii_lowercase().as_str() {
        "all" => true,
        "any" | "some" => false,
        _ => return None,
    };
    match &function.args {
        ast::FunctionArguments::Subquery(query) => Some((all, Sql::Subquery(query.clone()))),
        _ => super::function_call::plain_arguments(function)?
            .first()
            .map(|list| (all, (*list).clone())),
    }
}
