//! A data source: one cluster and what is cached of it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Instant;

use dashmap::DashMap;
use elastigres_cluster::{Auth, Cluster, ClusterConfig};
use elastigres_types::{Error, Name, Result, SqlState, near_miss};
use futures::{StreamExt, TryStreamExt};
use tokio::sync::{Mutex, OwnedMutexGuard};

use crate::arrays::DiscoverFile;
use crate::listing::Definitions;
use crate::table_cache::Cached;
use crate::whitelist::Whitelist;
use crate::{Table, cluster_error};
use elastigres_settings::Settings;
use elastigres_settings::cluster::PUSHDOWN;

/// From this many tables on, one request for every mapping beats a request for each.
const BULK_LOAD: usize = 20;
const CONCURRENT_LOADS: usize = 4;

#[derive(Debug, Clone)]
pub struct SourceConfig {
    pub name: String,
    pub cluster: ClusterConfig,
    pub pushdown: bool,
    /// Lists array fields by index and type.
    pub discover_file: Option<PathBuf>,
    /// Lists the only indices and types that are shown.
    pub whitelist_file: Option<PathBuf>,
    /// The index in which connections start.
    pub default_database: Option<String>,
    /// A server loads every mapping when it starts.
    pub preload: bool,
    /// Defaults for the connections' `es.*` settings.
    pub settings: BTreeMap<String, String>,
}

impl Default for SourceConfig {
    fn default() -> Self {
        Self {
            name: "es".to_owned(),
            cluster: ClusterConfig::default(),
            pushdown: true,
            discover_file: None,
            whitelist_file: None,
            default_database: None,
            preload: false,
            settings: BTreeMap::new(),
        }
    }
}

#[derive(Debug)]
pub struct Source {
    name: String,
    cluster: Cluster,
    settings: Settings,
    discover_file: DiscoverFile,
    whitelist: Whitelist,
    default_database: Option<String>,
    preloads: bool,
    cached: DashMap<String, Arc<Mutex<Cached>>>,
    pub(crate) definitions: Mutex<Definitions>,
    expiries: AtomicU64,
    refreshes: AtomicU64,
}

/// How often the source has been expired and refreshed. Whatever was cached at another age is out
/// of date.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Age {
    expiries: u64,
    pub refreshes: u64,
}

impl Source {
    pub(crate) fn new(config: SourceConfig) -> Result<Self> {
        let mut settings = Settings::default();
        if !config.pushdown {
            settings.set(PUSHDOWN.name(), "off")?;
        }
        for (name, value) in &config.settings {
            settings.set(name, value)?;
        }
        Ok(Self {
            cluster: Cluster::new(&config.cluster).map_err(cluster_error)?,
            name: config.name,
            settings,
            discover_file: config
                .discover_file
                .as_deref()
                .map(DiscoverFile::read)
                .transpose()?
                .unwrap_or_default(),
            whitelist: config
                .whitelist_file
                .map(|path| Whitelist::read(&path, config.default_database.as_deref()))
                .transpose()?
                .unwrap_or_default(),
            default_database: config.default_database,
            preloads: config.preload,
            cached: DashMap::new(),
            definitions: Mutex::default(),
            expiries: AtomicU64::new(0),
            refreshes: AtomicU64::new(0),
        })
    }

    /// The same source under another login, with nothing cached.
    pub(crate) fn with_login(&self, auth: &Auth) -> Result<Self> {
        let cluster = ClusterConfig {
            auth: auth.clone(),
            ..self.cluster.config().clone()
        };
        Ok(Self {
            settings: self.settings.clone(),
            discover_file: self.discover_file.clone(),
            whitelist: self.whitelist.clone(),
            ..Self::new(SourceConfig {
                name: self.name.clone(),
                cluster,
                default_database: self.default_database.clone(),
                ..SourceConfig::default()
            })?
        })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn cluster(&self) -> &Cluster {
        &self.cluster
    }

    /// The configured defaults of the connections' settings.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn default_database(&self) -> Option<&str> {
        self.default_database.as_deref()
    }

    /// Loads every table that is listed, if the configuration asks for that.
    pub async fn preload(&self) -> Result<()> {
        if self.preloads {
            let listed = self
                .listing()
                .await?
                .into_iter()
                .filter(|entry| !entry.hidden);
            let names: Vec<_> = listed.map(|entry| (entry.name, None)).collect();
            self.tables(&names, &Settings::default()).await?;
        }
        Ok(())
    }

    /// Has each mapping checked at its next use. Existing columns keep their types.
    pub fn expire(&self) {
        self.expiries.fetch_add(1, SeqCst);
    }

    /// Like [`Self::expire`], for one name.
    pub async fn expire_table(&self, name: &str) {
        self.lock(name).await.expire();
    }

    /// Has each table loaded and probed anew, counting the arrays that reads have met.
    pub fn refresh(&self) {
        self.cluster.forget_capabilities();
        self.refreshes.fetch_add(1, SeqCst);
    }

