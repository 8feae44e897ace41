//! Deals the batches of one input to several lanes. Whichever lane is free takes the next.

use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning,
    PlanProperties,
};
use futures::stream::Fuse;
use futures::{StreamExt, stream};

use crate::PhysicalPlan;

type SharedInput = Arc<tokio::sync::Mutex<Fuse<SendableRecordBatchStream>>>;

pub(super) struct SplitExec {
    input: PhysicalPlan,
    /// A handle for each lane that has yet to start, so that the input ends with the last lane.
    waiting: Mutex<Option<Vec<SharedInput>>>,
    properties: Arc<PlanProperties>,
}

impl SplitExec {
    pub(super) fn new(input: PhysicalPlan, lanes: usize) -> Self {
        let mut equivalences = input.equivalence_properties().clone();
        equivalences.clear_orderings();
        let properties = PlanProperties::new(
            equivalences,
            Partitioning::UnknownPartitioning(lanes),
            input.pipeline_behavior(),
            input.boundedness(),
        );
        Self {
            input,
            waiting: Mutex::default(),
            properties: Arc::new(properties),
        }
    }

    fn lanes(&self) -> usize {
        self.properties.partitioning.partition_count()
    }
}

impl fmt::Debug for SplitExec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_tuple("SplitExec").field(&self.input).finish()
    }
}

impl DisplayAs for SplitExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Parallel ({} cores)", self.lanes())
    }
}

impl ExecutionPlan for SplitExec {
    fn name(&self) -> &str {
        "SplitExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&PhysicalPlan> {
        vec![&self.input]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<PhysicalPlan>) -> Result<PhysicalPlan> {
        Ok(Arc::new(Self::new(children.remove(0), self.lanes())))
    }

    fn execute(
        &self,
        _lane: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let mut waiting = self.waiting.lock().unwrap_or_else(PoisonError::into_inner);
        if waiting.is_none() {
            let input = tokio::sync::Mutex::new(self.input.execute(0, context)?.fuse());
            *waiting = Some(std::iter::repeat_n(Arc::new(input), self.lanes()).collect());
        }
        let input = waiting.as_mut().and_then(Vec::pop);
        let input = input.ok_or_else(|| internal_datafusion_err!("a lane is run twice"))?;
        let batches = stream::unfold(input, |input| async move {
            let batch = input.lock().await.next().await?;
            Some((batch, input))
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            batches.fuse(),
        )))
    }
}
