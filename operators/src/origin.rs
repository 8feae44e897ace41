//! Follows a join's key down a plan, to filter rows by it before they reach the join.

use std::sync::Arc;

use datafusion::common::{JoinType, NullEquality};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};
use datafusion::physical_plan::projection::ProjectionExec;

use crate::PhysicalPlan;

pub fn drops_unmatched_right_rows(join: &HashJoinExec) -> bool {
    use JoinType::{Inner, Left, LeftAnti, LeftMark, LeftSemi, RightSemi};
    matches!(
        join.join_type(),
        Inner | Left | LeftSemi | LeftAnti | LeftMark | RightSemi
    ) && *join.partition_mode() == PartitionMode::CollectLeft
        && join.null_equality() == NullEquality::NullEqualsNothing
        && join.left().output_partitioning().partition_count() == 1
        && !join.null_aware
}

/// The input that an output column comes from, and its expression there.
pub fn origin(plan: &PhysicalPlan, output: usize) -> Option<(usize, Arc<dyn PhysicalExpr>)> {
    let column = |input, at| Some(input_column(plan, input, at));
    if let Some(projection) = plan.downcast_ref::<ProjectionExec>() {
        return Some((0, Arc::clone(&projection.expr()[output].expr)));
    }
    if let Some(filter) = plan.downcast_ref::<FilterExec>() {
        return column(
            0,
            filter
                .projection()
                .as_ref()
                .map_or(output, |projection| projection[output]),
        );
    }
    let join = plan.downcast_ref::<HashJoinExec>()?;
    let at = join
        .projection
        .as_ref()
        .map_or(output, |projection| projection[output]);
    match (
        join.join_type(),
        at.checked_sub(join.left().schema().fields().len()),
    ) {
        (JoinType::Inner, None) => column(0, at),
        (JoinType::Inner, Some(at)) => column(1, at),
        (JoinType::RightSemi | JoinType::RightAnti, _) => column(1, at),
        _ => None,
    }
}

pub(crate) fn input_column(
    plan: &PhysicalPlan,
    input: usize,
    at: usize,
) -> (usize, Arc<dyn PhysicalExpr>) {
    let column = Column::new(plan.children()[input].schema().field(at).name(), at);
    (input, Arc::new(column))
}
