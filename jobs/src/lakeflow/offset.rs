//! How far a pipeline has copied a table, and how each kind of destination stores that.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use async_trait::async_trait;
use elastigres_catalog::Source;
use elastigres_catalog::store::{Expect, Saved, read, stored};
use elastigres_checkpoints::{LeaseStore, LockChange, LockState};
use elastigres_types::{Error, Result, SqlState};
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use super::io_error;

/// Tools that read a folder of Parquet files skip names that start with `_` or `.`.
const OFFSET_FILE: &str = "_offset.json";
const LOCK_FILE: &str = ".lock";

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Offset {
    /// The greatest value of the cursor column so far. A time is in epoch milliseconds.
    pub cursor: Json,
    pub cursor_field: Option<String>,
    /// If the cursor is `_seq_no`: its greatest value so far, by index UUID and then by shard.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub shards: BTreeMap<String, BTreeMap<String, i64>>,
}

impl Saved for Offset {
    const KIND: &'static str = "pipeline_offset";
}

/// An offset in a file beside the data.
///
/// The lock is the operating system's, which frees it when the process ends. So it needs no
/// renewal and cannot be lost, and only trying to take it shows whether it is free.
pub(super) struct FolderOffset {
    folder: PathBuf,
    /// The lock file, while this run holds it.
    lock: Mutex<Option<File>>,
}

/// An offset in the index `.elastigres` of the destination.
///
/// This format has no lock: several runs may write one index at once, since a row's document has
/// the same id in each of them.
pub(super) struct ClusterOffset {
    pub source: Arc<Source>,
    /// Made of the names of the destination index, the source and the table.
    pub key: String,
}

impl FolderOffset {
    pub(super) fn new(folder: PathBuf) -> Self {
        Self {
            folder,
            lock: Mutex::default(),
        }
    }

    /// The saved offset. It is ignored if the data is gone, so that everything is copied again.
    pub(super) fn load(folder: &Path, has_data: bool) -> Result<Offset> {
        let path = folder.join(OFFSET_FILE);
        match fs::read(&path) {
            Ok(bytes) if has_data => read(
                &path.to_string_lossy(),
                &serde_json::from_slice(&bytes).unwrap_or_default(),
            ),
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(io_error(&path, &error)),
            _ => Ok(Offset::default()),
        }
    }

    fn save(&self, offset: &Offset) -> io::Result<()> {
        // Sync the folder first, so that a crash cannot keep the offset and lose the data files.
        File::open(&self.folder)?.sync_all()?;
        let unfinished = self.folder.join(".offset");
        let mut file = File::create(&unfinished)?;
        writeln!(file, "{}", stored(offset))?;
        file.sync_all()?;
        fs::rename(unfinished, self.folder.join(OFFSET_FILE))
    }

    fn change(&self, lock: LockChange<'_>, offset: Option<&Offset>) -> io::Result<bool> {
        let mut held = self.lock.lock().unwrap_or_else(PoisonError::into_inner);
        if let LockChange::Take { .. } = lock {
            fs::create_dir_all(&self.folder)?;
            let file = File::create(self.folder.join(LOCK_FILE))?;
            // Any other error means a file system without locks, where the run goes on unlocked.
            if let Err(fs::TryLockError::WouldBlock) = file.try_lock() {
                return Ok(false);
            }
            *held = Some(file);
        }
        if let Some(offset) = offset {
            self.save(offset)?;
        }
        if lock == LockChange::Release {
            *held = None;
        }
        Ok(true)
    }
}

#[async_trait]
impl LeaseStore for FolderOffset {
    /// Whether this run holds the lock.
    type Snapshot = bool;
    type Checkpoint = Offset;

    const RENEW_EVERY: Option<Duration> = None;

    async fn read(&self) -> Result<bool> {
        let held = self.lock.lock().unwrap_or_else(PoisonError::into_inner);
        Ok(held.is_some())
    }

    async fn write(&self, _: bool, lock: LockChange<'_>, offset: Option<&Offset>) -> Result<bool> {
        self.change(lock, offset)
            .map_err(|error| io_error(&self.folder, &error))
    }

