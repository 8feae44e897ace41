//! Bounds the requests that are on their way to one cluster, and counts them.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::sync::{Semaphore, SemaphorePermit};

use crate::{Error, Result};

#[derive(Debug)]
pub struct Gate {
    most: u16,
    permits: Semaphore,
    sent: AtomicU64,
}

impl Gate {
    pub fn new(most: u16) -> Self {
        Self {
            most,
            permits: Semaphore::new(most.into()),
            sent: AtomicU64::new(0),
        }
    }

    pub fn in_flight(&self) -> usize {
        usize::from(self.most) - self.permits.available_permits()
    }

    pub fn sent(&self) -> u64 {
        self.sent.load(Relaxed)
    }

    pub(crate) async fn enter(&self, patience: Duration) -> Result<SemaphorePermit<'_>> {
        let permit = match self.permits.try_acquire() {
            Ok(permit) => Some(permit),
            Err(_) => tokio::time::timeout(patience, self.permits.acquire())
                .await
                .ok()
                .and_then(Result::ok),
        };
        self.sent.fetch_add(permit.is_some().into(), Relaxed);
        permit.ok_or(Error::Busy {
            most: self.most,
            after: patience,
        })
    }
}

impl Default for Gate {
    fn default() -> Self {
        Self::new(64)
    }
}
