//! What is to be read from a table, and the routes that read it.
//!
//! A route that proves inexact gives way to a slower one before it has produced a row.

mod delegate;
mod exec;
mod groups;
mod guards;
mod nearest;
mod page_memory;
mod scan;
mod split;
mod top;

use std::sync::{Arc, Mutex, PoisonError};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::execution::TaskContext;
use datafusion::logical_expr::Expr;
pub use delegate::{DelegatedScan, ScanWorkers, with_fallback_workers};
use elastigres_catalog::{Facts, Table, cluster_error};
use elastigres_cluster::Target;
use elastigres_cluster::dsl::Search;
use elastigres_settings::Settings;
use elastigres_types::{Error, Result, SqlState};
pub(crate) use exec::{ClusterExec, JoinKeys};
use futures::stream::{self, BoxStream, StreamExt};
pub(crate) use groups::{Estimate, Groups, Key, Measure, Metric, WEIGHT};
use page_memory::PageMemory;
pub use split::{ScanPart, SplitScan};
pub(crate) use top::{Order, Ranking, SortKey};

use crate::expr::schema_of;
use crate::filter::Filter;

pub(crate) type Batches = BoxStream<'static, Result<RecordBatch>>;

#[derive(Debug, Clone)]
pub(crate) struct Read {
    pub table: Arc<Table>,
    pub settings: Settings,
    pub filter: Filter,
    pub output: ReadOutput,
    pub notes: Vec<Note>,
}

#[derive(Debug, Clone)]
pub(crate) enum ReadOutput {
    Documents(Documents),
    Groups(Groups),
}

#[derive(Debug, Clone)]
pub(crate) struct Documents {
    pub columns: Vec<usize>,
    /// From a LIMIT without ORDER BY: the read may stop after this many rows.
    pub limit: Option<usize>,
    pub order: Option<Order>,
}

/// Work above the read that a rule could not push into it, for EXPLAIN.
#[derive(Debug, Clone)]
pub(crate) struct Note {
    pub clause: &'static str,
    pub expr: Option<Expr>,
    pub reason: &'static str,
}

impl Read {
    pub(crate) fn schema(&self) -> SchemaRef {
        match &self.output {
            ReadOutput::Documents(documents) => schema_of(&self.table, &documents.columns),
            ReadOutput::Groups(groups) => groups.schema(&self.table),
        }
    }

    /// The first request, which is the only one unless it proves short or inexact.
    pub(crate) fn first_search(&self) -> Result<Search> {
        match &self.output {
            ReadOutput::Documents(
                documents @ Documents {
                    order: Some(order), ..
                },
            ) => top::first_search(self, documents, order),
            ReadOutput::Documents(documents) => {
                Ok(scan::Scan::new(self, documents)?.first_search())
            }
            ReadOutput::Groups(groups) => groups.first_search(self),
        }
    }

    /// The facts of a column that a rule has already found to have some.
    fn facts(&self, column: usize) -> Result<&Facts> {
        self.table.columns[column]
            .facts
            .as_ref()
            .map_err(|reason| Error::new(SqlState::InternalError, *reason))
    }
}

/// One execution of a read.
#[derive(Debug, Clone)]
pub(crate) struct Run {
    pub read: Arc<Read>,
    pub target: Target,
    pub fallbacks: Fallbacks,
    pub workers: Option<Arc<dyn ScanWorkers>>,
    pub context: Arc<TaskContext>,
    memory: Arc<PageMemory>,
}

impl Run {
    pub(crate) async fn batches(self) -> Result<Batches> {
        match &self.read.output {
            ReadOutput::Documents(
                documents @ Documents {
                    order: Some(order), ..
                },
            ) => top::read(&self, documents, order).await,
            ReadOutput::Documents(documents) => {
                scan::Scan::new(&self.read, documents)?.read(&self).await
            }
            ReadOutput::Groups(groups) => groups.read(&self).await,
        }
    }
}

/// Why faster routes were given up, for EXPLAIN ANALYZE.
#[derive(Debug, Clone, Default)]
pub(crate) struct Fallbacks(Arc<Mutex<Vec<String>>>);

impl Fallbacks {
    fn add(&self, reason: impl Into<String>) {
        let (reason, mut reasons) = (
            reason.into(),
            self.0.lock().unwrap_or_else(PoisonError::into_inner),
        );
        tracing::debug!(reason, "taking a slower route");
        if !reasons.contains(&reason) {
            reasons.push(reason);
        }
    }

    pub(crate) fn reasons(&self) -> Vec<String> {
        self.0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .clone()
    }
}

/// Keeps a cluster's error apart until it is clear that no other route will be tried.
#[derive(Debug)]
pub(crate) enum Failure {
    Cluster(elastigres_cluster::Error),
    Sql(Error),
}

impl Failure {
    /// Whether the cluster ran out of buckets or memory, in which case a wider read would be worse.
    fn is_overload(&self) -> bool {
        let Self::Cluster(error) = self else {
            return false;
        };
        error
            .refusal()
            .is_some_and(|refusal| refusal.is_too_much_work())
    }

    fn is_reply_too_large(&self) -> bool {
        matches!(
            self,
            Self::Cluster(elastigres_cluster::Error::ReplyTooLarge { .. })
        )
    }

    /// The cluster's objection, if a plainer request may succeed.
    fn objection(&self) -> Option<String> {
        let Self::Cluster(error) = self else {
            return None;
        };
        error
            .refusal()
            .filter(|refusal| refusal.is_about_the_request())
            .map(ToString::to_string)
    }
}

impl From<elastigres_cluster::Error> for Failure {
    fn from(error: elastigres_cluster::Error) -> Self {
        Self::Cluster(error)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Sql(error)
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Cluster(error @ elastigres_cluster::Error::ReplyTooLarge { .. }) => {
                Error::new(SqlState::OutOfMemory, "out of memory")
                    .with_detail(error.to_string())
                    .with_hint(
                        "Lower es.scroll.size, read fewer rows or columns, \
                         or raise the memory limit.",
                    )
            }
            Failure::Cluster(error) => cluster_error(error),
            Failure::Sql(error) => error,
        }
    }
}

fn ready(batches: Vec<RecordBatch>) -> Batches {
    stream::iter(batches.into_iter().map(Ok)).boxed()
}
