//! The client for Elasticsearch and OpenSearch: the only code that calls a cluster.

mod aggregate_reply;
mod bulk;
mod caller;
mod capabilities;
mod config;
mod cursor;
mod documents;
pub mod dsl;
mod error;
mod gate;
mod indices;
pub mod json;
mod lookup;
pub mod mapping;
mod page;
mod reply_body;
mod request;
mod search;
mod transport;
mod trust;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub use aggregate_reply::AggregateReply;
pub use bulk::{
    Bulk, BulkOutcome, Change, Condition, Fate, MAX_ID_BYTES, Operation, Patience, SentChange,
};
pub use caller::{Caller, spawn};
pub use capabilities::Capabilities;
pub use config::{Auth, ClusterConfig, Secret};
pub use cursor::{Cursor, Snapshot};
pub use documents::StoredDocument;
pub use error::{Error, Refusal, Result, TlsFault};
pub use gate::Gate;
pub use indices::{ListedName, NameKind};
pub use lookup::{Document, DocumentKey, Revision};
pub use page::{HitReader, NoHits, Page};
pub use reply_body::ReplyMemory;
pub use search::{Target, Traffic};
use tokio::sync::OnceCell;

/// A connection pool to one cluster. Clones share it.
#[derive(Debug, Clone)]
pub struct Cluster {
    config: Arc<ClusterConfig>,
    transport: Arc<transport::Transport>,
    capabilities: Arc<Mutex<Arc<OnceCell<Capabilities>>>>,
}

impl Cluster {
    /// Checks the configuration. The cluster is first called when something needs it.
    pub fn new(config: &ClusterConfig) -> Result<Self> {
        Ok(Self {
            transport: transport::Transport::new(config)?.into(),
            capabilities: Arc::default(),
            config: Arc::new(config.clone()),
        })
    }

    pub fn config(&self) -> &ClusterConfig {
        &self.config
    }

    /// Whether the cluster takes the login. That needs no right.
    pub async fn accepts_login(&self) -> Result<bool> {
        let request = request::HttpRequest::new(reqwest::Method::GET, []);
        match self.transport.send(&request.urgent()).await {
            Err(error) if error.status() == Some(401) => Ok(false),
            Err(error) if !matches!(error.status(), Some(403..=405 | 410)) => Err(error),
            _ => Ok(true),
        }
    }

    /// What this cluster can do, learned on first use.
    pub async fn capabilities(&self) -> Result<Capabilities> {
        let known = Arc::clone(&self.known_capabilities());
        known
            .get_or_try_init(|| capabilities::learn(&self.transport))
            .await
            .copied()
    }

    /// Takes these as the cluster's capabilities, without asking it.
    pub fn assume_capabilities(&self, capabilities: Capabilities) {
        *self.known_capabilities() = Arc::new(OnceCell::from(capabilities));
    }

    /// Has the capabilities learned again, as after an upgrade.
    pub fn forget_capabilities(&self) {
        *self.known_capabilities() = Arc::default();
    }

    fn known_capabilities(&self) -> MutexGuard<'_, Arc<OnceCell<Capabilities>>> {
        self.capabilities
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }
}
