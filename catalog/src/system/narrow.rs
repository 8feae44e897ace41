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
use datafusion::optimizer::optimize_projections::OptimizeProjections;
use datafusion::optimizer::{Optimizer, OptimizerContext};
use elastigres_operators::scalar_subquery;

use super::provider::SystemTable;

/// A limit on the rows that the query can use: only those whose column at `position` holds a value
/// that the plan `values` gives.
#[derive(Clone)]
struct Bound {
    position: usize,
    values: LogicalPlan,
}

pub fn narrow_scans(plan: LogicalPlan) -> Result<LogicalPlan> {
    narrow(plan, Vec::new())
}

fn narrow(plan: LogicalPlan, bounds: Vec<Bound>) -> Result<LogicalPlan> {
    if !loads_mappings(&plan)? {
        return Ok(plan);
    }
    let bounds_of = |plan: &LogicalPlan, input: usize, bounds: &[Bound]| {
        if loads_mappings(plan.inputs()[input])? {
            all_bounds(plan, input, bounds)
        } else {
            Ok(Vec::new())
        }
    };
    descend(plan, bounds, bounds_of, narrow)
}

/// Like [`narrow`], but for every system table and without looking for more bounds.
fn restrict(plan: LogicalPlan, bounds: Vec<Bound>) -> Result<LogicalPlan> {
    descend(
        plan,
        bounds,
        |plan, input, bounds| Ok(inherited_bounds(plan, input, bounds)),
        restrict,
    )
}

/// Gives a scan its bounds, or rewrites each input with the bounds that `bounds_of` gives for it.
fn descend(
    plan: LogicalPlan,
    bounds: Vec<Bound>,
    bounds_of: impl Fn(&LogicalPlan, usize, &[Bound]) -> Result<Vec<Bound>>,
    rewrite: fn(LogicalPlan, Vec<Bound>) -> Result<LogicalPlan>,
) -> Result<LogicalPlan> {
    if let LogicalPlan::TableScan(scan) = plan {
        return Ok(LogicalPlan::TableScan(bound_scan(scan, bounds)));
    }
    let for_inputs = (0..plan.inputs().len()).map(|input| bounds_of(&plan, input, &bounds));
    let mut for_inputs = for_inputs.collect::<Result<Vec<_>>>()?.into_iter();
    let rewrite_input =
        |input| rewrite(input, for_inputs.next().unwrap_or_default()).map(Transformed::yes);
    Ok(plan.map_children(rewrite_input)?.data)
}

fn bound_scan(scan: TableScan, bounds: Vec<Bound>) -> TableScan {
    let Some(mut table) = provider::<SystemTable>(&scan).map(Arc::unwrap_or_clone) else {
        return scan;
    };
    for Bound { position, values } in bounds {
        let column = scan.projected_schema.field(position).name();
        if table.selects_by(column) {
            table.bounds.push((column.clone(), values));
        }
    }
    TableScan {
        source: provider_as_source(Arc::new(table)),
        ..scan
    }
}

/// The bounds on one input of `plan`: those from above, and those that `plan` itself imposes.
fn all_bounds(plan: &LogicalPlan, input: usize, from_above: &[Bound]) -> Result<Vec<Bound>> {
    let mut bounds = inherited_bounds(plan, input, from_above);
    match plan {
        LogicalPlan::Join(join) if drops_unmatched(join, input) => {
            let other = 1 - input;
            for keys in key_positions(join) {
                let values = values_of(
                    plan.inputs()[other],
                    keys[other],
                    &inherited_bounds(plan, other, from_above),
                )?;
                bounds.extend(values.into_iter().map(|values| Bound {
                    position: keys[input],
                    values,
                }));
            }
        }
        LogicalPlan::Filter(filter) => {
            bounds.extend(subquery_bounds(&filter.predicate, &filter.input)?)
        }
        _ => {}
    }
    Ok(bounds)
}

fn inherited_bounds(plan: &LogicalPlan, input: usize, from_above: &[Bound]) -> Vec<Bound> {
    let inherited = from_above.iter().filter_map(|bound| {
        let (_, position) = origins(plan, bound.position)
            .into_iter()
            .find(|origin| origin.0 == input)?;
        Some(Bound {
            position,
            values: bound.values.clone(),
        })
    });
    inherited.collect()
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
                    values_of(subquery, 0, &[])?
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

/// Cheap plans that each give at least the values at `position` of those of `plan`'s rows that
/// are within `bounds`.
fn values_of(plan: &LogicalPlan, position: usize, bounds: &[Bound]) -> Result<Vec<LogicalPlan>> {
    // Bounds cannot pass a limit, but its input has every value that it has.
    if let LogicalPlan::Limit(limit) = plan {
        return values_of(&limit.input, position, &[]);
    }
    let column = Expr::Column(output_column(plan, position));
    let alone = LogicalPlanBuilder::from(restrict(plan.clone(), bounds.to_vec())?)
        .project([column])?
        .build()?;
    // Without its other columns, a scan may need no mappings.
    let pruning = Optimizer::with_rules(vec![Arc::new(OptimizeProjections::new())]);
    let alone = pruning.optimize(
        alone,
        &OptimizerContext::new().with_max_passes(1),
        |_, _| {},
    )?;
    let is_cheap = is_cheap(&alone)?;
    if let (false, &[(input, origin)]) = (is_cheap, origins(plan, position).as_slice()) {
        return values_of(
            plan.inputs()[input],
            origin,
            &all_bounds(plan, input, bounds)?,
        );
    }
    let known = bounds
        .iter()
        .filter(|bound| bound.position == position)
        .map(|bound| bound.values.clone());
    Ok(known.chain(is_cheap.then_some(alone)).collect())
}

/// Whether the plan can be run an extra time by itself, quickly and with the same result.
fn is_cheap(plan: &LogicalPlan) -> Result<bool> {
    let costly = any_node(plan, |node| {
        node.expressions().iter().any(Expr::is_volatile)
            || match node {
                LogicalPlan::TableScan(scan) => {
                    let in_memory = provider::<SystemTable>(scan).is_some()
                        || provider::<MemTable>(scan).is_some();
                    !in_memory || needs_mappings(scan)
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
        |node| matches!(node, LogicalPlan::TableScan(scan) if needs_mappings(scan)),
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

fn needs_mappings(scan: &TableScan) -> bool {
    let columns = scan
        .projected_schema
        .fields()
        .iter()
        .map(|field| field.name().as_str());
    provider::<SystemTable>(scan).is_some_and(|table| table.needs_mappings(columns))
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
