//! Computes a window on whole partitions. It holds the rows of one at a time, and counts them.

use std::sync::Arc;

use datafusion::arrow::array::{Array, RecordBatch};
use datafusion::arrow::compute::{concat, concat_batches};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{Result, ScalarValue};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::windows::WindowExpr;
use elastigres_types::stopping;
use futures::stream::Fuse;
use futures::{StreamExt, TryStreamExt};

use super::KeyChanges;
use crate::{batch_bytes, rebuilt};

pub(super) struct Partitions {
    calls: Vec<Arc<dyn WindowExpr>>,
    input: Fuse<SendableRecordBatchStream>,
    schema: SchemaRef,
    changes: KeyChanges,
    /// The rows of the partition that has not ended yet.
    open: Vec<RecordBatch>,
    memory: MemoryReservation,
}

impl Partitions {
    pub(super) fn new(
        calls: &[Arc<dyn WindowExpr>],
        input: SendableRecordBatchStream,
        schema: SchemaRef,
        context: &TaskContext,
    ) -> Self {
        Self {
            calls: calls.to_vec(),
            input: input.fuse(),
            schema,
            changes: KeyChanges::new(calls[0].partition_by().to_vec()),
            open: Vec::new(),
            memory: MemoryConsumer::new("A window").register(context.memory_pool()),
        }
    }

    pub(super) async fn next(&mut self) -> Result<Option<RecordBatch>> {
        // The last result is no longer ours.
        self.memory.resize(self.open.iter().map(cost).sum());
        let mut rows: usize = self.open.iter().map(RecordBatch::num_rows).sum();
        while let Some(batch) = self.input.try_next().await? {
            let starts = self.changes.find(&batch)?;
            let Some(&last) = starts.last() else {
                self.memory.try_grow(cost(&batch))?;
                rows += batch.num_rows();
                self.open.push(batch);
                continue;
            };
            // This ends a partition, so it is taken even if the sort below holds all memory.
            self.memory.grow(cost(&batch));
            let rest = batch.slice(last, batch.num_rows() - last);
            let mut whole = std::mem::replace(&mut self.open, vec![rest]);
            whole.push(batch.slice(0, last));
            let ends = Vec::from_iter(starts.iter().map(|start| rows + start));
            return self.computed(whole, &ends).map(Some);
        }
        let whole = std::mem::take(&mut self.open);
        (rows > 0)
            .then(|| self.computed(whole, &[rows]))
            .transpose()
    }

    /// `ends` has the row after each partition.
    fn computed(&self, batches: Vec<RecordBatch>, ends: &[usize]) -> Result<RecordBatch> {
        let all = concat_batches(&batches[0].schema(), &batches)?;
        drop(batches);
        let (mut results, mut start) = (vec![Vec::new(); self.calls.len()], 0);
        for end in ends {
            stopping::check()?;
            let partition = all.slice(start, end - start);
            for (pieces, call) in results.iter_mut().zip(&self.calls) {
                pieces.push(call.evaluate(&partition)?);
            }
            start = *end;
        }
        let mut columns = all.columns().to_vec();
        for pieces in results {
            let pieces: Vec<&dyn Array> = pieces.iter().map(AsRef::as_ref).collect();
            columns.push(concat(&pieces)?);
        }
        rebuilt(&self.schema, all.num_rows(), columns)
    }
}

/// The batches are copied into one, and then each row has a result.
fn cost(batch: &RecordBatch) -> usize {
    2 * batch_bytes(batch) + batch.num_rows() * size_of::<ScalarValue>()
}
