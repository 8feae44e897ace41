//! Computes expressions on fewer rows at a time if their values are large. A whole batch of
//! `repeat('x', 1000000)` would take gigabytes before any operator could count it.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::projection::Projector;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    ChildStats, DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, StatisticsArgs,
};
use futures::{TryStreamExt, stream};

use crate::held::MOST_BATCH_BYTES;
use crate::{PhysicalPlan, batch_bytes};

/// The size of the values is learnt from this many rows, whose results are thrown away.
const TRIAL_ROWS: usize = 8;

/// Its child is a `ProjectionExec` without volatile expressions, whose work it does.
#[derive(Debug)]
pub struct WideProjectionExec {
    projection: PhysicalPlan,
}

impl WideProjectionExec {
    /// Leaves any other node as it is, and also a projection whose values cannot grow.
    pub(crate) fn around(node: PhysicalPlan) -> PhysicalPlan {
        let may_grow = node
            .downcast_ref::<ProjectionExec>()
            .is_some_and(|projection| {
                let schema = node.schema();
                let mut columns = projection.expr().iter().zip(schema.fields());
                columns.any(|(own, field)| {
                    !own.expr.children().is_empty() && !field.data_type().is_primitive()
                })
            });
        if may_grow {
            Arc::new(Self { projection: node })
        } else {
            node
        }
    }
}

impl DisplayAs for WideProjectionExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for WideProjectionExec {
    fn name(&self) -> &str {
        "WideProjectionExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.projection.properties()
    }

    fn children(&self) -> Vec<&PhysicalPlan> {
        vec![&self.projection]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<PhysicalPlan>) -> Result<PhysicalPlan> {
        Ok(Self::around(children.remove(0)))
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
        let own = self
            .projection
            .downcast_ref::<ProjectionExec>()
            .expect("only a projection is wrapped");
        let run = Run {
            projector: own
                .projection_expr()
                .make_projector(&own.input().schema())?,
            input: own.input().execute(lane, context)?,
            rest: None,
            rows_that_fit: None,
        };
        let batches = stream::try_unfold(run, |mut run| async move {
            Ok(run.next().await?.map(|batch| (batch, run)))
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            batches,
        )))
    }
}

struct Run {
    projector: Projector,
    input: SendableRecordBatchStream,
    /// What is left of the batch in hand.
    rest: Option<RecordBatch>,
    /// By the size of the last results.
    rows_that_fit: Option<usize>,
}

impl Run {
    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        if self.rest.is_none() {
            self.rest = self.input.try_next().await?;
        }
        let Some(batch) = self.rest.take() else {
            return Ok(None);
        };
        let rows = batch.num_rows();
        if self.rows_that_fit.is_none() && rows > 4 * TRIAL_ROWS {
            self.compute(&batch.slice(0, TRIAL_ROWS))?;
        }
        let Some(fitting) = self.rows_that_fit.filter(|fitting| *fitting < rows) else {
            return self.compute(&batch).map(Some);
        };
        self.rest = Some(batch.slice(fitting, rows - fitting));
        self.compute(&batch.slice(0, fitting)).map(Some)
    }

    fn compute(&mut self, batch: &RecordBatch) -> Result<RecordBatch> {
        let results = self.projector.project_batch(batch)?;
        let row_bytes = batch_bytes(&results) / results.num_rows().max(1);
        self.rows_that_fit = Some((MOST_BATCH_BYTES / row_bytes.max(1)).max(1));
        Ok(results)
    }
}
