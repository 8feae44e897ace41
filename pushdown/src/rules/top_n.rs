//! Gives ORDER BY ... LIMIT on a table's own columns, or on a distance from one, to the cluster.
//!
//! The sort stays in the plan: it then orders only the few rows fetched, or all of them if the
//! read has to fall back.

use std::sync::Arc;

use datafusion::error::Result;
use datafusion::logical_expr::{Expr, LogicalPlan, Sort};
use elastigres_catalog::{Support, Table};
use elastigres_cluster::dsl::Nearest;
use elastigres_functions::declaration::ClusterQuery;
use elastigres_settings::cluster::APPROXIMATE;
use elastigres_types::Value;

use super::path::Path;
use crate::expr::{call, literal, plain_column, without_sort_key};
use crate::places::{column_and_centre, distance_between};
use crate::provider::ClusterTable;
use crate::read::{Note, Order, Ranking, SortKey};

pub(super) fn rewrite(sort: &Sort) -> Result<Option<LogicalPlan>> {
    let Some(path) =
        Path::to_largest(&sort.input).filter(|path| path.keeps_rows() || sort.fetch.is_some())
    else {
        return Ok(None);
    };
    let input = match order(sort, &path)? {
        Ok(order) => {
            let mut table = path.table.clone();
            table.order = Some(order);
            path.with_table(table)?
        }
        Err(note) => path.with_note(note)?,
    };
    Ok(Some(LogicalPlan::Sort(Sort {
        input: Arc::new(input),
        ..sort.clone()
    })))
}

fn order(sort: &Sort, path: &Path<'_>) -> Result<Result<Order, Note>> {
    let table = &path.table.table;
    let note = |expr, reason| {
        Ok(Err(Note {
            clause: "ORDER BY",
            expr,
            reason,
        }))
    };
    let limit = match sort.fetch {
        None => return note(None, "without a LIMIT, sorting here is faster"),
        Some(_) if !path.keeps_rows() => {
            return note(
                None,
                "the rows are joined or filtered here before they are sorted",
            );
        }
        Some(limit) if limit > table.max_result_window => {
            return note(None, "the LIMIT exceeds the index's max_result_window");
        }
        Some(limit) => limit,
    };
    if let Some(first) = sort.expr.first().filter(|key| key.asc && !key.nulls_first) {
        let distance = path.lower(&first.expr)?;
        match nearest(&distance, &path.table) {
            Some(Ok(nearest)) => {
                return Ok(Ok(Order {
                    ranking: Ranking::Nearest(nearest, distance),
                    limit,
                }));
            }
            Some(Err(reason)) => return note(Some(distance), reason),
            None => {}
        }
    }
    let mut keys: Vec<SortKey> = Vec::new();
    for key in &sort.expr {
        let expr = path.lower(&key.expr)?;
        match sortable_column(&expr, table) {
            Ok(column) if keys.iter().any(|earlier| earlier.column == column) => {}
            Ok(column) => keys.push(SortKey {
                column,
                descending: !key.asc,
                nulls_first: key.nulls_first,
            }),
            Err(reason) => return note(Some(expr), reason),
        }
    }
    Ok(Ok(Order {
        ranking: Ranking::Columns(keys),
        limit,
    }))
}

fn sortable_column(expr: &Expr, table: &Table) -> Support<usize> {
    let column =
        plain_column(without_sort_key(expr), table).ok_or("the cluster sorts only by columns")?;
    table.columns[column]
        .facts
        .as_ref()
        .map_err(|reason| *reason)?
        .sorting
        .map(|()| column)
}

/// The cluster's order by `distance`, or why it has none. `None` if the expression is not a
/// distance.
fn nearest(distance: &Expr, provider: &ClusterTable) -> Option<Support<Nearest>> {
    let table = &provider.table;
    let facts = |column: usize| {
        table.columns[column]
            .facts
            .as_ref()
            .map_err(|reason| *reason)
    };
    if let Some(ends) = distance_between(distance) {
        let place = |(column, position)| {
            Ok(Nearest::Place {
                field: facts(column)?.field.clone(),
                position,
            })
        };
        return Some(column_and_centre(ends, table).and_then(place));
    }
    let (function, [left, right]) = call(without_sort_key(distance))? else {
        return None;
    };
    let ClusterQuery::VectorDistance(wanted) = function.declared.cluster_query()? else {
        return None;
    };
    let (column, vector) = [(left, right), (right, left)]
        .into_iter()
        .find_map(|(column, vector)| Some((plain_column(column, table)?, literal(vector)?)))?;
    let Value::Array(vector) = Value::from_scalar(vector, &function.args[0]).ok()? else {
        return None;
    };
    Some(facts(column).and_then(|facts| match facts.neighbours? {
        _ if !provider.settings.value(&APPROXIMATE) => {
            Err("the kNN index may miss rows, and elastigres.approximate is off")
        }
        indexed if indexed != wanted => Err("the kNN index is for another distance"),
        _ if table.searches().next().is_some() => {
            Err("a kNN search cannot also tell which searches a row matches")
        }
        _ => Ok(Nearest::Vector {
            field: facts.field.clone(),
            vector: vector.iter().filter_map(Value::as_f64).collect(),
        }),
    }))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::testing::{plan, plan_with};

    #[test]
    fn a_limited_sort_by_columns_is_one_request() {
        let request = plan("SELECT id FROM t ORDER BY n DESC LIMIT 3 OFFSET 2").request();
        assert_eq!(request["size"], 5);
        assert_eq!(
            request["sort"],
            json!([{"n": {"order": "desc", "missing": "_first", "unmapped_type": "integer"}}])
        );
    }

    #[test]
    fn any_other_sort_is_done_here() {
        for (order, reason) in [
            ("n", "without a LIMIT"),
            ("n LIMIT 20000", "max_result_window"),
            ("abs(n) LIMIT 3", "only by columns"),
            ("address LIMIT 3", "IPv4"),
        ] {
            let plan = plan(&format!("SELECT id FROM t ORDER BY {order}"));
            assert_eq!(plan.request()["sort"], json!(["_doc"]), "{order}");
            plan.assert_line("Local", reason);
        }
    }

    #[test]
    fn the_nearest_places_are_found_by_the_cluster() {
        let request = plan("SELECT id FROM t ORDER BY place <-> ST_Point(1, 2) LIMIT 3").request();
        assert_eq!(
            request["sort"],
            json!([{"_geo_distance": {"place": [1.0, 2.0]}}])
        );
    }

    #[test]
    fn a_vector_index_is_used_only_on_request_and_for_its_own_distance() {
        let by =
            |operator| format!("SELECT id FROM t ORDER BY embedding {operator} '{{1,0}}' LIMIT 3");
        let approximate = [("elastigres.approximate", "on")];
        let request = plan_with(&approximate, &by("<=>")).request();
        assert_eq!(request["query"]["knn"]["field"], "embedding");
        plan_with(&approximate, &by("<->")).assert_line("Local", "another distance");
        plan(&by("<=>")).assert_line("Local", "approximate is off");
    }
}
