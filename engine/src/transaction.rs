//! Transactions and savepoints. They undo settings, cursors and temporary objects; a cluster
//! cannot undo, so a write makes their rollback an error.

use elastigres_syntax::{Statement, TransactionModes};
use elastigres_types::{Error, Result, SqlState};

use crate::connection::Connection;
use crate::settings::Settings;
use crate::temporary::Temporary;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TransactionStatus {
    Idle,
    Open,
    /// Only ROLLBACK is accepted.
    Failed,
}

pub(crate) struct Transaction {
    /// Unix microseconds.
    pub(crate) started: i64,
    /// `Idle` while the transaction is the implicit one around a request.
    status: TransactionStatus,
    start: Snapshot,
    savepoints: Vec<(String, Snapshot)>,
}

#[derive(Clone)]
struct Snapshot {
    settings: Settings,
    temporary: Temporary,
    portals_opened: u64,
    writes: u64,
}

impl Connection {
    pub fn status(&self) -> TransactionStatus {
        self.transaction
            .as_ref()
            .map_or(TransactionStatus::Idle, |transaction| transaction.status)
    }

    /// Commits the implicit transaction, if that is what is open.
    pub fn sync(&mut self) {
        if self.status() == TransactionStatus::Idle {
            self.commit();
        }
        crate::lock(&self.session.activity).rest(self.status());
    }

    /// Aborts the transaction. The caller does this after every error, its own too.
    pub fn fail(&mut self) {
        match &mut self.transaction {
            Some(transaction) if transaction.status != TransactionStatus::Idle => {
                transaction.status = TransactionStatus::Failed;
            }
            _ => {
                let earlier_writes = self.writes_before_statement;
                let wrote = self
                    .transaction
                    .as_ref()
                    .is_some_and(|open| open.start.writes < earlier_writes);
                if let Err(stays) = self.roll_back()
                    && wrote
                {
                    self.session.warn(stays);
                }
            }
        }
    }

    pub(crate) fn ensure_transaction(&mut self) -> &mut Transaction {
        let transaction = self.transaction.take().unwrap_or_else(|| Transaction {
            started: self.statement_started,
            status: TransactionStatus::Idle,
            start: self.snapshot(),
            savepoints: Vec::new(),
        });
        self.transaction.insert(transaction)
    }

    pub(crate) fn check_not_failed(&self, statement: Option<&Statement>) -> Result<()> {
        use elastigres_syntax::Transaction::{Commit, Rollback, RollbackTo};
        let ends_failure = matches!(
            statement,
            Some(Statement::Transaction(
                Commit { .. } | Rollback { .. } | RollbackTo(_)
            ))
        );
        if self.status() != TransactionStatus::Failed || ends_failure {
            return Ok(());
        }
        let message =
            "current transaction is aborted, commands ignored until end of transaction block";
        Err(Error::new(SqlState::InFailedSqlTransaction, message))
    }

    /// Whether later statements can belong to the same transaction as this one.
    pub(crate) fn in_block(&self) -> bool {
        self.in_batch || self.status() != TransactionStatus::Idle
    }

    /// Gives the command tag.
    pub(crate) fn control_transaction(
        &mut self,
        command: &elastigres_syntax::Transaction,
    ) -> Result<&'static str> {
        use elastigres_syntax::Transaction::*;
        match command {
            Begin(modes) => self.begin(*modes).map(|()| "BEGIN"),
            Start(modes) => self.begin(*modes).map(|()| "START TRANSACTION"),
            Commit { chain } if self.status() != TransactionStatus::Failed => {
                self.end("COMMIT", *chain, |connection| {
                    connection.commit();
                    Ok(())
                })
            }
            Commit { chain } | Rollback { chain } => self.end("ROLLBACK", *chain, Self::roll_back),
            Savepoint(name) => {
                let snapshot = self.snapshot();
                self.savepoints("SAVEPOINT")?.push((name.clone(), snapshot));
                Ok("SAVEPOINT")
            }
            Release(name) => {
                let savepoints = self.savepoints("RELEASE SAVEPOINT")?;
                savepoints.truncate(position(savepoints, name)?);
                Ok("RELEASE")
            }
            RollbackTo(name) => {
                let savepoints = self.savepoints("ROLLBACK TO SAVEPOINT")?;
                let index = position(savepoints, name)?;
                savepoints.truncate(index + 1);
                let snapshot = savepoints[index].1.clone();
                self.ensure_transaction().status = TransactionStatus::Open;
                self.restore(snapshot).map(|()| "ROLLBACK")
            }
        }
    }

    fn begin(&mut self, modes: TransactionModes) -> Result<()> {
        if self.status() == TransactionStatus::Open {
            let message = "there is already a transaction in progress";
            self.session
                .warn(Error::new(SqlState::ActiveSqlTransaction, message));
        }
        self.ensure_transaction().status = TransactionStatus::Open;
        self.session.settings().set_transaction_modes(modes);
        Ok(())
    }

    fn end(
        &mut self,
        verb: &'static str,
        chain: bool,
        finish: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<&'static str> {
        if self.status() == TransactionStatus::Idle {
            if chain {
                return Err(outside_block(&format!("{verb} AND CHAIN")));
            }
            let message = "there is no transaction in progress";
            self.session
                .warn(Error::new(SqlState::NoActiveSqlTransaction, message));
        }
        let modes = self.session.values().transaction_modes();
        finish(self)?;
        if chain {
            self.begin(modes)?;
        }
        Ok(verb)
    }

    fn savepoints(&mut self, command: &str) -> Result<&mut Vec<(String, Snapshot)>> {
        if self.status() == TransactionStatus::Idle {
            return Err(outside_block(command));
        }
        Ok(&mut self.ensure_transaction().savepoints)
    }

    fn commit(&mut self) {
        if self.transaction.take().is_some() {
            self.session.settings().end_transaction();
            self.temporary.commit();
            self.portals.keep_held();
        }
    }

    fn roll_back(&mut self) -> Result<()> {
        let Some(transaction) = self.transaction.take() else {
            return Ok(());
        };
        self.restore(transaction.start)
    }

    fn snapshot(&self) -> Snapshot {
        Snapshot {
            settings: self.session.settings().clone(),
            temporary: self.temporary.clone(),
            portals_opened: self.portals.opened(),
            writes: self.session.writes(),
        }
    }

    fn restore(&mut self, snapshot: Snapshot) -> Result<()> {
        *self.session.settings() = snapshot.settings;
        self.temporary = snapshot.temporary;
        self.portals.close_opened_after(snapshot.portals_opened);
        if snapshot.writes == self.session.writes() {
            return Ok(());
        }
        let message = "cannot roll back a write to the cluster: the write stays";
        Err(Error::new(SqlState::FeatureNotSupported, message)
            .with_detail("A cluster has no transactions. Everything else was rolled back.")
            .with_hint("Undo the write with further statements."))
    }
}

fn position(savepoints: &[(String, Snapshot)], name: &str) -> Result<usize> {
    savepoints
        .iter()
        .rposition(|(saved, _)| saved == name)
        .ok_or_else(|| {
            Error::new(
                SqlState::InvalidSavepointSpecification,
                format!("savepoint \"{name}\" does not exist"),
            )
        })
}

pub(crate) fn outside_block(command: &str) -> Error {
    let message = format!("{command} can only be used in transaction blocks");
    Error::new(SqlState::NoActiveSqlTransaction, message)
}
