//! Takes, renews and releases a lock, and commits checkpoints while it is held.

use std::convert::Infallible;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use elastigres_types::{Error, Result};

use crate::{LeaseStore, LockChange, LockState};

/// How many times a lock is read while waiting to see whether its holder renews it.
const READS_PER_WAIT: u32 = 32;

/// One run's hold on a lock. A lease that is dropped without a release is left to expire.
#[derive(Debug)]
pub struct Lease<S> {
    store: S,
    run_id: String,
    is_lost: AtomicBool,
}

/// Reads the store, and fails if a living run holds its lock. Telling that may take some seconds.
///
/// An expired lock is still in the snapshot, so that the caller can record how its run ended.
pub async fn read_if_free<S: LeaseStore>(store: &S) -> Result<S::Snapshot> {
    let snapshot = store.read().await?;
    match store.lock_state(&snapshot)? {
        LockState::Free => Ok(snapshot),
        LockState::ExpiresIn(left) => Err(store.busy_error(Some(left))),
        LockState::ExpiresIfUnchangedFor(wait) => {
            for _ in 0..READS_PER_WAIT {
                tokio::time::sleep(wait / READS_PER_WAIT).await;
                if store.read().await? != snapshot {
                    return Err(store.busy_error(None));
                }
            }
            Ok(snapshot)
        }
    }
}

impl<S: LeaseStore> Lease<S> {
    /// Takes the lock if it is free or has expired.
    pub async fn acquire(store: S) -> Result<Self> {
        let free = read_if_free(&store).await?;
        Self::take(store, free, None).await
    }

    /// Takes a lock that [`read_if_free`] found free, and commits `checkpoint` in the same write.
    pub async fn take(
        store: S,
        free: S::Snapshot,
        checkpoint: Option<&S::Checkpoint>,
    ) -> Result<Self> {
        let run_id = uuid::Uuid::new_v4().to_string();
        let take = LockChange::Take { run_id: &run_id };
        if !store.write(free, take, checkpoint).await? {
            return Err(store.busy_error(None));
        }
        Ok(Self {
            store,
            run_id,
            is_lost: AtomicBool::new(false),
        })
    }

    pub fn store(&self) -> &S {
        &self.store
    }

    pub fn run_id(&self) -> &str {
        &self.run_id
    }

    /// Whether a renewal, a commit or a release has found that the lock is no longer this run's.
    pub fn is_lost(&self) -> bool {
        self.is_lost.load(SeqCst)
    }

    /// Runs `work` to its end, and renews the lock meanwhile.
    ///
    /// Each renewal that finds the lock lost calls `on_loss`, which should make the work stop. The
    /// work is not dropped, so that it can wait for the writes that it has already sent.
    pub async fn renew_during<T>(
        &self,
        work: impl Future<Output = T>,
        on_loss: impl Fn(Error),
    ) -> T {
        tokio::select! {
            outcome = work => outcome,
            never = self.keep_renewing(on_loss) => match never {},
        }
    }

    /// Saves a checkpoint, unless the lock has been lost.
    pub async fn commit(&self, checkpoint: &S::Checkpoint) -> Result<()> {
        self.write_or_fail(LockChange::Keep, Some(checkpoint)).await
    }

    /// Frees the lock, and commits `checkpoint` in the same write. Fails if the lock has been lost.
    pub async fn release(&self, checkpoint: Option<&S::Checkpoint>) -> Result<()> {
        self.write_or_fail(LockChange::Release, checkpoint).await
    }

    async fn keep_renewing(&self, on_loss: impl Fn(Error)) -> Infallible {
        let Some(interval) = S::RENEW_EVERY else {
            return std::future::pending().await;
        };
        let renew = LockChange::Renew {
            run_id: &self.run_id,
        };
        loop {
            tokio::time::sleep(interval).await;
            match self.write_if_held(renew, None).await {
                Ok(true) => {}
                Ok(false) => on_loss(self.store.lost_error()),
                // The lock stays this run's until another run takes it.
                Err(error) => self.store.renewal_failed(&error),
            }
        }
    }

    async fn write_or_fail(
        &self,
        lock: LockChange<'_>,
        checkpoint: Option<&S::Checkpoint>,
    ) -> Result<()> {
        if !self.write_if_held(lock, checkpoint).await? {
            return Err(self.store.lost_error());
        }
        Ok(())
    }

