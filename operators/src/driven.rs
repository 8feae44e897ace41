//! A node that runs its child in a way of its own, and changes nothing that a plan relies on.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    ChildStats, DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, StatisticsArgs,
};

use crate::{Batches, PhysicalPlan};

pub(crate) trait Driver: Any + Send + Sync {
    fn run(&self, child: &PhysicalPlan, lane: usize, context: Arc<TaskContext>) -> Result<Batches>;
}

pub struct DrivenExec {
    child: PhysicalPlan,
    driver: Arc<dyn Driver>,
}

pub(crate) fn driven(child: PhysicalPlan, driver: impl Driver) -> PhysicalPlan {
    let driver = Arc::new(driver);
    Arc::new(DrivenExec { child, driver })
}

pub(crate) fn is_driven_by<D: Driver>(node: &PhysicalPlan) -> bool {
    let node = node.downcast_ref::<DrivenExec>();
    node.is_some_and(|node| (node.driver.as_ref() as &dyn Any).is::<D>())
}

impl fmt::Debug for DrivenExec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_tuple(self.name()).field(&self.child).finish()
    }
}

impl DisplayAs for DrivenExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for DrivenExec {
    fn name(&self) -> &str {
        "DrivenExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.child.properties()
    }

    fn children(&self) -> Vec<&PhysicalPlan> {
        vec![&self.child]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<PhysicalPlan>) -> Result<PhysicalPlan> {
        Ok(Arc::new(Self {
            child: children.remove(0),
            driver: Arc::clone(&self.driver),
        }))
    }

    fn child_stats_requests(&self, lane: Option<usize>) -> Vec<ChildStats> {
        vec![ChildStats::At(lane)]
    }

    fn statistics_from_inputs(
        &self,
        inputs: &[Arc<Statistics>],
        _: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        Ok(Arc::clone(&inputs[0]))
    }

    fn execute(&self, lane: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let batches = self.driver.run(&self.child, lane, context)?;
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            batches,
        )))
    }
}
