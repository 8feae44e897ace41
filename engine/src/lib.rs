//! A connection's state: takes a statement, gives a stream of batches.

mod activity;
mod changes;
mod command;
mod connection;
mod cursor;
mod drop;
mod export;
mod external;
mod functions;
mod imports;
mod interrupt;
mod listings;
mod logins;
mod output;
mod plan;
mod policy;
mod portal;
mod query;
mod request;
mod scope;
mod session;
mod settings;
mod sources;
mod temporary;
mod transaction;
mod views;
mod write;
mod write_context;

use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::SystemTime;

use activity::Sessions;
pub use connection::{Connection, Prepared};
use elastigres_catalog::Catalog;
pub use elastigres_readers::{CopyData, FileAccess};
use elastigres_types::Result;
pub use external::External;
pub use interrupt::Interrupter;
use logins::ClusterLogins;
pub use logins::{Login, Role};
pub use output::{Completion, Format, Layout, Notice, Output, Progress, Severity, Shape};
pub use plan::RESULT_TYPE_CHANGED;
pub use policy::{Limits, Policy, half_of_memory};
use query::Runner;
use session::Session;
pub use transaction::TransactionStatus;

/// What all connections share. Clones share it too.
#[derive(Debug, Clone)]
pub struct Engine(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    catalog: Catalog,
    externals: Vec<External>,
    runner: Runner,
    policy: Policy,
    sessions: Sessions,
    cluster_logins: ClusterLogins,
    /// Tells this process's statements from those of other servers.
    instance: u32,
    /// Unix microseconds.
    started: i64,
    connections_made: AtomicU32,
}

impl Engine {
    pub fn new(catalog: Catalog, externals: Vec<External>, policy: Policy) -> Self {
        let runner = Runner::new(policy.limits.memory, policy.workers.clone());
        Self(Arc::new(Shared {
            catalog,
            externals,
            runner,
            policy,
            sessions: Sessions::default(),
            cluster_logins: ClusterLogins::default(),
            instance: fastrand::u32(..),
            started: now(),
            connections_made: AtomicU32::new(0),
        }))
    }

    /// Loads the mappings of the sources that ask for it. A failure is only logged.
    pub async fn preload(&self) {
        for source in self.0.catalog.sources() {
            if let Err(error) = source.preload().await {
                tracing::warn!(source = source.name(), %error, "could not load the tables");
            }
        }
    }

    pub fn catalog(&self) -> &Catalog {
        &self.0.catalog
    }

    /// The bytes that running queries hold.
    pub fn memory_in_use(&self) -> usize {
        self.0.runner.memory_in_use()
    }

    /// Cancels every statement, and ends every connection.
    pub fn close_connections(&self) {
        self.0
            .sessions
            .all()
            .iter()
            .for_each(|session| session.interrupter.close());
    }

    /// Calls no cluster, unless the database is an index or the login is the cluster's.
    pub async fn connect(&self, login: Login) -> Result<Connection> {
        // Clients expect a positive 32-bit process id.
        let serial = self.0.connections_made.fetch_add(1, Ordering::Relaxed);
        let id = (serial % i32::MAX.cast_unsigned() + 1).cast_signed();
        // The other sources have logins of their own, over which no cluster could decide.
        let (catalog, externals) = match &login.credentials {
            Some(credentials) => (
                self.0
                    .cluster_logins
                    .catalog(&self.0.catalog, credentials)
                    .await?,
                Vec::new(),
            ),
            None => (self.0.catalog.clone(), self.0.externals.clone()),
        };
        let session = Arc::new(Session::open(id, login, &catalog).await?);
        self.0.sessions.add(&session);
        Ok(Connection::new(
            Arc::clone(&self.0),
            session,
            catalog,
            externals,
        ))
    }
}

/// A panic ends only its statement, so a lock that it poisoned must stay usable.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Unix microseconds.
fn now() -> i64 {
    SystemTime::UNIX_EPOCH
        .elapsed()
        .map_or(0, |elapsed| elapsed.as_micros() as i64)
}
