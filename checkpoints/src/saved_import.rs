//! Saved imports and the log of their runs, as they are kept in the index `.elastigres`.
//!
//! An import's definition, checkpoint and lock share one document, so a run that has lost its lock
//! can never move the checkpoint.

use std::collections::BTreeMap;
use std::time::Duration;

use async_trait::async_trait;
use elastigres_catalog::Source;
use elastigres_catalog::store::{Expect, Saved};
use elastigres_cluster::Revision;
use elastigres_types::{Error, Result, SqlState};
use serde::{Deserialize, Serialize};

use crate::{Lease, LeaseStore, LockChange, LockState, read_if_free};

/// A lock that is not renewed for this long has no living holder.
const ABANDONED_AFTER: Duration = Duration::from_secs(8);

/// A saved import. Times are Unix microseconds.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Import {
    pub name: String,
    /// The INSERT, with `{lastRun}` and `{thisRun}` in it.
    pub sql: String,
    /// The data source and the index that were current when it was made.
    pub source: String,
    pub database: Option<String>,
    pub time_zone: String,
    /// The value of `elastigres.dialect` that it was written in; empty means PostgreSQL's.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub dialect: String,
    pub overlap_micros: i64,
    pub settings: BTreeMap<String, String>,
    /// The `{thisRun}` of the last run that succeeded.
    pub last_run: Option<i64>,
    pub lock: Option<Lock>,
    /// The prefix of the generated ids of each run since `last_run`. Those may have left rows.
    pub unfinished: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Lock {
    pub run_id: String,
    pub renewed_at: i64,
}

/// An entry in the log of runs. Times are Unix microseconds.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Run {
    /// The name of the import.
    pub name: String,
    pub run_id: String,
    pub started_at: i64,
    pub finished_at: Option<i64>,
    pub last_run: i64,
    pub this_run: i64,
    /// `running`, `success`, `error` or `interrupted`.
    pub status: String,
    pub written: u64,
    pub skipped: u64,
    pub refused: u64,
    pub error: Option<String>,
}

impl Saved for Import {
    const KIND: &'static str = "import";
}

impl Saved for Run {
    const KIND: &'static str = "import_run";
}

/// A run that holds its import's lock.
#[derive(Debug)]
pub struct ImportLease<'a> {
    lease: Lease<ImportStore<'a>>,
    /// The import as it was before this run.
    pub import: Import,
    pub run: Run,
}

#[derive(Debug)]
struct ImportStore<'a> {
    source: &'a Source,
    name: String,
}

/// The fields of an [`Import`] that a run changes.
struct ImportCheckpoint {
    last_run: Option<i64>,
    unfinished: Vec<String>,
}

impl Import {
    /// Loads an import, and fails with 55006 if it is running. A run that has died while it held
    /// the lock is logged as interrupted.
    pub async fn load_idle(source: &Source, name: &str) -> Result<Option<(Self, Revision)>> {
        let name = name.to_owned();
        let Some((mut import, revision)) = read_if_free(&ImportStore { source, name }).await?
        else {
            return Ok(None);
        };
        if let Some(abandoned) = import.lock.take()
            && let Some((mut run, _)) = source.load::<Run>(&abandoned.run_id).await?
            && run.finished_at.is_none()
        {
            run.status = "interrupted".to_owned();
            run.finished_at = Some(abandoned.renewed_at);
            source.save(&run.run_id, &run, Expect::Anything).await?;
        }
        Ok(Some((import, revision)))
    }
}

impl<'a> ImportLease<'a> {
    /// Takes the lock of an import that [`Import::load_idle`] gave. The ids that the run generates
    /// start with `id_prefix`.
    pub async fn take(
        source: &'a Source,
        (import, revision): (Import, Revision),
        id_prefix: &str,
    ) -> Result<Self> {
        let (name, started_at) = (import.name.clone(), now());
        let started = ImportCheckpoint {
            last_run: import.last_run,
            unfinished: [&import.unfinished[..], &[id_prefix.to_owned()]].concat(),
        };
        let free = Some((import.clone(), revision));
        let lease = Lease::take(ImportStore { source, name }, free, Some(&started)).await?;
        let run = Run {
            name: import.name.clone(),
            run_id: lease.run_id().to_owned(),
            started_at,
            status: "running".to_owned(),
            ..Run::default()
        };
        Ok(Self { lease, import, run })
    }

    /// Saves `run` in the log.
    pub async fn log(&self) -> Result<()> {
        let source = self.lease.store().source;
        source
            .save(&self.run.run_id, &self.run, Expect::Anything)
            .await
            .map(drop)
    }

