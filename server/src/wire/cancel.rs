//! The secret keys by which a second connection cancels a statement of the first.

use dashmap::DashMap;
use elastigres_engine::Interrupter;
use pgwire::messages::cancel::CancelRequest;
use uuid::Uuid;

#[derive(Debug, Default)]
pub(crate) struct CancelKeys {
    by_connection: DashMap<i32, (i32, Interrupter)>,
}

/// Valid until dropped.
pub(super) struct CancelKey<'a> {
    keys: &'a CancelKeys,
    pub(super) connection: i32,
    pub(super) secret: i32,
}

impl CancelKeys {
    pub(super) fn register(&self, connection: i32, interrupter: Interrupter) -> CancelKey<'_> {
        // These bits of a UUID come straight from the system's secure generator.
        let secret = Uuid::new_v4().as_fields().0.cast_signed();
        self.by_connection.insert(connection, (secret, interrupter));
        CancelKey {
            keys: self,
            connection,
            secret,
        }
    }

    pub(super) fn cancel(&self, request: &CancelRequest) {
        if let Some(entry) = self.by_connection.get(&request.pid)
            && request.secret_key.as_i32() == Some(entry.0)
        {
            entry.1.cancel();
        }
    }
}

impl Drop for CancelKey<'_> {
    fn drop(&mut self) {
        self.keys.by_connection.remove(&self.connection);
    }
}
