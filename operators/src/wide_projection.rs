//! Computes expressions on fewer rows at a time if their values are large. A whole batch of
//! `repeat('x', 1000000)` would take gigabytes before any operator could count it.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::projection::Projector;
use datafusion::physical_plan::projection::ProjectionExec;
use futures::{StreamExt, TryStreamExt, stream};

use crate::driven::{Driver, driven};
use crate::held::MOST_BATCH_BYTES;
use crate::{Batches, PhysicalPlan, batch_bytes};

/// The size of the values is learnt from this many rows, whose results are thrown away.
const TRIAL_ROWS: usize = 8;

/// Does the work of a `ProjectionExec` without volatile expressions.
struct WideProjection;

/// Leaves any other node as it is, and also a projection whose values cannot grow.
pub(crate) fn for_large_values(node: PhysicalPlan) -> PhysicalPlan {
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
        driven(node, WideProjection)
    } else {
        node
    }
}

impl Driver for WideProjection {
    fn run(
        &self,
        projection: &PhysicalPlan,
        lane: usize,
        context: Arc<TaskContext>,
    ) -> Result<Batches> {
        let own = projection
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
        Ok(batches.boxed())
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
