//! What a lease needs from the place that keeps a lock and a checkpoint.

use std::time::Duration;

use async_trait::async_trait;
use elastigres_types::{Error, Result};

/// The lock and the checkpoint of one import, changed by compare-and-set.
///
/// A store knows its documents and how to word its errors. [`Lease`](crate::Lease) decides when to
/// read and write them.
#[async_trait]
pub trait LeaseStore: Send + Sync {
    /// The lock as it was read. Two snapshots differ if the lock was written in between.
    type Snapshot: PartialEq + Send + Sync;
    /// How far the import has got.
    type Checkpoint: Sync;

    /// `None` for a lock that lasts without renewal.
    const RENEW_EVERY: Option<Duration>;

    async fn read(&self) -> Result<Self::Snapshot>;

    /// Changes the lock and saves the checkpoint, if one is given. False if the lock is no longer
    /// as it was `seen`.
    ///
    /// Where both share a document, this is atomic. Otherwise the checkpoint must be written first,
    /// and a run that loses its lock between `read` and `write` can still save it.
    async fn write(
        &self,
        seen: Self::Snapshot,
        lock: LockChange<'_>,
        checkpoint: Option<&Self::Checkpoint>,
    ) -> Result<bool>;

    fn lock_state(&self, snapshot: &Self::Snapshot) -> Result<LockState>;

    fn is_held_by(&self, snapshot: &Self::Snapshot, run_id: &str) -> bool;

    /// The error for a run that finds the lock taken. `expires_in` is given if the lock tells it.
    fn busy_error(&self, expires_in: Option<Duration>) -> Error;

    /// The error for a run whose lock has been taken over.
    fn lost_error(&self) -> Error;

    /// Reports a renewal that failed. The lease tries again, and the run goes on.
    fn renewal_failed(&self, _error: &Error) {}
}

/// Whether a lock can be taken, and if not, how to tell that its holder has died.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LockState {
    /// Nobody holds it, or it has expired.
    Free,
    /// By the time stored in the lock, which relies on the clocks of both runs.
    ExpiresIn(Duration),
    /// It has expired once it is seen to stay the same for this long. No clocks need agree.
    ExpiresIfUnchangedFor(Duration),
}

/// What a write does to the lock.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LockChange<'a> {
    Take { run_id: &'a str },
    Renew { run_id: &'a str },
    Keep,
    Release,
}
