//! Runs the windows that DataFusion would run slowly, or with all rows in memory and none counted.

mod partitions;
mod ranking;

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch};
use datafusion::arrow::compute::{concat, partition};
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::config::ConfigOptions;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{OrderingRequirements, PhysicalExpr};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowAggExec, WindowExpr};
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, InputDistributionRequirements, InputOrderMode,
    PlanProperties, replace_children_if_necessary,
};
use futures::{StreamExt, stream};

use self::partitions::Partitions;
use self::ranking::Ranking;
use crate::{PhysicalPlan, evaluate};

#[derive(Debug)]
pub(crate) struct OwnWindows;

impl PhysicalOptimizerRule for OwnWindows {
    fn optimize(&self, plan: PhysicalPlan, _: &ConfigOptions) -> Result<PhysicalPlan> {
        plan.transform_up(|node| {
            let is_ranking = sorted_calls(&node).is_some_and(|calls| Ranking::new(calls).is_some());
            Ok(match is_ranking || node.is::<WindowAggExec>() {
                true => Transformed::yes(Arc::new(WindowExec { original: node }) as _),
                false => Transformed::no(node),
            })
        })
        .data()
    }

    fn name(&self) -> &str {
        "own_windows"
    }

    fn schema_check(&self) -> bool {
        false
    }
}

/// The calls of one of DataFusion's windows, if its input is sorted by partition.
fn sorted_calls(node: &PhysicalPlan) -> Option<&[Arc<dyn WindowExpr>]> {
    match node.downcast_ref::<BoundedWindowAggExec>() {
        Some(window) => {
            (window.input_order_mode == InputOrderMode::Sorted).then(|| window.window_expr())
        }
        None => Some(node.downcast_ref::<WindowAggExec>()?.window_expr()),
    }
}

/// PARTITION BY, if `node` is a window.
pub(crate) fn partition_keys(node: &PhysicalPlan) -> Option<&[Arc<dyn PhysicalExpr>]> {
    let node = node
        .downcast_ref::<WindowExec>()
        .map_or(node, |own| &own.original);
    Some(sorted_calls(node)?[0].partition_by())
}

/// The call that gives a column of `node`, if all of its calls are rankings and this one counts the
/// rows before.
pub(crate) fn place_call(node: &PhysicalPlan, column: usize) -> Option<&Arc<dyn WindowExpr>> {
    let calls = sorted_calls(&node.downcast_ref::<WindowExec>()?.original)?;
    let at = column.checked_sub(node.children()[0].schema().fields().len())?;
    Ranking::new(calls)?.counts_rows(at).then(|| &calls[at])
}

#[derive(Debug)]
struct WindowExec {
    /// Says what is computed, and what that needs of the input. It never runs.
    original: PhysicalPlan,
}

impl DisplayAs for WindowExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("Window")
    }
}

impl ExecutionPlan for WindowExec {
    fn name(&self) -> &str {
        "WindowExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.original.properties()
    }

    fn input_distribution_requirements(&self) -> InputDistributionRequirements {
        self.original.input_distribution_requirements()
    }

    fn required_input_ordering(&self) -> Vec<Option<OrderingRequirements>> {
        self.original.required_input_ordering()
    }

    fn maintains_input_order(&self) -> Vec<bool> {
        vec![true]
    }

    fn children(&self) -> Vec<&PhysicalPlan> {
        self.original.children()
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        self.original.apply_expressions(visit)
    }

    fn with_new_children(self: Arc<Self>, children: Vec<PhysicalPlan>) -> Result<PhysicalPlan> {
        let original = replace_children_if_necessary(Arc::clone(&self.original), children)?;
        Ok(Arc::new(Self { original }))
    }

    fn execute(&self, lane: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let calls = sorted_calls(&self.original).expect("only a sorted window is replaced");
        let input = self.children()[0].execute(lane, Arc::clone(&context))?;
        let schema = self.schema();
        let batches = match Ranking::new(calls) {
            Some(mut ranking) => input
                .map(move |batch| ranking.number(&batch?, &schema))
                .boxed(),
            None => {
                let partitions = Partitions::new(calls, input, schema, &context);
                stream::try_unfold(partitions, |mut partitions| async move {
                    Ok(partitions.next().await?.map(|batch| (batch, partitions)))
                })
                .fuse()
                .boxed()
            }
        };
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            batches,
        )))
    }
}

/// Finds the rows whose keys differ from those of the row before, from one batch to the next.
struct KeyChanges {
    keys: Vec<Arc<dyn PhysicalExpr>>,
    /// The keys of the last row so far.
    last: Option<Vec<ArrayRef>>,
}

impl KeyChanges {
    fn new(keys: impl IntoIterator<Item = Arc<dyn PhysicalExpr>>) -> Self {
        Self {
            keys: keys.into_iter().collect(),
            last: None,
        }
    }

    /// The very first row does not count as a change.
    fn find(&mut self, batch: &RecordBatch) -> Result<Vec<usize>> {
        if self.keys.is_empty() || batch.num_rows() == 0 {
            return Ok(Vec::new());
        }
        let keys = evaluate(&self.keys, batch)?;
        let row = |at: usize| Vec::from_iter(keys.iter().map(|key| key.slice(at, 1)));
        let starts_anew = match self.last.replace(row(batch.num_rows() - 1)) {
            Some(last) => {
                let pairs = last
                    .iter()
                    .zip(row(0))
                    .map(|(last, first)| concat(&[last, &first]));
                partition(&pairs.collect::<Result<Vec<_>, _>>()?)?.len() > 1
            }
            None => false,
        };
        let runs = partition(&keys)?.ranges().into_iter();
        Ok(runs
            .skip(usize::from(!starts_anew))
            .map(|run| run.start)
            .collect())
    }
}
