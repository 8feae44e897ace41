//! Measures and counts the rows that an operator keeps.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, SpillMetrics};
use datafusion::physical_plan::{ExecutionPlan, SpillManager, execute_stream};
use futures::TryStreamExt;

/// An operator that repeats values gives fewer rows at once if they would take more than this.
pub(crate) const MOST_BATCH_BYTES: usize = 8 << 20;

/// Runs `plan` to its end. `hold` is told the size of each batch, and may refuse it.
pub(crate) async fn collect_counted(
    plan: Arc<dyn ExecutionPlan>,
    context: Arc<TaskContext>,
    mut hold: impl FnMut(usize) -> Result<()>,
) -> Result<Vec<RecordBatch>> {
    let (mut input, mut batches) = (execute_stream(plan, context)?, Vec::new());
    while let Some(batch) = input.try_next().await? {
        hold(batch_bytes(&batch))?;
        batches.push(batch);
    }
    Ok(batches)
}

pub(crate) fn spill_manager(context: &TaskContext, schema: SchemaRef) -> SpillManager {
    let metrics = SpillMetrics::new(&ExecutionPlanMetricsSet::new(), 0);
    SpillManager::new(context.runtime_env(), metrics, schema)
}

/// The bytes of a batch's own rows. It may be a slice of a much larger one.
pub fn batch_bytes(batch: &RecordBatch) -> usize {
    batch.columns().iter().map(column_bytes).sum()
}

pub(crate) fn column_bytes(column: &ArrayRef) -> usize {
    match column.data_type() {
        // Arrow would count all elements of a list that has been sliced.
        DataType::List(_) => {
            let lists = column.as_list::<i32>();
            let offsets = lists.value_offsets();
            let (start, end) = (offsets[0] as usize, offsets[lists.len()] as usize);
            size_of_val(offsets) + column_bytes(&lists.values().slice(start, end - start))
        }
        DataType::Struct(_) => column.as_struct().columns().iter().map(column_bytes).sum(),
        _ => {
            let own = column.to_data().get_slice_memory_size();
            own.unwrap_or_else(|_| column.get_buffer_memory_size())
        }
    }
}
