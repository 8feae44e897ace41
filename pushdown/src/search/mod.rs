//! Turns each full-text call into a hidden column of the scan that its columns come from.
//!
//! From then on it is a column like any other: a filter on it has an exact query, and a fetched
//! row has its value, so it works beside any condition and with pushdown off.

mod dsl;

use std::sync::Arc;

use datafusion::common::Column;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::config::ConfigOptions;
use datafusion::datasource::provider_as_source;
use datafusion::error::Result;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, TableScan};
use datafusion::optimizer::AnalyzerRule;
pub(crate) use dsl::blame;
use elastigres_catalog::Location;
use elastigres_functions::SearchCall;

use crate::provider::ClusterTable;

/// Runs before the optimizer, while every scan still has all its columns.
#[derive(Debug)]
pub(crate) struct SearchColumns;

impl AnalyzerRule for SearchColumns {
    fn name(&self) -> &str {
        "search_columns"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let mut aliases = Aliases::default();
        Ok(plan.transform_up(|node| rewrite(node, &mut aliases))?.data)
    }
}

/// Names under which new columns pass through projections.
#[derive(Default)]
struct Aliases {
    made: usize,
    has_changed_a_schema: bool,
}

fn rewrite(node: LogicalPlan, aliases: &mut Aliases) -> Result<Transformed<LogicalPlan>> {
    let mut has_call = false;
    node.apply_expressions(|expr| {
        has_call |= expr.exists(|part| Ok(SearchCall::of(part).is_some()))?;
        Ok(TreeNodeRecursion::Continue)
    })?;
    if !has_call {
        return if aliases.has_changed_a_schema {
            node.recompute_schema().map(Transformed::yes)
        } else {
            Ok(Transformed::no(node))
        };
    }
    aliases.has_changed_a_schema = true;
    let mut inputs: Vec<_> = node.inputs().into_iter().cloned().collect();
    let (names, mut exprs) = (NamePreserver::new(&node), Vec::new());
    for expr in node.expressions() {
        let name = names.save(&expr);
        let replaced = expr.transform_up(|part| match SearchCall::of(&part) {
            Some((call, arguments)) => {
                let columns = plain_columns(&call, arguments.iter().map(Some))?;
                provide_among(&mut inputs, &call, columns, aliases)
                    .map(|column| Transformed::yes(Expr::Column(column)))
            }
            None => Ok(Transformed::no(part)),
        });
        exprs.push(name.restore(replaced?.data));
    }
    node.with_new_exprs(exprs, inputs).map(Transformed::yes)
}

/// The table columns that `exprs` are. A call that searches its columns needs all of them; any
/// other needs one, to identify its table.
fn plain_columns<'e>(
    call: &SearchCall,
    exprs: impl Iterator<Item = Option<&'e Expr>>,
) -> Result<Vec<Column>> {
    let found: Vec<_> = exprs
        .map(|expr| expr?.clone().unalias().try_as_col().cloned())
        .collect();
    if found.iter().all(Option::is_none) || (call.names_columns && found.contains(&None)) {
        return Err(call
            .cannot_run("its column is computed, or its columns are of different tables")
            .into());
    }
    Ok(found.into_iter().flatten().collect())
}

/// Changes the input that has `columns` so that it also gives the call's value.
fn provide_among(
    inputs: &mut [LogicalPlan],
    call: &SearchCall,
    columns: Vec<Column>,
    aliases: &mut Aliases,
) -> Result<Column> {
    let input = inputs
        .iter_mut()
        .find(|input| {
            columns
                .iter()
                .all(|column| input.schema().has_column(column))
        })
        .ok_or_else(|| call.cannot_run("its columns are not those of one index"))?;
    let mut below: Vec<_> = input.inputs().into_iter().cloned().collect();
    let mut exprs = input.expressions();
    let provided = match &*input {
        LogicalPlan::TableScan(scan) => {
            let (scan, column) = add_to_scan(scan, call, &columns)?;
            *input = scan;
            return Ok(column);
        }
        LogicalPlan::Projection(projection) => {
            let origin =
                |column| Some(&projection.expr[projection.schema.maybe_index_of_column(column)?]);
            let origins = plain_columns(call, columns.iter().map(origin))?;
            let value = Expr::Column(provide_among(&mut below, call, origins, aliases)?);
            aliases.made += 1;
            let name = format!("search\0{}", aliases.made);
            exprs.push(value.alias(&name));
            Column::new_unqualified(name)
        }
        LogicalPlan::Filter(_)
        | LogicalPlan::Sort(_)
        | LogicalPlan::Limit(_)
        | LogicalPlan::Join(_)
        | LogicalPlan::Window(_)
        | LogicalPlan::Extension(_) => provide_among(&mut below, call, columns, aliases)?,
        _ => {
            return Err(call
                .cannot_run("its rows have been grouped or combined, or come from no index")
                .into());
        }
    };
    *input = input.with_new_exprs(exprs, below)?;
    Ok(provided)
}

fn add_to_scan(
    scan: &TableScan,
    call: &SearchCall,
    columns: &[Column],
) -> Result<(LogicalPlan, Column)> {
    let provider = ClusterTable::of_any_scan(scan)
        .ok_or_else(|| call.cannot_run("the rows do not come from an index"))?;
    let names = columns
        .iter()
        .filter(|_| call.names_columns)
        .map(|column| column.name.clone());
    let fields: Vec<String> = names.chain(call.fields.iter().cloned()).collect();
    let (name, location) = (dsl::spelling(call, &fields)?, dsl::location(call, &fields)?);
    if let Location::Matches(query) = &location {
        provider.table.check_query(query)?;
    }
    let mut table = Arc::clone(&provider.table);
    if table.column(&name).is_none() {
        Arc::make_mut(&mut table).add_search_column(
            name.clone(),
            fields.first().map_or("", String::as_str),
            location,
        );
    }
    let source = provider_as_source(Arc::new(ClusterTable::new(table, provider.settings)));
    let plan = LogicalPlanBuilder::scan(scan.table_name.clone(), source, None)?.build()?;
    Ok((plan, Column::new(Some(scan.table_name.clone()), name)))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::testing::{filtered, refusal};

    #[test]
    fn each_call_is_sent_as_its_own_query() {
        for (call, query) in [
            (
                "match(body, 'a')",
                json!({"match": {"body": {"query": "a"}}}),
            ),
            (
                "multi_match(ARRAY[body, tag], 'a')",
                json!({"multi_match": {"query": "a", "fields": ["body", "tag"]}}),
            ),
            (
                r#"es_query('{"term": {"n": 1}}')"#,
                json!({"term": {"n": 1}}),
            ),
        ] {
            let request = filtered(call).request();
            assert_eq!(
                request["query"]["bool"]["must"][0]["bool"]["must"], query,
                "{request}"
            );
        }
    }

    #[test]
    fn a_call_that_no_index_can_answer_is_refused() {
        assert!(refusal("SELECT id FROM t WHERE match(lower(body), 'a')").contains("is computed"));
        assert!(
            refusal("SELECT id FROM t WHERE match(body, 'a', slop => 1)").contains("no option")
        );
    }
}
