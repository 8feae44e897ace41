//! Configuration from flags, the environment and a file, in that order of precedence.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use elastigres_catalog::{SourceConfig, decode_text};
use elastigres_cluster::{Auth, ClusterConfig, Secret};
use elastigres_engine::{Engine, FileAccess};
use elastigres_import::External;
use elastigres_import::algolia::{Algolia, AlgoliaConfig};
use elastigres_import::database::{Database, DatabaseConfig, DatabaseKind};
use elastigres_jobs::{Sources, xsql};
use serde::Deserialize;
use toml::Value;

use crate::{Failure, print};

/// The source that `--url` and the environment describe.
const MAIN_SOURCE: &str = "es";
const ALGOLIA: &str = "algolia";

#[derive(clap::Args)]
#[group(skip)]
pub(crate) struct Arguments {
    /// The cluster: one URL, or several nodes separated by commas [default: http://localhost:9200]
    ///
    /// A login comes from user:password@ in the URL, or from the environment: ELASTIGRES_USER and
    /// ELASTIGRES_PASSWORD, ELASTIGRES_API_KEY, or ELASTIGRES_TOKEN.
    #[arg(long, env = "ELASTIGRES_URL", hide_env_values = true)]
    url: Option<String>,
    /// A configuration file: TOML, or XSQL's xsql.conf
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

pub(crate) struct Config {
    pub(crate) listen: Option<String>,
    pub(crate) import_dir: Option<PathBuf>,
    pub(crate) sources: Sources,
    /// The cluster that `--url` names, with its login.
    pub(crate) overriding_cluster: Option<ClusterConfig>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    listen: Option<String>,
    import_dir: Option<PathBuf>,
    default_source: Option<String>,
    #[serde(default)]
    sources: BTreeMap<String, Source>,
}

/// Secrets and URLs are read as any value, because serde's errors would quote a mistyped one.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct Source {
    #[serde(rename = "type")]
    kind: Option<String>,
    #[serde(alias = "endpoint")]
    url: Option<Value>,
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
    pushdown: Option<bool>,
    discover_file: Option<PathBuf>,
    whitelist_file: Option<PathBuf>,
    #[serde(default)]
    settings: toml::Table,
}

impl Config {
    pub(crate) fn load(arguments: &Arguments) -> Result<Self, Failure> {
        let Some(path) = &arguments.config else {
            return Self::of_toml(File::default(), Path::new(""), arguments);
        };
        let bytes = std::fs::read(path)
            .map_err(|error| format!("cannot read {}: {error}", path.display()))?;
        let text = decode_text(&bytes);
        if !xsql::is_xsql(&text) {
            return Self::of_toml(
                parse(path, &text)?,
                path.parent().unwrap_or(Path::new("")),
                arguments,
            );
        }
        let (mut sources, warnings) =
            xsql::read(path).map_err(|error| print::explain(&error, None))?;
        warnings
            .iter()
            .for_each(|warning| eprintln!("WARNING:  {warning}"));
        let mut overriding_cluster = None;
        if let Some(url) = &arguments.url
            && let Some(source) = sources
                .clusters
                .iter_mut()
                .find(|source| source.name == sources.default)
        {
            source.cluster.urls = vec![url.clone()];
            overriding_cluster = Some(source.cluster.clone());
        }
        Ok(Self {
            listen: None,
            import_dir: None,
            sources,
            overriding_cluster,
        })
    }

    pub(crate) fn into_engine(self, files: FileAccess) -> Result<Engine, Failure> {
        self.sources
            .into_engine(files)
            .map_err(|error| print::explain(&error, None))
    }

    /// Relative paths start at `folder`.
    fn of_toml(mut file: File, folder: &Path, arguments: &Arguments) -> Result<Self, Failure> {
        let is_external = |_: &String, source: &mut Source| {
            source
                .kind
                .as_deref()
                .is_some_and(|kind| kind == ALGOLIA || DatabaseKind::named(kind).is_some())
        };
        let externals = file
            .sources
            .extract_if(.., is_external)
            .map(|(name, source)| {
                source
                    .resolve_external(&name, folder)
                    .map_err(|why| format!("source \"{name}\": {why}"))
            });
        let externals = externals.collect::<Result<_, _>>()?;
        if arguments.url.is_some() || file.sources.is_empty() {
            let url = arguments
                .url
                .clone()
                .unwrap_or_else(|| ClusterConfig::default().urls.join(","));
            file.sources.entry(MAIN_SOURCE.to_owned()).or_default().url = Some(url.into());
        }
        let default = match (file.default_source, file.sources.keys().next()) {
            (Some(name), _) => name,
            (None, Some(only)) if file.sources.len() == 1 => only.clone(),
            (None, _) if file.sources.contains_key(MAIN_SOURCE) => MAIN_SOURCE.to_owned(),
            (None, _) => {
                return Err("there are several sources: name one as default_source".to_owned());
            }
        };
        let clusters = file.sources.into_iter().map(|(name, source)| {
            source
                .resolve(&name, folder)
                .map_err(|why| format!("source \"{name}\": {why}"))
        });
        let clusters: Vec<SourceConfig> = clusters.collect::<Result<_, _>>()?;
        let overriding = clusters
            .iter()
            .find(|source| source.name == MAIN_SOURCE && arguments.url.is_some());
        Ok(Self {
            listen: file.listen,
            import_dir: file.import_dir.map(|path| folder.join(path)),
            overriding_cluster: overriding.map(|source| source.cluster.clone()),
            sources: Sources {
                clusters,
                externals,
                default,
            },
        })
    }
}

