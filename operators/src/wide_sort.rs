//! Lets a sort of very wide rows spill.
//!
//! DataFusion measures a batch in rows, and must hold a few whole batches to merge sorted files. So
//! the sort is run with as many rows to a batch as suit the width of the first ones.

use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, UInt32Array};
use datafusion::arrow::compute::take_record_batch;
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{LexOrdering, PhysicalExpr, PhysicalSortExpr};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use futures::{StreamExt, TryFutureExt, TryStreamExt, stream};

use crate::driven::{Driver, driven};
use crate::source::source;
use crate::wide_projection::for_large_values;
use crate::{Batches, PhysicalPlan, batch_bytes};

const SORTED_BATCH_BYTES: usize = 2 << 20;

/// Runs a `SortExec` without a limit on each lane of its input.
struct WideSort;

/// Leaves a sort as it is if its rows cannot be wide.
pub(crate) fn for_wide_rows(sort: PhysicalPlan) -> PhysicalPlan {
    let schema = sort.schema();
    let is_wide = |key: &PhysicalSortExpr| {
        !key.expr
            .data_type(&schema)
            .is_ok_and(|it| it.is_primitive())
    };
    let may_be_wide = schema
        .fields()
        .iter()
        .any(|field| !field.data_type().is_primitive())
        || sort
            .downcast_ref::<SortExec>()
            .is_some_and(|sort| sort.expr().iter().any(is_wide));
    match may_be_wide && sort.fetch().is_none() {
        true => driven(sort, WideSort),
        false => sort,
    }
}

impl Driver for WideSort {
    fn run(
        &self,
        sort: &PhysicalPlan,
        lane: usize,
        mut context: Arc<TaskContext>,
    ) -> Result<Batches> {
        let sort = sort
            .downcast_ref::<SortExec>()
            .expect("only a sort is wrapped");
        let (order, input) = with_key_columns(sort)?;
        let (schema, shown) = (
            input.schema(),
            Vec::from_iter(0..sort.schema().fields().len()),
        );
        let mut input = input.execute(lane, Arc::clone(&context))?;
        let start = async move {
            let Some(first) = input.try_next().await? else {
                return Ok(stream::empty().boxed());
            };
            if rows_that_fit(&first) < context.session_config().batch_size() {
                context = with_batch_size(&context, rows_that_fit(&first));
            }
            let rows = stream::iter([Ok(first)])
                .chain(input)
                .map_ok(pieces)
                .try_flatten();
            let sort = SortExec::new(order, source(schema, rows.boxed())?);
            let sorted = sort.execute(0, context)?;
            Result::<Batches>::Ok(sorted.map(move |batch| Ok(batch?.project(&shown)?)).boxed())
        };
        Ok(start.try_flatten_stream().boxed())
    }
}

/// The input with a further column for each computed key that may be wide, and the order by those.
/// The sort then counts the keys, and computes each only once.
fn with_key_columns(sort: &SortExec) -> Result<(LexOrdering, PhysicalPlan)> {
    let (input, schema) = (Arc::clone(sort.input()), sort.input().schema());
    let column = |name: &str, at| Arc::new(Column::new(name, at)) as Arc<dyn PhysicalExpr>;
    let own = schema.fields().iter().enumerate();
    let mut columns =
        Vec::from_iter(own.map(|(at, field)| (column(field.name(), at), field.name().clone())));
    let mut keys = sort.expr().to_vec();
    for key in &mut keys {
        if !key.expr.is::<Column>() && !key.expr.data_type(&schema)?.is_primitive() {
            let name = format!("(key {})", columns.len());
            let computed = std::mem::replace(&mut key.expr, column(&name, columns.len()));
            columns.push((computed, name));
        }
    }
    let order = LexOrdering::new(keys).expect("a sort has keys");
    if columns.len() == schema.fields().len() {
        return Ok((order, input));
    }
    let keyed = Arc::new(ProjectionExec::try_new(columns, input)?);
    Ok((order, for_large_values(keyed)))
}

fn rows_that_fit(batch: &RecordBatch) -> usize {
    (SORTED_BATCH_BYTES * batch.num_rows() / batch_bytes(batch).max(1)).max(1)
}

/// They are copies, because a sort would count the whole batch for each slice of it.
fn pieces(batch: RecordBatch) -> Batches {
    let (rows, step) = (batch.num_rows(), rows_that_fit(&batch));
    if rows <= step && batch.get_array_memory_size() <= 2 * SORTED_BATCH_BYTES {
        return stream::iter([Ok(batch)]).boxed();
    }
    let piece = move |start: usize| {
        let places = UInt32Array::from_iter_values(start as u32..rows.min(start + step) as u32);
        Ok(take_record_batch(&batch, &places)?)
    };
    stream::iter((0..rows).step_by(step).map(piece)).boxed()
}

fn with_batch_size(context: &TaskContext, rows: usize) -> Arc<TaskContext> {
    let config = context.session_config().clone().with_batch_size(rows);
    let narrowed = TaskContext::default().with_runtime(context.runtime_env());
    Arc::new(narrowed.with_session_config(config))
}
