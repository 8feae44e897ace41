//! The operator that hands its input to the workers, if that proves worthwhile when it starts.

use std::fmt;
use std::sync::{Arc, OnceLock};

use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::context::QueryPlanner;
use datafusion::execution::{SendableRecordBatchStream, SessionStateBuilder, TaskContext};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use datafusion_distributed::{DistributedExt, SessionStateBuilderExt, WorkerResolver};
use elastigres_operators::tuned;
use elastigres_pushdown::{ScanWorkers, SplitScan, with_fallback_workers};
use futures::future::join_all;
use futures::{TryFutureExt, TryStreamExt};
use url::Url;

use crate::codec::Codec;
use crate::{PhysicalPlan, Workers, report, stages};

impl Workers {
    /// Marks the largest parts of `plan` that workers can run, and offers the workers to aggregates
    /// that may fall back to a scan.
    pub fn distribute(&self, plan: PhysicalPlan) -> Result<PhysicalPlan> {
        let for_fallbacks: Arc<dyn ScanWorkers> = Arc::new(self.clone());
        let mark = |node: PhysicalPlan| {
            Ok(match stages::sendable_scans(&node) {
                Some(_) => {
                    let marked = WorkersExec {
                        input: node,
                        workers: self.clone(),
                        took_part: Arc::default(),
                    };
                    Transformed::new(
                        Arc::new(marked) as PhysicalPlan,
                        true,
                        TreeNodeRecursion::Jump,
                    )
                }
                None => match with_fallback_workers(node.as_ref(), &for_fallbacks) {
                    Some(read) => Transformed::yes(read),
                    None => Transformed::no(node),
                },
            })
        };
        plan.transform_down(mark).data()
    }

    /// Whether [`Self::distribute`] has marked `node`, whose input must then keep its form.
    pub fn may_run(node: &dyn ExecutionPlan) -> bool {
        node.is::<WorkersExec>()
    }

    /// The workers for these scans; none if the server should read them itself.
    pub(crate) async fn team(&self, scans: &[SplitScan]) -> Result<Option<Team>> {
        let sizes: Option<Vec<bool>> = join_all(scans.iter().map(SplitScan::is_large))
            .await
            .into_iter()
            .collect();
        // If one side of a join is small, the server does better by filtering the other side with
        // its keys.
        if !sizes.is_some_and(|sizes| sizes.into_iter().all(|is_large| is_large)) {
            return Ok(None);
        }
        let urls = self.available().await?;
        Ok((!urls.is_empty()).then_some(Team(urls)))
    }

    pub(crate) async fn run(
        &self,
        stages: PhysicalPlan,
        team: Team,
        context: &TaskContext,
    ) -> Result<SendableRecordBatchStream> {
        let schema = stages.schema();
        let state = SessionStateBuilder::new()
            .with_runtime_env(context.runtime_env())
            .with_query_planner(Arc::new(Planned(stages)))
            .with_distributed_planner()
            .with_distributed_metrics_collection(false)?
            .with_distributed_worker_resolver(team)
            .with_distributed_channel_resolver(self.links.clone())
            .with_distributed_user_codec(Codec)
            .build();
        let plan = state
            .query_planner()
            .create_physical_plan(&LogicalPlan::default(), &state)
            .await?;
        let batches = plan
            .execute(0, state.task_ctx())?
            .map_err(|error| DataFusionError::from(report::unpacked(error)));
        Ok(Box::pin(RecordBatchStreamAdapter::new(schema, batches)))
    }
}

/// The workers that run one part of a plan.
pub(crate) struct Team(Vec<Url>);

impl Team {
    pub(crate) fn size(&self) -> usize {
        self.0.len()
    }

    /// The number of tasks in a stage: at least two, because datafusion-distributed runs a stage of
    /// one task on the server.
    pub(crate) fn tasks(&self) -> usize {
        self.0.len().max(2)
    }
}

impl WorkerResolver for Team {
    fn get_urls(&self) -> Result<Vec<Url>> {
        Ok(self.0.clone())
    }
}

/// datafusion-distributed takes a plan only from a planner.
#[derive(Debug)]
struct Planned(PhysicalPlan);

#[async_trait]
impl QueryPlanner for Planned {
    async fn create_physical_plan(&self, _: &LogicalPlan, _: &dyn Session) -> Result<PhysicalPlan> {
        Ok(Arc::clone(&self.0))
    }
}

#[derive(Debug, Clone)]
struct WorkersExec {
    input: PhysicalPlan,
    workers: Workers,
    took_part: Arc<OnceLock<usize>>,
}

impl DisplayAs for WorkersExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.took_part.get() {
            Some(count) => write!(f, "Workers ({count} of {} took part)", self.workers.count()),
            None => write!(
                f,
                "Workers (if each scan has elastigres.worker_rows matches)"
            ),
        }
    }
}

impl ExecutionPlan for WorkersExec {
    fn name(&self) -> &str {
        "WorkersExec"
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
            ..Self::clone(&self)
        }))
    }

    /// Decides at the first poll, when the keys of a join above are known.
    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let Self {
            input,
            workers,
            took_part,
        } = self.clone();
        let start = async move {
            let team = match stages::scans(&input, true) {
                Some(scans) => workers.team(&scans).await?,
                None => None,
            };
            took_part.get_or_init(|| team.as_ref().map_or(0, Team::size));
            match team {
                Some(team) => {
                    workers
                        .run(stages::gathered(&input, team.tasks())?, team, &context)
                        .await
                }
                None => tuned(&input, &context)?.execute(partition, context),
            }
        };
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            start.try_flatten_stream(),
        )))
    }
}
