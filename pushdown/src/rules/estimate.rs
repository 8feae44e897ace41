//! Under `elastigres.approximate`, has the cluster's sketches count distinct values and find
//! percentiles.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::DFSchema;
use datafusion::error::Result;
use datafusion::functions_aggregate::min_max::max_udaf;
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::{Aggregate, Expr, cast, when};
use elastigres_functions::declaration::{Buckets, FunctionRole, Partial};
use elastigres_settings::cluster::APPROXIMATE;

use super::path::{Path, find_column};
use crate::expr::{call, number_literal, plain_column, without_sort_key};
use crate::filter::Filter;
use crate::grain::Grain;
use crate::read::{Estimate, Groups};

/// Sketches cannot be combined, so each of the cluster's groups must be one of the query's.
pub(super) fn is_possible(aggregate: &Aggregate, path: &Path<'_>) -> Result<bool> {
    let table = &path.table.table;
    if !path.table.settings.value(&APPROXIMATE)
        || !path.keeps_rows()
        || !Filter::new(&path.scan.filters, table).is_exact()
    {
        return Ok(false);
    }
    let is_whole_bucket = |key: &Expr| {
        let truncates = call(key).is_some_and(|(function, args)| {
            let unit = args
                .first()
                .and_then(crate::expr::text_literal)
                .unwrap_or_default()
                .to_ascii_lowercase();
            function.declared.buckets() == Some(Buckets::Truncation)
                && !["decade", "centur", "millenni"]
                    .iter()
                    .any(|longer| unit.starts_with(longer))
        });
        plain_column(without_sort_key(key), table).is_some()
            || (truncates && Grain::of(key, table).is_some())
    };
    aggregate.group_expr.iter().try_fold(true, |all, key| {
        Ok(all && is_whole_bucket(&path.lower(key)?))
    })
}

/// What would estimate this call, if anything.
pub(super) fn of(function: &AggregateFunction, path: &Path<'_>) -> Option<Estimate> {
    let (table, parameters) = (&path.table.table, &function.params);
    let value = path
        .lower(
            parameters
                .args
                .last()
                .filter(|_| parameters.filter.is_none())?,
        )
        .ok()?;
    let uncast = match call(&value) {
        Some((function, [inner]))
            if function.is(FunctionRole::Cast) && function.returns.arrow() == DataType::Float64 =>
        {
            inner
        }
        _ => without_sort_key(&value),
    };
    let column = plain_column(uncast, table)?;
    let facts = table.columns[column].facts.as_ref().ok()?;
    let fraction = match elastigres_functions::partial(&function.func)? {
        Partial::Count if parameters.distinct && facts.grouping.is_ok() => None,
        Partial::Percentile if facts.sums.is_ok() => Some(
            number_literal(&parameters.args[0])
                .filter(|fraction| (0.0..=1.0).contains(fraction))?,
        ),
        _ => return None,
    };
    Some(Estimate { column, fraction })
}

/// The aggregate that carries an estimate up, under the estimate's own name.
pub(super) fn carried(at: usize, input: &DFSchema) -> Result<Expr> {
    let name = Groups::estimate_name(at);
    Ok(max_udaf()
        .call(vec![find_column(input, &name)?])
        .alias(name))
}

/// The estimate; or, where the read fell back to single documents, the aggregate of those.
pub(super) fn or_exact(at: usize, exact: Expr, ty: &DataType, output: &DFSchema) -> Result<Expr> {
    let estimate = find_column(output, &Groups::estimate_name(at))?;
    when(estimate.clone().is_not_null(), cast(estimate, ty.clone())).otherwise(exact)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::testing::{plan, plan_with};

    const APPROXIMATE: &[(&str, &str)] = &[("elastigres.approximate", "on")];

    #[test]
    fn distinct_counts_and_percentiles_are_estimated_on_request() {
        for (call, sketch) in [
            ("count(DISTINCT n)", json!({"cardinality": {"field": "n"}})),
            (
                "percentile_cont(0.5) WITHIN GROUP (ORDER BY n)",
                json!({"percentiles": {"field": "n", "percents": [50.0]}}),
            ),
        ] {
            let sql = format!("SELECT {call} FROM t");
            assert_eq!(
                plan_with(APPROXIMATE, &sql).request()["aggs"]["sketch_0"],
                sketch
            );
            assert!(plan(&sql).has_none("Approximate"), "{sql}");
        }
    }

    #[test]
    fn nothing_is_estimated_if_groups_would_have_to_be_combined() {
        let plan = |rest| {
            plan_with(
                APPROXIMATE,
                &format!("SELECT count(DISTINCT n) FROM t {rest}"),
            )
        };
        plan("GROUP BY date_trunc('year', at)").assert_line("Approximate", "n");
        for rest in [
            "GROUP BY date_trunc('decade', at)",
            "GROUP BY lower(tag)",
            "WHERE lower(tag) = 'a'",
        ] {
            assert!(plan(rest).has_none("Approximate"), "{rest}");
        }
    }
}
