//! Runs bound queries on DataFusion.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::execution::{SessionState, TaskContext};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::{ExecutionPlan, StatisticsArgs, StatisticsContext, execute_stream};
use elastigres_catalog::system;
use elastigres_dialect::{Column, Error, Result, Type, Value};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, future, stream};

/// No batch is empty. Dropping the stream stops the query.
pub(crate) type Batches = BoxStream<'static, Result<RecordBatch>>;

/// Holds nothing of any connection: a bound plan carries all that it needs.
#[derive(Debug)]
pub(crate) struct Runner {
    state: SessionState,
    task: Arc<TaskContext>,
}

impl Runner {
    pub(crate) fn new() -> Self {
        let state = elastigres_pushdown::session_state();
        Self {
            task: state.task_ctx(),
            state,
        }
    }

    pub(crate) async fn run(&self, plan: &LogicalPlan) -> Result<Batches> {
        self.execute(self.state.create_physical_plan(plan).await?)
    }

    /// Also gives the planner's guess at the number of rows.
    pub(crate) async fn run_with_estimate(
        &self,
        plan: &LogicalPlan,
    ) -> Result<(Batches, Option<u64>)> {
        let plan = self.state.create_physical_plan(plan).await?;
        let statistics = StatisticsContext::new()
            .compute(&*plan, &StatisticsArgs::new())
            .ok();
        Ok((
            self.execute(plan)?,
            statistics.and_then(|statistics| Some(*statistics.num_rows.get_value()? as u64)),
        ))
    }

    pub(crate) async fn explain(&self, plan: &LogicalPlan, analyze: bool) -> Result<Batches> {
        let plan = self.state.create_physical_plan(plan).await?;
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

    fn execute(&self, plan: Arc<dyn ExecutionPlan>) -> Result<Batches> {
        let batches = execute_stream(plan, Arc::clone(&self.task))?.map_err(Error::from);
        Ok(batches
            .try_filter(|batch| future::ready(batch.num_rows() > 0))
            .boxed())
    }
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
