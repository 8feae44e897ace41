//! The lock, the state and the log of one of a job's statements, in the import handler's format.

use std::time::Duration;

use async_trait::async_trait;
use elastigres_catalog::store::Expect;
use elastigres_checkpoints::{Lease, LeaseStore, LockChange, LockState};
use elastigres_cluster::Revision;
use elastigres_types::{Error, Result, SqlState};
use serde_json::{Value, json};

use super::job::Load;
use super::store::{DocumentKind, StateIndex};

/// 1900-01-01 in UTC.
const BEFORE_ANY_RUN: i64 = -2_208_988_800_000;
/// How long a lock of the import handler lasts. The handler never renews it.
const LOCK_MILLIS: i64 = 15 * 60_000;
/// How long one of our locks lasts after its latest renewal.
const RENEWED_LOCK_MILLIS: i64 = 60_000;

/// The values of `{lastRun}` and `{thisRun}`, in Unix milliseconds.
#[derive(Debug, Clone, Copy)]
pub(super) struct Window {
    pub last_run: i64,
    pub this_run: i64,
}

/// The documents of one statement. Its lock and its state are separate documents.
pub(super) struct LoadStore<'a> {
    pub index: StateIndex,
    pub load: &'a Load,
}

/// Takes the lock, and then reads the state, which no other run can move from then on.
pub(super) async fn start(
    store: LoadStore<'_>,
    this_run: i64,
) -> Result<(Lease<LoadStore<'_>>, Window)> {
    store.index.create().await?;
    let lease = Lease::acquire(store).await?;
    match lease.store().last_run().await {
        Ok(last_run) => Ok((lease, Window { last_run, this_run })),
        Err(error) => release(&lease).await.and(Err(error)),
    }
}

/// Saves the state, logs the run and releases the lock. `lastRunDate` moves only after a success.
pub(super) async fn finish(
    lease: &Lease<LoadStore<'_>>,
    window: Window,
    outcome: &Result<u64>,
) -> Result<()> {
    let (store, run_id) = (lease.store(), lease.run_id());
    let (status, rows, message) = summary(outcome);
    let state = json!({
        "lastRunDate": if outcome.is_ok() { window.this_run } else { window.last_run },
        "status": status,
        "lastRunId": run_id,
        "lastRowCount": rows,
        // The misspelling is the import handler's.
        "lastErrorMesasge": message,
    });
    let committed = lease.commit(&state).await;
    // A run that has lost its lock is still logged, as a failure.
    if committed.is_err() && !lease.is_lost() {
        return committed;
    }
    let outcome = outcome
        .clone()
        .and_then(|rows| committed.clone().map(|()| rows));
    let (status, rows, message) = summary(&outcome);
    let log = json!({
        "runId": run_id,
        "runDate": window.this_run,
        "status": status,
        "rowCount": rows,
        "errorMsg": message,
    });
    let log_key = format!("{}_run_{run_id}", key(store.load));
    store
        .put(DocumentKind::Log, &log_key, log, Expect::Anything)
        .await?;
    committed?;
    release(lease).await
}

/// The status, the number of rows and the error message that are stored for an outcome.
fn summary(outcome: &Result<u64>) -> (&'static str, u64, Option<&str>) {
    match outcome {
        Ok(rows) => ("success", *rows, None),
        Err(error) => ("error", 0, Some(error.message())),
    }
}

/// Losing the lock does no harm by now, since nothing is left to write.
async fn release(lease: &Lease<LoadStore<'_>>) -> Result<()> {
    match lease.release(None).await {
        Err(_) if lease.is_lost() => Ok(()),
        released => released,
    }
}

impl LoadStore<'_> {
    pub(super) async fn last_run(&self) -> Result<i64> {
        let Some((state, _)) = self.index.get(DocumentKind::State, &key(self.load)).await? else {
            return Ok(BEFORE_ANY_RUN);
        };
        Ok(date(&state, "lastRunDate", self.load)?.unwrap_or(BEFORE_ANY_RUN))
    }

    async fn take_lock(&self, run_id: &str, expect: Expect) -> Result<bool> {
        // After a reindex, an expired lock may have another id than the one that we write.
        let is_written = self.write_lock(run_id, expect).await?
            || (matches!(expect, Expect::Unchanged(_))
                && self.write_lock(run_id, Expect::Absent).await?);
        // Algolia accepts every write, so only reading the lock shows who got it.
        Ok(is_written && self.is_held_by(&self.read().await?, run_id))
    }

    async fn write_lock(&self, run_id: &str, expect: Expect) -> Result<bool> {
        let lock = json!({"runId": run_id, "lockDate": now(), "isRenewed": true});
        self.put(DocumentKind::Lock, &key(self.load), lock, expect)
            .await
    }

    async fn put(
        &self,
        kind: DocumentKind,
        key: &str,
        mut document: Value,
        expect: Expect,
    ) -> Result<bool> {
        document["targetIndex"] = self.load.index.as_str().into();
        document["statementId"] = self.load.id.as_str().into();
        self.index.put(kind, key, Some(document), expect).await
    }
}

