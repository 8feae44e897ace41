//! Surrounds one request: names it to the cluster, contains a panic, logs it if slow.

use std::sync::Arc;
use std::time::{Duration, Instant};

use elastigres_catalog::Source;
use elastigres_cluster::Caller;
use elastigres_types::{Result, SqlState};

use crate::session::{Session, contain};

pub(crate) struct RequestFrame {
    pub(super) session: Arc<Session>,
    pub(super) sources: Vec<Arc<Source>>,
    pub(super) caller: Caller,
    /// As others may see it.
    pub(super) sql: Arc<str>,
    pub(super) slow_after: Option<Duration>,
}

impl RequestFrame {
    pub(crate) async fn run<T>(self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let started = Instant::now();
        let outcome = self.caller.scope(contain(work)).await;
        let state = outcome
            .as_ref()
            .map_or_else(|error| error.state(), |_| SqlState::SuccessfulCompletion);
        if state == SqlState::QueryCanceled {
            self.sources
                .iter()
                .for_each(|source| source.cluster().cancel_searches(&self.caller));
        }
        if self
            .slow_after
            .is_some_and(|limit| started.elapsed() >= limit)
        {
            tracing::warn!(
                target: "elastigres::slow",
                milliseconds = started.elapsed().as_millis() as u64,
                user = self.session.user,
                opaque_id = self.caller.id(),
                sqlstate = state.code(),
                statement = &*self.sql,
                requests = self.caller.searches().join("\n"),
                "slow statement"
            );
        }
        outcome
    }
}
