//! Plan rules, one per file. They run once, after DataFusion's optimizer has moved filters and
//! limits down and pruned columns.

mod aggregate;
mod demand;
mod estimate;
mod join_keys;
mod path;
mod semi_join;
mod top_n;

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::error::Result;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;
pub use join_keys::CollectKeysExec;

pub(crate) fn rewrite_logical(plan: LogicalPlan) -> Result<LogicalPlan> {
    let rewrite = |plan: LogicalPlan| {
        let rewritten = match &plan {
            LogicalPlan::Aggregate(aggregate) => aggregate::rewrite(aggregate)?,
            LogicalPlan::Sort(sort) => top_n::rewrite(sort)?,
            LogicalPlan::Join(join) => semi_join::rewrite(join)?,
            _ => None,
        };
        Ok(rewritten.map_or(Transformed::no(plan), Transformed::yes))
    };
    plan.transform_up_with_subqueries(rewrite).data()
}

pub(crate) fn rewrite_physical(plan: Arc<dyn ExecutionPlan>) -> Result<Arc<dyn ExecutionPlan>> {
    plan.transform_up(|plan| {
        Ok(join_keys::rewrite(&plan)?.map_or(Transformed::no(plan), Transformed::yes))
    })
    .data()
}
