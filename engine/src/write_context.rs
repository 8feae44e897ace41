//! What a statement that writes to a cluster needs from its connection.

use std::sync::Arc;

use elastigres_catalog::{Catalog, Namespace, Options};
use elastigres_dialect::{Bound, Result, SqlState, Type, Zone};
use futures::{StreamExt, TryStreamExt, stream};
use sqlparser::ast::Query;

use crate::connection::Connection;
use crate::interrupt::Watch;
use crate::plan::Parameters;
use crate::query::Batches;
use crate::settings::Values;

/// A write is never dropped half-way. A cancel, a timeout or a lost client shows as an error from
/// [`Self::bind`], [`Self::run`] or its stream, so that the write can say how far it got.
pub(crate) struct WriteContext<'a> {
    connection: &'a Connection,
    parameters: &'a Parameters,
    values: Arc<Values>,
    namespace: Namespace,
    watch: Watch,
}

impl<'a> WriteContext<'a> {
    pub(crate) async fn new(
        connection: &'a Connection,
        parameters: &'a Parameters,
    ) -> Result<Self> {
        let watch = connection.session.interrupter.watch();
        let namespace = watch.over(connection.scope().creation_namespace()).await?;
        Ok(Self {
            connection,
            parameters,
            values: connection.session.values(),
            namespace,
            watch,
        })
    }

    pub(crate) fn catalog(&self) -> &Catalog {
        &self.connection.engine.catalog
    }

    pub(crate) fn namespace(&self) -> &Namespace {
        &self.namespace
    }

    /// The connection's own, without its source's defaults.
    pub(crate) fn options(&self) -> &Options {
        &self.values.options
    }

    pub(crate) fn zone(&self) -> &Zone {
        &self.values.zone
    }

    /// `targets` are the types that untyped output columns take, by position.
    pub(crate) async fn bind(&self, query: &Query, targets: &[Type]) -> Result<Bound> {
        self.watch
            .over(self.connection.bind_query(query, self.parameters, targets))
            .await
    }

    pub(crate) async fn run(&self, query: &Bound) -> Result<Batches> {
        let batches = self
            .watch
            .over(self.connection.engine.runner.run(&query.plan))
            .await?;
        let watched = stream::try_unfold(
            (batches, self.watch.clone()),
            |(mut batches, watch)| async move {
                let batch = watch.over(batches.try_next()).await?;
                Ok(batch.map(|batch| (batch, (batches, watch))))
            },
        );
        Ok(watched.boxed())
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
}
