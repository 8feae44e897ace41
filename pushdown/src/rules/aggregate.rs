//! Has the cluster group the largest table under an aggregate, also through joins.
//!
//! count, sum, min and max of a column become metrics. Everything else that reads the table adds
//! its columns to the keys and is evaluated here, once for each combination. The aggregate stays in
//! the plan and combines the partial groups.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::DFSchema;
use datafusion::error::Result;
use datafusion::functions_aggregate::sum::sum_udaf;
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::{
    Aggregate, AggregateUDF, Expr, ExprSchemable, LogicalPlan, Projection, cast, lit, when,
};
use elastigres_catalog::Table;
use elastigres_functions::declaration::Partial;

use super::demand::{Demand, Repetition};
use super::estimate;
use super::path::{Path, find_column, has_foreign_part};
use crate::expr::{literal, plain_column, without_sort_key};
use crate::filter::Filter;
use crate::read::{Groups, Measure, Metric, Note, WEIGHT};

pub(super) fn rewrite(aggregate: &Aggregate) -> Result<Option<LogicalPlan>> {
    let Some(path) = Path::to_largest(&aggregate.input) else {
        return Ok(None);
    };
    if aggregate
        .group_expr
        .iter()
        .chain(&aggregate.aggr_expr)
        .any(Expr::is_volatile)
    {
        let note = Note {
            clause: "aggregate",
            expr: None,
            reason: "a volatile function must see each row",
        };
        return Ok(Some(with_input(aggregate, path.with_note(note)?)));
    }
    let mut demand = Demand::new(&path)?;
    for key in &aggregate.group_expr {
        demand.group_by(&path.lower(key)?)?;
    }
    let calls: Option<Vec<AggregateCall<'_>>> = aggregate
        .aggr_expr
        .iter()
        .map(|expr| AggregateCall::of(expr, aggregate.input.schema()))
        .collect();
    let Some(calls) = calls else {
        // Some aggregate cannot take weights, so it gets each row as often as it occurs.
        aggregate
            .aggr_expr
            .iter()
            .try_for_each(|call| demand.evaluate(&path.lower(call)?))?;
        let input = demand
            .into_plan(Repetition::Expanded)?
            .or_else(|note| path.with_note(note))?;
        return Ok(Some(with_input(aggregate, input)));
    };
    let origins = match estimated(aggregate, &calls, &path, &demand)? {
        Some((origins, with_estimates)) => {
            demand = with_estimates;
            origins
        }
        None => calls
            .iter()
            .map(|call| call.demand(&path, &mut demand))
            .collect::<Result<_>>()?,
    };
    let estimates = demand.estimates.len();
    let input = match demand.into_plan(Repetition::Weighted)? {
        Ok(input) => input,
        Err(note) => return Ok(Some(with_input(aggregate, path.with_note(note)?))),
    };

    let mut weight = find_column(input.schema(), WEIGHT)?;
    if path.is_padded() {
        weight = or_else(weight, 1)?;
    }
    let mut combining = Vec::new();
    for (at, (call, origin)) in calls.iter().zip(&origins).enumerate() {
        let name = aggregate
            .schema
            .field(aggregate.group_expr.len() + at)
            .name();
        combining.push(call.combine(*origin, &weight, input.schema())?.alias(name));
    }
    for at in 0..estimates {
        combining.push(estimate::carried(at, input.schema())?);
    }
    let combined = LogicalPlan::Aggregate(Aggregate::try_new(
        Arc::new(input),
        aggregate.group_expr.clone(),
        combining,
    )?);

    let mut outputs: Vec<Expr> = combined
        .schema()
        .columns()
        .into_iter()
        .map(Expr::Column)
        .collect();
    outputs.truncate(aggregate.schema.fields().len());
    let results = outputs
        .iter_mut()
        .zip(aggregate.schema.fields())
        .skip(aggregate.group_expr.len());
    for ((output, field), (call, origin)) in results.zip(calls.iter().zip(origins)) {
        *output = match (origin, call.measure) {
            (PartialOrigin::Estimate(at), _) => {
                estimate::or_exact(at, output.clone(), field.data_type(), combined.schema())?
            }
            // A count is now a sum, which is NULL for no rows.
            (_, Some(Measure::Count)) => or_else(output.clone(), 0)?,
            _ => continue,
        }
        .alias(field.name());
    }
    Ok(Some(LogicalPlan::Projection(Projection::try_new(
        outputs,
        Arc::new(combined),
    )?)))
}

