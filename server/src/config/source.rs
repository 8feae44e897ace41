//! A data source in the configuration file.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use elastigres_algolia::{Algolia, AlgoliaConfig};
use elastigres_catalog::SourceConfig;
use elastigres_cluster::{Auth, ClusterConfig, Gate, Secret};
use elastigres_engine::External;
use elastigres_readers::database::{Database, DatabaseConfig, DatabaseKind};
use serde::Deserialize;
use toml::Value;

use super::MAIN_SOURCE;
use super::values::{duration, environment, secret};
use crate::{Failure, print};

const ALGOLIA: &str = "algolia";

/// Secrets and URLs are read as any value, because serde's errors would quote a mistyped one.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct SourceSection {
    #[serde(rename = "type")]
    kind: Option<String>,
    #[serde(alias = "endpoint")]
    pub(super) url: Option<Value>,
    /// Lakeflow's name for the kind of login.
    authentication: Option<String>,
    application_id: Option<String>,
    user: Option<String>,
    password: Option<Value>,
    password_env: Option<String>,
    password_file: Option<PathBuf>,
    api_key: Option<Value>,
    api_key_env: Option<String>,
    api_key_file: Option<PathBuf>,
    token: Option<Value>,
    token_env: Option<String>,
    token_file: Option<PathBuf>,
    ca_file: Option<PathBuf>,
    verify_ssl: Option<bool>,
    connect_timeout: Option<String>,
    read_timeout: Option<String>,
    retries: Option<u32>,
    max_requests: Option<std::num::NonZeroU16>,
    pushdown: Option<bool>,
    discover_file: Option<PathBuf>,
    whitelist_file: Option<PathBuf>,
    #[serde(default)]
    settings: toml::Table,
}

impl SourceSection {
    pub(super) fn settings(&self) -> BTreeMap<String, String> {
        let mut settings = BTreeMap::new();
        flatten("", &self.settings, &mut settings);
        settings
    }

    pub(super) fn is_external(&self) -> bool {
        self.kind
            .as_deref()
            .is_some_and(|kind| kind == ALGOLIA || DatabaseKind::named(kind).is_some())
    }

    /// Relative paths start at `folder`.
    pub(super) fn resolve(self, name: &str, folder: &Path) -> Result<SourceConfig, Failure> {
        if let Some(kind) = self
            .kind
            .as_deref()
            .filter(|kind| !["elasticsearch", "opensearch"].contains(kind))
        {
            return Err(format!(
                "type is \"{kind}\", but must be elasticsearch, opensearch, postgresql, mysql, mariadb or algolia"
            ));
        }
        let from_environment = if name == MAIN_SOURCE {
            environment_auth()?
        } else {
            Auth::None
        };
        let (defaults, settings) = (ClusterConfig::default(), self.settings());
        let cluster = ClusterConfig {
            urls: urls(self.url.as_ref())?,
            auth: if from_environment == Auth::None {
                self.auth(folder)?
            } else {
                from_environment
            },
            ca_file: self.ca_file.map(|path| folder.join(path)),
            verify_ssl: self.verify_ssl.unwrap_or(defaults.verify_ssl),
            connect_timeout: duration(
                "connect_timeout",
                self.connect_timeout,
                defaults.connect_timeout,
            )?,
            read_timeout: duration("read_timeout", self.read_timeout, defaults.read_timeout)?,
            retries: self.retries.unwrap_or(defaults.retries),
            gate: Arc::new(
                self.max_requests
                    .map_or_else(Gate::default, |most| Gate::new(most.get())),
            ),
            ..defaults
        };
        match (
            self.authentication
                .map(|kind| kind.to_ascii_uppercase())
                .as_deref(),
            &cluster.auth,
        ) {
            (None, _) | (Some("API_KEY"), Auth::ApiKey(_)) | (Some("BEARER"), Auth::Bearer(_)) => {}
            _ => {
                return Err(
                    "authentication is API_KEY with an api_key, or BEARER with a token".to_owned(),
                );
            }
        }

        Ok(SourceConfig {
            name: name.to_owned(),
            cluster,
            pushdown: self.pushdown.unwrap_or(true),
            discover_file: self.discover_file.map(|path| folder.join(path)),
            settings,
            whitelist_file: self.whitelist_file.map(|path| folder.join(path)),
            ..SourceConfig::default()
        })
    }

