//! Transactions and savepoints. They undo settings, cursors and temporary objects; a cluster
//! cannot undo, so a write makes their rollback an error.

use elastigres_syntax::{ClientCommand, Transaction as Control, TransactionModes};
use elastigres_types::{Error, Result, SqlState};

use super::portal::Portals;
use crate::executor::{Executor, Snapshot};
use crate::handlers::outside_block;
use crate::session::TransactionStatus;

/// A connection's open transaction, if it has one.
#[derive(Default)]
pub(super) struct Transactions(Option<Transaction>);

struct Transaction {
    /// Unix microseconds.
    started: i64,
    /// `Idle` while the transaction is the implicit one around a request.
    status: TransactionStatus,
    start: Mark,
    savepoints: Vec<(String, Mark)>,
}

/// A point that a rollback can return to.
#[derive(Clone)]
struct Mark {
    snapshot: Snapshot,
    portals_opened: u64,
}

impl Mark {
    fn new(executor: &Executor, portals: &Portals) -> Self {
        Self {
            snapshot: executor.snapshot(),
            portals_opened: portals.opened(),
        }
    }

    fn roll_back(self, executor: &mut Executor, portals: &mut Portals) -> Result<()> {
        portals.close_opened_after(self.portals_opened);
        executor.roll_back(self.snapshot)
    }
}

impl Transactions {
    pub(super) fn status(&self) -> TransactionStatus {
        self.0
            .as_ref()
            .map_or(TransactionStatus::Idle, |transaction| transaction.status)
    }

    /// `None` if none is open, not even an implicit one.
    pub(super) fn started(&self) -> Option<i64> {
        Some(self.0.as_ref()?.started)
    }

    /// Starts an implicit transaction if none is open.
    pub(super) fn ensure(&mut self, executor: &Executor, portals: &Portals) {
        self.0.get_or_insert_with(|| Transaction {
            started: executor.started(),
            status: TransactionStatus::Idle,
            start: Mark::new(executor, portals),
            savepoints: Vec::new(),
        });
    }

    /// A failed transaction takes only a `command` that ends the failure.
    pub(super) fn check_not_failed(&self, command: Option<&ClientCommand>) -> Result<()> {
        use Control::{Commit, Rollback, RollbackTo};
        let ends_failure = matches!(
            command,
            Some(ClientCommand::Transaction(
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

    pub(super) fn commit(&mut self, executor: &mut Executor, portals: &mut Portals) {
        if self.0.take().is_some() {
            executor.commit();
            portals.keep_held();
        }
    }

    /// After an error, an implicit transaction is rolled back and another waits for ROLLBACK.
    pub(super) fn fail(&mut self, executor: &mut Executor, portals: &mut Portals) {
        match self
            .0
            .take_if(|transaction| transaction.status == TransactionStatus::Idle)
        {
            Some(Transaction { start, .. }) => {
                portals.close_opened_after(start.portals_opened);
                executor.abandon(start.snapshot);
            }
            None => self.set_status(TransactionStatus::Failed),
        }
    }

    /// Gives the words of the command tag.
    pub(super) fn control(
        &mut self,
        control: &Control,
        executor: &mut Executor,
        portals: &mut Portals,
    ) -> Result<&'static str> {
        Ok(match control {
            Control::Begin(modes) => {
                self.begin(*modes, executor, portals);
                "BEGIN"
            }
            Control::Start(modes) => {
                self.begin(*modes, executor, portals);
                "START TRANSACTION"
            }
            Control::Commit { chain } => self.end(
                self.status() != TransactionStatus::Failed,
                *chain,
                executor,
                portals,
            )?,
            Control::Rollback { chain } => self.end(false, *chain, executor, portals)?,
            Control::Savepoint(name) => {
                self.savepoints("SAVEPOINT")?
                    .push((name.clone(), Mark::new(executor, portals)));
                "SAVEPOINT"
            }
            Control::Release(name) => {
                let savepoints = self.savepoints("RELEASE SAVEPOINT")?;
                savepoints.truncate(position(savepoints, name)?);
                "RELEASE"
            }
            Control::RollbackTo(name) => {
                let savepoints = self.savepoints("ROLLBACK TO SAVEPOINT")?;
                let index = position(savepoints, name)?;
                savepoints.truncate(index + 1);
                let mark = savepoints[index].1.clone();
                self.set_status(TransactionStatus::Open);
                mark.roll_back(executor, portals)?;
                "ROLLBACK"
            }
        })
    }

    fn begin(&mut self, modes: TransactionModes, executor: &Executor, portals: &Portals) {
        if self.status() == TransactionStatus::Open {
            let message = "there is already a transaction in progress";
            executor
                .session()
                .warn(Error::new(SqlState::ActiveSqlTransaction, message));
        }
        self.ensure(executor, portals);
        self.set_status(TransactionStatus::Open);
        executor.session().settings().set_transaction_modes(modes);
    }

    fn end(
        &mut self,
        commits: bool,
        chain: bool,
        executor: &mut Executor,
        portals: &mut Portals,
    ) -> Result<&'static str> {
        let verb = if commits { "COMMIT" } else { "ROLLBACK" };
        if self.status() == TransactionStatus::Idle {
            if chain {
                return Err(outside_block(&format!("{verb} AND CHAIN")));
            }
            let message = "there is no transaction in progress";
            executor
                .session()
                .warn(Error::new(SqlState::NoActiveSqlTransaction, message));
        }
        let modes = executor.session().values().settings.transaction_modes();
        if commits {
            self.commit(executor, portals);
        } else if let Some(transaction) = self.0.take() {
            transaction.start.roll_back(executor, portals)?;
        }
        if chain {
            self.begin(modes, executor, portals);
        }
        Ok(verb)
    }

    fn set_status(&mut self, status: TransactionStatus) {
        if let Some(transaction) = &mut self.0 {
            transaction.status = status;
        }
    }

    fn savepoints(&mut self, command: &str) -> Result<&mut Vec<(String, Mark)>> {
        match &mut self.0 {
            Some(transaction) if transaction.status != TransactionStatus::Idle => {
                Ok(&mut transaction.savepoints)
            }
            _ => Err(outside_block(command)),
        }
    }
}

fn position(savepoints: &[(String, Mark)], name: &str) -> Result<usize> {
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
