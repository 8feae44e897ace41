//! One operator of a stage, as it runs on a worker.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties,
    replace_children_if_necessary,
};
use datafusion_distributed::DistributedTaskContext;
use elastigres_cluster::Caller;
use elastigres_pushdown::ScanPart;
use futures::{Stream, StreamExt, TryFutureExt, TryStreamExt, stream};

use crate::load::LoadOrder;
use crate::{PhysicalPlan, report};

#[derive(Debug, Clone)]
pub(crate) enum Work {
    /// Reads this worker's part.
    Scan(ScanPart),
    /// One of DataFusion's operators. The step's inputs take the place of the operator's own.
    Operator(PhysicalPlan),
    Load(LoadOrder),
}

/// Every operator is wrapped, because datafusion-distributed asks our codec only about nodes that
/// it does not know, and could not send our functions.
#[derive(Debug, Clone)]
pub(crate) struct Step {
    pub work: Work,
    pub inputs: Vec<PhysicalPlan>,
    /// The X-Opaque-Id of the statement.
    pub caller: String,
    properties: Arc<PlanProperties>,
}

impl Step {
    pub(crate) fn new(work: Work, inputs: Vec<PhysicalPlan>, schema: SchemaRef) -> Self {
        let caller =
            Caller::current().map_or("elastigres".to_owned(), |caller| caller.id().to_owned());
        let properties = PlanProperties::new(
            EquivalenceProperties::new(schema),
            Partitioning::UnknownPartitioning(1),
            EmissionType::Incremental,
            Boundedness::Bounded,
        );
        Self {
            work,
            inputs,
            caller,
            properties: Arc::new(properties),
        }
    }

    pub(crate) fn scan(part: ScanPart, schema: SchemaRef) -> PhysicalPlan {
        Arc::new(Self::new(Work::Scan(part), Vec::new(), schema))
    }

    pub(crate) fn over(operator: PhysicalPlan, inputs: Vec<PhysicalPlan>) -> PhysicalPlan {
        let schema = operator.schema();
        Arc::new(Self::new(Work::Operator(operator), inputs, schema))
    }

    /// Wraps an operator, whose inputs become the step's.
    pub(crate) fn of(operator: impl ExecutionPlan) -> PhysicalPlan {
        let inputs = operator.children().into_iter().cloned().collect();
        Self::over(Arc::new(operator), inputs)
    }
}

impl DisplayAs for Step {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for Step {
    fn name(&self) -> &str {
        "Step"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&PhysicalPlan> {
        self.inputs.iter().collect()
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, inputs: Vec<PhysicalPlan>) -> Result<PhysicalPlan> {
        Ok(Arc::new(Self {
            inputs,
            ..Self::clone(&self)
        }))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let mut batches = match self.work.clone() {
            Work::Scan(part) => {
                let task = DistributedTaskContext::from_ctx(&context);
                let start =
                    async move { part.read(task.task_index, task.task_count, &context).await };
                start
                    .try_flatten_stream()
                    .map_err(DataFusionError::from)
                    .boxed()
            }
            Work::Operator(operator) => {
                replace_children_if_necessary(operator, self.inputs.clone())?
                    .execute(partition, context)?
                    .boxed()
            }
            Work::Load(order) => order
                .run(self.inputs[0].execute(partition, context)?)
                .boxed(),
        };
        if let Work::Scan(_) = self.work {
            batches = logged(batches).boxed();
        }
        let caller = Caller::new(&self.caller);
        let batches = stream::unfold(batches, move |mut batches| {
            caller.scope(async {
                batches
                    .next()
                    .await
                    .map(|batch| (batch.map_err(report::packed), batches))
            })
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            batches,
        )))
    }
}

fn logged(
    batches: impl Stream<Item = Result<RecordBatch>> + Unpin,
) -> impl Stream<Item = Result<RecordBatch>> {
    stream::try_unfold((batches, 0), |(mut batches, rows)| async move {
        let batch = batches.try_next().await?;
        if batch.is_none() {
            tracing::info!(rows, "read a part of a scan");
        }
        Ok(batch.map(|batch| {
            let rows = rows + batch.num_rows();
            (batch, (batches, rows))
        }))
    })
}
