//! What a statement that writes to a cluster needs from its connection.

use std::sync::{Arc, Mutex};

use datafusion::execution::memory_pool::MemoryReservation;
use elastigres_binder::Bound;
use elastigres_catalog::{Catalog, Namespace, Options, PUBLIC_SCHEMA, Table};
use elastigres_types::{Relation, Result, SqlState, Type, Zone};
use elastigres_workers::{LoadOrder, LoadReport};
use elastigres_writers::write::Totals;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};
use sqlparser::ast::Query;

use crate::connection::Connection;
use crate::imports::ImportRun;
use crate::interrupt::Watch;
use crate::lock;
use crate::plan::Parameters;
use crate::query::Batches;
use crate::scope::Scope;

/// A write is never dropped half-way. A cancel, a timeout or a lost client shows as an error from
/// [`Self::bind`], [`Self::run`] or its stream, so that the write can say how far it got.
pub(crate) struct WriteContext<'a> {
    connection: &'a Connection,
    /// One statement may have several queries, and each learns the types of more parameters.
    parameters: Mutex<Parameters>,
    namespace: Namespace,
    options: Options,
    zone: Zone,
    watch: Watch,
    import: Option<Arc<ImportRun>>,
}

impl<'a> WriteContext<'a> {
    pub(crate) async fn new(connection: &'a Connection, parameters: &Parameters) -> Result<Self> {
        let namespace = connection
            .session
            .interrupter
            .watch()
            .over(connection.scope().creation_namespace())
            .await?;
        let options = connection.session.values().options.clone();
        Ok(Self {
            parameters: Mutex::new(parameters.clone()),
            ..Self::within(connection, namespace, options, None)
        })
    }

    /// For an import, whose names mean what they did when it was made.
    pub(crate) fn within(
        connection: &'a Connection,
        namespace: Namespace,
        options: Options,
        import: Option<Arc<ImportRun>>,
    ) -> Self {
        let (zone, watch) = (connection.zone(), connection.session.interrupter.watch());
        Self {
            connection,
            parameters: Mutex::new(Parameters::none()),
            namespace,
            options,
            zone,
            watch,
            import,
        }
    }

    pub(crate) fn catalog(&self) -> &Catalog {
        &self.connection.catalog
    }

    pub(crate) fn namespace(&self) -> &Namespace {
        &self.namespace
    }

    /// The connection's own, without its source's defaults.
    pub(crate) fn options(&self) -> &Options {
        &self.options
    }

    pub(crate) fn zone(&self) -> &Zone {
        &self.zone
    }

    pub(crate) fn import(&self) -> Option<&ImportRun> {
        self.import.as_deref()
    }

    /// As far as the queries bound so far have shown them.
    pub(crate) fn parameter_types(&self) -> Vec<Type> {
        lock(&self.parameters)
            .types
            .iter()
            .map_while(Clone::clone)
            .collect()
    }

    /// `targets` are the types that untyped output columns take, by position.
    pub(crate) async fn bind(&self, query: &Query, targets: &[Type]) -> Result<Bound> {
        self.bind_with(query, targets, &[]).await
    }

    /// Unless the result is accepted, the parameters' types stay open.
    pub(crate) async fn bind_if(
        &self,
        query: &Query,
        targets: &[Type],
        accept: impl Fn(&Bound) -> bool,
    ) -> Option<Bound> {
        let before = lock(&self.parameters).types.clone();
        let bound = self.bind(query, targets).await.ok().filter(accept);
        if bound.is_none() {
            lock(&self.parameters).types = before;
        }
        bound
    }

    /// Binds a query that can also read `relations` by name.
    pub(crate) async fn bind_with(
        &self,
        query: &Query,
        targets: &[Type],
        relations: &[(&'static str, Relation)],
    ) -> Result<Bound> {
        let mut scope = self.connection.scope();
        if self.import.is_some() {
            let path = self
                .namespace
                .database
                .iter()
                .cloned()
                .chain([PUBLIC_SCHEMA.to_owned()]);
            scope = Scope::new(
                self.connection,
                Arc::clone(&self.namespace.source),
                path.collect(),
            );
        }
        let mut parameters = lock(&self.parameters).clone();
        parameters.relations.extend_from_slice(relations);
        // A later query of the statement may be the one that uses these.
        while parameters.types.pop_if(|ty| ty.is_none()).is_some() {}
        let bound = self
            .watch
            .over(scope.bind(query, &parameters, targets))
            .await?;
        let types = &mut lock(&self.parameters).types;
        types.splice(
            ..bound.parameters.len().min(types.len()),
            bound.parameters.iter().cloned().map(Some),
        );
        Ok(bound)
    }

    pub(crate) fn reserve(&self, holder: &str) -> MemoryReservation {
        self.connection.engine.runner.reserve(holder)
    }

    pub(crate) async fn run(&self, query: &Bound) -> Result<Batches> {
        Ok(self.watched(
            self.watch
                .over(self.connection.engine.runner.run(&query.plan))
                .await?,
        ))
    }

    /// Runs the query whose rows are to be written, so that progress is measured against it.
    pub(crate) async fn run_as_input(&self, query: &Bound) -> Result<Batches> {
        let (batches, expected) = self
            .watch
            .over(self.connection.engine.runner.run_with_estimate(&query.plan))
            .await?;
        self.connection.session.begin_progress(expected);
        Ok(self.watched(batches))
    }

    /// `None` if the rows are for this process to load.
    pub(crate) async fn load_on_workers(
        &self,
        query: &Bound,
        table: &Table,
        order: impl FnOnce() -> Result<LoadOrder>,
    ) -> Result<Option<BoxStream<'static, Result<LoadReport>>>> {
        let reports = self
            .watch
            .over(
                self.connection
                    .engine
                    .runner
                    .load_on_workers(&query.plan, table, order),
            )
            .await?;
        Ok(reports.map(|reports| {
            self.connection.session.begin_progress(None);
            self.watched(reports)
        }))
    }

    pub(crate) fn progress_reporter(&self) -> impl Fn(Totals) + Send + Sync + 'static {
        let session = Arc::clone(&self.connection.session);
        move |totals| session.advance_progress(totals.written + totals.skipped + totals.refused)
    }

    /// Keeps the totals of a load for an import's log.
    pub(crate) fn record(&self, totals: Totals) {
        self.import
            .iter()
            .for_each(|import| *lock(&import.totals) = totals);
    }

    pub(crate) fn notice(&self, message: String) {
        self.connection.session.notice(message);
    }

    pub(crate) fn notice_as(&self, state: SqlState, message: String) {
        self.connection.session.notice_as(state, message);
    }

    /// For a statement that fails after it has changed the cluster.
    pub(crate) fn mark_written(&self) {
        self.connection.session.mark_written();
    }

    fn watched<T: Send + 'static>(
        &self,
        batches: BoxStream<'static, Result<T>>,
    ) -> BoxStream<'static, Result<T>> {
        let start = (batches, self.watch.clone(), self.import.clone());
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
