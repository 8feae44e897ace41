//! Configuration from flags, the environment and a file, in that order of precedence.

mod serving;
mod source;
pub(crate) mod values;
pub(crate) mod workers;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use elastigres_catalog::{SourceConfig, decode_text};
use elastigres_cluster::ClusterConfig;
use elastigres_engine::{Engine, Policy};
use elastigres_jobs::{Sources, xsql};
use serde::Deserialize;
pub(crate) use serving::{Limits, LoginMode, Serving, Tls, User};
use source::SourceSection;

use crate::{Failure, print};

/// The source that `--url` and the environment describe.
const MAIN_SOURCE: &str = "es";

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
    pub(crate) serving: Serving,
    pub(crate) workers: workers::Table,
    /// Where the paths in `workers` start.
    pub(crate) folder: PathBuf,
    pub(crate) sources: Sources,
    /// The cluster that `--url` names, with its login.
    pub(crate) overriding_cluster: Option<ClusterConfig>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    listen: Option<String>,
    import_dir: Option<PathBuf>,
    metrics_listen: Option<String>,
    login: Option<LoginMode>,
    #[serde(default)]
    read_only: bool,
    log_slow: Option<String>,
    #[serde(default)]
    tls: Tls,
    #[serde(default)]
    users: BTreeMap<String, User>,
    #[serde(default)]
    limits: Limits,
    #[serde(default)]
    workers: workers::Table,
    default_source: Option<String>,
    #[serde(default)]
    sources: BTreeMap<String, SourceSection>,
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
            serving: Serving::default(),
            workers: workers::Table::default(),
            folder: PathBuf::new(),
            sources,
            overriding_cluster,
        })
    }

    pub(crate) fn into_engine(self, policy: Policy) -> Result<Engine, Failure> {
        self.sources
            .into_engine(policy)
            .map_err(|error| print::explain(&error, None))
    }

    /// Relative paths start at `folder`.
    fn of_toml(mut file: File, folder: &Path, arguments: &Arguments) -> Result<Self, Failure> {
        let externals = file
            .sources
            .extract_if(.., |_, source| source.is_external())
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
            serving: Serving {
                listen: file.listen,
                metrics_listen: file.metrics_listen,
                import_dir: file.import_dir.map(|path| folder.join(path)),
                login: file.login,
                read_only: file.read_only,
                log_slow: file.log_slow,
                tls: file.tls.within(folder),
                users: file.users,
                limits: file.limits,
            },
            workers: file.workers,
            folder: folder.to_owned(),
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

#[cfg(test)]
mod tests {
    use super::*;

    const EXAMPLE: &str = include_str!("../../../conf/elastigres.toml");

    #[test]
    fn the_example_loads() {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../conf/elastigres.toml");
        let config = Config::load(&Arguments {
            url: None,
            config: Some(path),
        })
        .unwrap();
        assert_eq!(config.sources.default, "es");
        config
            .into_engine(Policy::new(elastigres_engine::FileAccess::None))
            .unwrap();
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
        let settings = file.sources["es"].settings();
        assert!(!settings.is_empty());
        for (key, value) in settings {
            elastigres_settings::Settings::default()
                .set(&key, &value)
                .unwrap();
        }
    }
}
