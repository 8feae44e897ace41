//! Keeps rows in PostgreSQL's order. Must run before DataFusion's `EnsureRequirements`.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::limit::GlobalLimitExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::union::UnionExec;

use crate::concat::ConcatExec;

/// DataFusion drops a sort that no operator asks for, but `array_agg` and `row_number() OVER ()`
/// over a sorted subquery rely on it. A sort under a limit stays, even if the limit cuts nothing.
///
/// It also mixes the branches of a UNION ALL, which PostgreSQL gives one after the other.
#[derive(Debug)]
pub(crate) struct KeepOrder;

impl PhysicalOptimizerRule for KeepOrder {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        plan.transform_up(|node| {
            Ok(match node.downcast_ref::<SortExec>() {
                Some(sort) => {
                    let fetch = sort.fetch();
                    Transformed::yes(Arc::new(GlobalLimitExec::new(node, 0, fetch)) as _)
                }
                None if node.is::<UnionExec>() => {
                    Transformed::yes(Arc::new(ConcatExec::replacing(node.as_ref())) as _)
                }
                None => Transformed::no(node),
            })
        })
        .data()
    }

    fn name(&self) -> &str {
        "keep_order"
    }

    fn schema_check(&self) -> bool {
        false
    }
}