/// Plans the calls with the cluster's estimates: where each result comes from, and the demand for
/// that. `None` if estimates are not allowed, or if the cluster's groups would be finer than the
/// query's.
fn estimated<'p>(
    aggregate: &Aggregate,
    calls: &[AggregateCall<'_>],
    path: &Path<'_>,
    demand: &Demand<'p>,
) -> Result<Option<(Vec<PartialOrigin>, Demand<'p>)>> {
    if !estimate::is_possible(aggregate, path)? {
        return Ok(None);
    }
    let (mut demand, mut origins) = (demand.clone(), Vec::new());
    for call in calls {
        origins.push(match estimate::of(call.function, path) {
            Some(estimate) => {
                demand.estimates.push(estimate);
                PartialOrigin::Estimate(demand.estimates.len() - 1)
            }
            None => call.demand(path, &mut demand)?,
        });
    }
    let keys = aggregate.group_expr.len();
    let is_sound = demand
        .estimates
        .iter()
        .all(|estimate| demand.has_only_keys(keys, estimate.column));
    Ok(is_sound.then_some((origins, demand)))
}

fn with_input(aggregate: &Aggregate, input: LogicalPlan) -> LogicalPlan {
    let mut aggregate = aggregate.clone();
    aggregate.input = Arc::new(input);
    LogicalPlan::Aggregate(aggregate)
}

fn or_else(value: Expr, default: i64) -> Result<Expr> {
    when(value.clone().is_not_null(), value).otherwise(lit(default))
}

/// An aggregate that can be computed from weighted rows.
struct AggregateCall<'a> {
    function: &'a AggregateFunction,
    /// `None` unless the aggregate is one that the cluster can compute.
    measure: Option<Measure>,
    /// For any other aggregate whose result depends on repeated rows: its form that takes weights.
    weighted: Option<AggregateUDF>,
    argument: &'a Expr,
    argument_type: DataType,
}

/// Where a call's partial results come from.
#[derive(Clone, Copy)]
enum PartialOrigin {
    Metric(usize),
    Estimate(usize),
    Combinations,
}

impl<'a> AggregateCall<'a> {
    fn of(expr: &'a Expr, input: &DFSchema) -> Option<Self> {
        let function = match expr {
            Expr::Alias(alias) => return Self::of(&alias.expr, input),
            Expr::AggregateFunction(function) => function,
            _ => return None,
        };
        let argument = function.params.args.last()?;
        let mut weighted = None;
        let argument_type = argument.get_type(input).ok()?;
        let measure = match elastigres_functions::partial(&function.func) {
            _ if function.params.args.len() > 1 => {
                weighted = Some(elastigres_functions::weighted(&function.func)?);
                None
            }
            Some(Partial::Min) => Some(Measure::Min),
            Some(Partial::Max) => Some(Measure::Max),
            Some(Partial::DistinctValues) => None,
            _ if function.params.distinct => None,
            Some(Partial::Count) => Some(Measure::Count),
            Some(Partial::Sum) => Some(Measure::Sum),
            Some(Partial::Percentile) | None => {
                weighted = Some(elastigres_functions::weighted(&function.func)?);
                None
            }
        };
        Some(Self {
            function,
            measure,
            weighted,
            argument,
            argument_type,
        })
    }

    /// Adds what this call needs to `demand`.
    fn demand(&self, path: &Path<'_>, demand: &mut Demand<'_>) -> Result<PartialOrigin> {
        let table = &path.table.table;
        let argument = path.lower(self.argument)?;
        let condition = self
            .function
            .params
            .filter
            .as_deref()
            .map(|condition| path.lower(condition))
            .transpose()?;
        let can_filter = |condition: &Expr| !path.is_padded() && !has_foreign_part(condition);
        if condition.as_ref().is_none_or(can_filter)
            && let Some(metric) = self.metric(&argument, condition.as_slice(), table)
        {
            let known = demand.metrics.iter().position(|known| *known == metric);
            return Ok(PartialOrigin::Metric(known.unwrap_or_else(|| {
                demand.metrics.push(metric);
                demand.metrics.len() - 1
            })));
        }
        match plain_column(without_sort_key(&argument), table) {
            Some(column) if self.measure.is_none() && self.function.params.distinct => {
                demand.list_distinct(column)
            }
            _ => self
                .function
                .params
                .args
                .iter()
                .try_for_each(|argument| demand.evaluate(&path.lower(argument)?))?,
        }
        condition
            .iter()
            .try_for_each(|condition| demand.evaluate(condition))?;
        Ok(PartialOrigin::Combinations)
    }

    fn metric(&self, argument: &Expr, condition: &[Expr], table: &Table) -> Option<Metric> {
        let measure = self.measure?;
        let condition = Some(Filter::new(condition, table)).filter(Filter::is_exact)?;
        if measure == Measure::Count && literal(self.argument).is_some_and(|value| !value.is_null())
        {
            // Without a condition, the weight is the count.
            return (!condition.conditions.is_empty()).then_some(Metric {
                measure,
                column: None,
                condition,
            });
        }
        let column = plain_column(argument, table)?;
        let facts = table.columns[column].facts.as_ref().ok()?;
        let is_supported = match measure {
            Measure::Count => {
                facts.counting.is_ok() && table.columns[column].ty.element().is_none()
            }
            Measure::Sum => facts.sums.is_ok(),
            Measure::Min | Measure::Max => facts.extremes.is_ok(),
        };
        is_supported.then_some(Metric {
            measure,
            column: Some(column),
            condition,
        })
    }