    /// The table of an index, alias, data stream or pattern, or of one mapping type in it.
    pub async fn table(
        &self,
        name: &Name,
        mapping_type: Option<&Name>,
        settings: &Settings,
    ) -> Result<Arc<Table>> {
        let (name, mut cached) = self.find(name).await?;
        let Some(wanted) = mapping_type else {
            return cached.table(self, &name, None, settings).await;
        };
        if wanted
            .find(cached.type_names()?.iter().map(String::as_str))
            .is_none()
        {
            self.expire();
            cached.check(self, &name).await?;
        }
        let types = cached.type_names()?;
        match wanted.find(types.iter().map(String::as_str)) {
            Some(found) => cached.table(self, &name, Some(found), settings).await,
            None => {
                let known: Vec<_> = types
                    .iter()
                    .map(|known| format!("\"{name}.{known}\""))
                    .collect();
                let hint = if known.is_empty() {
                    "The index has no tables yet.".to_owned()
                } else {
                    format!("The index has {}.", known.join(", "))
                };
                Err(no_such_table(&format!("{name}.{wanted}")).with_hint(hint))
            }
        }
    }

    /// Many tables by exact name and type, with few requests. `None` stands for one that is gone.
    pub async fn tables(
        &self,
        names: &[(String, Option<String>)],
        settings: &Settings,
    ) -> Result<Vec<Option<Arc<Table>>>> {
        if names.len() >= BULK_LOAD {
            let (age, started) = (self.age(), Instant::now());
            let indices = self.cluster.indices("*").await.map_err(cluster_error)?;
            let took = started.elapsed();
            for index in indices {
                let name = index.name.clone();
                self.lock(&name)
                    .await
                    .update((self, &name), vec![index], age, took);
            }
        }
        let load = |(name, mapping_type): (String, Option<String>)| async move {
            match self
                .table(
                    &Name::exact(name),
                    mapping_type.map(Name::exact).as_ref(),
                    settings,
                )
                .await
            {
                Err(error)
                    if matches!(
                        error.state(),
                        SqlState::UndefinedTable | SqlState::InsufficientPrivilege
                    ) =>
                {
                    Ok(None)
                }
                table => table.map(Some),
            }
        };
        futures::stream::iter(names.to_vec())
            .map(load)
            .buffered(CONCURRENT_LOADS)
            .try_collect()
            .await
    }

    /// The real name of an index taken as a database, and the names of its tables.
    pub async fn database(&self, name: &Name) -> Result<(String, BTreeSet<String>)> {
        let (name, cached) = self.find(name).await?;
        Ok((name, cached.type_names()?))
    }

    pub(crate) fn age(&self) -> Age {
        Age {
            expiries: self.expiries.load(SeqCst),
            refreshes: self.refreshes.load(SeqCst),
        }
    }

    pub(crate) fn whitelist(&self) -> &Whitelist {
        &self.whitelist
    }

    pub(crate) fn discover_file(&self) -> &DiscoverFile {
        &self.discover_file
    }

    /// Tries the name as PostgreSQL reads it, then the one listed name that differs only in case,
    /// or in having `-` for `_`.
    async fn find(&self, name: &Name) -> Result<(String, OwnedMutexGuard<Cached>)> {
        let folded = name.folded();
        if let Some(cached) = self.existing(&folded).await? {
            return Ok((folded.into_owned(), cached));
        }
        // The listing only improves the answer, and some users may not list.
        let listed = self.cluster.names().await.unwrap_or_default();
        let listed = || {
            listed
                .iter()
                .map(|listed| &*listed.name)
                .filter(|name| self.whitelist.shows_database(name))
        };
        let mut spelled_alike = listed().filter(|listed| listed.replace('-', "_") == folded);
        let only_alike = spelled_alike
            .next()
            .filter(|_| spelled_alike.next().is_none());
        if let Some(real) = name.find(listed()).or(only_alike.filter(|_| !name.quoted))
            && let Some(cached) = self.existing(real).await?
        {
            return Ok((real.to_owned(), cached));
        }
        let error = no_such_table(&folded);
        Err(match near_miss(&folded, listed()) {
            Some(near) => error.with_near_miss(near),
            None => error.with_hint(format!(
                "SHOW TABLES lists the tables of data source \"{}\".",
                self.name
            )),
        })
    }

    async fn existing(&self, name: &str) -> Result<Option<OwnedMutexGuard<Cached>>> {
        let mut cached = self.lock(name).await;
        if cached.check(self, name).await? {
            return Ok(Some(cached));
        }
        self.cached.remove(name);
        Ok(None)
    }

    async fn lock(&self, name: &str) -> OwnedMutexGuard<Cached> {
        let slot = Arc::clone(&self.cached.entry(name.to_owned()).or_default());
        slot.lock_owned().await
    }
}

fn no_such_table(name: &str) -> Error {
    Error::new(
        SqlState::UndefinedTable,
        format!("relation \"{name}\" does not exist"),
    )
}

/// A configuration file's text: in the encoding of its byte-order mark, in UTF-8, or else in
/// Latin-1.
pub fn decode_text(bytes: &[u8]) -> String {
    match encoding_rs::UTF_8.decode(bytes) {
        (text, _, false) => text.into_owned(),
        _ => encoding_rs::WINDOWS_1252.decode(bytes).0.into_owned(),
    }
}

/// Reads JSON that may have comments and trailing commas. `form` is an example of it.
pub(crate) fn read_json_file<T: serde::de::DeserializeOwned>(
    kind: &str,
    path: &Path,
    form: &str,
) -> Result<T> {
    let invalid = |cause: String| {
        Error::new(
            SqlState::ConfigFileError,
            format!("{kind} file {}: {cause}", path.display()),
        )
        .with_hint(format!("It holds JSON such as {form}."))
    };
    let bytes = std::fs::read(path).map_err(|error| invalid(error.to_string()))?;
    json5::from_str(&decode_text(&bytes)).map_err(|error| invalid(error.to_string()))
}
