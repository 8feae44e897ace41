//! Reads the files of the tools that elastigres replaces, and runs them as engine statements.

mod csv_loader;
mod es_settings;
mod handler;
mod lakeflow;
mod place;
mod properties;
mod runner;
mod sql;
mod tree;
pub mod xsql;

use std::path::Path;

pub use csv_loader::infer::{Inferred, infer};
use elastigres_catalog::{Catalog, SourceConfig};
use elastigres_cluster::ClusterConfig;
use elastigres_engine::{Engine, External, Interrupter, Notice, Policy, Progress};
use elastigres_types::{Error, Result, SqlState};

/// The data sources of a configuration.
#[derive(Debug, Clone, Default)]
pub struct Sources {
    pub clusters: Vec<SourceConfig>,
    pub externals: Vec<External>,
    /// The name of the default cluster.
    pub default: String,
}

/// What the command line says of a run.
#[derive(Debug, Clone, Default)]
pub struct Invocation {
    pub sources: Sources,
    /// Takes the place of the cluster that the file names.
    pub cluster: Option<ClusterConfig>,
    /// A pipeline's destination: a data source, or else a folder.
    pub destination: Option<String>,
    /// Print the statements and check the connections, and change nothing.
    pub dry_run: bool,
}

/// Receives a run's output and progress.
pub trait Console: Send + Sync {
    fn line(&mut self, text: &str);

    fn notice(&mut self, notice: &Notice);

    fn progress(&mut self, progress: Progress);

    /// Called once the run has a connection, with the means to interrupt it.
    fn connected(&mut self, interrupter: Interrupter);
}

impl Sources {
    pub fn into_engine(self, policy: Policy) -> Result<Engine> {
        Ok(Engine::new(
            Catalog::new(self.clusters, &self.default)?,
            self.externals,
            policy,
        ))
    }
}

/// Runs an import handler's job, a CSV loader's properties or a Lakeflow pipeline.
pub async fn run(path: &Path, invocation: Invocation, console: &mut dyn Console) -> Result<()> {
    let text = place::read_text(path)?;
    let is_properties = path
        .extension()
        .is_some_and(|extension| extension.eq_ignore_ascii_case("properties"))
        || text
            .lines()
            .any(|line| line.trim_start().starts_with("index.mapping"));
    let tree = (!is_properties)
        .then(|| tree::read(path, &text))
        .transpose()?;
    let is_pipeline = tree.as_ref().is_some_and(lakeflow::is_pipeline);
    if is_pipeline != invocation.destination.is_some() {
        let (message, hint) = if is_pipeline {
            (
                "a pipeline needs a destination",
                "Give --to with a folder or the name of a data source.",
            )
        } else {
            (
                "--to is only for a pipeline",
                "The file names its own target; --url overrides its cluster.",
            )
        };
        return Err(Error::new(
            SqlState::InvalidParameterValue,
            format!("{}: {message}", path.display()),
        )
        .with_hint(hint));
    }
    match tree {
        None => csv_loader::run(properties::read(path, &text)?, path, invocation, console).await,
        Some(tree) if is_pipeline => lakeflow::run(&tree, invocation, console).await,
        Some(tree) => handler::run(&tree, path, invocation, console).await,
    }
}
