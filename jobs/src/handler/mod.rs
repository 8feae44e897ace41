//! Jobs of the Kohesive data import handler.

mod job;
mod mounts;
mod state;
mod store;

use std::path::Path;

use elastigres_engine::Severity;
use elastigres_syntax::{Command, CreateTable, Dialect, Statement};
use elastigres_types::{Error, Result, Type, Value, Zone};
use job::{Job, Load, Query, Target};
use state::{LoadStore, Window};
use store::StateIndex;

use crate::place::{Place, Warnings};
use crate::runner::Runner;
use crate::tree::Node;
use crate::{Console, Invocation, sql};

const SPARK: &str = "SET elastigres.dialect = spark";

pub(crate) async fn run(
    tree: &Node,
    path: &Path,
    invocation: Invocation,
    console: &mut dyn Console,
) -> Result<()> {
    let mut warnings = Warnings::default();
    let job = Job::read(tree, path, &invocation, &mut warnings)?;
    let zone = local_zone();
    let mut runner =
        Runner::open(job.sources, &zone, invocation.dry_run, warnings, console).await?;
    let this_run = jiff::Timestamp::now().as_second() * 1000;
    for mount in &job.mounts {
        mount
            .create_view(&mut runner)
            .await
            .map_err(|error| mount.place.blame(error))?;
    }
    for query in &job.preparations {
        prepare(&mut runner, query)
            .await
            .map_err(|error| query.blame(error, 0))?;
    }
    for load in &job.loads {
        run_load(&mut runner, load, this_run, &zone).await?;
    }
    Ok(())
}

async fn prepare(runner: &mut Runner<'_>, query: &Query) -> Result<()> {
    runner.say(&query.description);
    runner.prepare(SPARK).await?;
    match &elastigres_syntax::parse_as(&query.sql, Dialect::Spark)?[..] {
        [Statement::Command(Command::CreateView(view))] if view.temporary => {
            runner.prepare(&query.sql).await?;
            if let Some(name) = view.name.last().filter(|_| query.is_cached) {
                runner
                    .change(&format!("CACHE TABLE {}", sql::spark_name(&name.folded())))
                    .await
                    .map_err(Error::without_position)?;
            }
        }
        [
            Statement::CreateTable(CreateTable {
                temporary: Some(_), ..
            })
            | Statement::Command(Command::Set { .. }),
        ] => runner.prepare(&query.sql).await?,
        _ => _ = runner.change(&query.sql).await?,
    }
    runner.prepare("RESET elastigres.dialect").await
}

async fn run_load(runner: &mut Runner<'_>, load: &Load, this_run: i64, zone: &Zone) -> Result<()> {
    let blame = |error| load.place.blame(error);
    let index = match &load.target {
        Target::Cluster { source, .. } => {
            StateIndex::of_cluster(&runner.cluster(source).await.map_err(blame)?.0)
                .await
                .map_err(blame)?
        }
        Target::Algolia(algolia) => StateIndex::Algolia(algolia.clone()),
    };
    let store = LoadStore { index, load };
    if runner.dry_run {
        let window = Window {
            last_run: store.last_run().await.map_err(blame)?,
            this_run,
        };
        return insert(runner, load, window, zone).await.map(drop);
    }
    let (lease, window) = state::start(store, this_run).await.map_err(blame)?;
    let interrupter = runner.connection().interrupter();
    let outcome = lease
        .renew_during(insert(runner, load, window, zone), |_| interrupter.close())
        .await;
    let was_interrupted = lease.is_lost();
    let recorded = state::finish(&lease, window, &outcome).await.map_err(blame);
    // The lost lock explains more than the error of the statement that it interrupted.
    let rows = if was_interrupted {
        recorded.and(outcome)
    } else {
        outcome.and_then(|rows| recorded.map(|()| rows))
    }?;
    runner.say(&format!("  {rows} rows"));
    Ok(())
}

