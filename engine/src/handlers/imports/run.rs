//! RUN IMPORT.

use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use elastigres_catalog::Namespace;
use elastigres_checkpoints::saved_import::ImportLease;
use elastigres_types::datetime::clock;
use elastigres_types::{Error, Name, Result};
use elastigres_writers::write::Ids;

use super::{BEFORE_ANY_RUN, find_import, insert_of};
use crate::context::{Parameters, Purpose, StatementContext};
use crate::lock::lock;
use crate::write::{ImportRun, WriteContext, WritePlan};

const MICROS_PER_SECOND: i64 = 1_000_000;

/// Gives the number of rows written.
pub(in crate::handlers) async fn run(
    name: &str,
    full: bool,
    context: &StatementContext<'_>,
) -> Result<u64> {
    context.check_writable("RUN IMPORT")?;
    let (source, found) = context.watch.over(find_import(context, name)).await?;
    let ids = Ids::default();
    let mut lease = ImportLease::take(&source, found, ids.prefix()).await?;
    context.session.mark_written();
    // A source that keeps whole seconds dates a row before its commit. So the window ends on a
    // whole second, and is read once that has passed.
    lease.run.this_run = (clock().div_euclid(MICROS_PER_SECOND) + 1) * MICROS_PER_SECOND;
    let last_run = lease.import.last_run.filter(|_| !full);
    lease.run.last_run = last_run.map_or(BEFORE_ANY_RUN, |last_run| {
        last_run - lease.import.overlap_micros
    });

    let outcome = match prepare(&lease, ids, full, context) {
        Ok(run) => {
            let stop = |lost| drop(run.lost_lock.set(lost));
            let outcome = lease
                .renew_during(load_window(&lease, &run, context), stop)
                .await;
            let totals = *lock(&run.totals);
            lease.run.written = totals.written;
            lease.run.skipped = totals.skipped;
            lease.run.refused = totals.refused;
            outcome
        }
        Err(error) => Err(error),
    };
    let written = lease.run.written;
    lease.finish(outcome).await.map(|()| written)
}

fn prepare(
    lease: &ImportLease<'_>,
    ids: Ids,
    full: bool,
    context: &StatementContext<'_>,
) -> Result<Arc<ImportRun>> {
    let import = &lease.import;
    let source = context
        .catalog()
        .require_source(&Name::exact(&*import.source))?;
    let mut settings = context.values.settings.clone();
    for (name, value) in &import.settings {
        settings.set(name, value)?;
    }
    let overlaps = import.overlap_micros > 0;
    Ok(Arc::new(ImportRun {
        namespace: Namespace {
            source: Arc::clone(source),
            database: import.database.clone(),
        },
        settings,
        ids,
        unfinished: import.unfinished.clone(),
        repeats_rows: full || overlaps || !import.unfinished.is_empty(),
        overlaps,
        totals: Mutex::default(),
        lost_lock: OnceLock::new(),
    }))
}

async fn load_window(
    lease: &ImportLease<'_>,
    run: &Arc<ImportRun>,
    context: &StatementContext<'_>,
) -> Result<()> {
    lease.log().await?;
    tokio::time::sleep(Duration::from_micros(
        (lease.run.this_run - clock()).max(0) as u64
    ))
    .await;
    let insert = insert_of(&lease.import, lease.run.last_run, lease.run.this_run)?;
    let (writing, parameters) = (WriteContext::of_import(context, run), Parameters::none());
    let loading = async {
        let planning = WritePlan::insert(&insert, &parameters, Purpose::Run, &writing);
        context.watch.over(planning).await?.run(&writing).await
    };
    loading.await.map(drop).map_err(Error::without_position)
}
