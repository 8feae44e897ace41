//! DataFusion's filter pushdown, kept from the places where it changes the answer.

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::push_down_filter::PushDownFilter;
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

/// DataFusion moves a condition that reads no column below any operator. But an aggregate without
/// keys makes a row of no rows, and a volatile condition must be drawn once for each row above.
#[derive(Debug, Default)]
pub(crate) struct PushFilters(PushDownFilter);

impl OptimizerRule for PushFilters {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        self.0.apply_order()
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        if must_stay(&plan) {
            Ok(Transformed::no(plan))
        } else {
            self.0.rewrite(plan, config)
        }
    }
}

fn must_stay(mut plan: &LogicalPlan) -> bool {
    let mut is_volatile = false;
    while let LogicalPlan::Filter(filter) = plan {
        is_volatile |= filter.predicate.is_volatile();
        plan = &filter.input;
    }
    match plan {
        LogicalPlan::Aggregate(aggregate) => is_volatile || aggregate.group_expr.is_empty(),
        LogicalPlan::Window(_) | LogicalPlan::Extension(_) => is_volatile,
        _ => false,
    }
}
