//! What all sessions share.

mod cluster_logins;
mod policy;
mod runner;
mod sessions;
mod tasks;

use elastigres_catalog::Catalog;
use elastigres_types::datetime::clock;
use elastigres_types::{Name, Result};

use self::cluster_logins::ClusterLogins;
pub(crate) use self::policy::check_count;
pub use self::policy::{Limits, Policy, half_of_memory};
pub(crate) use self::runner::Runner;
use self::sessions::Sessions;
use crate::session::temporary::Temporary;
use crate::session::{External, Login, Objects};

#[derive(Debug)]
pub(crate) struct Shared {
    pub(crate) catalog: Catalog,
    externals: Vec<External>,
    pub(crate) runner: Runner,
    pub(crate) policy: Policy,
    pub(crate) sessions: Sessions,
    cluster_logins: ClusterLogins,
    /// Tells this process's statements from those of other servers.
    pub(crate) instance: u32,
    /// Unix microseconds.
    pub(crate) started: i64,
}

impl Shared {
    pub(crate) fn new(catalog: Catalog, externals: Vec<External>, policy: Policy) -> Self {
        Self {
            catalog,
            externals,
            runner: Runner::new(policy.limits.memory, policy.workers.clone()),
            policy,
            sessions: Sessions::default(),
            cluster_logins: ClusterLogins::default(),
            instance: fastrand::u32(..),
            started: clock(),
        }
    }

    /// What a new session starts with.
    pub(crate) async fn objects_for(&self, login: &Login) -> Result<Objects> {
        // The other sources have logins of their own, over which no cluster could decide.
        let (catalog, externals) = match &login.credentials {
            Some(credentials) => (
                self.cluster_logins
                    .catalog(&self.catalog, credentials)
                    .await?,
                Vec::new(),
            ),
            None => (self.catalog.clone(), self.externals.clone()),
        };
        Ok(Objects {
            catalog,
            externals,
            temporary: Temporary::default(),
        })
    }

    /// False for a data source that only CREATE DATASOURCE has made.
    pub(crate) fn is_configured(&self, source: &str) -> bool {
        self.catalog.source(&Name::exact(source)).is_some()
            || self
                .externals
                .iter()
                .any(|external| external.name() == source)
    }
}
