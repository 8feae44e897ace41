//! Tells scans that load mappings which tables the rest of the query can use.
//!
//! Clients filter `pg_class` by name and join it to `pg_attribute` by OID. The filter never
//! reaches `pg_attribute`, whose scan would load every mapping. This pass gives that scan the
//! other side of the join as a plan to run first. It runs after the optimizer.

use std::any::Any;
use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, NullEquality};
use datafusion::datasource::{MemTable, provider_as_source, source_as_provider};
use datafusion::error::Result;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{
    BinaryExpr, Expr, Join, JoinType, LogicalPlan, LogicalPlanBuilder, Operator, TableScan,
};

use elastigres_dialect::scalar_subquery;

use super::provider::SystemTable;

/// Rows are of no use to the query unless `values` gives what they have at `position`.
#[derive(Clone)]
struct Bound {
    position: usize,
    values: LogicalPlan,
}

pub fn narrow_scans(plan: LogicalPlan) -> Result<LogicalPlan> {
    if !loads_mappings(&plan)? {
        return Ok(plan);
    }
    narrow(plan, Vec::new())
}

fn narrow(plan: LogicalPlan, bounds: Vec<Bound>) -> Result<LogicalPlan> {
    if let LogicalPlan::TableScan(scan) = plan {
        return Ok(LogicalPlan::TableScan(bound_scan(scan, bounds)));
    }
    let mut for_inputs = vec![Vec::new(); plan.inputs().len()];
    for bound in bounds {
        for (input, position) in origins(&plan, bound.position) {
            for_inputs[input].push(Bound {
                position,
                ..bound.clone()
            });
        }
    }
    match &plan {
        LogicalPlan::Join(join) => add_join_bounds(join, &mut for_inputs)?,
        LogicalPlan::Filter(filter) => {
            for_inputs[0].extend(subquery_bounds(&filter.predicate, &filter.input)?)
        }
        _ => {}
    }
    let mut for_inputs = for_inputs.into_iter();
    let narrow_input =
        |input| narrow(input, for_inputs.next().unwrap_or_default()).map(Transformed::yes);
    Ok(plan.map_children(narrow_input)?.data)
}

fn bound_scan(scan: TableScan, bounds: Vec<Bound>) -> TableScan {
    let Some(mut table) = mapped_table(&scan) else {
        return scan;
    };
    let named = bounds.into_iter().map(|bound| {
        (
            scan.projected_schema.field(bound.position).name().clone(),
            bound.values,
        )
    });
    table.bounds = named
        .filter(|(column, _)| table.selects_by(column))
        .collect();
    TableScan {
        source: provider_as_source(Arc::new(table)),
        ..scan
    }
}

/// The inputs, and the positions in them, of which an output column is a plain copy. Only where
/// dropping an input's rows by that column leaves the output's other rows as they were.
fn origins(plan: &LogicalPlan, position: usize) -> Vec<(usize, usize)> {
    let copy_of = |expr: Option<&Expr>, input: &LogicalPlan| {
        Vec::from_iter(expr.and_then(|expr| Some((0, column_in(expr, input)?))))
    };
    match plan {
        LogicalPlan::Filter(_) | LogicalPlan::SubqueryAlias(_) => vec![(0, position)],
        LogicalPlan::Sort(sort) if sort.fetch.is_none() => vec![(0, position)],
        LogicalPlan::Union(union) => (0..union.inputs.len())
            .map(|input| (input, position))
            .collect(),
        LogicalPlan::Projection(projection) => {
            copy_of(projection.expr.get(position), &projection.input)
        }
        LogicalPlan::Aggregate(aggregate)
            if !matches!(aggregate.group_expr.first(), Some(Expr::GroupingSet(_))) =>
        {
            copy_of(aggregate.group_expr.get(position), &aggregate.input)
        }
        LogicalPlan::Window(window) => {
            let partitions_by_it = |function: &Expr| match function.clone().unalias() {
                Expr::WindowFunction(function) => function
                    .params
                    .partition_by
                    .iter()
                    .any(|key| column_in(key, &window.input) == Some(position)),
                _ => false,
            };
            Vec::from_iter(
                window
                    .window_expr
                    .iter()
                    .all(partitions_by_it)
                    .then_some((0, position)),
            )
        }
        LogicalPlan::Extension(extension) => {
            let column = output_column(plan, position);
            let passes = !extension
                .node
                .prevent_predicate_push_down_columns()
                .contains(&column.name);
            match plan.inputs()[..] {
                [input] if passes => copy_of(Some(&Expr::Column(column)), input),
                _ => Vec::new(),
            }
        }
        LogicalPlan::Join(join) => {
            let column = output_column(plan, position);
            let sides = [&join.left, &join.right].into_iter().enumerate();
            sides
                .filter_map(|(side, input)| {
                    Some((side, input.schema().maybe_index_of_column(&column)?))
                })
                .collect()
        }
        _ => Vec::new(),
    }
}

/// A side whose unmatched rows are dropped is bounded by the other side's keys, and by whatever
/// bounds those.
fn add_join_bounds(join: &Join, bounds: &mut [Vec<Bound>]) -> Result<()> {
    let inherited = bounds.to_vec();
    let inputs = [&join.left, &join.right];
    for (side, other) in [(0, 1), (1, 0)] {
        if !drops_unmatched(join, side) || !loads_mappings(inputs[side])? {
            continue;
        }
        for keys in key_positions(join) {
            let passed_on = inherited[other]
                .iter()
                .filter(|bound| bound.position == keys[other]);
            let values = passed_on
                .map(|bound| bound.values.clone())
                .chain(values_of(inputs[other], keys[other])?);
            bounds[side].extend(values.map(|values| Bound {
                position: keys[side],
                values,
            }));
        }
    }
    Ok(())
}

