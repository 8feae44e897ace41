//! Runs the plan of a write.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, UInt64Array};
use datafusion::arrow::compute::{concat_batches, take_arrays};
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::physical_plan::ExecutionPlan;
use elastigres_binder::{Repeats, Returning, WriteAction};
use elastigres_types::{Error, Result};
use futures::{StreamExt, TryStreamExt};

use super::input::{NumberedRows, Numbering, rows_to_change};
use super::targets::{RowSink, Stored};
use super::{WriteContext, WritePlan};
use crate::batches::{Batches, collected, hold};
use crate::session::temporary::TemporaryTable;

/// What a write has done.
pub(crate) struct Written {
    pub(crate) rows: u64,
    /// The result of RETURNING.
    pub(crate) returned: Option<Batches>,
    /// The new version of the target, if that is temporary. The write counts once it is in place.
    pub(crate) temporary: Option<TemporaryTable>,
    pub(crate) cost: Cost,
}

/// What EXPLAIN ANALYZE shows of a write.
pub(crate) struct Cost {
    pub(super) rows: u64,
    /// The input's operators, with their counters. `None` if the workers ran them.
    pub(super) input: Option<Arc<dyn ExecutionPlan>>,
}

/// The fields of the input that RETURNING reads, for every row.
struct KeptInput {
    batches: Vec<RecordBatch>,
    memory: MemoryReservation,
}

impl WritePlan {
    pub(crate) async fn run(&self, context: &WriteContext<'_>) -> Result<Written> {
        let mut kept = KeptInput {
            batches: Vec::new(),
            memory: context.reserve("RETURNING"),
        };
        if let Some(returning) = &self.write.returning {
            // A fault in its plan must show before anything is written.
            drop(context.run(&returning.query.over_no_rows()?).await?);
        }
        let mut sink = self.target.open(&self.write, context).await?;
        let fed = self.feed(&mut *sink, &mut kept, context).await;
        let input = fed.as_ref().ok().cloned().flatten();
        let Stored {
            rows,
            returned,
            temporary,
        } = sink.finish(fed.map(drop)).await?;
        let returned = match self.write.returning.as_ref().zip(returned) {
            Some((returning, written)) => {
                let stays = if temporary.is_some() { 0 } else { rows };
                let returned = kept.returned(returning, written, context).await;
                Some(returned.map_err(|error| after_writing(error, stays))?)
            }
            None => None,
        };
        Ok(Written {
            rows,
            returned,
            temporary,
            cost: Cost { rows, input },
        })
    }

    /// Gives all input rows to `sink`.
    async fn feed(
        &self,
        sink: &mut dyn RowSink,
        kept: &mut KeptInput,
        context: &WriteContext<'_>,
    ) -> Result<Option<Arc<dyn ExecutionPlan>>> {
        if sink.load_on_workers(&self.write.input).await? {
            return Ok(None);
        }
        let (input, mut batches) = context
            .run_input(&self.write.input, sink.shows_progress())
            .await?;
        let mut reads_all_first = self.target.could_read_its_own_rows(&self.write);
        if let WriteAction::Change(change) = &self.write.action {
            batches = rows_to_change(batches, change, context);
            // A cluster cannot undo, so a repeat must be found before the first row is written.
            reads_all_first |= change.repeats == Repeats::Refused;
        }
        if reads_all_first {
            let runner = context.statement.runner();
            batches = context.watched(runner.spooled(batches, "The input of a write").await?);
        }
        let mut numbering = Numbering::new(batches, sink.most_rows());
        while let Some(rows) = numbering.next().await? {
            if let Some(returning) = &self.write.returning {
                kept.add(returning, &rows.batch)?;
            }
            sink.write(&rows).await?;
        }
        Ok(Some(input))
    }
}

/// Adds to an error in RETURNING that the write itself has happened.
fn after_writing(error: Error, rows: u64) -> Error {
    if rows == 0 {
        return error;
    }
    let written = format!("RETURNING failed after the write. Rows written: {rows}.");
    let detail = error
        .detail()
        .map_or(written.clone(), |own| format!("{own} {written}"));
    error.with_detail(detail)
}

impl KeptInput {
    fn add(&mut self, returning: &Returning, batch: &RecordBatch) -> Result<()> {
        if !returning.query.other_columns().is_empty() {
            let wanted = batch.project(returning.query.other_columns())?;
            hold(&self.memory, &wanted)?;
            self.batches.push(wanted);
        }
        Ok(())
    }

    async fn returned(
        self,
        returning: &Returning,
        written: NumberedRows,
        context: &WriteContext<'_>,
    ) -> Result<Batches> {
        let plan = match written.numbers.len() {
            0 => returning.query.over_no_rows()?,
            _ => returning
                .query
                .over(&written.batch, &self.fields_of(&written.numbers)?)?,
        };
        let results: Vec<_> = (0..returning.columns.len()).collect();
        let batches = context
            .run(&plan)
            .await?
            .and_then(move |batch| std::future::ready(batch.project(&results).map_err(Into::into)));
        collected(batches.boxed(), self.memory.new_empty()).await
    }

    fn fields_of(&self, numbers: &[u64]) -> Result<Vec<ArrayRef>> {
        let Some(first) = self.batches.first() else {
            return Ok(Vec::new());
        };
        let all = concat_batches(&first.schema(), &self.batches)?;
        let positions = UInt64Array::from_iter_values(numbers.iter().map(|number| number - 1));
        Ok(take_arrays(all.columns(), &positions, None)?)
    }
}
