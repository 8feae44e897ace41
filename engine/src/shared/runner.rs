//! Runs bound queries on DataFusion.

use std::sync::Arc;

use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::{SessionState, SessionStateBuilder, TaskContext};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::{ExecutionPlan, StatisticsArgs, StatisticsContext, execute_stream};
use elastigres_binder::JoinAggregates;
use elastigres_catalog::Table;
use elastigres_operators::{KeptRows, Tuner, tuned};
use elastigres_types::{Error, Result};
use elastigres_workers::{LoadOrder, LoadReport, Workers};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, future};

use super::tasks::{watch_tasks, with_own_tasks};
use crate::batches::Batches;

/// Holds nothing of any session: a bound plan carries all that it needs.
#[derive(Debug)]
pub(crate) struct Runner {
    state: SessionState,
    task: Arc<TaskContext>,
    workers: Option<Workers>,
}

impl Runner {
    pub(crate) fn new(memory: usize, workers: Option<Workers>) -> Self {
        let state = elastigres_pushdown::session_state(elastigres_pushdown::runtime(memory));
        let mut state = SessionStateBuilder::new_from_existing(state)
            .with_optimizer_rule(Arc::new(JoinAggregates))
            .build();
        let tuner = Tuner::new(memory, Workers::may_run);
        state.config_mut().set_extension(Arc::new(tuner));
        watch_tasks();
        Self {
            task: state.task_ctx(),
            state,
            workers,
        }
    }

    pub(crate) async fn run(&self, plan: &LogicalPlan) -> Result<Batches> {
        self.execute(self.plan(plan).await?)
    }

    /// The planner's guess at the number of rows.
    pub(crate) fn estimate(plan: &dyn ExecutionPlan) -> Option<u64> {
        let statistics = StatisticsContext::new()
            .compute(plan, &StatisticsArgs::new())
            .ok()?;
        Some(*statistics.num_rows.get_value()? as u64)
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

    /// The same rows in the same order. Any error in `batches` has come by the time this returns.
    pub(crate) async fn spooled(&self, batches: Batches, holder: &str) -> Result<Batches> {
        let rows = Arc::new(KeptRows::collect(batches, holder, &self.task).await?);
        Ok(rows.read()?.map_err(Error::from).boxed())
    }

    pub(crate) async fn plan(&self, plan: &LogicalPlan) -> Result<Arc<dyn ExecutionPlan>> {
        let mut plan = self.state.create_physical_plan(plan).await?;
        if let Some(workers) = &self.workers {
            plan = workers.distribute(plan)?;
        }
        Ok(tuned(&plan, &self.task)?)
    }

    pub(crate) fn execute(&self, plan: Arc<dyn ExecutionPlan>) -> Result<Batches> {
        with_own_tasks(|| {
            let batches = execute_stream(plan, Arc::clone(&self.task))?.map_err(Error::from);
            Ok(batches
                .try_filter(|batch| future::ready(batch.num_rows() > 0))
                .boxed())
        })
    }
}
