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
    let committed = lease.commit(&state_document(run_id, window, outcome)).await;
    // A run that has lost its lock is still logged, as a failure.
    if committed.is_err() && !lease.is_lost() {
        return committed;
    }
    let outcome = outcome
        .clone()
        .and_then(|rows| committed.clone().map(|()| rows));
    let log = log_document(run_id, window, &outcome);
    let log_key = format!("{}_run_{run_id}", key(store.load));
    store
        .put(DocumentKind::Log, &log_key, log, Expect::Anything)
        .await?;
    committed?;
    release(lease).await
}

fn state_document(run_id: &str, window: Window, outcome: &Result<u64>) -> Value {
    let (status, rows, message) = summary(outcome);
    json!({
        "lastRunDate": if outcome.is_ok() { window.this_run } else { window.last_run },
        "status": status,
        "lastRunId": run_id,
        "lastRowCount": rows,
        // The misspelling is the import handler's.
        "lastErrorMesasge": message,
    })
}

fn log_document(run_id: &str, window: Window, outcome: &Result<u64>) -> Value {
    let (status, rows, message) = summary(outcome);
    json!({
        "runId": run_id,
        "runDate": window.this_run,
        "status": status,
        "rowCount": rows,
        "errorMsg": message,
    })
}

fn lock_document(run_id: &str, now: i64) -> Value {
    json!({"runId": run_id, "lockDate": now, "isRenewed": true})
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
        let key = key(self.load);
        match self.index.get(DocumentKind::State, &key).await? {
            Some((state, _)) => last_run_in(&state, &key),
            None => Ok(BEFORE_ANY_RUN),
        }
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
        let lock = lock_document(run_id, now());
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
        match snapshot {
            Some((lock, _)) => lock_state_at(lock, &key(self.load), now()),
            None => Ok(LockState::Free),
        }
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

fn last_run_in(state: &Value, key: &str) -> Result<i64> {
    Ok(date(state, "lastRunDate", key)?.unwrap_or(BEFORE_ANY_RUN))
}

fn lock_state_at(lock: &Value, key: &str, now: i64) -> Result<LockState> {
    let lifetime = if lock["isRenewed"] == true {
        RENEWED_LOCK_MILLIS
    } else {
        LOCK_MILLIS
    };
    let expires_at = date(lock, "lockDate", key)?.unwrap_or(0) + lifetime;
    Ok(match u64::try_from(expires_at - now) {
        Ok(left @ 1..) => LockState::ExpiresIn(Duration::from_millis(left)),
        _ => LockState::Free,
    })
}

/// Reads a date as epoch milliseconds. ISO text is accepted too, since people edit the state.
fn date(document: &Value, field: &str, key: &str) -> Result<Option<i64>> {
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
            format!("{field} of \"{key}\" in the job's state is {value}"),
        )
        .with_hint("Correct it to epoch milliseconds, or delete that document.")),
        millis => Ok(millis),
    }
}

fn now() -> i64 {
    jiff::Timestamp::now().as_millisecond()
}

#[cfg(test)]
mod tests {
    use super::*;

    const WINDOW: Window = Window {
        last_run: 1000,
        this_run: 2000,
    };

    #[test]
    fn the_documents_of_version_1_open_whole_and_are_written_alike() {
        let state = json!({
            "lastRunDate": 2000, "status": "success", "lastRunId": "r", "lastRowCount": 3,
            "lastErrorMesasge": null,
        });
        assert_eq!(last_run_in(&state, "key"), Ok(2000));
        assert_eq!(state_document("r", WINDOW, &Ok(3)), state);

        let lock = json!({"runId": "r", "lockDate": 2000, "isRenewed": true});
        let left = LockState::ExpiresIn(Duration::from_secs(59));
        assert_eq!(lock_state_at(&lock, "key", 3000), Ok(left));
        assert_eq!(lock_state_at(&lock, "key", 62_000), Ok(LockState::Free));
        assert_eq!(lock_document("r", 2000), lock);

        let log = json!({
            "runId": "r", "runDate": 2000, "status": "success", "rowCount": 3, "errorMsg": null,
        });
        assert_eq!(log_document("r", WINDOW, &Ok(3)), log);
    }

    #[test]
    fn a_failed_run_leaves_the_date_of_the_last_success() {
        let failure = Err(Error::new(SqlState::IoError, "e"));
        let state = json!({
            "lastRunDate": 1000, "status": "error", "lastRunId": "r", "lastRowCount": 0,
            "lastErrorMesasge": "e",
        });
        assert_eq!(state_document("r", WINDOW, &failure), state);
    }

    #[test]
    fn a_lock_of_the_import_handler_lasts_15_minutes() {
        let lock = json!({"runId": "r", "lockDate": 0});
        let after = |minutes: i64| lock_state_at(&lock, "key", minutes * 60_000);
        assert_eq!(after(14), Ok(LockState::ExpiresIn(Duration::from_secs(60))));
        assert_eq!(after(15), Ok(LockState::Free));
    }

    #[test]
    fn a_date_may_be_text_or_absent_but_not_nonsense() {
        let read = |date: Value| last_run_in(&json!({"lastRunDate": date}), "key");
        assert_eq!(read(json!("1970-01-01T00:00:02Z")), Ok(2000));
        assert_eq!(read(json!("2000")), Ok(2000));
        assert_eq!(read(Value::Null), Ok(BEFORE_ANY_RUN));
        let error = read(json!("soon")).unwrap_err();
        assert_eq!(error.state(), SqlState::DataCorrupted);
    }
}
