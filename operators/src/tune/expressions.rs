//! Cheaper forms of what an operator computes for each row.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::filter::{FilterExec, FilterExecBuilder};
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::projection::{ProjectionExec, ProjectionExpr};
use elastigres_functions::fused::fuse;

use super::condition::tuned_condition;
use crate::PhysicalPlan;
use crate::join_filter::change_join_filter;

/// The same operator, with its arithmetic on numerics fused and its condition tested in steps.
pub(super) fn fused(node: PhysicalPlan) -> Result<PhysicalPlan> {
    if let Some(projection) = node.downcast_ref::<ProjectionExec>() {
        // DataFusion would no longer see that a fused expression is what the rows are sorted by.
        if projection.input().output_ordering().is_some() {
            return Ok(node);
        }
        let column = |own: &ProjectionExpr| Ok((fuse(&own.expr)?, own.alias.clone()));
        let columns = projection.expr().iter().map(column);
        let columns = columns.collect::<Result<Vec<_>>>()?;
        let input = Arc::clone(projection.input());
        return Ok(Arc::new(ProjectionExec::try_new(columns, input)?));
    }
    if let Some(filter) = node.downcast_ref::<FilterExec>() {
        let fused =
            FilterExecBuilder::from(filter).with_predicate(tuned_condition(filter.predicate())?);
        return Ok(Arc::new(fused.build()?));
    }
    Ok(change_join_filter(node.as_ref(), |condition| {
        tuned_condition(condition).map(Some)
    })?
    .unwrap_or(node))
}

/// If `node` only picks columns of a filter or a join, that operator without the other columns,
/// which it then does not copy.
pub(super) fn narrowed_input(node: &PhysicalPlan) -> Result<Option<PhysicalPlan>> {
    let Some(projection) = node.downcast_ref::<ProjectionExec>() else {
        return Ok(None);
    };
    let position = |own: &ProjectionExpr| {
        let column = own.expr.downcast_ref::<Column>()?;
        (column.name() == own.alias).then(|| column.index())
    };
    let Some(positions) = projection.expr().iter().map(position).collect() else {
        return Ok(None);
    };
    let input = projection.input();
    if let Some(filter) = input.downcast_ref::<FilterExec>() {
        let narrowed = FilterExecBuilder::from(filter).apply_projection(Some(positions))?;
        return Ok(Some(Arc::new(narrowed.build()?)));
    }
    let yielding = input.downcast_ref::<CooperativeExec>();
    let Some(join) = yielding.and_then(|it| it.input().downcast_ref::<HashJoinExec>()) else {
        return Ok(None);
    };
    let join = Arc::new(join.with_projection(Some(positions))?);
    Ok(Some(Arc::new(CooperativeExec::new(join))))
}
