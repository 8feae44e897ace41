//! One statement's turn: its lock, its window of time, and the record of how it ended.

use std::convert::Infallible;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use elastigres_catalog::store::Expect;
use elastigres_engine::Interrupter;
use elastigres_types::{Error, Result, SqlState};
use serde_json::{Value, json};

use super::job::Load;
use super::store::{Kind, Store};

/// 1900-01-01 in UTC.
const BEFORE_ANY_RUN: i64 = -2_208_988_800_000;
const RENEW_EVERY: Duration = Duration::from_secs(5);
/// The import handler never renews its locks.
const LOCK_MILLIS: i64 = 15 * 60_000;
const RENEWED_LOCK_MILLIS: i64 = 60_000;

/// Unix milliseconds.
#[derive(Debug, Clone, Copy)]
pub(super) struct Window {
    pub last_run: i64,
    pub this_run: i64,
}

pub(super) struct Lease<'a> {
    store: Store,
    load: &'a Load,
    run_id: String,
    pub window: Window,
    is_lost: AtomicBool,
}

pub(super) async fn last_run(store: &Store, load: &Load) -> Result<i64> {
    let Some((state, _)) = store.get(Kind::State, &key(load)).await? else {
        return Ok(BEFORE_ANY_RUN);
    };
    date(&state, "lastRunDate", load).map(|millis| millis.unwrap_or(BEFORE_ANY_RUN))
}

impl<'a> Lease<'a> {
    /// The state is read under the lock, so that it cannot be one that another run is about to move.
    pub(super) async fn take(store: Store, load: &'a Load, this_run: i64) -> Result<Self> {
        store.create().await?;
        let mut lease = Self {
            store,
            load,
            run_id: uuid::Uuid::new_v4().to_string(),
            window: Window {
                last_run: BEFORE_ANY_RUN,
                this_run,
            },
            is_lost: AtomicBool::new(false),
        };
        let expect = match lease.store.get(Kind::Lock, &key(load)).await? {
            None => Expect::Absent,
            Some((lock, revision)) => {
                let lifetime = if lock["isRenewed"] == true {
                    RENEWED_LOCK_MILLIS
                } else {
                    LOCK_MILLIS
                };
                let left = date(&lock, "lockDate", load)?.unwrap_or(0) + lifetime - now();
                if left > 0 {
                    return Err(is_running(
                        load,
                        &format!(
                            "If that run has died, its lock expires in {} s.",
                            left / 1000 + 1
                        ),
                    ));
                }
                Expect::Unchanged(revision)
            }
        };
        // A stale lock under an id from before a reindex is not the document that is written.
        let is_written = lease.write_lock(expect).await?
            || (matches!(expect, Expect::Unchanged(_)) && lease.write_lock(Expect::Absent).await?);
        if !is_written || lease.own_lock().await?.is_none() {
            return Err(is_running(load, "Wait for it to end."));
        }
        match last_run(&lease.store, load).await {
            Ok(last_run) => lease.window.last_run = last_run,
            Err(error) => return lease.release().await.and(Err(error)),
        }
        Ok(lease)
    }

    /// Renews the lock for as long as it is polled, and stops the load if another run has taken it.
    pub(super) async fn keep(&self, interrupter: Interrupter) -> Infallible {
        loop {
            tokio::time::sleep(RENEW_EVERY).await;
            match self.own_lock().await {
                Ok(Some(unchanged)) => drop(self.write_lock(unchanged).await),
                Ok(None) => {
                    self.is_lost.store(true, SeqCst);
                    interrupter.close();
                }
                // The load meets the same fault, and reports it.
                Err(_) => {}
            }
        }
    }

    pub(super) fn is_lost(&self) -> bool {
        self.is_lost.load(SeqCst)
    }

    /// Moves the state only after a success, logs the run, and releases the lock.
    pub(super) async fn finish(&self, outcome: &Result<u64>) -> Result<()> {
        let lost = Error::new(
            SqlState::SerializationFailure,
            "another run has taken the lock over",
        )
        .with_hint("That run completes the data.");
        let holds_lock = self.own_lock().await?.is_some();
        let (status, rows, message, last_run) = match outcome
            .as_ref()
            .and_then(|rows| if holds_lock { Ok(rows) } else { Err(&lost) })
        {
            Ok(rows) => ("success", *rows, None, self.window.this_run),
            Err(error) => ("error", 0, Some(error.message()), self.window.last_run),
        };
        if holds_lock {
            let state = json!({"lastRunDate": last_run, "status": status, "lastRunId": self.run_id, "lastRowCount": rows, "lastErrorMesasge": message});
            self.put(Kind::State, &key(self.load), state, Expect::Anything)
                .await?;
        }
        let log = json!({"runId": self.run_id, "runDate": self.window.this_run, "status": status, "rowCount": rows, "errorMsg": message});
        self.put(
            Kind::Log,
            &format!("{}_run_{}", key(self.load), self.run_id),
            log,
            Expect::Anything,
        )
        .await?;
        if holds_lock {
            self.release().await
        } else {
            Err(lost)
        }
    }

    async fn release(&self) -> Result<()> {
        // A renewal that was cut short may still change the lock once.
        while let Some(unchanged) = self.own_lock().await?
            && !self
                .store
                .put(Kind::Lock, &key(self.load), None, unchanged)
                .await?
        {}
        Ok(())
    }

    /// The expectation that the lock stays as it is, if it is this run's.
    async fn own_lock(&self) -> Result<Option<Expect>> {
        let lock = self.store.get(Kind::Lock, &key(self.load)).await?;
        Ok(lock
            .filter(|(lock, _)| lock["runId"] == *self.run_id)
            .map(|(_, revision)| Expect::Unchanged(revision)))
    }

    async fn write_lock(&self, expect: Expect) -> Result<bool> {
        self.put(
            Kind::Lock,
            &key(self.load),
            json!({"runId": self.run_id, "lockDate": now(), "isRenewed": true}),
            expect,
        )
        .await
    }

    async fn put(
        &self,
        kind: Kind,
        key: &str,
        mut document: Value,
        expect: Expect,
    ) -> Result<bool> {
        (document["targetIndex"], document["statementId"]) = (
            self.load.index.as_str().into(),
            self.load.id.as_str().into(),
        );
        self.store.put(kind, key, Some(document), expect).await
    }
}

fn key(load: &Load) -> String {
    format!("{}-{}", load.index, load.id)
}

/// Epoch milliseconds, or ISO text as someone may have typed it.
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

fn is_running(load: &Load, hint: &str) -> Error {
    Error::new(
        SqlState::ObjectInUse,
        format!("another run holds the lock of \"{}\"", key(load)),
    )
    .with_hint(hint)
}

fn now() -> i64 {
    jiff::Timestamp::now().as_millisecond()
}
