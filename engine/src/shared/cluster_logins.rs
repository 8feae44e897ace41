//! The catalogs of those who log in to the cluster as themselves.

use std::collections::HashMap;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use elastigres_catalog::{Catalog, cluster_error};
use elastigres_cluster::{Auth, Secret};
use elastigres_types::{Error, Result, SqlState};
use tokio::sync::OnceCell;

use crate::lock::lock;

const KEPT_FOR: Duration = Duration::from_secs(600);
const MOST_KEPT: usize = 1000;

#[derive(Debug, Default)]
pub(crate) struct ClusterLogins {
    /// With the time of the latest login.
    catalogs: Mutex<HashMap<Auth, (Catalog, Instant)>>,
    checks_passwords: OnceCell<()>,
}

impl ClusterLogins {
    /// A catalog for these credentials alone, once the default source has accepted them.
    pub(crate) async fn catalog(
        &self,
        configured: &Catalog,
        credentials: &Auth,
    ) -> Result<Catalog> {
        self.checks_passwords
            .get_or_try_init(|| require_passwords(configured))
            .await?;
        let kept = lock(&self.catalogs)
            .get(credentials)
            .map(|(catalog, _)| catalog.clone());
        let catalog = kept.map_or_else(|| configured.with_login(credentials), Ok)?;
        if !is_accepted(&catalog).await? {
            lock(&self.catalogs).remove(credentials);
            let error = Error::new(SqlState::InvalidPassword, "the cluster refused the login");
            return Err(error.with_hint(
                "Give a cluster user's name and password, or the user api_key and a key.",
            ));
        }
        let mut catalogs = lock(&self.catalogs);
        catalogs.retain(|_, (_, used)| used.elapsed() < KEPT_FOR);
        if catalogs.len() < MOST_KEPT {
            catalogs.insert(credentials.clone(), (catalog.clone(), Instant::now()));
        }
        Ok(catalog)
    }
}

async fn is_accepted(catalog: &Catalog) -> Result<bool> {
    catalog
        .default_source()
        .cluster()
        .accepts_login()
        .await
        .map_err(cluster_error)
}

/// A cluster without security would let anyone in.
async fn require_passwords(configured: &Catalog) -> Result<()> {
    let nobody = Auth::Basic {
        user: "elastigres-no-such-user".to_owned(),
        password: Secret::new(format!("{:x}", fastrand::u128(..))),
    };
    if is_accepted(&configured.with_login(&nobody)?).await? {
        let error = Error::new(
            SqlState::InvalidAuthorizationSpecification,
            "the cluster accepts any password, so it cannot decide who may log in",
        );
        return Err(
            error.with_hint("Turn its security on, or configure users with login = \"scram\".")
        );
    }
    Ok(())
}