    /// See [`Lease::renew_during`].
    pub async fn renew_during<T>(
        &self,
        work: impl Future<Output = T>,
        on_loss: impl Fn(Error),
    ) -> T {
        self.lease.renew_during(work, on_loss).await
    }

    /// Releases the lock and logs the run. The checkpoint moves only if the run succeeded.
    pub async fn finish(mut self, outcome: Result<()>) -> Result<()> {
        let checkpoint = outcome.is_ok().then(|| ImportCheckpoint {
            last_run: Some(self.run.this_run),
            unfinished: Vec::new(),
        });
        let outcome = outcome.and(self.lease.release(checkpoint.as_ref()).await);
        self.run.status = if outcome.is_ok() { "success" } else { "error" }.to_owned();
        self.run.error = outcome.as_ref().err().map(Error::to_string);
        self.run.finished_at = Some(now());
        outcome.and(self.log().await)
    }
}

#[async_trait]
impl LeaseStore for ImportStore<'_> {
    /// `None` if there is no such import.
    type Snapshot = Option<(Import, Revision)>;
    type Checkpoint = ImportCheckpoint;

    const RENEW_EVERY: Option<Duration> = Some(Duration::from_secs(1));

    async fn read(&self) -> Result<Self::Snapshot> {
        self.source.load(&self.name).await
    }

    async fn write(
        &self,
        seen: Self::Snapshot,
        lock: LockChange<'_>,
        checkpoint: Option<&ImportCheckpoint>,
    ) -> Result<bool> {
        let Some((mut import, revision)) = seen else {
            return Ok(false);
        };
        import.lock = match lock {
            LockChange::Take { run_id } | LockChange::Renew { run_id } => Some(Lock {
                run_id: run_id.to_owned(),
                renewed_at: now(),
            }),
            LockChange::Keep => import.lock,
            LockChange::Release => None,
        };
        if let Some(checkpoint) = checkpoint {
            import.last_run = checkpoint.last_run;
            import.unfinished.clone_from(&checkpoint.unfinished);
        }
        self.source
            .save(&self.name, &import, Expect::Unchanged(revision))
            .await
    }

    fn lock_state(&self, snapshot: &Self::Snapshot) -> Result<LockState> {
        Ok(match lock_of(snapshot) {
            None => LockState::Free,
            Some(_) => LockState::ExpiresIfUnchangedFor(ABANDONED_AFTER),
        })
    }

    fn is_held_by(&self, snapshot: &Self::Snapshot, run_id: &str) -> bool {
        lock_of(snapshot).is_some_and(|lock| lock.run_id == run_id)
    }

    fn busy_error(&self, _: Option<Duration>) -> Error {
        is_running(&self.name)
    }

    fn lost_error(&self) -> Error {
        Error::new(
            SqlState::SerializationFailure,
            format!("this run of import \"{}\" has lost its lock", self.name),
        )
        .with_hint(
            "It could not renew the lock for a while, and another run took over. \
             That run completes the data.",
        )
    }

    fn renewal_failed(&self, error: &Error) {
        tracing::warn!(import = self.name, %error, "could not renew the lock");
    }
}

fn lock_of(snapshot: &Option<(Import, Revision)>) -> Option<&Lock> {
    snapshot.as_ref()?.0.lock.as_ref()
}

/// The error for an import whose lock another run holds.
pub fn is_running(name: &str) -> Error {
    Error::new(
        SqlState::ObjectInUse,
        format!("import \"{name}\" is already running"),
    )
    .with_hint("Wait for it to end; elastigres.import_runs shows it.")
}

fn now() -> i64 {
    jiff::Timestamp::now().as_microsecond()
}

#[cfg(test)]
mod tests {
    use elastigres_catalog::store::{read, stored};
    use serde_json::json;

    use super::*;

    #[test]
    fn version_1_opens_whole() {
        let import = json!({
            "name": "users", "sql": "INSERT INTO users SELECT 1", "source": "es", "database": null, "time_zone": "UTC",
            "overlap_micros": 5, "settings": {"es.mapping.id": "id"}, "last_run": 7,
            "lock": {"run_id": "r", "renewed_at": 8}, "unfinished": ["abc"], "version": 1, "kind": "import",
        });
        assert_eq!(
            stored(&read::<Import>("import:users", &import).unwrap()),
            import
        );
        let run = json!({
            "name": "users", "run_id": "r", "started_at": 1, "finished_at": 2, "last_run": 3, "this_run": 4, "status": "error",
            "written": 5, "skipped": 6, "refused": 7, "error": "e", "version": 1, "kind": "import_run",
        });
        assert_eq!(stored(&read::<Run>("import_run:r", &run).unwrap()), run);
    }
}
