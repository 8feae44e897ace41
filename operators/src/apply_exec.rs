//! Runs a subquery once for each distinct set of outer values, and only when a row needs it.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, RecordBatch};
use datafusion::arrow::compute::{concat, concat_batches};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::Session;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, ScalarValue, internal_datafusion_err};
use datafusion::execution::{SendableRecordBatchStream, SessionState, TaskContext};
use datafusion::logical_expr::lit;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::execution_plan::apply_expression_roots;
use datafusion::physical_plan::metrics::MetricsSet;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, execute_stream,
};
use elastigres_types::stopping;
use futures::{TryStreamExt, stream};

use crate::held::{MOST_BATCH_BYTES, collect_counted, column_bytes};
use crate::outcome::{Outcome, keys};
use crate::outcome_cache::OutcomeCache;
use crate::{
    Apply, Costs, Subplan, Yield, compile, evaluate, is_volatile, single_partition, substitute,
    tuned, widen_batch,
};

#[derive(Clone, Debug)]
pub(crate) struct ApplyExec {
    input: Arc<dyn ExecutionPlan>,
    subplan: Arc<Subplan>,
    subquery: Subquery,
    exprs: Vec<Arc<dyn PhysicalExpr>>,
    properties: Arc<PlanProperties>,
}

#[derive(Clone, Debug)]
enum Subquery {
    /// An uncorrelated subquery, which is a child so that EXPLAIN shows it.
    Planned(Arc<dyn ExecutionPlan>),
    Correlated {
        planner: Arc<SessionState>,
        is_volatile: bool,
        /// Of all runs so far.
        costs: Costs,
    },
}

impl ApplyExec {
    pub(crate) async fn plan(
        apply: &Apply,
        input: Arc<dyn ExecutionPlan>,
        session: &dyn Session,
    ) -> Result<Self> {
        let subplan = Arc::clone(&apply.subplan);
        let subquery = if subplan.parameters.is_empty() {
            Subquery::Planned(session.create_physical_plan(&subplan.plan).await?)
        } else {
            let state = session
                .as_any()
                .downcast_ref::<SessionState>()
                .ok_or_else(|| internal_datafusion_err!("a subquery needs a SessionState"))?;
            Subquery::Correlated {
                planner: Arc::new(state.clone()),
                is_volatile: is_volatile(&subplan.plan),
                costs: Costs::default(),
            }
        };
        let properties = single_partition(super::widened_arrow(
            input.schema().fields(),
            &subplan.output,
        ));
        Ok(Self {
            exprs: compile(&apply.exprs, &apply.input, session)?,
            input,
            subplan,
            subquery,
            properties,
        })
    }
}

impl DisplayAs for ApplyExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self.subquery {
            Subquery::Planned(_) => "Subquery",
            Subquery::Correlated { .. } => "Subquery for each distinct outer value",
        })
    }
}

impl ExecutionPlan for ApplyExec {
    fn name(&self) -> &str {
        "ApplyExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        match &self.subquery {
            Subquery::Planned(subquery) => vec![&self.input, subquery],
            Subquery::Correlated { .. } => vec![&self.input],
        }
    }

    fn metrics(&self) -> Option<MetricsSet> {
        match &self.subquery {
            Subquery::Planned(_) => None,
            Subquery::Correlated { costs, .. } => Some(costs.metrics()),
        }
    }

    fn apply_expressions(
        &self,
        f: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        apply_expression_roots(&self.exprs, f)
    }

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let subquery = children
            .get(1)
            .cloned()
            .map_or_else(|| self.subquery.clone(), Subquery::Planned);
        Ok(Arc::new(Self {
            input: Arc::clone(&children[0]),
            subquery,
            ..Self::clone(&self)
        }))
    }

    fn execute(
        &self,
        _partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let run = Run {
            input: execute_stream(Arc::clone(&self.input), Arc::clone(&context))?,
            exec: self.clone(),
            cache: OutcomeCache::new(&context),
            context,
            rest: None,
        };
        let batches = stream::try_unfold(run, |mut run| async move {
            Ok(run.next().await?.map(|batch| (batch, run)))
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            batches,
        )))
    }
}

struct Run {
    exec: ApplyExec,
    context: Arc<TaskContext>,
    input: SendableRecordBatchStream,
    /// The input batch in hand, the values of the expressions on it, and its next row.
    rest: Option<(RecordBatch, Vec<ArrayRef>, usize)>,
    cache: OutcomeCache,
}

