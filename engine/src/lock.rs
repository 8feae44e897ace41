//! Locks a mutex.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// A panic ends only its statement, so a lock that it poisoned must stay usable.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