fn parse(path: &Path, text: &str) -> Result<File, Failure> {
    // The error's own text quotes the line, which may hold a password.
    toml::from_str(text).map_err(|error| {
        let before = text
            .get(..error.span().map_or(0, |span| span.start))
            .unwrap_or_default();
        format!(
            "{}, line {}: {}",
            path.display(),
            before.matches('\n').count() + 1,
            error.message()
        )
    })
}

impl Source {
    /// Relative paths start at `folder`.
    fn resolve(self, name: &str, folder: &Path) -> Result<SourceConfig, Failure> {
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
        let defaults = ClusterConfig::default();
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
        let mut settings = BTreeMap::new();
        flatten("", &self.settings, &mut settings);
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

    fn resolve_external(self, name: &str, folder: &Path) -> Result<External, Failure> {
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

/// A secret that is given as a value, an environment variable or a file.
fn secret(
    key: &str,
    given: (&Option<Value>, &Option<String>, &Option<PathBuf>),
    folder: &Path,
) -> Result<Option<String>, Failure> {
    match given {
        (None, None, None) => Ok(None),
        (Some(Value::String(text)), None, None) => Ok(Some(text.clone())),
        (Some(_), None, None) => Err(format!("{key} must be in quotes")),
        (None, Some(variable), None) => environment(variable)
            .map(Some)
            .ok_or_else(|| format!("{key}_env names the variable {variable}, which is not set")),
        (None, None, Some(file)) => std::fs::read_to_string(folder.join(file))
            .map(|text| Some(text.trim_end_matches(['\r', '\n']).to_owned()))
            .map_err(|error| format!("cannot read {key}_file {}: {error}", file.display())),
        _ => Err(format!("give only one of {key}, {key}_env and {key}_file")),
    }
}

fn environment(variable: &str) -> Option<String> {
    std::env::var(variable)
        .ok()
        .filter(|value| !value.is_empty())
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

fn duration(key: &str, text: Option<String>, default: Duration) -> Result<Duration, Failure> {
    let Some(text) = text else {
        return Ok(default);
    };
    let units = [
        ("ms", 0.001),
        ("s", 1.0),
        ("min", 60.0),
        ("m", 60.0),
        ("h", 3600.0),
    ];
    units
        .iter()
        .find_map(|(unit, seconds)| {
            Some(text.strip_suffix(unit)?.trim().parse::<f64>().ok()? * seconds)
        })
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .filter(|duration| !duration.is_zero())
        .ok_or_else(|| {
            format!("{key} is \"{text}\", but must be a time such as \"500ms\", \"5s\" or \"2m\"")
        })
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

#[cfg(test)]
mod tests {
    use super::*;

    const EXAMPLE: &str = include_str!("../../conf/elastigres.toml");

    #[test]
    fn the_example_loads() {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../conf/elastigres.toml");
        let config = Config::load(&Arguments {
            url: None,
            config: Some(path),
        })
        .unwrap();
        assert_eq!(config.sources.default, "es");
        config.into_engine(FileAccess::None).unwrap();
    }

    #[test]
    fn every_commented_key_of_the_example_exists() {
        // Prose has a space after the `#`; a key that is turned off has none.
        let enabled: Vec<_> = EXAMPLE
            .lines()
            .map(|line| {
                line.strip_prefix('#')
                    .filter(|rest| !rest.starts_with(' '))
                    .unwrap_or(line)
            })
            .collect();
        let file: File = toml::from_str(&enabled.join("\n"))
            .map_err(|error| error.to_string())
            .unwrap();
        let mut settings = BTreeMap::new();
        flatten("", &file.sources["es"].settings, &mut settings);
        assert!(!settings.is_empty());
        for (key, value) in settings {
            elastigres_catalog::Options::default()
                .set(&key, &value)
                .unwrap();
        }
    }
}
