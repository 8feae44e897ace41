//! The DataFusion state that every connection shares, with our rules in its planner.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::execution::context::QueryPlanner;
use datafusion::execution::disk_manager::{DiskManager, DiskManagerMode};
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use elastigres_catalog::system::narrow_scans;

use crate::memory::SpillingPool;
use crate::rules;
use crate::search::SearchColumns;
use crate::spill::NamelessFiles;

/// `memory` is the bytes that all queries together may hold.
pub fn runtime(memory: usize) -> Arc<RuntimeEnv> {
    let files = DiskManager::builder().with_mode(DiskManagerMode::Custom(Arc::new(NamelessFiles)));
    Arc::new(RuntimeEnv {
        disk_manager: Arc::new(files.build().expect("no file is made before it is needed")),
        memory_pool: Arc::new(SpillingPool::new(memory)),
        ..RuntimeEnv::default()
    })
}

pub fn session_state(runtime: Arc<RuntimeEnv>) -> SessionState {
    elastigres_operators::session_builder()
        .with_analyzer_rule(Arc::new(SearchColumns))
        .with_runtime_env(runtime)
        .with_query_planner(Arc::new(Planner))
        .build()
}

#[derive(Debug)]
struct Planner;

#[async_trait]
impl QueryPlanner for Planner {
    async fn create_physical_plan(
        &self,
        plan: &LogicalPlan,
        session: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let plan = rules::rewrite_logical(narrow_scans(plan.clone())?)?;
        let planner = DefaultPhysicalPlanner::with_extension_planners(
            elastigres_operators::extension_planners(),
        );
        rules::rewrite_physical(planner.create_physical_plan(&plan, session).await?)
    }
}
