//! Who a session belongs to.

use std::net::SocketAddr;

use elastigres_cluster::Auth;
use serde::Deserialize;

#[derive(Debug, Clone)]
pub struct Login {
    pub user: String,
    pub role: Role,
    /// Sent to every cluster in place of the source's own login.
    pub credentials: Option<Auth>,
    pub address: Option<SocketAddr>,
    /// A data source or an index.
    pub database: Option<String>,
    /// The values that RESET returns to.
    pub settings: Vec<(String, String)>,
}

/// Each may do all that the one before it may.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Role {
    ReadOnly,
    Writer,
    Admin,
}

impl Login {
    pub fn new(user: String, role: Role) -> Self {
        Self {
            user,
            role,
            credentials: None,
            address: None,
            database: None,
            settings: Vec::new(),
        }
    }
}
