//! CREATE DATASOURCE and DROP DATASOURCE. Such a source lives in its connection alone.

use std::collections::BTreeMap;

use elastigres_algolia::{Algolia, AlgoliaConfig};
use elastigres_catalog::{PUBLIC_SCHEMA, SourceConfig};
use elastigres_cluster::{Auth, Secret};
use elastigres_readers::database::{Database, DatabaseConfig, DatabaseKind};
use elastigres_types::{Error, Name, Result, SqlState, near_miss};

use crate::connection::Connection;
use crate::scope::is_local_schema;
use crate::{External, Role};

const CLUSTER_TYPES: [&str; 3] = ["elasticsearch", "opensearch", "es"];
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
struct Given(BTreeMap<String, String>);

impl Connection {
    pub(crate) fn create_source(
        &mut self,
        name: &str,
        if_not_exists: bool,
        options: &[(String, String)],
    ) -> Result<()> {
        self.require(Role::Admin, "CREATE DATASOURCE")?;
        let exact = Name::exact(name);
        if self.catalog.source(&exact).is_some() || self.external(&exact).is_some() {
            let taken = format!("data source \"{name}\" already exists");
            if !if_not_exists {
                return Err(Error::new(SqlState::DuplicateObject, taken)
                    .with_hint("Choose another name, or DROP DATASOURCE first."));
            }
            self.session.notice(format!("{taken}, skipping"));
            return Ok(());
        }
        if is_local_schema(name) || [PUBLIC_SCHEMA, crate::imports::SCHEMA].contains(&name) {
            return Err(Error::new(
                SqlState::ReservedName,
                format!("\"{name}\" is the name of a schema"),
            )
            .with_hint("Choose another name."));
        }
        let mut given = Given(options.iter().cloned().collect());
        let kind = given.required("type")?;
        if kind.eq_ignore_ascii_case("algolia") {
            let config = AlgoliaConfig {
                name: name.to_owned(),
                application_id: given.required("application_id")?,
                api_key: Secret::new(given.required("api_key")?),
                urls: given
                    .0
                    .remove("url")
                    .iter()
                    .flat_map(|urls| urls.split(','))
                    .map(str::to_owned)
                    .collect(),
            };
            given.refuse_the_rest()?;
            self.externals
                .push(External::Algolia(Algolia::new(&config)?));
            return Ok(());
        }
        let url = given.required("url")?;
        let (user, password) = (
            given.0.remove("user"),
            given.0.remove("password").map(Secret::new),
        );
        let files = self.files();
        let (ca_file, verify_ssl) = (
            given
                .0
                .remove("ca_file")
                .map(|name| files.for_reading(&name))
                .transpose()?,
            given.flag("verify_ssl")?,
        );
        given.0.remove("version");
        if let Some(kind) = DatabaseKind::named(&kind) {
            given.refuse_the_rest()?;
            let mut config = DatabaseConfig::new(name.to_owned(), kind, Secret::new(url));
            (
                config.user,
                config.password,
                config.ca_file,
                config.verify_ssl,
            ) = (user, password, ca_file, verify_ssl);
            config.files = files;
            self.externals
                .push(External::Database(Database::new(&config)?));
            return Ok(());
        }
        if !CLUSTER_TYPES.contains(&&*kind.to_ascii_lowercase()) {
            let error = Error::new(
                SqlState::FeatureNotSupported,
                format!("a data source of type \"{kind}\" is not supported"),
            );
            return Err(error.with_hint(
                "The types are elasticsearch, opensearch, postgresql, mysql, mariadb and algolia.",
            ));
        }
        let mut config = SourceConfig {
            name: name.to_owned(),
            pushdown: given.flag("pushdown")?.unwrap_or(true),
            ..SourceConfig::default()
        };
        (
            config.cluster.urls,
            config.cluster.ca_file,
            config.cluster.verify_ssl,
        ) = (vec![url], ca_file, verify_ssl.unwrap_or(true));
        config.cluster.auth = match (
            user,
            password,
            given.0.remove("api_key"),
            given.0.remove("token"),
        ) {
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
        given.0.remove("cache.level");
        let discovers = given.flag("schemas.discover")? == Some(true);
        let mut file = |key| {
            given
                .0
                .remove(key)
                .map(|name| files.for_reading(&name))
                .transpose()
        };
        config.whitelist_file = file("whitelist")?;
        config.discover_file = file("schemas.discover.config")?.filter(|_| discovers);
        config.settings = given.0.extract_if(.., |key, _| key.contains('.')).collect();
        given.refuse_the_rest()?;
        self.catalog.add(config)
    }

    pub(crate) fn drop_source(&mut self, name: &Name, if_exists: bool) -> Result<()> {
        let found = match self.external(name) {
            Some(database) => Ok(database.name().to_owned()),
            None => self
                .catalog
                .require_source(name)
                .map(|source| source.name().to_owned()),
        };
        let name = match found {
            Err(error) if if_exists => {
                self.session
                    .notice(format!("{}, skipping", error.message()));
                return Ok(());
            }
            found => found?,
        };
        if !self.is_temporary_source(&name) {
            return Err(Error::new(
                SqlState::WrongObjectType,
                format!("data source \"{name}\" is configured"),
            )
            .with_hint("Remove it from the configuration."));
        }
        if self.session.values().namespace.source.name() == name {
            return Err(Error::new(
                SqlState::ObjectInUse,
                format!("data source \"{name}\" is the current one"),
            )
            .with_hint("USE another first."));
        }
        self.externals.retain(|database| database.name() != name);
        self.catalog.remove(&name);
        Ok(())
    }

    /// The source of this name, if it is not a cluster.
    pub(crate) fn external(&self, name: &Name) -> Option<&External> {
        let found = name.find(self.externals.iter().map(|database| database.name()))?;
        self.externals
            .iter()
            .find(|database| database.name() == found)
    }

    pub(crate) fn is_temporary_source(&self, name: &str) -> bool {
        self.engine.catalog.source(&Name::exact(name)).is_none()
            && self
                .engine
                .externals
                .iter()
                .all(|database| database.name() != name)
    }
}

impl Given {
    fn required(&mut self, key: &str) -> Result<String> {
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

    fn refuse_the_rest(&self) -> Result<()> {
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
