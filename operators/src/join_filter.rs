//! Changes the condition that a join tests on each pair of rows.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::joins::utils::JoinFilter;
use datafusion::physical_plan::joins::{HashJoinExec, NestedLoopJoinExec};

/// `None` if `node` is no join with such a condition, or if `change` gives no other.
pub(crate) fn change_join_filter(
    node: &dyn ExecutionPlan,
    change: impl Fn(&Arc<dyn PhysicalExpr>) -> Result<Option<Arc<dyn PhysicalExpr>>>,
) -> Result<Option<Arc<dyn ExecutionPlan>>> {
    let changed = |filter: Option<&JoinFilter>| -> Result<_> {
        let Some(filter) = filter else {
            return Ok(None);
        };
        Ok(change(filter.expression())?.map(|condition| {
            JoinFilter::new(
                condition,
                filter.column_indices().to_vec(),
                Arc::clone(filter.schema()),
            )
        }))
    };
    if let Some(join) = node.downcast_ref::<HashJoinExec>()
        && let Some(filter) = changed(join.filter())?
    {
        return Ok(Some(join.builder().with_filter(Some(filter)).build_exec()?));
    }
    if let Some(join) = node.downcast_ref::<NestedLoopJoinExec>()
        && let Some(filter) = changed(join.filter())?
    {
        let projection = join.projection().as_ref().map(|columns| columns.to_vec());
        return Ok(Some(Arc::new(NestedLoopJoinExec::try_new(
            Arc::clone(join.left()),
            Arc::clone(join.right()),
            Some(filter),
            join.join_type(),
            projection,
        )?)));
    }
    Ok(None)
}
