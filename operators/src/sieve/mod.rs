//! Drops rows early that an operator further up would drop anyway. No answer depends on a sieve,
//! so one may let any row pass, and is given up if it drops few.

pub(crate) mod join_keys;
pub(crate) mod leaders;

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{BooleanArray, RecordBatch};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::filter_record_batch;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    ChildStats, DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, StatisticsArgs,
};
use futures::{StreamExt, TryStreamExt, future};

use crate::PhysicalPlan;

/// A sieve is judged once it has seen this many rows.
const TRIAL_ROWS: usize = 200_000;

/// Says which rows of each batch pass, or gives `None` if it can tell no more.
type Sieve = Box<dyn FnMut(&RecordBatch) -> Result<Option<BooleanBuffer>> + Send>;
/// Makes the sieve of one lane.
type NewSieve = dyn Fn(&TaskContext) -> Result<Sieve> + Send + Sync;

pub struct SieveExec {
    input: PhysicalPlan,
    new_sieve: Arc<NewSieve>,
}

impl fmt::Debug for SieveExec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_tuple("SieveExec").field(&self.input).finish()
    }
}

impl DisplayAs for SieveExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for SieveExec {
    fn name(&self) -> &str {
        "SieveExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.input.properties()
    }

    fn children(&self) -> Vec<&PhysicalPlan> {
        vec![&self.input]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<PhysicalPlan>) -> Result<PhysicalPlan> {
        Ok(Arc::new(Self {
            input: children.remove(0),
            new_sieve: Arc::clone(&self.new_sieve),
        }))
    }

    fn child_stats_requests(&self, lane: Option<usize>) -> Vec<ChildStats> {
        vec![ChildStats::At(lane)]
    }

    fn statistics_from_inputs(
        &self,
        inputs: &[Arc<Statistics>],
        _: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        Ok(Arc::new(Statistics::clone(&inputs[0]).to_inexact()))
    }

    fn execute(&self, lane: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let (mut sieve, mut seen, mut passed) = (Some((self.new_sieve)(&context)?), 0, 0);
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
        let batches = self.input.execute(lane, context)?.map(sift);
        let batches = batches.try_filter(|batch| future::ready(batch.num_rows() > 0));
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            batches,
        )))
    }
}
