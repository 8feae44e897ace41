//! Reads the documents of an aggregate that the cluster turned out not to compute.

use async_trait::async_trait;
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use elastigres_pushdown::{DelegatedScan, ScanWorkers};

use crate::{PhysicalPlan, Workers, stages};

#[async_trait]
impl ScanWorkers for Workers {
    async fn read(
        &self,
        scan: PhysicalPlan,
        context: &TaskContext,
    ) -> Result<Option<DelegatedScan>> {
        let Some(scans) = stages::sendable_scans(&scan) else {
            return Ok(None);
        };
        let Some(team) = self.team(&scans).await? else {
            return Ok(None);
        };
        let took_part = team.size();
        let gathered = stages::gathered(&scan, team.tasks())?;
        Ok(Some(DelegatedScan {
            rows: self.run(gathered, team, context).await?,
            took_part,
            configured: self.count(),
        }))
    }
}
