//! Pipelines of the Lakeflow connector.
//!
//! A run copies a table's new rows into Parquet files of its own, merges those into the
//! destination, and then saves the offset. Merging a row twice does no harm, so a run may safely
//! read rows that an earlier one has read.

mod extract;
mod merge_rules;
mod offset;
mod spec;
mod to_cluster;
mod to_folder;

use std::path::Path;

use elastigres_catalog::SourceConfig;
use elastigres_settings::Settings;
use elastigres_types::{Error, Name, Result, SqlState, Zone};
use extract::{Extraction, array_names};
use spec::{Pipeline, TableSpec};
use to_cluster::ClusterTable;
use to_folder::FolderTable;

use crate::place::{Entry, Warnings};
use crate::runner::Runner;
use crate::tree::Node;
use crate::{Console, Invocation, Sources, sql};

/// The columns of a table that keeps its history.
const START: &str = "\"__START_AT\"";
const END: &str = "\"__END_AT\"";

pub(crate) fn is_pipeline(tree: &Node) -> bool {
    ["pipeline_spec", "connection_name", "objects"]
        .iter()
        .any(|key| tree.get(key).is_some())
}

pub(crate) async fn run(
    tree: &Node,
    invocation: Invocation,
    console: &mut dyn Console,
) -> Result<()> {
    let Invocation {
        mut sources,
        cluster,
        destination,
        dry_run,
    } = invocation;
    let (destination, mut warnings) = (destination.unwrap_or_default(), Warnings::default());
    if sources
        .externals
        .iter()
        .any(|source| source.name() == destination)
    {
        return Err(
            Error::unsupported(format!("a pipeline into data source \"{destination}\""))
                .with_hint("Give --to a cluster or a folder."),
        );
    }
    let to_folder = sources
        .clusters
        .iter()
        .all(|source| source.name != destination);
    let pipeline = Pipeline::read(tree, to_folder, &mut warnings)?;
    connect(&mut sources, &pipeline.connection, cluster)?;
    let mut runner = Runner::open(sources, &Zone::utc(), dry_run, warnings, console).await?;
    for table in &pipeline.tables {
        let copying = copy(
            &mut runner,
            &pipeline.connection.text,
            table,
            (&destination, to_folder),
        );
        copying.await.map_err(|error| {
            if error.state() == SqlState::ConfigFileError {
                error
            } else {
                table.place.blame(error)
            }
        })?;
    }
    Ok(())
}

/// Makes sure that a data source has the connection's name. A URL from the command line replaces
/// that source's own.
fn connect(
    sources: &mut Sources,
    connection: &Entry,
    cluster: Option<elastigres_cluster::ClusterConfig>,
) -> Result<()> {
    match (
        sources
            .clusters
            .iter_mut()
            .find(|source| source.name == connection.text),
        cluster,
    ) {
        (Some(source), Some(cluster)) => source.cluster.urls = cluster.urls,
        (Some(_), None) => {}
        (None, Some(cluster)) => sources.clusters.push(SourceConfig {
            name: connection.text.clone(),
            cluster,
            ..SourceConfig::default()
        }),
        (None, None) => {
            return Err(connection.place.error(
                format!("no data source is called \"{}\"", connection.text),
                "Give --config with a source of that name, or --url.",
            ));
        }
    }
    Ok(())
}

async fn copy(
    runner: &mut Runner<'_>,
    connection: &str,
    spec: &TableSpec,
    (destination, to_folder): (&str, bool),
) -> Result<()> {
    let (source, _) = runner.cluster(connection).await?;
    let table = source
        .table(&Name::exact(&spec.source), None, &Settings::default())
        .await?;
    let mut extraction = Extraction::new(&source, table, spec).await?;
    let (read, written) = if to_folder {
        let folder = FolderTable::open(
            spec.path()
                .fold(Path::new(destination).to_owned(), |path, part| {
                    path.join(part)
                }),
            runner.dry_run,
        )
        .await?;
        extraction.keep_arrays(folder.arrays(runner).await?).await?;
        let staged = extraction.stage(runner, folder.offset()?).await?;
        let written = folder.merge(runner, &extraction.rules, &staged).await?;
        folder.finish(&staged.offset).await?;
        (staged.rows, written)
    } else {
        let target = ClusterTable::open(
            runner.cluster(destination).await?.0,
            &spec.destination,
            &extraction,
        )
        .await?;
        extraction
            .keep_arrays(array_names(&target.columns()))
            .await?;
        let staged = extraction.stage(runner, target.offset().await?).await?;
        let written = target.merge(runner, &extraction.rules, &staged).await?;
        if !runner.dry_run {
            target.finish(&staged.offset).await?;
        }
        (staged.rows, written)
    };
    if !runner.dry_run {
        runner.say(&format!(
            "{} to {destination}/{}: {read} rows read, {written} written",
            spec.source,
            spec.path().collect::<Vec<_>>().join("/")
        ));
    }
    Ok(())
}

/// SQL for all the values of a row. It identifies a version of a row whose cursor is NULL.
fn content(row: &str) -> String {
    format!("jsonb_strip_nulls(to_jsonb({row}))")
}

fn read_parquet(path: &Path) -> String {
    format!("read_parquet({})", sql::literal(&path.to_string_lossy()))
}

fn io_error(path: &Path, error: &std::io::Error) -> Error {
    Error::new(
        SqlState::IoError,
        format!("cannot use {}: {error}", path.display()),
    )
    .with_hint("Check that it is writable, and that the disk has room.")
}
