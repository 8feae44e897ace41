//! Checks a statement against the operator's policy, the user's role and the transaction's mode.

use elastigres_readers::FileAccess;
use elastigres_settings::postgres::TRANSACTION_READ_ONLY;
use elastigres_types::{Error, Result, SqlState};

use super::StatementContext;
use crate::session::Role;

impl StatementContext<'_> {
    /// For a statement that changes a cluster or a file. `command` names it in the error.
    pub(crate) fn check_writable(&self, command: &str) -> Result<()> {
        if self.shared.policy.is_read_only {
            let error = Error::new(
                SqlState::ReadOnlySqlTransaction,
                format!("cannot execute {command} on a read-only server"),
            );
            return Err(error.with_hint("It was started with --read-only."));
        }
        self.require(Role::Writer, command)?;
        self.check_writable_transaction(command)
    }

    /// For a statement that may change only temporary objects.
    pub(crate) fn check_writable_transaction(&self, command: &str) -> Result<()> {
        if self.values.settings.value(&TRANSACTION_READ_ONLY) {
            let message = format!("cannot execute {command} in a read-only transaction");
            return Err(Error::new(SqlState::ReadOnlySqlTransaction, message));
        }
        Ok(())
    }

    pub(crate) fn require(&self, role: Role, command: &str) -> Result<()> {
        if self.session.role >= role {
            return Ok(());
        }
        let message = format!(
            "permission denied: user \"{}\" may not execute {command}",
            self.session.user
        );
        let needed = if role == Role::Admin {
            "admin"
        } else {
            "writer or admin"
        };
        Err(Error::new(SqlState::InsufficientPrivilege, message)
            .with_hint(format!("It takes the role {needed}.")))
    }

    pub(crate) fn files(&self) -> FileAccess {
        let files = &self.shared.policy.files;
        if self.session.role == Role::Admin {
            files.clone()
        } else {
            files.restricted()
        }
    }
}