    fn lock_state(&self, _: &bool) -> Result<LockState> {
        Ok(LockState::Free)
    }

    fn is_held_by(&self, is_held: &bool, _: &str) -> bool {
        *is_held
    }

    fn busy_error(&self, _: Option<Duration>) -> Error {
        another_run_writes(self.folder.display())
    }

    fn lost_error(&self) -> Error {
        self.busy_error(None)
    }
}

impl ClusterOffset {
    /// The saved offset. It is ignored if the data is gone, so that everything is copied again.
    pub(super) async fn load(&self, has_data: bool) -> Result<Offset> {
        let saved = self.source.load(&self.key).await?.filter(|_| has_data);
        Ok(saved.map(|(offset, _)| offset).unwrap_or_default())
    }
}

#[async_trait]
impl LeaseStore for ClusterOffset {
    type Snapshot = ();
    type Checkpoint = Offset;

    const RENEW_EVERY: Option<Duration> = None;

    async fn read(&self) -> Result<()> {
        Ok(())
    }

    async fn write(&self, _: (), _: LockChange<'_>, offset: Option<&Offset>) -> Result<bool> {
        if let Some(offset) = offset {
            self.source
                .save(&self.key, offset, Expect::Anything)
                .await?;
        }
        Ok(true)
    }

    fn lock_state(&self, _: &()) -> Result<LockState> {
        Ok(LockState::Free)
    }

    fn is_held_by(&self, _: &(), _: &str) -> bool {
        true
    }

    fn busy_error(&self, _: Option<Duration>) -> Error {
        another_run_writes(&self.key)
    }

    fn lost_error(&self) -> Error {
        self.busy_error(None)
    }
}

fn another_run_writes(destination: impl std::fmt::Display) -> Error {
    Error::new(
        SqlState::ObjectInUse,
        format!("another run is writing to {destination}"),
    )
    .with_hint("Wait for it to end.")
}

#[cfg(test)]
mod tests {
    use elastigres_checkpoints::Lease;
    use serde_json::json;

    use super::*;

    #[test]
    fn an_offset_of_version_1_opens_whole() {
        let text = r#"{"version": 1, "kind": "pipeline_offset", "cursor": 1704067200000,
            "cursor_field": "at", "shards": {"uuid": {"0": 7}}}"#;
        let saved: Json = serde_json::from_str(text).unwrap();
        let offset: Offset = read("offset", &saved).unwrap();
        assert_eq!(
            (&offset.cursor, offset.shards["uuid"]["0"]),
            (&json!(1_704_067_200_000_i64), 7)
        );
        assert_eq!(stored(&offset), saved);
    }

    async fn acquire(folder: &Path) -> Result<Lease<FolderOffset>> {
        Lease::acquire(FolderOffset::new(folder.to_owned())).await
    }

    #[tokio::test]
    async fn a_folder_of_version_1_opens_whole_and_is_saved_alike() {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("_offset.json");
        let saved = json!({
            "version": 1, "kind": "pipeline_offset", "cursor": 7, "cursor_field": "n",
        });
        fs::write(&file, format!("{saved}\n")).unwrap();
        fs::write(folder.path().join(".lock"), "").unwrap();

        let lease = acquire(folder.path()).await.unwrap();
        let without_data = FolderOffset::load(folder.path(), false).unwrap();
        assert_eq!(without_data.cursor, Json::Null);
        let offset = FolderOffset::load(folder.path(), true).unwrap();
        fs::remove_file(&file).unwrap();
        lease.release(Some(&offset)).await.unwrap();
        let rewritten: Json = serde_json::from_slice(&fs::read(&file).unwrap()).unwrap();
        assert_eq!(rewritten, saved);
    }

    #[tokio::test]
    async fn a_folder_is_locked_until_its_lease_is_released_or_dropped() {
        let folder = tempfile::tempdir().unwrap();
        let first = acquire(folder.path()).await.unwrap();
        let refusal = acquire(folder.path()).await.err().unwrap();
        assert_eq!(refusal.state(), SqlState::ObjectInUse);
        first.release(None).await.unwrap();
        drop(acquire(folder.path()).await.unwrap());
        assert!(acquire(folder.path()).await.is_ok());
    }
}