    /// The aggregate that gives this call's result from the partial groups.
    fn combine(&self, origin: PartialOrigin, weight: &Expr, input: &DFSchema) -> Result<Expr> {
        let call = |function: Arc<AggregateUDF>, argument, condition: Option<Expr>| {
            Expr::AggregateFunction(AggregateFunction::new_udf(
                function,
                vec![argument],
                false,
                condition.map(Box::new),
                Vec::new(),
                None,
            ))
        };
        let condition = self.function.params.filter.as_deref().cloned();
        let own = || Arc::clone(&self.function.func);
        let as_argument = |value: Expr| value.cast_to(&self.argument_type, input);
        Ok(match (origin, self.measure) {
            (PartialOrigin::Metric(at), measure) => {
                let partial = find_column(input, &Groups::metric_name(at))?;
                if measure == Some(Measure::Count) {
                    call(sum_udaf(), partial, None)
                } else {
                    call(own(), as_argument(partial)?, None)
                }
            }
            (PartialOrigin::Combinations, Some(Measure::Count)) => {
                let is_present = literal(self.argument)
                    .is_none_or(|value| value.is_null())
                    .then(|| self.argument.clone().is_not_null());
                call(
                    sum_udaf(),
                    weight.clone(),
                    condition.into_iter().chain(is_present).reduce(Expr::and),
                )
            }
            (PartialOrigin::Combinations, Some(Measure::Sum)) => {
                let product =
                    self.argument.clone() * cast(weight.clone(), self.argument_type.clone());
                // Infinity times a weight of 0 would be NaN.
                let counts = weight.clone().gt(lit(0i64));
                call(
                    own(),
                    as_argument(product)?,
                    condition.into_iter().chain([counts]).reduce(Expr::and),
                )
            }
            (PartialOrigin::Combinations, _) if let Some(weighted) = &self.weighted => {
                let mut function = self.function.clone();
                function.func = Arc::new(weighted.clone());
                function.params.args.push(weight.clone());
                Expr::AggregateFunction(function)
            }
            (PartialOrigin::Combinations | PartialOrigin::Estimate(_), _) => {
                Expr::AggregateFunction(self.function.clone())
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::testing::plan;

    #[test]
    fn one_metric_serves_every_measure_of_a_column() {
        let plan =
            plan("SELECT tag, sum(n), avg(n), min(n), max(x), count(id) FROM t GROUP BY tag");
        let groups = &plan.request()["aggs"]["groups_0"];
        assert_eq!(groups["terms"]["field"], "tag");
        let metrics = Vec::from_iter(groups["aggs"].as_object().unwrap().values().cloned());
        assert_eq!(metrics.len(), 3);
        for (kind, field) in [("stats", "n"), ("stats", "x"), ("value_count", "id")] {
            assert!(
                metrics.contains(&json!({kind: {"field": field}})),
                "{field}"
            );
        }
        assert!(plan.has_none("Combinations"));
    }

    #[test]
    fn only_an_exact_filter_clause_goes_to_the_cluster() {
        let exact = plan("SELECT count(*) FILTER (WHERE tag = 'a') FROM t");
        assert_eq!(
            exact.request()["aggs"]["filter_0"]["filters"]["filters"]["only"],
            json!({"term": {"tag": "a"}})
        );
        plan("SELECT count(*) FILTER (WHERE lower(tag) = 'a') FROM t")
            .assert_line("Combinations", "tag");
    }

    #[test]
    fn other_aggregates_are_computed_from_combinations() {
        for call in [
            "stddev(n)",
            "sum(n + 1)",
            "min(tag)",
            "bool_and(flag)",
            "array_agg(n)",
        ] {
            plan(&format!("SELECT {call} FROM t")).assert_line("Combinations", "");
        }
    }

    #[test]
    fn a_sum_of_distinct_values_is_no_metric() {
        let request = plan("SELECT sum(DISTINCT x) FROM t").request();
        assert_eq!(request["aggs"]["groups_0"]["terms"]["field"], "x");
    }

    #[test]
    fn the_largest_table_of_a_join_is_grouped() {
        let plan = plan("SELECT small.tag, sum(t.n) FROM t JOIN small USING (id) GROUP BY 1");
        plan.assert_line("Cluster Aggregate on t", "");
        plan.assert_line("Cluster Scan on small", "");
    }

    #[test]
    fn documents_are_read_where_groups_would_change_the_answer() {
        for (sql, reason) in [
            ("SELECT sum(n * random()) FROM t", "volatile"),
            ("SELECT count(*) FROM t GROUP BY folded", "normalizer"),
            ("SELECT sum(price) FROM t", "scaled_float"),
        ] {
            let plan = plan(sql);
            plan.assert_line("Cluster Scan on t", "");
            plan.assert_line("Local", reason);
        }
    }
}
