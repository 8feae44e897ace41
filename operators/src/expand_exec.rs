//! Runs set-returning functions a batch at a time, however many rows they give.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch};
use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Literal;
use datafusion::physical_plan::coop::make_cooperative;
use datafusion::physical_plan::execution_plan::apply_expression_roots;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, execute_stream,
};
use elastigres_functions::call::Call;
use elastigres_functions::function::RowSet;
use elastigres_types::{ColumnBuilder, Type, Value, stopping};
use futures::{StreamExt, TryStreamExt, stream};

use crate::held::MOST_BATCH_BYTES;
use crate::{Expand, batch_bytes, compile, evaluate, single_partition, widen_batch, widened_arrow};

#[derive(Clone, Debug)]
pub(crate) struct ExpandExec {
    input: Arc<dyn ExecutionPlan>,
    calls: Vec<Call>,
    args: Vec<Arc<dyn PhysicalExpr>>,
    repeated: usize,
    numbered: bool,
    keep_unmatched: bool,
    properties: Arc<PlanProperties>,
}

impl ExpandExec {
    pub(crate) fn plan(
        expand: &Expand,
        input: Arc<dyn ExecutionPlan>,
        session: &dyn Session,
    ) -> Result<Self> {
        Ok(Self {
            calls: expand.calls.clone(),
            args: compile(&expand.args, &expand.input, session)?,
            repeated: expand.repeated,
            numbered: expand.output.fields().len() > expand.calls.len(),
            keep_unmatched: expand.keep_unmatched,
            properties: single_partition(widened_arrow(
                &input.schema().fields()[..expand.repeated],
                &expand.output,
            )),
            input,
        })
    }

    /// How many rows each input row is known to give, before any is read.
    pub(crate) fn least_rows_per_row(&self) -> usize {
        let call = &self.calls[0];
        let constant = |(arg, ty): (&Arc<dyn PhysicalExpr>, _)| {
            Value::from_scalar(arg.downcast_ref::<Literal>()?.value(), ty).ok()
        };
        let values: Option<Vec<_>> = self.args.iter().zip(&call.args).map(constant).collect();
        // A series makes its rows as they are read. Other functions would do all their work here.
        let is_series = !call.function.volatile && call.args.iter().all(Type::is_integer);
        let rows = values
            .filter(|_| is_series)
            .and_then(|values| call.rows(&values).ok());
        rows.map_or(0, |rows| rows.size_hint().0)
    }
}

impl DisplayAs for ExpandExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "Function Scan on {}",
            self.calls
                .iter()
                .map(|call| call.function.name())
                .collect::<Vec<_>>()
                .join(", ")
        )
    }
}

impl ExecutionPlan for ExpandExec {
    fn name(&self) -> &str {
        "ExpandExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn apply_expressions(
        &self,
        f: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        apply_expression_roots(&self.args, f)
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self {
            input: children.remove(0),
            ..Self::clone(&self)
        }))
    }

    fn execute(
        &self,
        _partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let (exec, batch_size) = (
            Arc::new(self.clone()),
            context.session_config().batch_size(),
        );
        let batches = execute_stream(Arc::clone(&self.input), context)?
            .map(move |batch| {
                let batch = batch?;
                let args = evaluate(&exec.args, &batch)?;
                let batch = batch.project(&Vec::from_iter(0..exec.repeated))?;
                let row_bytes = batch_bytes(&batch) / batch.num_rows().max(1);
                let batch_size = (MOST_BATCH_BYTES / row_bytes.max(1)).clamp(1, batch_size);
                let mut run = Run {
                    args,
                    exec: Arc::clone(&exec),
                    batch,
                    row: 0,
                    sets: Vec::new(),
                    ordinal: 0,
                };
                Result::<_>::Ok(stream::iter(std::iter::from_fn(move || {
                    run.next(batch_size).transpose()
                })))
            })
            .try_flatten();
        Ok(make_cooperative(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            batches,
        ))))
    }
}

/// The expansion of one input batch.
struct Run {
    exec: Arc<ExpandExec>,
    batch: RecordBatch,
    args: Vec<ArrayRef>,
    row: usize,
    /// The rest of each function's rows for `row`; empty before they are called.
    sets: Vec<RowSet>,
    ordinal: i64,
}

impl Run {
    fn next(&mut self, batch_size: usize) -> Result<Option<RecordBatch>> {
        let mut builders: Vec<_> = self
            .exec
            .calls
            .iter()
            .map(|call| ColumnBuilder::new(&call.returns))
            .collect();
        let (mut rows, mut ordinals, mut values) = (Vec::new(), Vec::new(), Vec::new());
        while self.row < self.batch.num_rows() && rows.len() < batch_size {
            stopping::check()?;
            if self.sets.is_empty() {
                self.call()?;
            }
            values.clear();
            for set in &mut self.sets {
                values.push(set.next().transpose()?);
            }
            let ended = values.iter().all(Option::is_none);
            if !ended || (self.ordinal == 0 && self.exec.keep_unmatched) {
                self.ordinal += 1;
                rows.push(self.row as u32);
                ordinals.push((!ended).then_some(self.ordinal));
                for (builder, value) in builders.iter_mut().zip(values.drain(..)) {
                    builder.push(value.into())?;
                }
            }
            if ended {
                self.sets.clear();
                self.row += 1;
            }
        }
        if rows.is_empty() {
            return Ok(None);
        }
        let numbers = self
            .exec
            .numbered
            .then(|| Arc::new(Int64Array::from(ordinals)) as ArrayRef);
        widen_batch(
            &self.exec.schema(),
            &self.batch,
            rows,
            builders
                .iter_mut()
                .map(ColumnBuilder::finish)
                .chain(numbers)
                .collect(),
        )
        .map(Some)
    }

    fn call(&mut self) -> Result<()> {
        let mut args = &self.args[..];
        for call in &self.exec.calls {
            let (own, rest) = args.split_at(call.args.len());
            self.sets
                .push(Box::new(call.rows(&call.row(own, self.row))?.fuse()));
            args = rest;
        }
        self.ordinal = 0;
        Ok(())
    }
}