fn drops_unmatched(join: &Join, side: usize) -> bool {
    match join.join_type {
        _ if join.null_aware => false,
        JoinType::Inner | JoinType::LeftSemi | JoinType::RightSemi => true,
        JoinType::Left | JoinType::LeftAnti | JoinType::LeftMark => side == 1,
        JoinType::Right | JoinType::RightAnti | JoinType::RightMark => side == 0,
        JoinType::Full => false,
    }
}

/// The pairs of columns that must be equal, as positions in the left and right inputs.
fn key_positions(join: &Join) -> Vec<[usize; 2]> {
    let keys = join
        .on
        .iter()
        .filter(|_| join.null_equality == NullEquality::NullEqualsNothing);
    keys.filter_map(|(left, right)| {
        Some([column_in(left, &join.left)?, column_in(right, &join.right)?])
    })
    .collect()
}

/// From conditions of the form `column = (SELECT ...)`.
fn subquery_bounds(predicate: &Expr, input: &LogicalPlan) -> Result<Vec<Bound>> {
    let mut bounds = Vec::new();
    for condition in split_conjunction(predicate) {
        let Expr::BinaryExpr(BinaryExpr {
            left,
            op: Operator::Eq,
            right,
        }) = condition
        else {
            continue;
        };
        for (column, other) in [(left, right), (right, left)] {
            if let Some(position) = column_in(column, input)
                && let Some(subquery) =
                    column_in(other, input).and_then(|other| subquery_at(input, other))
            {
                bounds.extend(
                    values_of(subquery, 0)?
                        .into_iter()
                        .map(|values| Bound { position, values }),
                );
            }
        }
    }
    Ok(bounds)
}

/// The uncorrelated subquery whose value a column holds.
fn subquery_at(plan: &LogicalPlan, position: usize) -> Option<&LogicalPlan> {
    match origins(plan, position)[..] {
        [(input, position)] => subquery_at(plan.inputs()[input], position),
        _ => scalar_subquery(plan),
    }
}

/// Cheap plans that each give at least the values that `plan` has at `position`.
fn values_of(plan: &LogicalPlan, position: usize) -> Result<Vec<LogicalPlan>> {
    if is_cheap(plan)? {
        let column = Expr::Column(output_column(plan, position));
        return Ok(vec![
            LogicalPlanBuilder::from(plan.clone())
                .project([column])?
                .build()?,
        ]);
    }
    let [(input, position)] = origins(plan, position)[..] else {
        return Ok(Vec::new());
    };
    let inputs = plan.inputs();
    let mut values = values_of(inputs[input], position)?;
    if let LogicalPlan::Join(join) = plan
        && drops_unmatched(join, input)
    {
        for keys in key_positions(join)
            .into_iter()
            .filter(|keys| keys[input] == position)
        {
            values.extend(values_of(inputs[1 - input], keys[1 - input])?);
        }
    }
    Ok(values)
}

/// Whether the plan can be run an extra time by itself, quickly and with the same result.
fn is_cheap(plan: &LogicalPlan) -> Result<bool> {
    let costly = any_node(plan, |node| {
        node.expressions().iter().any(Expr::is_volatile)
            || match node {
                LogicalPlan::TableScan(scan) => {
                    let in_memory = provider::<SystemTable>(scan).is_some()
                        || provider::<MemTable>(scan).is_some();
                    !in_memory || mapped_table(scan).is_some()
                }
                LogicalPlan::Sort(sort) => sort.fetch.is_some(),
                LogicalPlan::Limit(_)
                | LogicalPlan::Extension(_)
                | LogicalPlan::RecursiveQuery(_) => true,
                _ => false,
            }
    })?;
    Ok(!costly)
}

fn loads_mappings(plan: &LogicalPlan) -> Result<bool> {
    any_node(
        plan,
        |node| matches!(node, LogicalPlan::TableScan(scan) if mapped_table(scan).is_some()),
    )
}

fn any_node(plan: &LogicalPlan, test: impl Fn(&LogicalPlan) -> bool) -> Result<bool> {
    let end = plan.apply(|node| {
        Ok(if test(node) {
            TreeNodeRecursion::Stop
        } else {
            TreeNodeRecursion::Continue
        })
    })?;
    Ok(end == TreeNodeRecursion::Stop)
}

/// The system table of a scan that needs mappings.
fn mapped_table(scan: &TableScan) -> Option<SystemTable> {
    let columns = scan
        .projected_schema
        .fields()
        .iter()
        .map(|field| field.name().as_str());
    provider::<SystemTable>(scan)
        .filter(|table| table.needs_mappings(columns))
        .map(Arc::unwrap_or_clone)
}

fn provider<T: TableProvider>(scan: &TableScan) -> Option<Arc<T>> {
    let provider: Arc<dyn Any + Send + Sync> = source_as_provider(&scan.source).ok()?;
    provider.downcast().ok()
}

fn column_in(expr: &Expr, input: &LogicalPlan) -> Option<usize> {
    match expr {
        Expr::Alias(alias) => column_in(&alias.expr, input),
        Expr::Column(column) => input.schema().maybe_index_of_column(column),
        _ => None,
    }
}

fn output_column(plan: &LogicalPlan, position: usize) -> Column {
    plan.schema().qualified_field(position).into()
}
