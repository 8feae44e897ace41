//! A connection's state: takes a statement, gives a stream of batches.

mod changes;
mod command;
mod connection;
mod cursor;
mod drop;
mod export;
mod functions;
mod imports;
mod interrupt;
mod listings;
mod output;
mod plan;
mod portal;
mod query;
mod scope;
mod session;
mod settings;
mod sources;
mod temporary;
mod transaction;
mod views;
mod write;
mod write_context;

pub use connection::{Connection, Prepared};
pub use elastigres_import::{CopyData, FileAccess};
pub use interrupt::Interrupter;
pub use output::{Completion, Format, Layout, Notice, Output, Progress, Severity, Shape};
pub use plan::RESULT_TYPE_CHANGED;
pub use transaction::TransactionStatus;

use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::SystemTime;

use elastigres_catalog::Catalog;
use elastigres_dialect::Result;
use elastigres_import::External;

use query::Runner;
use session::Session;

/// What all connections share. Clones share it too.
#[derive(Debug, Clone)]
pub struct Engine(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    catalog: Catalog,
    externals: Vec<External>,
    runner: Runner,
    files: FileAccess,
    /// Unix microseconds.
    started: i64,
    connections_made: AtomicU32,
}

#[derive(Debug, Clone)]
pub struct Login {
    pub user: String,
    /// A data source or an index.
    pub database: Option<String>,
    /// The values that RESET returns to.
    pub settings: Vec<(String, String)>,
}

impl Engine {
    pub fn new(catalog: Catalog, externals: Vec<External>, files: FileAccess) -> Self {
        let runner = Runner::new();
        Self(Arc::new(Shared {
            catalog,
            externals,
            runner,
            files,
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

    /// Calls no cluster, unless the database is an index.
    pub async fn connect(&self, login: Login) -> Result<Connection> {
        // Clients expect a positive 32-bit process id.
        let serial = self.0.connections_made.fetch_add(1, Ordering::Relaxed);
        let id = (serial % i32::MAX.cast_unsigned() + 1).cast_signed();
        let session = Session::open(id, login, &self.0.catalog).await?;
        Ok(Connection::new(Arc::clone(&self.0), session))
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
