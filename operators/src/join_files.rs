//! Divides one side of a join among files, so that rows which can match are in like-numbered ones.

use std::sync::Arc;

use datafusion::arrow::array::{BooleanArray, RecordBatch};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::compute::{concat_batches, filter_record_batch};
use datafusion::common::{JoinSide, NullEquality, Result};
use datafusion::execution::{SpillFile, TaskContext};
use datafusion::physical_plan::SpillManager;
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::metrics::Time;
use datafusion::physical_plan::repartition::BatchPartitioner;
use elastigres_types::stopping;
use futures::{StreamExt, TryStreamExt, stream};

use crate::held::spill_manager;
use crate::{Batches, batch_bytes, evaluate};

/// Into how many files rows are divided, the first time and each further time. They are different
/// primes, so that one hash divides the rows anew each time.
const FILE_COUNTS: [usize; 3] = [17, 19, 23];
pub(crate) const MOST_DIVISIONS: usize = FILE_COUNTS.len();

/// Dividing cuts batches into small pieces, which are put together again up to this size.
const BATCH_BYTES: usize = 256 << 10;

pub(crate) struct Part {
    manager: SpillManager,
    /// `None` if it has no rows.
    file: Option<Arc<dyn SpillFile>>,
}

/// `depth` says how often the rows have been divided already.
pub(crate) async fn divide(
    join: &HashJoinExec,
    side: JoinSide,
    mut rows: Batches,
    depth: usize,
    context: &TaskContext,
) -> Result<Vec<Part>> {
    let (left_keys, right_keys): (Vec<_>, Vec<_>) = join.on().iter().cloned().unzip();
    let (keys, input) = match side {
        JoinSide::Left => (left_keys, join.left()),
        _ => (right_keys, join.right()),
    };
    let (count, manager) = (FILE_COUNTS[depth], spill_manager(context, input.schema()));
    let files = (0..count).map(|_| manager.create_in_progress_file("a join"));
    let mut files = files.collect::<Result<Vec<_>>>()?;
    let mut partitioner = BatchPartitioner::new_hash_partitioner(keys.clone(), count, Time::new())?;
    while let Some(mut batch) = rows.try_next().await? {
        stopping::check_now()?;
        let values = evaluate(&keys, &batch)?;
        let nulls = NullBuffer::union_many(values.iter().map(|key| key.nulls()));
        // A row with a NULL key matches none, so any file will do. By its hash all would share one.
        if let Some(nulls) =
            nulls.filter(|_| join.null_equality() == NullEquality::NullEqualsNothing)
        {
            let keyless = filter_record_batch(&batch, &BooleanArray::new(!nulls.inner(), None))?;
            let share = keyless.num_rows().div_ceil(count).max(1);
            for (file, start) in files.iter_mut().zip((0..keyless.num_rows()).step_by(share)) {
                file.append_batch(&keyless.slice(start, share.min(keyless.num_rows() - start)))?;
            }
            batch = filter_record_batch(&batch, &BooleanArray::new(nulls.into_inner(), None))?;
        }
        partitioner.partition(batch, |at, piece| files[at].append_batch(&piece).map(drop))?;
    }
    let mut parts = Vec::new();
    for file in &mut files {
        let (manager, file) = (manager.clone(), file.finish()?);
        parts.push(Part { manager, file });
    }
    Ok(parts)
}

impl Part {
    pub(crate) fn read(self) -> Result<Batches> {
        let Some(file) = self.file else {
            return Ok(stream::empty().boxed());
        };
        let pieces = self
            .manager
            .read_spill_as_stream_unbuffered(file, None)?
            .fuse();
        let batches = stream::try_unfold(pieces, |mut pieces| async move {
            let (mut taken, mut bytes) = (Vec::<RecordBatch>::new(), 0);
            while bytes < BATCH_BYTES
                && let Some(piece) = pieces.try_next().await?
            {
                bytes += batch_bytes(&piece);
                taken.push(piece);
            }
            let batch = taken
                .first()
                .map(|first| concat_batches(&first.schema(), &taken));
            Ok(batch.transpose()?.map(|batch| (batch, pieces)))
        });
        Ok(batches.boxed())
    }
}