    /// False if the lock is no longer this run's.
    async fn write_if_held(
        &self,
        lock: LockChange<'_>,
        checkpoint: Option<&S::Checkpoint>,
    ) -> Result<bool> {
        // A conflict need not mean a loss: this run's own renewal may have come in between.
        loop {
            let seen = self.store.read().await?;
            if !self.store.is_held_by(&seen, &self.run_id) {
                self.is_lost.store(true, SeqCst);
                return Ok(false);
            }
            if self.store.write(seen, lock, checkpoint).await? {
                return Ok(true);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::{Arc, Mutex, MutexGuard};
    use std::time::Duration;

    use async_trait::async_trait;
    use elastigres_types::{SqlState, err};
    use tokio::sync::Notify;

    use super::*;

    const TICK: Duration = Duration::from_millis(1);

    /// A store in memory. Its clones are other runs' views of the same document.
    #[derive(Debug, Clone, Default)]
    struct Memory(Arc<Mutex<Document>>);

    #[derive(Debug, Clone, Default, PartialEq)]
    struct Document {
        holder: Option<String>,
        checkpoint: u32,
        revision: u32,
        /// Makes the lock expire by the clock.
        expires_in: Option<Duration>,
        /// This many of the next writes meet a conflict.
        conflicts: u32,
        /// This many of the next writes fail.
        faults: u32,
    }

    impl Memory {
        fn document(&self) -> MutexGuard<'_, Document> {
            self.0.lock().unwrap()
        }

        async fn acquire(&self) -> Result<Lease<Self>> {
            Lease::acquire(self.clone()).await
        }

        async fn until_revision(&self, revision: u32) {
            while self.document().revision < revision {
                tokio::time::sleep(TICK).await;
            }
        }
    }

    #[async_trait]
    impl LeaseStore for Memory {
        type Snapshot = Document;
        type Checkpoint = u32;

        const RENEW_EVERY: Option<Duration> = Some(TICK);

        async fn read(&self) -> Result<Document> {
            Ok(self.document().clone())
        }

        async fn write(
            &self,
            seen: Document,
            lock: LockChange<'_>,
            checkpoint: Option<&u32>,
        ) -> Result<bool> {
            let mut document = self.document();
            if document.faults > 0 {
                document.faults -= 1;
                return Err(err!(ConnectionFailure, "down"));
            }
            if document.conflicts > 0 {
                document.conflicts -= 1;
                document.revision += 1;
            }
            if document.revision != seen.revision {
                return Ok(false);
            }
            document.holder = match lock {
                LockChange::Take { run_id } | LockChange::Renew { run_id } => Some(run_id.into()),
                LockChange::Keep => seen.holder,
                LockChange::Release => None,
            };
            document.checkpoint = checkpoint.copied().unwrap_or(seen.checkpoint);
            document.revision += 1;
            Ok(true)
        }

        fn lock_state(&self, snapshot: &Document) -> Result<LockState> {
            Ok(match (&snapshot.holder, snapshot.expires_in) {
                (None, _) => LockState::Free,
                (Some(_), Some(left)) => LockState::ExpiresIn(left),
                (Some(_), None) => LockState::ExpiresIfUnchangedFor(TICK * READS_PER_WAIT),
            })
        }

        fn is_held_by(&self, snapshot: &Document, run_id: &str) -> bool {
            snapshot.holder.as_deref() == Some(run_id)
        }

        fn busy_error(&self, expires_in: Option<Duration>) -> Error {
            err!(ObjectInUse, "busy for {expires_in:?}")
        }

        fn lost_error(&self) -> Error {
            err!(SerializationFailure, "lost")
        }
    }

    #[tokio::test]
    async fn a_commit_keeps_the_lock_and_a_release_frees_it() {
        let store = Memory::default();
        let lease = store.acquire().await.unwrap();
        lease.commit(&1).await.unwrap();
        assert_eq!(store.document().checkpoint, 1);
        assert_eq!(store.document().holder.as_deref(), Some(lease.run_id()));
        lease.release(Some(&2)).await.unwrap();
        assert_eq!(store.document().holder, None);
        store.acquire().await.unwrap().release(None).await.unwrap();
        assert_eq!(store.document().checkpoint, 2);
    }

    #[tokio::test]
    async fn of_two_runs_that_find_the_lock_free_one_gets_it() {
        let store = Memory::default();
        let free = read_if_free(&store).await.unwrap();
        let first = Lease::take(store.clone(), free.clone(), Some(&1)).await;
        let second = Lease::take(store.clone(), free, Some(&2)).await;
        assert!(first.is_ok());
        assert_eq!(second.unwrap_err().state(), SqlState::ObjectInUse);
        assert_eq!(store.document().checkpoint, 1);
    }

    #[tokio::test]
    async fn a_lock_that_is_renewed_is_not_taken_over() {
        let store = Memory::default();
        let lease = store.acquire().await.unwrap();
        let second = lease.renew_during(store.acquire(), drop).await;
        assert_eq!(second.unwrap_err().state(), SqlState::ObjectInUse);
        assert!(!lease.is_lost());
    }

    #[tokio::test]
    async fn a_lock_with_time_left_is_refused_with_that_time() {
        let store = Memory::default();
        store.acquire().await.unwrap();
        store.document().expires_in = Some(Duration::from_secs(9));
        let error = store.acquire().await.unwrap_err();
        assert_eq!(error.message(), "busy for Some(9s)");
    }

    #[tokio::test]
    async fn a_run_that_was_taken_over_changes_nothing() {
        let store = Memory::default();
        let stalled = store.acquire().await.unwrap();
        let successor = store.acquire().await.unwrap();
        assert_eq!(stalled.commit(&1).await, Err(store.lost_error()));
        assert_eq!(stalled.release(Some(&1)).await, Err(store.lost_error()));
        assert!(stalled.is_lost());
        assert_eq!(store.document().checkpoint, 0);
        assert_eq!(store.document().holder.as_deref(), Some(successor.run_id()));
    }

    #[tokio::test]
    async fn a_renewal_tells_the_work_of_a_loss() {
        let store = Memory::default();
        let stalled = store.acquire().await.unwrap();
        store.acquire().await.unwrap();
        let stop = Notify::new();
        stalled
            .renew_during(stop.notified(), |_| stop.notify_one())
            .await;
        assert!(stalled.is_lost());
    }

    #[tokio::test]
    async fn a_failed_renewal_is_no_loss() {
        let store = Memory::default();
        let lease = store.acquire().await.unwrap();
        store.document().faults = 3;
        let renewed = store.until_revision(2);
        lease.renew_during(renewed, |error| panic!("{error}")).await;
        assert!(!lease.is_lost());
    }

    #[tokio::test]
    async fn a_commit_is_tried_again_after_a_conflict() {
        let store = Memory::default();
        let lease = store.acquire().await.unwrap();
        store.document().conflicts = 2;
        lease.commit(&1).await.unwrap();
        assert_eq!(store.document().checkpoint, 1);
    }
}
