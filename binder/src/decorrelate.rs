//! Turns the subqueries that allow it into joins. The others are left to
//! [`crate::aggregate_join`], or run once for each outer value.

use datafusion::common::JoinType;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{BinaryExpr, Expr, LogicalPlan, Operator, lit};
use elastigres_functions::call::{contains, may_fail};
use elastigres_functions::declaration::Partial;
use elastigres_functions::{Function, partial};
use elastigres_operators::{Yield, is_volatile, substitute, too_many_rows, visit_expressions};
use elastigres_types::{Result, Type, Value};

use crate::aggregate::count_rows;
use crate::conditional::case;
use crate::nodes::{self, named, replace};
use crate::outer_value::is_outer_value;
use crate::subquery::{Subquery, is_subquery, marker};
use crate::{Binder, QueryOutput, Typed};

/// The placeholders of a subquery that stand for values of the query right around it.
pub(crate) struct Correlation<'s>(Vec<(&'s str, &'s Expr)>);

impl<'s> Correlation<'s> {
    pub(crate) fn new(parameters: &'s [String], args: &'s [Expr]) -> Self {
        Self(
            parameters
                .iter()
                .map(String::as_str)
                .zip(args)
                .filter(|(_, value)| !is_outer_value(value))
                .collect(),
        )
    }

    fn value(&self, id: &str) -> Option<Expr> {
        self.0
            .iter()
            .find(|(known, _)| *known == id)
            .map(|(_, value)| (*value).clone())
    }

    fn is_placeholder(&self, part: &Expr) -> bool {
        let is_known = |wanted: &str| self.0.iter().any(|(id, _)| *id == wanted);
        matches!(part, Expr::Placeholder(placeholder) if is_known(&placeholder.id))
    }

    pub(crate) fn occurs_in(&self, expr: &Expr) -> bool {
        contains(expr, |part| self.is_placeholder(part))
    }

    pub(crate) fn occurs_in_plan(&self, plan: &LogicalPlan) -> bool {
        let mut occurs = false;
        visit_expressions(plan, |part| occurs |= self.is_placeholder(part));
        occurs
    }

    /// The expression with the outer query's values in place of the placeholders.
    pub(crate) fn close(&self, expr: &Expr) -> Result<Expr> {
        Ok(substitute(expr.clone(), &|id| self.value(id))?.data)
    }

    /// Splits a plan into rows that are the same for all outer values, and conditions on them.
    fn pull_up<'p>(&self, plan: &'p LogicalPlan) -> Option<(&'p LogicalPlan, Vec<&'p Expr>)> {
        match plan {
            _ if !self.occurs_in_plan(plan) => Some((plan, Vec::new())),
            LogicalPlan::Sort(sort) => self.pull_up(&sort.input),
            LogicalPlan::Filter(filter)
                if !self.occurs_in_plan(&filter.input) && !is_volatile(plan) =>
            {
                Some((&filter.input, split_conjunction(&filter.predicate)))
            }
            _ => None,
        }
    }

    /// The inner and the outer side of an equality between the two queries.
    pub(crate) fn equality<'e>(&self, condition: &'e Expr) -> Option<(&'e Expr, &'e Expr)> {
        let Expr::BinaryExpr(BinaryExpr {
            left,
            op: Operator::Eq,
            right,
        }) = condition
        else {
            return None;
        };
        let fits = |inner: &Expr, outer: &Expr| {
            inner.any_column_refs() && !self.occurs_in(inner) && !outer.any_column_refs()
        };
        [(left, right), (right, left)]
            .into_iter()
            .find(|(inner, outer)| fits(inner, outer))
            .map(|(inner, outer)| (inner.as_ref(), outer.as_ref()))
    }
}

/// The expressions of a plan's topmost projection, and what they read.
fn outputs(plan: &LogicalPlan) -> Option<(Vec<Expr>, &LogicalPlan)> {
    let LogicalPlan::Projection(projection) = plan else {
        return None;
    };
    Some((
        projection.expr.iter().cloned().map(Expr::unalias).collect(),
        &projection.input,
    ))
}

