//! Saved imports: their definition, state and lock, which share one document, and their run log.
//!
//! Every change to that document requires it to be unchanged since it was read. So a run that has
//! lost its lock can no longer move the state.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use elastigres_catalog::Source;
use elastigres_catalog::store::{Expect, Saved};
use elastigres_cluster::Revision;
use elastigres_types::{Error, Result, SqlState};
use serde::{Deserialize, Serialize};

use crate::write::{Ids, Totals};

pub const RENEW_EVERY: Duration = Duration::from_secs(1);
/// A lock that is seen not to change for this long has no living holder. No clock is trusted.
const ABANDONED_AFTER: Duration = Duration::from_secs(8);

/// Times are Unix microseconds.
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
    /// For each run since then, what its generated ids start with.
    pub unfinished: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Lock {
    pub run_id: String,
    pub renewed_at: i64,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Run {
    /// The import's.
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
pub struct Lease {
    source: Arc<Source>,
    /// As it was before this run.
    pub import: Import,
    pub run: Run,
}

impl Import {
    /// The import, once it is clear that no run holds its lock. 55006 if one does.
    pub async fn load_idle(source: &Source, name: &str) -> Result<Option<(Self, Revision)>> {
        let Some((import, revision)) = source.load::<Self>(name).await? else {
            return Ok(None);
        };
        let Some(lock) = &import.lock else {
            return Ok(Some((import, revision)));
        };
        for _ in 0..ABANDONED_AFTER.as_millis() / 250 {
            tokio::time::sleep(Duration::from_millis(250)).await;
            if source
                .load::<Self>(name)
                .await?
                .is_none_or(|(_, now)| now != revision)
            {
                return Err(is_running(name));
            }
        }
        if let Some((run, _)) = source
            .load::<Run>(&lock.run_id)
            .await?
            .filter(|(run, _)| run.finished_at.is_none())
        {
            let run = Run {
                status: "interrupted".to_owned(),
                finished_at: Some(lock.renewed_at),
                ..run
            };
            source.save(&run.run_id, &run, Expect::Anything).await?;
        }
        Ok(Some((
            Self {
                lock: None,
                ..import
            },
            revision,
        )))
    }
}

impl Lease {
    /// Takes the lock of an import that [`Import::load_idle`] gave, for a run that will use `ids`.
    pub async fn take(
        source: Arc<Source>,
        (import, revision): (Import, Revision),
        ids: &Ids,
    ) -> Result<Self> {
        let run = Run {
            name: import.name.clone(),
            run_id: uuid::Uuid::new_v4().to_string(),
            started_at: now(),
            status: "running".to_owned(),
            ..Run::default()
        };
        let mut locked = Import {
            lock: Some(Lock {
                run_id: run.run_id.clone(),
                renewed_at: run.started_at,
            }),
            ..import.clone()
        };
        locked.unfinished.push(ids.prefix().to_owned());
        if !source
            .save(&import.name, &locked, Expect::Unchanged(revision))
            .await?
        {
            return Err(is_running(&import.name));
        }
        Ok(Self {
            source,
            import,
            run,
        })
    }

    /// Adds the run to the log as it stands.
    pub async fn log(&self) -> Result<()> {
        self.source
            .save(&self.run.run_id, &self.run, Expect::Anything)
            .await
            .map(drop)
    }

    /// 40001 if another run has taken the lock over.
    pub async fn renew(&self) -> Result<()> {
        self.change(|import| {
            import.lock = Some(Lock {
                run_id: self.run.run_id.clone(),
                renewed_at: now(),
            })
        })
        .await
    }

    /// Releases the lock, and moves the state if the rows were accepted.
    pub async fn finish(mut self, totals: Totals, outcome: Result<()>) -> Result<()> {
        let released = self.change(|import| {
            import.lock = None;
            if outcome.is_ok() {
                (import.last_run, import.unfinished) = (Some(self.run.this_run), Vec::new());
            }
        });
        let released = released.await;
        let outcome = outcome.and(released);
        self.run.status = if outcome.is_ok() { "success" } else { "error" }.to_owned();
        self.run.error = outcome
            .as_ref()
            .err()
            .map(|error| error.message().to_owned());
        (
            self.run.finished_at,
            self.run.written,
            self.run.skipped,
            self.run.refused,
        ) = (Some(now()), totals.written, totals.skipped, totals.refused);
        outcome.and(self.log().await)
    }

    async fn change(&self, edit: impl Fn(&mut Import)) -> Result<()> {
        let is_ours = |(import, _): &(Import, Revision)| {
            import
                .lock
                .as_ref()
                .is_some_and(|lock| lock.run_id == self.run.run_id)
        };
        while let Some((mut import, revision)) =
            self.source.load(&self.import.name).await?.filter(is_ours)
        {
            edit(&mut import);
            if self
                .source
                .save(&import.name, &import, Expect::Unchanged(revision))
                .await?
            {
                return Ok(());
            }
        }
        Err(Error::new(SqlState::SerializationFailure, format!("this run of import \"{}\" has lost its lock", self.import.name))
            .with_hint("It could not renew the lock for a while, and another run took over. That run completes the data."))
    }
}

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
