//! Turns the options of CREATE DATASOURCE into a source's configuration.

use std::collections::BTreeMap;
use std::path::PathBuf;

use elastigres_algolia::AlgoliaConfig;
use elastigres_catalog::SourceConfig;
use elastigres_cluster::{Auth, Secret};
use elastigres_readers::FileAccess;
use elastigres_readers::database::{DatabaseConfig, DatabaseKind};
use elastigres_types::{Error, Result, SqlState, near_miss};

const KEYS: [&str; 12] = [
    "application_id",
    "whitelist",
    "type",
    "url",
    "user",
    "password",
    "api_key",
    "token",
    "ca_file",
    "verify_ssl",
    "pushdown",
    "version",
];

/// The options that have not been used yet.
pub(super) struct Given(pub(super) BTreeMap<String, String>);

/// How to reach a cluster or a database.
pub(super) struct Endpoint {
    url: String,
    user: Option<String>,
    password: Option<Secret>,
    ca_file: Option<PathBuf>,
    verify_ssl: Option<bool>,
    /// The files that its options may name.
    files: FileAccess,
}

impl Endpoint {
    pub(super) fn database(self, name: &str, kind: DatabaseKind) -> DatabaseConfig {
        let mut config = DatabaseConfig::new(name.to_owned(), kind, Secret::new(self.url));
        (config.user, config.password) = (self.user, self.password);
        (config.ca_file, config.verify_ssl) = (self.ca_file, self.verify_ssl);
        config.files = self.files;
        config
    }
}

impl Given {
    pub(super) fn algolia(mut self, name: &str) -> Result<AlgoliaConfig> {
        let urls = self.0.remove("url");
        let config = AlgoliaConfig {
            name: name.to_owned(),
            application_id: self.required("application_id")?,
            api_key: Secret::new(self.required("api_key")?),
            urls: urls
                .iter()
                .flat_map(|urls| urls.split(','))
                .map(str::to_owned)
                .collect(),
        };
        self.refuse_the_rest().map(|()| config)
    }

    pub(super) fn endpoint(&mut self, files: FileAccess) -> Result<Endpoint> {
        // A server says its version itself.
        self.0.remove("version");
        Ok(Endpoint {
            url: self.required("url")?,
            user: self.0.remove("user"),
            password: self.0.remove("password").map(Secret::new),
            ca_file: self.file("ca_file", &files)?,
            verify_ssl: self.flag("verify_ssl")?,
            files,
        })
    }

    pub(super) fn cluster(mut self, name: &str, endpoint: Endpoint) -> Result<SourceConfig> {
        let mut config = SourceConfig {
            name: name.to_owned(),
            pushdown: self.flag("pushdown")?.unwrap_or(true),
            ..SourceConfig::default()
        };
        config.cluster.urls = vec![endpoint.url];
        config.cluster.ca_file = endpoint.ca_file;
        config.cluster.verify_ssl = endpoint.verify_ssl.unwrap_or(true);
        let (key, token) = (self.0.remove("api_key"), self.0.remove("token"));
        config.cluster.auth = match (endpoint.user, endpoint.password, key, token) {
            (None, None, None, None) => Auth::None,
            (Some(user), Some(password), None, None) => Auth::Basic { user, password },
            (None, None, Some(key), None) => Auth::ApiKey(Secret::new(key)),
            (None, None, None, Some(token)) => Auth::Bearer(Secret::new(token)),
            _ => {
                return Err(invalid(
                    "the login of the data source is unclear",
                    "Give user and password, or api_key, or token.",
                ));
            }
        };
        // Tables load on first use, whatever the level.
        self.0.remove("cache.level");
        let discovers = self.flag("schemas.discover")? == Some(true);
        config.whitelist_file = self.file("whitelist", &endpoint.files)?;
        config.discover_file = self
            .file("schemas.discover.config", &endpoint.files)?
            .filter(|_| discovers);
        config.settings = self.0.extract_if(.., |key, _| key.contains('.')).collect();
        self.refuse_the_rest().map(|()| config)
    }

    fn file(&mut self, key: &str, files: &FileAccess) -> Result<Option<PathBuf>> {
        self.0
            .remove(key)
            .map(|name| files.for_reading(&name))
            .transpose()
    }

    pub(super) fn required(&mut self, key: &str) -> Result<String> {
        self.0.remove(key).ok_or_else(|| {
            invalid(
                &format!("a data source needs the option {key}"),
                "Write (type = 'postgresql', url = 'postgresql://user@host/database').",
            )
        })
    }

    fn flag(&mut self, key: &str) -> Result<Option<bool>> {
        let parse = |text: String| {
            text.to_ascii_lowercase().parse().map_err(|_| {
                invalid(
                    &format!("the option {key} is not a flag"),
                    "Give true or false.",
                )
            })
        };
        self.0.remove(key).map(parse).transpose()
    }

    pub(super) fn refuse_the_rest(&self) -> Result<()> {
        let Some(key) = self.0.keys().next() else {
            return Ok(());
        };
        let hint = near_miss(key, KEYS)
            .filter(|near| near != key)
            .map_or("Leave it out.".to_owned(), |near| {
                format!("Perhaps you meant {near}.")
            });
        Err(invalid(
            &format!("this type of data source has no option \"{key}\""),
            &hint,
        ))
    }
}

fn invalid(message: &str, hint: &str) -> Error {
    Error::new(SqlState::InvalidParameterValue, message).with_hint(hint)
}