/// A LIMIT that keeps at least one row makes no difference to EXISTS.
pub(crate) fn without_limit(plan: &LogicalPlan) -> &LogicalPlan {
    match plan {
        LogicalPlan::Limit(limit)
            if limit.skip.is_none() && matches!(plan.fetch(), Ok(Some(1..))) =>
        {
            &limit.input
        }
        _ => plan,
    }
}

/// A LATERAL subquery as a plain join, if it only filters its rows by the outer values, and at least
/// once by an equality. `args` are the values of its `parameters`.
pub(crate) fn lateral_as_join(
    (outer, inner): (&LogicalPlan, &LogicalPlan),
    (parameters, args): (&[String], &[Expr]),
    keep_unmatched: bool,
) -> Result<Option<LogicalPlan>> {
    // A LEFT JOIN has its own condition above the subquery's columns.
    let (inner, on) = match inner {
        LogicalPlan::Filter(filter) => (filter.input.as_ref(), Some(&filter.predicate)),
        _ => (inner, None),
    };
    let (LogicalPlan::Projection(columns), Some((values, rows))) = (inner, outputs(inner)) else {
        return Ok(None);
    };
    let correlation = Correlation::new(parameters, args);
    if is_sorted(outer)
        || is_sorted(rows)
        || is_volatile(inner)
        || on.is_some_and(Expr::is_volatile)
    {
        return Ok(None);
    }
    let Some((rows, pulled)) = correlation.pull_up(rows) else {
        return Ok(None);
    };
    // Only a column is sure to be NULL where no row matches.
    if keep_unmatched && !values.iter().all(|value| matches!(value, Expr::Column(_))) {
        return Ok(None);
    }
    let mut conditions: Vec<_> = pulled.into_iter().cloned().collect();
    let mut above = Vec::from_iter(on.into_iter().flat_map(split_conjunction).cloned());
    let names = Vec::from_iter(inner.schema().columns().into_iter().map(Expr::Column));
    replace(&mut above, &names, &values)?;
    conditions.extend(above);
    // A join computes its keys for all rows of both sides, also for those that no row asks for.
    let is_key = |condition| correlation.equality(condition).is_some();
    if !conditions.iter().any(is_key) || conditions.iter().any(may_fail) {
        return Ok(None);
    }
    let close = |exprs: &[Expr]| {
        exprs
            .iter()
            .map(|expr| correlation.close(expr))
            .collect::<Result<Vec<_>>>()
    };
    let kind = if keep_unmatched {
        JoinType::Left
    } else {
        JoinType::Inner
    };
    let joined = nodes::join(outer.clone(), rows.clone(), kind, close(&conditions)?)?;
    let own = outer.schema().columns().into_iter().map(Expr::Column);
    nodes::projection(joined, own.chain(close(&columns.expr)?).collect()).map(Some)
}

