//! Rows on their way, and the memory that they take when they are kept.

use datafusion::arrow::array::RecordBatch;
use datafusion::execution::memory_pool::MemoryReservation;
use elastigres_operators::batch_bytes;
use elastigres_types::Result;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};

/// No batch is empty. Dropping the stream stops the query.
pub(crate) type Batches = BoxStream<'static, Result<RecordBatch>>;

/// Counts a batch that is about to be kept.
pub(crate) fn hold(memory: &MemoryReservation, batch: &RecordBatch) -> Result<()> {
    Ok(memory.try_grow(batch_bytes(batch))?)
}

/// Keeps `memory` reserved for as long as the batches.
pub(crate) fn held(batches: Vec<RecordBatch>, memory: MemoryReservation) -> Batches {
    from_memory(batches)
        .inspect(move |_| _ = memory.size())
        .boxed()
}

pub(crate) fn from_memory(batches: Vec<RecordBatch>) -> Batches {
    stream::iter(
        batches
            .into_iter()
            .filter(|batch| batch.num_rows() > 0)
            .map(Ok),
    )
    .boxed()
}

/// Reads all batches now, and counts them until they are dropped.
pub(crate) async fn collected(mut batches: Batches, memory: MemoryReservation) -> Result<Batches> {
    let mut kept = Vec::new();
    while let Some(batch) = batches.try_next().await? {
        hold(&memory, &batch)?;
        kept.push(batch);
    }
    Ok(held(kept, memory))
}