async fn insert(runner: &mut Runner<'_>, load: &Load, window: Window, zone: &Zone) -> Result<u64> {
    let [last_run, this_run] =
        [unambiguous(window.last_run, zone), window.this_run].map(|millis| {
            let local = Value::Timestamp(zone.to_local(millis.div_euclid(1000) * 1_000_000));
            format!("{}.0", local.to_text(&Type::Timestamp, zone))
        });
    runner.say(&format!(
        "{} ({}): {last_run} to {this_run}",
        load.query.description, load.id
    ));
    let target = ready_target(runner, load)
        .await
        .map_err(|error| load.place.blame(error))?;
    for (setting, value) in &load.settings {
        runner.prepare(&sql::set(setting, value)).await?;
    }
    runner.prepare(SPARK).await?;
    let query = load
        .query
        .sql
        .replace("{lastRun}", &last_run)
        .replace("{thisRun}", &this_run);
    let blame = |error| load.query.blame(error, 1);
    let (before, after) = match load.deleted_by() {
        // A deletion skips the rows that have no id.
        Some(id) => {
            let id: Vec<_> = id.split('.').map(sql::spark_name).collect();
            (
                " SELECT * FROM (",
                format!("\n) q WHERE {} IS NOT NULL", id.join(".")),
            )
        }
        None => ("", String::new()),
    };
    let bare = query.trim_end().trim_end_matches(';');
    let rows = runner
        .change(&format!("INSERT INTO {target}{before}\n{bare}{after}"))
        .await
        .map_err(blame)?;
    if runner.dry_run {
        runner
            .ask(&format!("EXPLAIN\n{query}"))
            .await
            .map_err(blame)?;
    }
    for setting in load
        .settings
        .keys()
        .map(String::as_str)
        .chain(["elastigres.dialect"])
    {
        runner.prepare(&format!("RESET {setting}")).await?;
    }
    Ok(rows)
}

/// Creates the index if the job defines it, and gives the name to insert into.
async fn ready_target(runner: &mut Runner<'_>, load: &Load) -> Result<String> {
    let (source, mapping_type, definition) = match &load.target {
        Target::Algolia(algolia) => {
            return Ok([algolia.name(), &load.index].map(sql::spark_name).join("."));
        }
        Target::Cluster {
            source,
            mapping_type,
            definition,
        } => (source, mapping_type, definition),
    };
    let (_, capabilities) = runner.cluster(source).await?;
    let is_macro = mapping_type.contains('{');
    if let Some(body) = definition {
        runner
            .change(&sql::create_index(
                source,
                &load.index,
                body,
                Some(&**mapping_type).filter(|_| !is_macro),
            ))
            .await?;
    }
    let keeps_type = capabilities.has_several_types() || (capabilities.has_types() && !is_macro);
    if is_macro && !keeps_type {
        let notice = format!(
            "this cluster has one type in an index, so all rows go to \"{}\", \
             with the column of {mapping_type} kept",
            load.index
        );
        runner.tell(Severity::Notice, notice);
    }
    let parts = if keeps_type {
        [source, &*load.index, mapping_type]
    } else {
        [source, "public", &load.index]
    };
    Ok(parts.map(sql::spark_name).join("."))
}

/// In an hour that the clocks repeat, a local time reads as the later one. Going back keeps every row in the window.
fn unambiguous(millis: i64, zone: &Zone) -> i64 {
    let read_back = zone.to_instant(zone.to_local(millis * 1000)) / 1000;
    millis - (read_back - millis).max(0)
}

fn local_zone() -> Zone {
    let system = jiff::tz::TimeZone::system();
    let named = system.iana_name().and_then(|name| Zone::named(name).ok());
    named
        .or_else(|| Zone::fixed(system.to_offset(jiff::Timestamp::now()).seconds()))
        .unwrap_or_else(Zone::utc)
}

impl Query {
    /// `offset` is the number of lines that stood before the query in the statement.
    fn blame(&self, error: Error, offset: usize) -> Error {
        let within = error.position().map_or(0, |position| {
            (position.line as usize).saturating_sub(offset + 1)
        });
        let line = self.place.line + if self.has_own_lines { within } else { 0 };
        Place {
            line,
            ..self.place.clone()
        }
        .blame(error)
    }
}