    pub(super) fn resolve_external(self, name: &str, folder: &Path) -> Result<External, Failure> {
        let external = if self.kind.as_deref() == Some(ALGOLIA) {
            Algolia::new(&self.algolia(name, folder)?).map(External::Algolia)
        } else {
            Database::new(&self.database(name, folder)?).map(External::Database)
        };
        external.map_err(|error| print::explain(&error, None))
    }

    fn algolia(self, name: &str, folder: &Path) -> Result<AlgoliaConfig, Failure> {
        let (Auth::ApiKey(api_key), Some(application_id)) =
            (self.auth(folder)?, self.application_id)
        else {
            return Err("application_id and api_key must be given".to_owned());
        };
        Ok(AlgoliaConfig {
            name: name.to_owned(),
            application_id,
            api_key,
            urls: self.url.map_or(Ok(Vec::new()), |url| urls(Some(&url)))?,
        })
    }

    fn database(self, name: &str, folder: &Path) -> Result<DatabaseConfig, Failure> {
        let (Some(kind), Some(Value::String(url))) = (
            self.kind.as_deref().and_then(DatabaseKind::named),
            &self.url,
        ) else {
            return Err("url must be given, as a string".to_owned());
        };
        let mut config = DatabaseConfig::new(name.to_owned(), kind, Secret::new(url));
        config.password = self.password(folder)?.map(Secret::new);
        (config.user, config.ca_file, config.verify_ssl) = (
            self.user,
            self.ca_file.map(|path| folder.join(path)),
            self.verify_ssl,
        );
        Ok(config)
    }

    fn password(&self, folder: &Path) -> Result<Option<String>, Failure> {
        secret(
            "password",
            (&self.password, &self.password_env, &self.password_file),
            folder,
        )
    }

    fn auth(&self, folder: &Path) -> Result<Auth, Failure> {
        auth(
            self.user.clone(),
            self.password(folder)?,
            secret(
                "api_key",
                (&self.api_key, &self.api_key_env, &self.api_key_file),
                folder,
            )?,
            secret(
                "token",
                (&self.token, &self.token_env, &self.token_file),
                folder,
            )?,
        )
    }
}

fn environment_auth() -> Result<Auth, Failure> {
    let [user, password, api_key, token] = ["USER", "PASSWORD", "API_KEY", "TOKEN"]
        .map(|key| environment(&format!("ELASTIGRES_{key}")));
    auth(user, password, api_key, token)
        .map_err(|why| format!("in the ELASTIGRES_ variables, {why}"))
}

fn auth(
    user: Option<String>,
    password: Option<String>,
    api_key: Option<String>,
    token: Option<String>,
) -> Result<Auth, Failure> {
    match (user, password, api_key, token) {
        (None, None, None, None) => Ok(Auth::None),
        (Some(user), Some(password), None, None) => Ok(Auth::Basic {
            user,
            password: Secret::new(password),
        }),
        (None, None, Some(key), None) => Ok(Auth::ApiKey(Secret::new(key))),
        (None, None, None, Some(token)) => Ok(Auth::Bearer(Secret::new(token))),
        (_, _, None, None) => Err("a user and a password must be given together".to_owned()),
        _ => Err("give only one of a user with a password, an API key and a token".to_owned()),
    }
}

fn urls(value: Option<&Value>) -> Result<Vec<String>, Failure> {
    let urls = match value {
        Some(Value::String(list)) => {
            Some(list.split(',').map(|url| url.trim().to_owned()).collect())
        }
        Some(Value::Array(items)) => items
            .iter()
            .map(|item| item.as_str().map(str::to_owned))
            .collect(),
        _ => None,
    };
    urls.ok_or_else(|| "url must be given, as a string or a list of strings".to_owned())
}

/// TOML reads an unquoted `es.scroll.size` as nested tables.
fn flatten(prefix: &str, table: &toml::Table, settings: &mut BTreeMap<String, String>) {
    let text = |value: &Value| {
        value
            .as_str()
            .map_or_else(|| value.to_string(), str::to_owned)
    };
    for (key, value) in table {
        let key = format!("{prefix}{key}");
        match value {
            Value::Table(inner) => flatten(&format!("{key}."), inner, settings),
            Value::Array(items) => {
                _ = settings.insert(key, items.iter().map(text).collect::<Vec<_>>().join(","))
            }
            _ => _ = settings.insert(key, text(value)),
        }
    }
}
