//! Takes a statement and gives a stream of batches. `docs/architecture.md` describes the folders.

mod batches;
mod connection;
mod context;
mod executor;
mod handlers;
mod lock;
mod output;
mod session;
mod shared;
mod write;

use std::sync::Arc;

use elastigres_catalog::Catalog;
pub use elastigres_readers::{CopyData, FileAccess};
use elastigres_types::Result;

pub use self::connection::{Connection, Prepared};
pub use self::executor::Executor;
pub use self::output::{
    CommandTag, Completion, Format, Layout, Notice, Output, Progress, ResultColumns, Severity,
};
pub use self::session::{External, Interrupter, Login, Role, TransactionStatus};
use self::shared::Shared;
pub use self::shared::{Limits, Policy, half_of_memory};

/// The entrance to everything here. Clones share all state.
#[derive(Debug, Clone)]
pub struct Engine(Arc<Shared>);

impl Engine {
    pub fn new(catalog: Catalog, externals: Vec<External>, policy: Policy) -> Self {
        Self(Arc::new(Shared::new(catalog, externals, policy)))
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

    /// Opens a session for a client. Calls no cluster, unless the database is an index or the
    /// login is the cluster's.
    pub async fn connect(&self, login: Login) -> Result<Connection> {
        self.executor(login).await.map(Connection::new)
    }

    /// Opens a session for work that has no client.
    pub async fn executor(&self, login: Login) -> Result<Executor> {
        Executor::open(Arc::clone(&self.0), login).await
    }
}
