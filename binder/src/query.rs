//! Binds a query's body: a SELECT, VALUES, or a set operation on others.

use datafusion::logical_expr::{Expr, LogicalPlan, Values, lit};
use elastigres_functions::call::contains;
use elastigres_functions::cast::{Coercion, coercion};
use elastigres_syntax::Dialect;
use elastigres_types::{Column, Error, InsertPlace, Result, Type, bail, err};
use sqlparser::ast::{self, Expr as Sql, SetExpr, SetOperator, SetQuantifier};
use sqlparser::tokenizer::Location;

use crate::aggregate::count_rows;
use crate::conditional::case;
use crate::dialect::dialect_of;
use crate::insert_places::fixed_types;
use crate::nodes::{filter, one_row, schema};
use crate::order::check_comparable;
use crate::scope::{Clause, FromItem};
use crate::subquery::is_subquery;
use crate::{Binder, Bound, QueryOutput, Typed, exprs, refuse_if, start};

impl Binder<'_> {
    /// Binds a query that is a whole statement, and computes its result columns.
    pub(crate) fn query_statement(
        &mut self,
        query: &ast::Query,
        targets: &[InsertPlace],
    ) -> Result<Bound> {
        let mut output = self.query(query, targets)?;
        self.settle_types(&mut output.values, targets)?;
        let QueryOutput {
            plan,
            names,
            values,
        } = self.computed(output)?;
        self.check_constants(&plan)?;
        let parameters = self.parameter_types()?;
        let columns = names
            .into_iter()
            .zip(values)
            .map(|(name, value)| Column::new(name, value.ty))
            .collect();
        Ok(Bound {
            plan,
            columns,
            parameters,
        })
    }

    /// `targets` are the places that an INSERT fills; otherwise there are none.
    pub(crate) fn query(
        &mut self,
        query: &ast::Query,
        targets: &[InsertPlace],
    ) -> Result<QueryOutput> {
        if !query.locks.is_empty() {
            return Err(Error::unsupported(
                "locking rows with FOR UPDATE or FOR SHARE",
            ));
        }
        // The parser records any other dialect in the FORMAT clause.
        refuse_if(
            query.for_clause.is_some()
                || query.settings.is_some()
                || (query.format_clause.is_some() && dialect_of(query) == Dialect::Postgres)
                || !query.pipe_operators.is_empty(),
            "the end of the query",
        )?;
        self.in_level(|binder| {
            if let Some(with) = &query.with {
                binder.define_ctes(with, Some(query))?;
            }
            if let SetExpr::Select(select) = unparenthesised(&query.body) {
                return binder.select(select, Some(query));
            }
            let mut output = binder.body(
                &query.body,
                if query.order_by.is_none() {
                    targets
                } else {
                    &[]
                },
            )?;
            if query.order_by.is_some() {
                output = binder.computed(output)?;
                binder.level().scope = vec![FromItem::new(None, output.attributes())];
            }
            let order = binder.in_clause(Clause::Plain("ORDER BY"), |binder| {
                binder.order_by(Some(query), &mut output)
            })?;
            let is_output = |key: &Typed| output.values.iter().any(|value| value.expr == key.expr);
            if matches!(query.body.as_ref(), SetExpr::SetOperation { .. })
                && !order.iter().all(|item| is_output(&item.value))
            {
                return Err(err!(
                    FeatureNotSupported,
                    "invalid UNION/INTERSECT/EXCEPT ORDER BY clause"
                )
                .with_detail(
                    "Only result column names can be used, not expressions or functions.",
                ));
            }
            binder.sorted_and_cut(output, order, Some(query))
        })
    }

    pub(crate) fn body(&mut self, body: &SetExpr, targets: &[InsertPlace]) -> Result<QueryOutput> {
        match body {
            SetExpr::Select(select) => self.in_level(|binder| binder.select(select, None)),
            SetExpr::Query(query) => self.query(query, targets),
            SetExpr::Values(values) => self.in_clause(Clause::Plain("VALUES"), |binder| {
                binder.values(values, targets)
            }),
            SetExpr::Table(table) => {
                let name: Vec<ast::Ident> = table
                    .schema_name
                    .iter()
                    .chain(&table.table_name)
                    .cloned()
                    .collect();
                let (plan, item) = self.named_table(&name)?;
                let (names, values) = item
                    .visible()
                    .map(|column| (column.name.clone(), column.value.clone()))
                    .unzip();
                Ok(QueryOutput {
                    plan,
                    names,
                    values,
                })
            }
            SetExpr::SetOperation {
                op: SetOperator::Union,
                set_quantifier,
                ..
            } => self.union(body, *set_quantifier),
            SetExpr::SetOperation {
                left,
                op,
                set_quantifier,
                right,
            } => {
                refuse_if(*op == SetOperator::Minus, "MINUS")?;
                let (mut left, mut right) = (self.body(left, &[])?, self.body(right, &[])?);
                self.match_columns(*op, &mut left, &mut right)?;
                self.intersect_or_except(*op, keeps_duplicates(*set_quantifier)?, left, right)
            }
            _ => Err(Error::unsupported(
                "a statement that changes data inside a query",
            )),
        }
    }

    fn values(&mut self, values: &ast::Values, targets: &[InsertPlace]) -> Result<QueryOutput> {
        let width = values.rows.first().map_or(0, |row| row.content.len());
        let mut columns = vec![Vec::new(); width];
        let fixed = fixed_types(targets).unwrap_or_default();
        for row in &values.rows {
            if row.content.len() != width {
                return Err(
                    err!(SyntaxError, "VALUES lists must all be the same length")
                        .with_position(start(row)),
                );
            }
            for (index, (column, cell)) in columns.iter_mut().zip(&row.content).enumerate() {
                let value = self.cell(cell, !targets.is_empty())?;
                column.push(self.settled(value, fixed.get(index))?);
            }
        }
        let targets = self.types_for(targets, &columns);
        let (mut rows, mut types) = (vec![Vec::new(); values.rows.len()], Vec::new());
        for (index, column) in columns.into_iter().enumerate() {
            let cells = column
                .into_iter()
                .map(|cell| self.settled(cell, targets.get(index)));
            let mut column = cells.collect::<Result<Vec<_>>>()?;
            // INSERT assigns each value on its own, so they need no type in common.
            let assigns = |target: &&Type| {
                column.iter().any(|cell: &Typed| cell.ty != column[0].ty)
                    && column.iter().all(|cell| {
                        coercion(&cell.ty, target)
                            .is_some_and(|needed| needed <= Coercion::Assignment)
                    })
            };
            if let Some(target) = targets.get(index).filter(assigns) {
                column = column
                    .into_iter()
                    .map(|cell| self.cast(cell, &target.base(), Coercion::Assignment))
                    .collect::<Result<_>>()?;
            }
            let (column, ty) = self.unify("VALUES", column)?;
            rows.iter_mut()
                .zip(column)
                .for_each(|(row, cell)| row.push(cell));
            types.push(ty);
        }
        let names: Vec<String> = (1..=width)
            .map(|number| format!("column{number}"))
            .collect();
        // DataFusion computes a Values node while it plans, and cannot run a subquery there.
        if rows.len() == 1
            || rows
                .iter()
                .flatten()
                .any(|cell| cell.expr.is_volatile() || contains(&cell.expr, is_subquery))
        {
            return self.union_all(
                rows.into_iter()
                    .map(|values| QueryOutput {
                        plan: one_row(),
                        names: names.clone(),
                        values,
                    })
                    .collect(),
            );
        }
        let schema = schema(names.iter().map(|name| self.fresh(name)).zip(&types))?;
        Ok(QueryOutput::of(
            LogicalPlan::Values(Values {
                schema,
                values: rows.into_iter().map(exprs).collect(),
            }),
            names,
            types,
        ))
    }

    /// No column has a default other than NULL.
    fn cell(&mut self, cell: &Sql, allows_default: bool) -> Result<Typed> {
        match cell {
            Sql::Identifier(word)
                if allows_default
                    && word.quote_style.is_none()
                    && word.value.eq_ignore_ascii_case("default") =>
            {
                Ok(Typed::untyped(None))
            }
            _ => self.expr(cell),
        }
    }

    /// Binds a whole chain of like unions as one node.
    fn union(&mut self, mut first: &SetExpr, quantifier: SetQuantifier) -> Result<QueryOutput> {
        let mut others = Vec::new();
        while let SetExpr::SetOperation {
            left,
            op: SetOperator::Union,
            set_quantifier,
            right,
        } = first
            && *set_quantifier == quantifier
        {
            others.push(right);
            first = left;
        }
        let mut branches = vec![self.body(first, &[])?];
        for other in others.into_iter().rev() {
            let mut next = self.body(other, &[])?;
            let types = branches[0].types();
            self.match_columns(SetOperator::Union, &mut branches[0], &mut next)?;
            // Types are matched from the left, so a wider one reaches back to all earlier branches.
            if types != next.types() {
                branches[1..].iter_mut().try_for_each(|earlier| {
                    self.match_columns(SetOperator::Union, earlier, &mut next)
                })?;
            }
            branches.push(next);
        }
        let union = self.union_all(branches)?;
        if keeps_duplicates(quantifier)? {
            Ok(union)
        } else {
            self.distinct(union)
        }
    }

    pub(crate) fn match_columns(
        &mut self,
        op: SetOperator,
        left: &mut QueryOutput,
        right: &mut QueryOutput,
    ) -> Result<()> {
        if left.values.len() != right.values.len() {
            let at = right
                .values
                .first()
                .map_or(Location::empty(), |value| value.at);
            return Err(err!(
                SyntaxError,
                "each {op} query must have the same number of columns"
            )
            .with_position(at));
        }
        for (left, right) in left.values.iter_mut().zip(&mut right.values) {
            let (mut pair, _) = self.unify(&op.to_string(), vec![left.clone(), right.clone()])?;
            (*right, *left) = (pair.remove(1), pair.remove(0));
        }
        Ok(())
    }

    /// Counts each distinct row on both sides, and repeats it as often as the counts call for.
    fn intersect_or_except(
        &mut self,
        op: SetOperator,
        all: bool,
        left: QueryOutput,
        right: QueryOutput,
    ) -> Result<QueryOutput> {
        left.values
            .iter()
            .try_for_each(|value| check_comparable(value, "an equality"))?;
        let names = left.names.clone();
        let sides = [(left, true), (right, false)].map(|(output, is_left)| {
            QueryOutput::unnamed(
                output.plan,
                [output.values, vec![Typed::boolean(lit(is_left))]].concat(),
            )
        });
        let mut both = self.union_all(sides.into())?;
        let is_left = both.values.remove(names.len()).expr;
        let (plan, values, counts) = self.group(
            both.plan,
            both.values,
            vec![
                count_rows(Some(is_left.clone())),
                count_rows(Some(!is_left)),
            ],
        )?;
        let (in_left, in_right, zero) = (counts[0].clone(), counts[1].clone(), lit(0_i64));
        let copies: Expr = match (op, all) {
            (SetOperator::Intersect, _) => case(
                vec![(in_left.clone().lt(in_right.clone()), in_left)],
                in_right,
            ),
            (_, true) => in_left - in_right,
            (_, false) => case(vec![(in_right.eq(zero.clone()), in_left)], zero.clone()),
        };
        let plan = if all {
            let mut series = self.call(
                "generate_series",
                vec![Typed::integer(1), Typed::new(copies, Type::Int8)],
            )?;
            self.lower_sets(plan, vec![&mut series.expr])?
        } else {
            filter(plan, [copies.gt(zero)])?
        };
        Ok(QueryOutput {
            plan,
            names,
            values,
        })
    }
}

pub(crate) fn keeps_duplicates(quantifier: SetQuantifier) -> Result<bool> {
    match quantifier {
        SetQuantifier::All => Ok(true),
        SetQuantifier::Distinct | SetQuantifier::None => Ok(false),
        _ => bail!(SyntaxError, "syntax error at or near \"BY\""),
    }
}

/// A body without the parentheses that hold nothing else, which ORDER BY sees through.
fn unparenthesised(body: &SetExpr) -> &SetExpr {
    match body {
        SetExpr::Query(inner)
            if inner.with.is_none()
                && inner.order_by.is_none()
                && inner.limit_clause.is_none()
                && inner.fetch.is_none()
                && inner.locks.is_empty() =>
        {
            unparenthesised(&inner.body)
        }
        _ => body,
    }
}
