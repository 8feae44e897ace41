//! Surrounds one request of a client: names it to the cluster, contains a panic, logs it if slow.

use std::sync::Arc;
use std::time::{Duration, Instant};

use datafusion::execution::memory_pool::MemoryReservation;
use elastigres_catalog::Source;
use elastigres_cluster::Caller;
use elastigres_types::{Result, SqlState};

use crate::interrupt::contain;
use crate::session::Session;
use crate::{Connection, lock, now};

const UNCOUNTED_BYTES: usize = 64 << 10;
const BYTES_PER_SIGN: usize = 1000;

pub(crate) struct Request {
    session: Arc<Session>,
    sources: Vec<Arc<Source>>,
    caller: Caller,
    /// As others may see it.
    sql: Arc<str>,
    slow_after: Option<Duration>,
}

impl Connection {
    /// Holds the memory that parsing and planning `sql` may take, going by the signs between its words.
    pub(crate) fn reserve_for(&self, sql: &str) -> Result<Option<MemoryReservation>> {
        if sql.len() < UNCOUNTED_BYTES {
            return Ok(None);
        }
        let memory = self.engine.runner.reserve("The statement's text");
        memory.try_grow(BYTES_PER_SIGN * sql.bytes().filter(u8::is_ascii_punctuation).count())?;
        Ok(Some(memory))
    }

    pub(crate) fn begin_request(&mut self, sql: Arc<str>) -> Request {
        self.session.interrupter.begin_request();
        (self.in_batch, self.statement_started) = (false, now());
        self.requests += 1;
        lock(&self.session.activity).begin(Arc::clone(&sql), self.statement_started);
        let caller = Caller::new(&format!(
            "elastigres-{:08x}-{}-{}",
            self.engine.instance, self.session.id, self.requests
        ));
        let slow_after = self.engine.policy.slow_after;
        Request {
            session: Arc::clone(&self.session),
            sources: self.catalog.sources().to_vec(),
            caller: if slow_after.is_some() {
                caller.recording()
            } else {
                caller
            },
            sql,
            slow_after,
        }
    }
}

impl Request {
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