#[async_trait]
impl LeaseStore for LoadStore<'_> {
    /// The lock's document, if there is one.
    type Snapshot = Option<(Value, Revision)>;
    /// The state's document.
    type Checkpoint = Value;

    const RENEW_EVERY: Option<Duration> = Some(Duration::from_secs(5));

    async fn read(&self) -> Result<Self::Snapshot> {
        self.index.get(DocumentKind::Lock, &key(self.load)).await
    }

    async fn write(
        &self,
        seen: Self::Snapshot,
        lock: LockChange<'_>,
        checkpoint: Option<&Value>,
    ) -> Result<bool> {
        let key = key(self.load);
        if let Some(state) = checkpoint {
            self.put(DocumentKind::State, &key, state.clone(), Expect::Anything)
                .await?;
        }
        let expect = seen.map_or(Expect::Absent, |(_, revision)| Expect::Unchanged(revision));
        match lock {
            LockChange::Take { run_id } => self.take_lock(run_id, expect).await,
            LockChange::Renew { run_id } => self.write_lock(run_id, expect).await,
            LockChange::Keep => Ok(true),
            LockChange::Release => self.index.put(DocumentKind::Lock, &key, None, expect).await,
        }
    }

    fn lock_state(&self, snapshot: &Self::Snapshot) -> Result<LockState> {
        let Some((lock, _)) = snapshot else {
            return Ok(LockState::Free);
        };
        let lifetime = if lock["isRenewed"] == true {
            RENEWED_LOCK_MILLIS
        } else {
            LOCK_MILLIS
        };
        let expires_at = date(lock, "lockDate", self.load)?.unwrap_or(0) + lifetime;
        Ok(match u64::try_from(expires_at - now()) {
            Ok(left @ 1..) => LockState::ExpiresIn(Duration::from_millis(left)),
            _ => LockState::Free,
        })
    }

    fn is_held_by(&self, snapshot: &Self::Snapshot, run_id: &str) -> bool {
        snapshot
            .as_ref()
            .is_some_and(|(lock, _)| lock["runId"] == run_id)
    }

    fn busy_error(&self, expires_in: Option<Duration>) -> Error {
        let hint = match expires_in {
            Some(left) => format!(
                "If that run has died, its lock expires in {} s.",
                left.as_secs() + 1
            ),
            None => "Wait for it to end.".to_owned(),
        };
        Error::new(
            SqlState::ObjectInUse,
            format!("another run holds the lock of \"{}\"", key(self.load)),
        )
        .with_hint(hint)
    }

    fn lost_error(&self) -> Error {
        Error::new(
            SqlState::SerializationFailure,
            "another run has taken the lock over",
        )
        .with_hint("That run completes the data.")
    }
}

fn key(load: &Load) -> String {
    format!("{}-{}", load.index, load.id)
}

/// Reads a date as epoch milliseconds. ISO text is accepted too, since people edit the state.
fn date(document: &Value, field: &str, load: &Load) -> Result<Option<i64>> {
    let value = &document[field];
    let typed = |text: &str| {
        text.parse()
            .ok()
            .or_else(|| Some(text.parse::<jiff::Timestamp>().ok()?.as_millisecond()))
    };
    match value
        .as_i64()
        .or_else(|| typed(value.as_str()?))
        .filter(|millis| jiff::Timestamp::from_millisecond(*millis).is_ok())
    {
        None if !value.is_null() => Err(Error::new(
            SqlState::DataCorrupted,
            format!("{field} of \"{}\" in the job's state is {value}", key(load)),
        )
        .with_hint("Correct it to epoch milliseconds, or delete that document.")),
        millis => Ok(millis),
    }
}

fn now() -> i64 {
    jiff::Timestamp::now().as_millisecond()
}
