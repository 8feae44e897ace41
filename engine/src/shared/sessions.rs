//! The open sessions.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex, Weak};

use crate::lock::lock;
use crate::session::Session;

#[derive(Debug, Default)]
pub(crate) struct Sessions {
    by_id: Mutex<BTreeMap<i32, Weak<Session>>>,
    ids_given: AtomicU32,
}

impl Sessions {
    /// Clients expect a positive 32-bit process id.
    pub(crate) fn next_id(&self) -> i32 {
        let serial = self.ids_given.fetch_add(1, Ordering::Relaxed);
        (serial % i32::MAX.cast_unsigned() + 1).cast_signed()
    }

    pub(crate) fn add(&self, session: &Arc<Session>) {
        lock(&self.by_id).insert(session.id, Arc::downgrade(session));
    }

    pub(crate) fn remove(&self, id: i32) {
        lock(&self.by_id).remove(&id);
    }

    pub(crate) fn all(&self) -> Vec<Arc<Session>> {
        lock(&self.by_id)
            .values()
            .filter_map(Weak::upgrade)
            .collect()
    }
}