impl Run {
    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        loop {
            let (batch, columns, first) = match self.rest.take() {
                Some(rest) => rest,
                None => match self.input.try_next().await? {
                    Some(batch) => (batch.clone(), evaluate(&self.exec.exprs, &batch)?, 0),
                    None => return Ok(None),
                },
            };
            let mut output = Output::default();
            for row in first..batch.num_rows() {
                stopping::check()?;
                if output.rows.len() >= self.context.session_config().batch_size()
                    || output.piece_bytes > MOST_BATCH_BYTES
                {
                    self.rest = Some((batch.clone(), columns, row));
                    break;
                }
                self.apply(&columns, row, &mut output).await?;
            }
            if !output.rows.is_empty() {
                return output.finish(&self.exec.schema(), &batch).map(Some);
            }
        }
    }

    async fn apply(&mut self, columns: &[ArrayRef], row: usize, output: &mut Output) -> Result<()> {
        let subplan = Arc::clone(&self.exec.subplan);
        let (parameters, probes) = columns[1..].split_at(subplan.parameters.len());
        let outcome = if columns[0].is_valid(row) && columns[0].as_boolean().value(row) {
            self.outcome(
                parameters
                    .iter()
                    .map(|column| ScalarValue::try_from_array(column, row))
                    .collect::<Result<_>>()?,
            )
            .await?
        } else {
            Arc::new(Outcome::null(&subplan))
        };
        match (outcome.as_ref(), &subplan.yields) {
            (Outcome::Candidates(candidates), Yield::Any { op, types }) => {
                output.push_answer(row, candidates.any(*op, &keys(probes, row, types)))
            }
            (Outcome::Rows(columns, count), Yield::Scalar | Yield::Array | Yield::Rows { .. }) => {
                output.rows.extend(std::iter::repeat_n(row as u32, *count));
                output.piece_bytes += columns.iter().map(column_bytes).sum::<usize>();
                output.pieces.push(columns.clone());
            }
            _ => output.push_answer(row, None),
        }
        Ok(())
    }

    async fn outcome(&mut self, values: Vec<ScalarValue>) -> Result<Arc<Outcome>> {
        if let Some(known) = self.cache.get(&values) {
            return Ok(known);
        }
        let subplan = &self.exec.subplan;
        let plan = match &self.exec.subquery {
            Subquery::Planned(plan) => Arc::clone(plan),
            Subquery::Correlated { planner, .. } => {
                let value_of = |id: &str| {
                    subplan
                        .parameters
                        .iter()
                        .position(|parameter| parameter == id)
                        .map(|index| lit(values[index].clone()))
                };
                let closed = subplan
                    .plan
                    .clone()
                    .transform_up(|node| node.map_expressions(|expr| substitute(expr, &value_of)))?
                    .data;
                // Planning a subquery never yields to the runtime, so without this a cancellation
                // could not get through.
                tokio::task::yield_now().await;
                tuned(&planner.create_physical_plan(&closed).await?, &self.context)?
            }
        };
        let cache = &mut self.cache;
        cache.begin();
        // Twice, because the batches are copied into one.
        let hold = |bytes: usize| cache.hold(2 * bytes);
        let rows = concat_batches(
            &plan.schema(),
            &collect_counted(Arc::clone(&plan), Arc::clone(&self.context), hold).await?,
        )?;
        if let Subquery::Correlated { costs, .. } = &self.exec.subquery {
            costs.add(plan.as_ref());
        }
        let outcome = Arc::new(Outcome::new(
            subplan,
            &rows,
            |bytes| Ok(cache.hold(bytes)?),
        )?);
        if !matches!(
            self.exec.subquery,
            Subquery::Correlated {
                is_volatile: true,
                ..
            }
        ) {
            cache.remember(values, Arc::clone(&outcome))?;
        }
        Ok(outcome)
    }
}

/// An output batch in the making. It has either pieces or answers.
#[derive(Default)]
struct Output {
    rows: Vec<u32>,
    pieces: Vec<Vec<ArrayRef>>,
    piece_bytes: usize,
    answers: Vec<Option<bool>>,
}

impl Output {
    fn push_answer(&mut self, row: usize, answer: Option<bool>) {
        self.rows.push(row as u32);
        self.answers.push(answer);
    }

    fn finish(self, schema: &SchemaRef, input: &RecordBatch) -> Result<RecordBatch> {
        let added = match self.pieces.first() {
            Some(first) => (0..first.len())
                .map(|column| {
                    concat(
                        &self
                            .pieces
                            .iter()
                            .map(|piece| piece[column].as_ref())
                            .collect::<Vec<_>>(),
                    )
                })
                .collect::<Result<_, _>>()?,
            None => vec![Arc::new(BooleanArray::from(self.answers)) as ArrayRef],
        };
        widen_batch(schema, input, self.rows, added)
    }
}
