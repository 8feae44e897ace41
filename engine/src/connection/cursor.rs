//! A position in a result, for portals and cursors.

use std::sync::{Mutex, PoisonError};

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions, UInt64Array};
use datafusion::arrow::compute::{concat_batches, take_arrays};
use datafusion::execution::memory_pool::MemoryReservation;
use elastigres_syntax::Direction;
use elastigres_types::{Error, Result, SqlState};
use futures::{StreamExt, TryStreamExt};

use crate::batches::{Batches, hold};

pub(super) enum Cursor {
    Forward(Stream),
    Scroll(Stored),
}

/// Reads a result once, holding one batch at a time.
pub(super) struct Stream {
    /// `None` at the end. The mutex only makes this `Sync`.
    source: Option<Mutex<Batches>>,
    unread: Option<Result<RecordBatch>>,
    rows_read: u64,
}

/// A whole result in memory.
pub(super) struct Stored {
    rows: Option<RecordBatch>,
    _memory: MemoryReservation,
    /// 0 is before the first row, and one more than the number of rows is after the last.
    position: u64,
}

impl Cursor {
    pub(super) fn forward(batches: Batches) -> Self {
        Self::Forward(Stream {
            source: Some(Mutex::new(batches)),
            unread: None,
            rows_read: 0,
        })
    }

    /// Starts the query now, so that its rows do not show later writes. An error waits for the
    /// first FETCH.
    pub(super) async fn started(mut batches: Batches) -> Self {
        let unread = batches.next().await;
        let source = unread.is_some().then(|| Mutex::new(batches));
        Self::Forward(Stream {
            source,
            unread,
            rows_read: 0,
        })
    }

    pub(super) async fn scrolling(batches: Batches, memory: MemoryReservation) -> Result<Self> {
        let counted =
            batches.and_then(|batch| std::future::ready(hold(&memory, &batch).map(|()| batch)));
        let batches: Vec<_> = counted.try_collect().await?;
        let rows = batches
            .first()
            .map(|first| concat_batches(&first.schema(), &batches))
            .transpose()?;
        Ok(Self::Scroll(Stored {
            rows,
            _memory: memory,
            position: 0,
        }))
    }

    /// The next rows of a movement, or `None` when it is complete. `direction` is left as the
    /// part of the movement that remains.
    pub(super) async fn step(
        &mut self,
        direction: &mut Option<Direction>,
    ) -> Result<Option<RecordBatch>> {
        let Some(wanted) = direction.take() else {
            return Ok(None);
        };
        let stream = match self {
            Self::Scroll(stored) => return stored.fetch(wanted),
            Self::Forward(stream) => stream,
        };
        let (skip, count) = match wanted {
            Direction::Forward(count @ 1..) => (0, count),
            Direction::Relative(offset @ 1..) => (offset.unsigned_abs() - 1, 1),
            Direction::Absolute(row @ 1..) if row.unsigned_abs() > stream.rows_read => {
                (row.unsigned_abs() - stream.rows_read - 1, 1)
            }
            // Staying before the first row is no movement.
            Direction::Forward(0) | Direction::Relative(0) | Direction::Absolute(0)
                if stream.rows_read == 0 =>
            {
                return Ok(None);
            }
            _ => {
                return Err(Error::new(
                    SqlState::ObjectNotInPrerequisiteState,
                    "cursor can only scan forward",
                )
                .with_hint("Declare it with SCROLL option to enable backward scan."));
            }
        };
        stream.skip(skip).await?;
        let batch = stream.next(count).await?;
        let remaining = batch
            .as_ref()
            .map_or(0, |batch| count - batch.num_rows() as u64);
        *direction = (remaining > 0).then_some(Direction::Forward(remaining));
        Ok(batch)
    }
}

impl Stream {
    async fn next(&mut self, at_most: u64) -> Result<Option<RecordBatch>> {
        let batch = match (self.unread.take(), &mut self.source) {
            (Some(unread), _) => Some(unread),
            (None, Some(source)) => {
                source
                    .get_mut()
                    .unwrap_or_else(PoisonError::into_inner)
                    .next()
                    .await
            }
            (None, None) => None,
        };
        let Some(mut batch) = batch.transpose()? else {
            self.source = None;
            return Ok(None);
        };
        if batch.num_rows() as u64 > at_most {
            let length = at_most as usize;
            self.unread = Some(Ok(batch.slice(length, batch.num_rows() - length)));
            batch = batch.slice(0, length);
        }
        self.rows_read += batch.num_rows() as u64;
        Ok(Some(batch))
    }

    async fn skip(&mut self, mut rows: u64) -> Result<()> {
        while rows > 0
            && let Some(batch) = self.next(rows).await?
        {
            rows -= batch.num_rows() as u64;
        }
        Ok(())
    }
}

impl Stored {
    fn fetch(&mut self, direction: Direction) -> Result<Option<RecordBatch>> {
        let Some(rows) = &self.rows else {
            return Ok(None);
        };
        let (from, after_last) = (self.position, rows.num_rows() as u64 + 1);
        let to = match direction {
            Direction::Forward(count) => from.saturating_add(count),
            Direction::Backward(count) => from.saturating_sub(count),
            Direction::Relative(offset) => from.saturating_add_signed(offset),
            Direction::Absolute(row @ 0..) => row.unsigned_abs(),
            Direction::Absolute(from_end) => after_last.saturating_add_signed(from_end),
        }
        .min(after_last);
        self.position = to;

        let visited: Vec<u64> = match direction {
            Direction::Forward(1..) => (from + 1..=to).collect(),
            Direction::Backward(1..) => (to..from).rev().collect(),
            _ => vec![to],
        };
        let on_rows = visited
            .into_iter()
            .filter(|position| (1..after_last).contains(position));
        let indices = UInt64Array::from_iter_values(on_rows.map(|position| position - 1));
        let columns = take_arrays(rows.columns(), &indices, None)?;
        let options = RecordBatchOptions::new().with_row_count(Some(indices.len()));
        Ok(Some(RecordBatch::try_new_with_options(
            rows.schema(),
            columns,
            &options,
        )?))
    }
}
