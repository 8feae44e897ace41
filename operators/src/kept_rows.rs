//! All rows of a stream, kept in memory or else in a file.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::{SpillFile, TaskContext};
use datafusion::physical_plan::SpillManager;
use futures::{Stream, StreamExt, TryStreamExt, stream};

use crate::held::spill_manager;
use crate::{Batches, batch_bytes};

pub struct KeptRows {
    in_memory: Vec<RecordBatch>,
    memory: MemoryReservation,
    in_file: Option<(SpillManager, Arc<dyn SpillFile>)>,
}

impl KeptRows {
    /// `holder` starts the sentence of an error.
    pub async fn collect<E: From<datafusion::common::DataFusionError>>(
        mut batches: impl Stream<Item = Result<RecordBatch, E>> + Unpin,
        holder: &str,
        context: &TaskContext,
    ) -> Result<Self, E> {
        let consumer = MemoryConsumer::new(holder).with_can_spill(true);
        let mut kept = Self {
            in_memory: Vec::new(),
            memory: consumer.register(context.memory_pool()),
            in_file: None,
        };
        while let Some(batch) = batches.try_next().await? {
            if kept.memory.try_grow(batch_bytes(&batch)).is_ok() {
                kept.in_memory.push(batch);
                continue;
            }
            // What reads these rows will need memory too, so all of them go to the file.
            let manager = spill_manager(context, batch.schema());
            let mut file = manager.create_in_progress_file(holder)?;
            for batch in kept.in_memory.drain(..).chain([batch]) {
                file.append_batch(&batch)?;
            }
            kept.memory.free();
            while let Some(batch) = batches.try_next().await? {
                file.append_batch(&batch)?;
            }
            kept.in_file = file.finish()?.map(|file| (manager, file));
            break;
        }
        Ok(kept)
    }

    /// The rows in their order. Any number of readers may have them at once.
    pub fn read(self: Arc<Self>) -> Result<Batches> {
        Ok(match &self.in_file {
            Some((manager, file)) => manager
                .read_spill_as_stream_unbuffered(Arc::clone(file), None)?
                .boxed(),
            None => stream::iter(0..self.in_memory.len())
                .map(move |at| Ok(self.in_memory[at].clone()))
                .boxed(),
        })
    }
}

impl fmt::Debug for KeptRows {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("KeptRows").finish_non_exhaustive()
    }
}
