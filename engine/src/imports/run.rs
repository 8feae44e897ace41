//! RUN IMPORT.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use elastigres_types::{Error, Name, Result};
use elastigres_writers::state::{Import, ImportLease};
use elastigres_writers::write::{Ids, Totals};

use super::{BEFORE_ANY_RUN, insert_of};
use crate::connection::Connection;
use crate::write_context::WriteContext;
use crate::{lock, now, write};

const MICROS_PER_SECOND: i64 = 1_000_000;

/// What an INSERT needs to know when it is a run of an import.
#[derive(Debug)]
pub(crate) struct ImportRun {
    pub(crate) ids: Ids,
    /// The id prefixes of earlier runs that may have left rows behind.
    pub(crate) unfinished: Vec<String>,
    /// Some rows may be in the table already, through no fault of theirs.
    pub(crate) repeats_rows: bool,
    pub(crate) overlaps: bool,
    pub(crate) totals: Mutex<Totals>,
    /// Set when the run must stop.
    pub(crate) lost_lock: std::sync::OnceLock<Error>,
}

impl Connection {
    /// Gives the number of rows written.
    pub(crate) async fn run_import(&self, name: &str, full: bool) -> Result<u64> {
        let (source, found) = self
            .session
            .interrupter
            .watch()
            .over(self.find_import(name))
            .await?;
        let ids = Ids::default();
        let mut lease = ImportLease::take(&source, found, ids.prefix()).await?;
        self.session.mark_written();
        let Import {
            last_run,
            overlap_micros,
            unfinished,
            ..
        } = &lease.import;
        let run = Arc::new(ImportRun {
            ids,
            unfinished: unfinished.clone(),
            repeats_rows: full || *overlap_micros > 0 || !unfinished.is_empty(),
            overlaps: *overlap_micros > 0,
            totals: Mutex::default(),
            lost_lock: Default::default(),
        });
        // A source that keeps whole seconds dates a row before its commit. So the window ends on a
        // whole second, and is read once that has passed.
        lease.run.this_run = (now().div_euclid(MICROS_PER_SECOND) + 1) * MICROS_PER_SECOND;
        lease.run.last_run = last_run
            .filter(|_| !full)
            .map_or(BEFORE_ANY_RUN, |last_run| last_run - overlap_micros);

        let stop = |lost| drop(run.lost_lock.set(lost));
        let outcome = lease
            .renew_during(self.load_window(&lease, &run), stop)
            .await;
        let totals = *lock(&run.totals);
        lease.run.written = totals.written;
        lease.run.skipped = totals.skipped;
        lease.run.refused = totals.refused;
        lease.finish(outcome).await.map(|()| totals.written)
    }

    async fn load_window(&self, lease: &ImportLease<'_>, run: &Arc<ImportRun>) -> Result<()> {
        let import = &lease.import;
        lease.log().await?;
        tokio::time::sleep(Duration::from_micros(
            (lease.run.this_run - now()).max(0) as u64
        ))
        .await;
        let insert = insert_of(import, lease.run.last_run, lease.run.this_run)?;
        let namespace = elastigres_catalog::Namespace {
            source: Arc::clone(self.catalog.require_source(&Name::exact(&*import.source))?),
            database: import.database.clone(),
        };
        let mut options = self.session.values().options.clone();
        import
            .settings
            .iter()
            .try_for_each(|(name, value)| options.set(name, value))?;
        let context = WriteContext::within(self, namespace, options, Some(Arc::clone(run)));
        let insert = elastigres_syntax::Insert {
            table: self.cluster_name(&insert.table)?,
            ..insert
        };
        write::insert(&insert, &context)
            .await
            .map(drop)
            .map_err(Error::without_position)
    }
}
