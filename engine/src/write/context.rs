//! What a write needs beyond its statement's context.

use std::sync::{Arc, Mutex, OnceLock};

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::datatypes::UInt64Type;
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;
use elastigres_binder::RowQuery;
use elastigres_catalog::Namespace;
use elastigres_settings::Settings;
use elastigres_types::{Error, Result, Zone};
use elastigres_writers::write::{Ids, Totals};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};

use crate::batches::Batches;
use crate::context::{Scope, StatementContext};
use crate::session::Session;
use crate::shared::Runner;

/// A write is never dropped half-way. A cancel, a timeout or a lost client shows as an error from
/// one of its queries, so that the write can say how far it got.
pub(crate) struct WriteContext<'a> {
    pub(super) statement: &'a StatementContext<'a>,
    pub(super) import: Option<Arc<ImportRun>>,
}

/// What an INSERT needs to know when it is a run of an import.
#[derive(Debug)]
pub(crate) struct ImportRun {
    /// Where the import was made, which gives its names their meaning.
    pub(crate) namespace: Namespace,
    /// The import's own, over the session's.
    pub(crate) settings: Settings,
    pub(crate) ids: Ids,
    /// The id prefixes of earlier runs that may have left rows behind.
    pub(crate) unfinished: Vec<String>,
    /// Some rows may be in the table already, through no fault of theirs.
    pub(crate) repeats_rows: bool,
    pub(crate) overlaps: bool,
    pub(crate) totals: Mutex<Totals>,
    /// Set when the run must stop.
    pub(crate) lost_lock: OnceLock<Error>,
}

/// What a [`RowQuery`] gave.
pub(super) struct Evaluated {
    pub(super) rows: RecordBatch,
    /// For each row, the position of the row in hand that it comes from.
    pub(super) origins: Vec<usize>,
}

impl<'a> WriteContext<'a> {
    pub(crate) fn new(statement: &'a StatementContext<'a>) -> Self {
        Self {
            statement,
            import: None,
        }
    }

    pub(crate) fn of_import(statement: &'a StatementContext<'a>, import: &Arc<ImportRun>) -> Self {
        Self {
            statement,
            import: Some(Arc::clone(import)),
        }
    }

    pub(super) fn session(&self) -> &Session {
        &self.statement.session
    }

    pub(super) fn zone(&self) -> &Zone {
        self.statement.zone()
    }

    /// Without the defaults of any source or table.
    pub(super) fn settings(&self) -> &Settings {
        self.import
            .as_ref()
            .map_or(&self.statement.values.settings, |import| &import.settings)
    }

    pub(super) fn scope(&self) -> Scope<'a> {
        match self.import.as_deref() {
            Some(ImportRun { namespace, .. }) => Scope::of_saved(
                self.statement,
                &namespace.source,
                namespace.database.as_ref(),
            ),
            None => self.statement.scope(),
        }
    }

    /// Where a table is if its name has no qualifier.
    pub(super) async fn namespace(&self) -> Result<Namespace> {
        match &self.import {
            Some(import) => Ok(import.namespace.clone()),
            None => {
                self.statement
                    .watch
                    .over(self.scope().creation_namespace())
                    .await
            }
        }
    }

    pub(super) fn reserve(&self, holder: &str) -> MemoryReservation {
        self.statement.runner().reserve(holder)
    }

    pub(super) async fn run(&self, plan: &LogicalPlan) -> Result<Batches> {
        let batches = self
            .statement
            .watch
            .over(self.statement.runner().run(plan))
            .await?;
        Ok(self.watched(batches))
    }

    /// Runs the query whose rows are to be written, and also gives its operators.
    pub(super) async fn run_input(
        &self,
        plan: &LogicalPlan,
        shows_progress: bool,
    ) -> Result<(Arc<dyn ExecutionPlan>, Batches)> {
        let runner = self.statement.runner();
        let plan = self.statement.watch.over(runner.plan(plan)).await?;
        if shows_progress {
            self.session().begin_progress(Runner::estimate(&*plan));
        }
        Ok((Arc::clone(&plan), self.watched(runner.execute(plan)?)))
    }

    /// `table` and `other` have exactly the columns that `query` reads.
    pub(super) async fn evaluate(
        &self,
        query: &RowQuery,
        table: &RecordBatch,
        other: &[ArrayRef],
    ) -> Result<Evaluated> {
        let plan = query.over(table, other)?;
        let batches: Vec<_> = match table.num_rows() {
            0 => Vec::new(),
            _ => self.run(&plan).await?.try_collect().await?,
        };
        let schema = batches
            .first()
            .map_or_else(|| Arc::clone(plan.schema().inner()), RecordBatch::schema);
        let mut rows = concat_batches(&schema, &batches)?;
        let origins = rows.remove_column(rows.num_columns() - 1);
        let origins = origins.as_primitive::<UInt64Type>().values().iter();
        Ok(Evaluated {
            rows,
            origins: origins.map(|origin| *origin as usize).collect(),
        })
    }

    pub(super) fn progress_reporter(&self) -> impl Fn(Totals) + Send + Sync + 'static {
        let session = Arc::clone(&self.statement.session);
        move |totals| session.advance_progress(totals.written + totals.skipped + totals.refused)
    }

    /// Ends the stream with an error when the statement is interrupted, or its import loses its lock.
    pub(super) fn watched<T: Send + 'static>(
        &self,
        batches: BoxStream<'static, Result<T>>,
    ) -> BoxStream<'static, Result<T>> {
        let start = (batches, self.statement.watch.clone(), self.import.clone());
        let watched = stream::try_unfold(start, |(mut batches, watch, import)| async move {
            let batch = watch.over(batches.try_next()).await?;
            match import.as_ref().and_then(|import| import.lost_lock.get()) {
                Some(error) => Err(error.clone()),
                None => Ok(batch.map(|batch| (batch, (batches, watch, import)))),
            }
        });
        watched.boxed()
    }
}
