//! Drops rows early that an operator further up would drop anyway. No answer depends on a sieve,
//! so one may let any row pass, and is given up if it drops few.

pub(crate) mod join_keys;
pub(crate) mod leaders;

use std::sync::Arc;

use datafusion::arrow::array::{BooleanArray, RecordBatch};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::filter_record_batch;
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use futures::{StreamExt, TryStreamExt, future};

use crate::driven::Driver;
use crate::{Batches, PhysicalPlan};

/// A sieve is judged once it has seen this many rows.
const TRIAL_ROWS: usize = 200_000;

/// Says which rows of each batch pass, or gives `None` if it can tell no more.
type Sieve = Box<dyn FnMut(&RecordBatch) -> Result<Option<BooleanBuffer>> + Send>;
/// Makes the sieve of one lane.
type NewSieve = dyn Fn(&TaskContext) -> Result<Sieve> + Send + Sync;

pub(crate) struct Sifting(Box<NewSieve>);

impl Driver for Sifting {
    fn run(&self, input: &PhysicalPlan, lane: usize, context: Arc<TaskContext>) -> Result<Batches> {
        let (mut sieve, mut seen, mut passed) = (Some(self.0(&context)?), 0, 0);
        let sift = move |batch: Result<RecordBatch>| {
            let batch = batch?;
            let passes = sieve.as_mut().map(|sieve| sieve(&batch)).transpose()?;
            let Some(passes) = passes.flatten() else {
                sieve = None;
                return Ok(batch);
            };
            (seen, passed) = (seen + passes.len(), passed + passes.count_set_bits());
            sieve.take_if(|_| seen >= TRIAL_ROWS && passed > seen / 4 * 3);
            Ok(filter_record_batch(
                &batch,
                &BooleanArray::new(passes, None),
            )?)
        };
        let batches = input.execute(lane, context)?.map(sift);
        let batches = batches.try_filter(|batch| future::ready(batch.num_rows() > 0));
        Ok(batches.boxed())
    }
}
