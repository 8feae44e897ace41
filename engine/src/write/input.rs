//! Prepares the rows of a write's input for its target.

use std::collections::HashSet;
use std::future::ready;
use std::ops::Range;

use datafusion::arrow::array::{Array, AsArray, RecordBatch, RecordBatchOptions, UInt64Array};
use datafusion::arrow::compute::{filter_record_batch, take_record_batch};
use datafusion::arrow::datatypes::Int32Type;
use datafusion::arrow::row::{RowConverter, SortField};
use datafusion::execution::memory_pool::MemoryReservation;
use elastigres_binder::{BoundChange, Repeats};
use elastigres_types::{Error, Result, SqlState};
use futures::{StreamExt, TryStreamExt};

use super::WriteContext;
use crate::batches::Batches;

/// Rows, each with its number in the statement, from 1. Messages name a row by that number.
pub(crate) struct NumberedRows {
    pub(super) batch: RecordBatch,
    pub(super) numbers: Vec<u64>,
}

impl NumberedRows {
    /// The rows at these positions.
    pub(super) fn take(&self, rows: &[usize]) -> Result<Self> {
        Ok(Self {
            batch: take_rows(&self.batch, rows)?,
            numbers: rows.iter().map(|row| self.numbers[*row]).collect(),
        })
    }
}

pub(super) fn take_rows(batch: &RecordBatch, rows: &[usize]) -> Result<RecordBatch> {
    // Arrow cannot tell how many rows it took from a batch without columns.
    if batch.num_columns() == 0 {
        let options = RecordBatchOptions::new().with_row_count(Some(rows.len()));
        return Ok(RecordBatch::try_new_with_options(
            batch.schema(),
            Vec::new(),
            &options,
        )?);
    }
    let rows = UInt64Array::from_iter_values(rows.iter().map(|row| *row as u64));
    Ok(take_record_batch(batch, &rows)?)
}

/// Numbers a statement's rows, and cuts its batches to at most `most` rows.
pub(super) struct Numbering {
    batches: Batches,
    rest: Option<RecordBatch>,
    most: usize,
    read: u64,
}

impl Numbering {
    pub(super) fn new(batches: Batches, most: usize) -> Self {
        Self {
            batches,
            rest: None,
            most,
            read: 0,
        }
    }

    pub(super) async fn next(&mut self) -> Result<Option<NumberedRows>> {
        let batch = match self.rest.take() {
            None => self.batches.try_next().await?,
            rest => rest,
        };
        let Some(batch) = batch else { return Ok(None) };
        let rows = batch.num_rows().min(self.most);
        self.rest = (rows < batch.num_rows()).then(|| batch.slice(rows, batch.num_rows() - rows));
        let numbers = (self.read + 1..).take(rows).collect();
        self.read += rows as u64;
        Ok(Some(NumberedRows {
            batch: batch.slice(0, rows),
            numbers,
        }))
    }
}

/// The branch that a row of a change has chosen; `None` if nothing is to be done.
pub(super) fn branch_of(batch: &RecordBatch, row: usize) -> Option<usize> {
    let branches = batch
        .column(BoundChange::BRANCH)
        .as_primitive::<Int32Type>();
    branches.is_valid(row).then(|| branches.value(row) as usize)
}

/// The positions of the rows that have chosen `branch`.
pub(super) fn rows_of_branch(batch: &RecordBatch, branch: usize) -> Vec<usize> {
    (0..batch.num_rows())
        .filter(|row| branch_of(batch, *row) == Some(branch))
        .collect()
}

/// The input rows that have chosen a branch, with at most one for each stored row.
pub(super) fn rows_to_change(
    batches: Batches,
    change: &BoundChange,
    context: &WriteContext<'_>,
) -> Batches {
    let refuses_repeats = match change.repeats {
        Repeats::Impossible => return batches,
        Repeats::FirstWins => false,
        Repeats::Refused => true,
    };
    let mut seen = SeenRows {
        key: change.key.clone(),
        refuses_repeats,
        keys: HashSet::new(),
        memory: context.reserve("The keys of the changed rows"),
    };
    let firsts = batches.and_then(move |batch| ready(seen.firsts(&batch)));
    firsts
        .try_filter(|batch| ready(batch.num_rows() > 0))
        .boxed()
}

struct SeenRows {
    key: Range<usize>,
    refuses_repeats: bool,
    keys: HashSet<Box<[u8]>>,
    memory: MemoryReservation,
}

impl SeenRows {
    fn firsts(&mut self, batch: &RecordBatch) -> Result<RecordBatch> {
        let columns = &batch.columns()[self.key.clone()];
        let fields = columns
            .iter()
            .map(|column| SortField::new(column.data_type().clone()));
        let keys = RowConverter::new(fields.collect())?.convert_columns(columns)?;
        let (mut wanted, mut new_bytes) = (Vec::new(), 0);
        for (row, key) in keys.iter().enumerate() {
            wanted.push(match branch_of(batch, row) {
                None => false,
                Some(_) if columns[0].is_null(row) => true,
                Some(_) if self.keys.insert(key.data().into()) => {
                    new_bytes += key.data().len() + 2 * size_of::<Box<[u8]>>();
                    true
                }
                Some(_) if self.refuses_repeats => return Err(second_time()),
                Some(_) => false,
            });
        }
        self.memory.try_grow(new_bytes)?;
        Ok(filter_record_batch(batch, &wanted.into())?)
    }
}

fn second_time() -> Error {
    Error::new(
        SqlState::CardinalityViolation,
        "MERGE command cannot affect row a second time",
    )
    .with_hint("Ensure that not more than one source row matches any one target row.")
}
