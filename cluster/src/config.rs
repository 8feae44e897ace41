//! How to reach a cluster and log in to it.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::{Gate, Result};

/// Serialising it exposes its secrets.
#[derive(Clone, Serialize, Deserialize)]
pub struct ClusterConfig {
    /// One URL per node. A `user:password@` in one counts as basic auth unless `auth` is set.
    pub urls: Vec<String>,
    pub auth: Auth,
    /// Certificates to trust beside the system's, as PEM or in a Java key store.
    pub ca_file: Option<PathBuf>,
    /// The same certificates, in place of the file.
    pub ca_bytes: Option<Vec<u8>>,
    pub verify_ssl: bool,
    pub connect_timeout: Duration,
    pub read_timeout: Duration,
    /// Further attempts after a 429, a 5xx or a broken connection.
    pub retries: u32,
    /// Sent with every request.
    pub headers: Vec<(String, Secret)>,
    /// The URL of an HTTP proxy, which may hold a login.
    pub proxy: Option<Secret>,
    /// Shared by the clones of this configuration.
    #[serde(skip)]
    pub gate: Arc<Gate>,
}

impl Default for ClusterConfig {
    fn default() -> Self {
        Self {
            urls: vec!["http://localhost:9200".to_owned()],
            auth: Auth::None,
            ca_file: None,
            ca_bytes: None,
            gate: Arc::default(),
            verify_ssl: true,
            connect_timeout: Duration::from_secs(5),
            read_timeout: Duration::from_secs(30),
            retries: 3,
            headers: Vec::new(),
            proxy: None,
        }
    }
}

impl ClusterConfig {
    /// This configuration for another machine, with the certificates in place of their file's path.
    pub fn portable(&self) -> Result<Self> {
        Ok(Self {
            ca_bytes: crate::trust::bytes(self)?,
            ca_file: None,
            ..self.clone()
        })
    }
}

impl fmt::Debug for ClusterConfig {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // The URLs may hold passwords.
        f.debug_struct("ClusterConfig")
            .field("nodes", &self.urls.len())
            .field("auth", &self.auth)
            .finish_non_exhaustive()
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Auth {
    #[default]
    None,
    Basic {
        user: String,
        password: Secret,
    },
    /// The encoded key, or `id:key`.
    ApiKey(Secret),
    Bearer(Secret),
}

/// Text that never shows in logs or errors.
#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Secret(String);

impl Secret {
    pub fn new(text: impl Into<String>) -> Self {
        Self(text.into())
    }

    /// Only for sending it to the server that it is meant for.
    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl From<String> for Secret {
    fn from(text: String) -> Self {
        Self(text)
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<secret>")
    }
}