impl Binder<'_> {
    /// The rows of `plan` that pass `condition`, if that is an IN or [NOT] EXISTS that can be a
    /// join.
    pub(crate) fn semi_join(
        &mut self,
        plan: &LogicalPlan,
        condition: &Expr,
    ) -> Result<Option<LogicalPlan>> {
        let (test, kind) = match condition {
            Expr::Not(test) => (test.as_ref(), JoinType::LeftAnti),
            _ => (condition, JoinType::LeftSemi),
        };
        let Some((index, args)) = marker(test).filter(|(_, args)| {
            !args
                .iter()
                .any(|arg| contains(arg, is_subquery) || arg.is_volatile())
        }) else {
            return Ok(None);
        };
        let subquery = self.subqueries[index].clone();
        let correlation = Correlation::new(&subquery.parameters, args);
        let (values, rows, types) = match &subquery.yields {
            None if !correlation.0.is_empty() => {
                (Vec::new(), without_limit(&subquery.plan), &[][..])
            }
            Some(Yield::Any {
                op: Operator::Eq,
                types,
            }) if kind == JoinType::LeftSemi => {
                match outputs(&subquery.plan).filter(|_| !correlation.0.is_empty()) {
                    Some((values, rows)) => (values, rows, &types[..]),
                    None => (
                        subquery
                            .plan
                            .schema()
                            .columns()
                            .into_iter()
                            .map(Expr::Column)
                            .collect(),
                        &subquery.plan,
                        &types[..],
                    ),
                }
            }
            _ => return Ok(None),
        };
        let Some((rows, pulled)) = correlation.pull_up(rows) else {
            return Ok(None);
        };
        let mut conditions = pulled
            .into_iter()
            .map(|condition| correlation.close(condition))
            .collect::<Result<Vec<_>>>()?;
        for ((probe, value), ty) in args[subquery.parameters.len()..]
            .iter()
            .zip(values)
            .zip(types)
        {
            let (probe, value) = (
                Typed::new(probe.clone(), ty.clone()),
                Typed::new(correlation.close(&value)?, ty.clone()),
            );
            conditions.push(self.equality_key(probe)?.eq(self.equality_key(value)?));
        }
        nodes::join(plan.clone(), rows.clone(), kind, conditions).map(Some)
    }

    /// The rows of `plan` that pass `condition`, if that has the form `column = value` and the
    /// value comes from uncorrelated subqueries. It becomes a join, because a join's key can be
    /// pushed down to the scan.
    pub(crate) fn constant_join(
        &mut self,
        plan: &LogicalPlan,
        condition: &Expr,
    ) -> Result<Option<LogicalPlan>> {
        let Expr::BinaryExpr(BinaryExpr {
            left,
            op: Operator::Eq,
            right,
        }) = condition
        else {
            return Ok(None);
        };
        let fits = |key: &Expr, value: &Expr| {
            matches!(key, Expr::Column(_)) && !value.any_column_refs() && !value.is_volatile()
        };
        let Some((key, value)) = [(left, right), (right, left)]
            .into_iter()
            .find(|(key, value)| fits(key, value))
            .filter(|_| !is_sorted(plan))
        else {
            return Ok(None);
        };
        let row = self.renamed(QueryOutput::unnamed(
            nodes::one_row(),
            vec![Typed::new(value.as_ref().clone(), Type::Void)],
        ))?;
        nodes::join(
            plan.clone(),
            row.plan,
            JoinType::LeftSemi,
            [key.as_ref().clone().eq(row.values[0].expr.clone())],
        )
        .map(Some)
    }

    /// Computes a scalar subquery or EXISTS that is correlated only by equalities for all outer
    /// values at once: groups its rows by the inner sides and joins the groups to `plan`.
    pub(crate) fn grouped_join(
        &mut self,
        plan: &LogicalPlan,
        subquery: &Subquery,
        args: &[Expr],
    ) -> Result<Option<(LogicalPlan, Expr)>> {
        if is_sorted(plan) {
            return Ok(None);
        }
        let correlation = Correlation::new(&subquery.parameters, args);
        let Some((rows, written, mut result)) = self.as_aggregates(subquery)? else {
            return Ok(None);
        };
        let Some((rows, conditions)) = correlation
            .pull_up(rows)
            .filter(|(_, conditions)| !conditions.is_empty())
        else {
            return Ok(None);
        };
        let Some(equalities) = conditions
            .iter()
            .map(|condition| correlation.equality(condition))
            .collect::<Option<Vec<_>>>()
        else {
            return Ok(None);
        };
        // The groups that no outer row asks for are computed too, and must not raise errors.
        if written.iter().any(|aggregate| {
            correlation.occurs_in(aggregate) || may_fail(aggregate) || aggregate.is_volatile()
        }) || conditions.iter().any(|condition| may_fail(condition))
        {
            return Ok(None);
        }
        // `Bytea` keeps `group` from converting the keys: binding the equality has already made
        // them comparable by Arrow.
        let keys = equalities
            .iter()
            .map(|(inner, _)| Typed::new((*inner).clone(), Type::Bytea))
            .collect();
        let (groups, keys, aggregates) = self.group(
            rows.clone(),
            keys,
            written.iter().cloned().map(Expr::unalias).collect(),
        )?;
        let count = keys.len();
        let groups = self.renamed(QueryOutput::unnamed(
            groups,
            keys.into_iter()
                .chain(
                    aggregates
                        .into_iter()
                        .map(|aggregate| Typed::new(aggregate, Type::Void)),
                )
                .collect(),
        ))?;
        let mut columns = groups.exprs();
        let mut aggregates = columns.split_off(count);
        // Over no rows a count is 0, where the join gives NULL.
        for (aggregate, _) in aggregates
            .iter_mut()
            .zip(&written)
            .filter(|(_, written)| is_count(written))
        {
            *aggregate = case(
                vec![(aggregate.clone().is_null(), lit(0_i64))],
                aggregate.clone(),
            );
        }
        let names: Vec<Expr> = written
            .iter()
            .map(|aggregate| named(&aggregate.qualified_name().1))
            .collect();
        replace([&mut result], &names, &aggregates)?;
        let conditions = columns
            .into_iter()
            .zip(equalities)
            .map(|(key, (_, outer))| Ok(correlation.close(outer)?.eq(key)))
            .collect::<Result<Vec<_>>>()?;
        Ok(Some((
            nodes::join(plan.clone(), groups.plan, JoinType::Left, conditions)?,
            correlation.close(&result)?,
        )))
    }

    /// The subquery as some rows, named aggregates of them, and an expression over those names.
    fn as_aggregates<'s>(
        &mut self,
        subquery: &'s Subquery,
    ) -> Result<Option<(&'s LogicalPlan, Vec<Expr>, Expr)>> {
        let count = self.fresh("count");
        let counted = count_rows(None).alias(&count);
        Ok(match (&subquery.yields, outputs(&subquery.plan)) {
            (None, _) => Some((
                without_limit(&subquery.plan),
                vec![counted],
                named(&count).gt(lit(0_i64)),
            )),
            (Some(Yield::Scalar), Some((mut values, LogicalPlan::Aggregate(aggregate))))
                if aggregate.group_expr.is_empty() =>
            {
                Some((
                    &aggregate.input,
                    aggregate.aggr_expr.clone(),
                    values.remove(0),
                ))
            }
            (Some(Yield::Scalar), Some((mut values, rows))) => {
                let (name, ty) = (self.fresh("value"), subquery.ty.clone());
                let value = self
                    .any_value(Typed::new(values.remove(0), ty.clone()))
                    .alias(&name);
                let only = Function::new("only_row(any, int8) -> any", |args| {
                    if args.int(1) > 1 {
                        Err(too_many_rows())
                    } else {
                        Ok::<Value, _>(args[0].clone())
                    }
                });
                let result = self.apply(
                    only.called_on_null(),
                    vec![
                        Typed::new(named(&name), ty.clone()),
                        Typed::new(named(&count), Type::Int8),
                    ],
                    ty,
                )?;
                Some((rows, vec![value, counted], result.expr))
            }
            _ => None,
        })
    }
}

fn is_count(aggregate: &Expr) -> bool {
    contains(aggregate, |part| match part {
        Expr::AggregateFunction(call) => partial(&call.func) == Some(Partial::Count),
        _ => false,
    })
}

/// Whether the plan's rows come in an order, which a join would lose.
pub(crate) fn is_sorted(plan: &LogicalPlan) -> bool {
    match (plan, &plan.inputs()[..]) {
        (LogicalPlan::Sort(_), _) => true,
        (
            LogicalPlan::Projection(_)
            | LogicalPlan::Filter(_)
            | LogicalPlan::Limit(_)
            | LogicalPlan::Extension(_),
            [input],
        ) => is_sorted(input),
        _ => false,
    }
}
