//! Runs bound queries on DataFusion.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::{SessionState, TaskContext};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::{ExecutionPlan, StatisticsArgs, StatisticsContext, execute_stream};
use elastigres_catalog::{Table, system};
use elastigres_types::{Column, Error, Result, Type, Value};
use elastigres_workers::{LoadOrder, LoadReport, Workers};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, future, stream};

/// No batch is empty. Dropping the stream stops the query.
pub(crate) type Batches = BoxStream<'static, Result<RecordBatch>>;

/// Holds nothing of any connection: a bound plan carries all that it needs.
#[derive(Debug)]
pub(crate) struct Runner {
    state: SessionState,
    task: Arc<TaskContext>,
    workers: Option<Workers>,
}

impl Runner {
    pub(crate) fn new(memory: usize, workers: Option<Workers>) -> Self {
        let state = elastigres_pushdown::session_state(elastigres_pushdown::runtime(memory));
        Self {
            task: state.task_ctx(),
            state,
            workers,
        }
    }

    pub(crate) async fn run(&self, plan: &LogicalPlan) -> Result<Batches> {
        self.execute(self.plan(plan).await?)
    }

    /// Also gives the planner's guess at the number of rows.
    pub(crate) async fn run_with_estimate(
        &self,
        plan: &LogicalPlan,
    ) -> Result<(Batches, Option<u64>)> {
        let plan = self.plan(plan).await?;
        let statistics = StatisticsContext::new()
            .compute(&*plan, &StatisticsArgs::new())
            .ok();
        Ok((
            self.execute(plan)?,
            statistics.and_then(|statistics| Some(*statistics.num_rows.get_value()? as u64)),
        ))
    }

    pub(crate) async fn explain(&self, plan: &LogicalPlan, analyze: bool) -> Result<Batches> {
        let plan = self.plan(plan).await?;
        if analyze {
            self.execute(Arc::clone(&plan))?
                .try_for_each(|_| future::ok(()))
                .await?;
        }
        let lines = elastigres_pushdown::explain(&plan, analyze)
            .into_iter()
            .map(|line| vec![Value::Text(line)]);
        Ok(from_memory(vec![system::batch(
            &[Column::new("QUERY PLAN", Type::Text)],
            lines,
        )?]))
    }

    /// `None` if the rows are for this process to load.
    pub(crate) async fn load_on_workers(
        &self,
        plan: &LogicalPlan,
        table: &Table,
        order: impl FnOnce() -> Result<LoadOrder>,
    ) -> Result<Option<BoxStream<'static, Result<LoadReport>>>> {
        let Some(workers) = &self.workers else {
            return Ok(None);
        };
        workers
            .load(
                &self.state.create_physical_plan(plan).await?,
                (order()?, table),
                &self.task,
            )
            .await
    }

    /// For rows that are kept outside a plan. `holder` starts the sentence of an error.
    pub(crate) fn reserve(&self, holder: &str) -> MemoryReservation {
        MemoryConsumer::new(holder).register(self.task.memory_pool())
    }

    pub(crate) fn memory_in_use(&self) -> usize {
        self.task.memory_pool().reserved()
    }

    async fn plan(&self, plan: &LogicalPlan) -> Result<Arc<dyn ExecutionPlan>> {
        let plan = self.state.create_physical_plan(plan).await?;
        match &self.workers {
            Some(workers) => Ok(workers.distribute(plan)?),
            None => Ok(plan),
        }
    }

    fn execute(&self, plan: Arc<dyn ExecutionPlan>) -> Result<Batches> {
        let batches = execute_stream(plan, Arc::clone(&self.task))?.map_err(Error::from);
        Ok(batches
            .try_filter(|batch| future::ready(batch.num_rows() > 0))
            .boxed())
    }
}

/// Counts a batch that is about to be kept. It may be a slice of a much larger one.
pub(crate) fn hold(memory: &MemoryReservation, batch: &RecordBatch) -> Result<()> {
    let sizes = batch
        .columns()
        .iter()
        .map(|column| column.to_data().get_slice_memory_size());
    Ok(memory.try_grow(sizes.sum::<Result<usize, _>>()?)?)
}

/// Keeps `memory` reserved for as long as the batches.
pub(crate) fn held(batches: Vec<RecordBatch>, memory: MemoryReservation) -> Batches {
    from_memory(batches)
        .inspect(move |_| _ = memory.size())
        .boxed()
}

pub(crate) fn from_memory(batches: Vec<RecordBatch>) -> Batches {
    stream::iter(
        batches
            .into_iter()
            .filter(|batch| batch.num_rows() > 0)
            .map(Ok),
    )
    .boxed()
}
