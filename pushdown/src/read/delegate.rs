//! Hands a scan to workers when it is known only at run time, as an aggregate's fallback is.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::ExecutionPlan;
use elastigres_types::{Error, Result};
use futures::{StreamExt, TryStreamExt};

use super::split::may_be_worth_splitting;
use super::{Batches, ClusterExec, Documents, Read, ReadOutput, Run};

/// Other processes that can read a scan.
#[async_trait]
pub trait ScanWorkers: fmt::Debug + Send + Sync {
    /// `None` if this process should read `scan` itself.
    async fn read(
        &self,
        scan: Arc<dyn ExecutionPlan>,
        context: &TaskContext,
    ) -> datafusion::error::Result<Option<DelegatedScan>>;
}

/// A scan that workers have started.
pub struct DelegatedScan {
    pub rows: SendableRecordBatchStream,
    pub took_part: usize,
    pub configured: usize,
}

impl fmt::Debug for DelegatedScan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "DelegatedScan({} workers)", self.took_part)
    }
}

/// `plan` with `workers` for its fallback. `None` unless it reads groups of a large table.
pub fn with_fallback_workers(
    plan: &dyn ExecutionPlan,
    workers: &Arc<dyn ScanWorkers>,
) -> Option<Arc<dyn ExecutionPlan>> {
    let exec = plan.downcast_ref::<ClusterExec>()?;
    if !matches!(exec.read.output, ReadOutput::Groups(_)) || !may_be_worth_splitting(&exec.read) {
        return None;
    }
    let mut exec = exec.clone();
    exec.workers = Some(Arc::clone(workers));
    Some(Arc::new(exec))
}

impl Run {
    /// Rows that start with these columns, one for each match. `None` if no worker takes part.
    pub(super) async fn scan_on_workers(&self, columns: &[usize]) -> Result<Option<Batches>> {
        let Some(workers) = &self.workers else {
            return Ok(None);
        };
        // Rows without columns are not sent between processes.
        let columns = if columns.is_empty() {
            let mut filtered = self.read.filter.columns_read(&self.read.table);
            filtered.truncate(1);
            filtered
        } else {
            columns.to_vec()
        };
        let mut scan = ClusterExec::new(Read {
            output: ReadOutput::Documents(Documents {
                columns,
                limit: None,
                order: None,
            }),
            ..Read::clone(&self.read)
        });
        scan.target = self.target.clone();
        let Some(delegated) = workers.read(Arc::new(scan), &self.context).await? else {
            return Ok(None);
        };
        self.fallbacks.add(format!(
            "workers read the documents ({} of {} took part)",
            delegated.took_part, delegated.configured
        ));
        Ok(Some(delegated.rows.map_err(Error::from).boxed()))
    }
}
