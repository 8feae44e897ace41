//! Keeps one source's idle connections for its next reads.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::{Duration, Instant};

use async_trait::async_trait;
use tokio::time::{sleep, timeout};

const MOST_IDLE: usize = 8;
const IDLE_TIME: Duration = Duration::from_secs(5);
const SWEEP_INTERVAL: Duration = Duration::from_secs(1);

/// How long a check or a reset may take. A connection that the network has lost never answers.
const PATIENCE: Duration = Duration::from_secs(2);

/// A connection that closes when it is dropped.
#[async_trait]
pub(super) trait Reusable: Send + 'static {
    async fn is_alive(&mut self) -> bool;

    /// Undoes what a read did to the session, as a view's functions may change settings or take
    /// locks. Gives whether that worked.
    async fn reset_session(&mut self) -> bool;
}

/// Only idle connections are counted, so no read ever waits for another. A connection in use
/// belongs to its read, and closes with it unless it is given back.
pub(super) struct Pool<C>(Arc<Mutex<Idle<C>>>);

struct Idle<C> {
    /// Each with the time when it came back, the latest last.
    connections: Vec<(C, Instant)>,
    has_sweeper: bool,
}

impl<C: Reusable> Pool<C> {
    pub(super) fn new() -> Self {
        Self(Arc::new(Mutex::new(Idle {
            connections: Vec::new(),
            has_sweeper: false,
        })))
    }

    /// An idle connection that still answers. Checking first means that no statement is ever
    /// sent twice.
    pub(super) async fn take(&self) -> Option<C> {
        let mut connection = self.pop()?;
        let is_alive = timeout(PATIENCE, connection.is_alive()).await;
        is_alive.unwrap_or(false).then_some(connection)
    }

    /// Takes a connection whose every result was read to its end.
    pub(super) async fn give_back(&self, mut connection: C) {
        let is_reset = timeout(PATIENCE, connection.reset_session()).await;
        if is_reset.unwrap_or(false) {
            self.push(connection);
        }
    }

    fn pop(&self) -> Option<C> {
        let (connection, _) = lock(&self.0).connections.pop()?;
        Some(connection)
    }

    fn push(&self, connection: C) {
        let mut idle = lock(&self.0);
        if idle.connections.len() < MOST_IDLE {
            idle.connections.push((connection, Instant::now()));
        }
        if !idle.has_sweeper {
            idle.has_sweeper = true;
            tokio::spawn(sweep(Arc::downgrade(&self.0)));
        }
    }
}

/// Runs while there are idle connections. It holds them weakly, so they close with their source.
async fn sweep<C: Reusable>(idle: Weak<Mutex<Idle<C>>>) {
    while close_expired(&idle) {
        sleep(SWEEP_INTERVAL).await;
    }
}

/// Gives whether any connection is left.
fn close_expired<C>(idle: &Weak<Mutex<Idle<C>>>) -> bool {
    let Some(shared) = idle.upgrade() else {
        return false;
    };
    let mut idle = lock(&shared);
    idle.connections
        .retain(|(_, since)| since.elapsed() < IDLE_TIME);
    idle.has_sweeper = !idle.connections.is_empty();
    idle.has_sweeper
}

fn lock<C>(idle: &Mutex<Idle<C>>) -> MutexGuard<'_, Idle<C>> {
    idle.lock().unwrap_or_else(PoisonError::into_inner)
}
