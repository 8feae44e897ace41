//! One client's connection, and the requests that it can make.

mod commands;
mod cursor;
mod plan;
mod portal;
mod prepared;
mod run;
mod state;
mod transaction;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use elastigres_catalog::Catalog;
use elastigres_settings::postgres::{IDLE_IN_TRANSACTION_SESSION_TIMEOUT, IDLE_SESSION_TIMEOUT};
use elastigres_syntax::{ClientStatement, Statement};
use elastigres_types::{Error, Result, SqlState, Type, Value, Zone};

use self::plan::{Planner, PortalPlan};
use self::portal::{Origin, Portal, Portals, Stage};
pub use self::prepared::Prepared;
use self::prepared::PreparedStatements;
use self::state::ClientState;
use self::transaction::Transactions;
use crate::context::StatementContext;
use crate::executor::Executor;
use crate::output::{Completion, Format, Notice, Output, ResultColumns};
use crate::session::{Interrupter, TransactionStatus, Values, Watch, shown};

/// After any error, call [`Connection::fail`]; after each batch of requests, [`Connection::sync`].
///
/// Prepared statements and portals whose name is empty are replaced by the next of their kind.
pub struct Connection {
    executor: Executor,
    state: ClientState,
    /// The settings as the client last heard them.
    reported: Option<Arc<Values>>,
}

impl Connection {
    pub(crate) fn new(executor: Executor) -> Self {
        let limits = executor.shared().policy.limits;
        let state = ClientState {
            transactions: Transactions::default(),
            statements: PreparedStatements::new(limits.prepared_statements),
            portals: Portals::new(limits.cursors),
        };
        Self {
            executor,
            state,
            reported: None,
        }
    }

    /// Runs statements separated by semicolons, and stops at the first error.
    pub async fn run(&mut self, sql: &str, output: &mut dyn Output) -> Result<()> {
        let request = self.executor.begin_request(shown(sql));
        self.close_prepared("");
        self.close_portal("");
        let running = async {
            let (statements, _memory) = self.executor.parse(sql)?;
            if statements.is_empty() {
                return output.finish(&Completion::Empty);
            }
            for statement in &statements {
                self.begin_statement();
                self.check_not_failed(Some(statement))?;
                let plan = self.planner().plan(statement).await?;
                // Text, except from a binary cursor.
                let formats = match &plan {
                    PortalPlan::Fetch {
                        result: Some(result),
                        ..
                    } => result.formats.clone(),
                    _ => Vec::new(),
                };
                self.run_portal(&mut Portal::new(plan, formats), None, output)
                    .await?;
            }
            Ok(())
        };
        request.run(running).await
    }

    /// `types` are those of the parameters; the missing ones are inferred.
    pub async fn prepare(&mut self, name: &str, sql: &str, types: Vec<Option<Type>>) -> Result<()> {
        let request = self.executor.begin_request(shown(sql));
        self.begin_statement();
        if name.is_empty() {
            self.close_prepared(name);
        }
        let preparing = async {
            let (mut statements, _memory) = self.executor.parse(sql)?;
            if statements.len() > 1 {
                let message = "cannot insert multiple commands into a prepared statement";
                return Err(Error::new(SqlState::SyntaxError, message));
            }
            let statement = statements.pop().map(Arc::new);
            if statement.is_some() {
                self.check_not_failed(statement.as_deref())?;
            }
            let prepared = self.planner().describe(statement, sql, types).await?;
            self.state.statements.add(name, prepared)
        };
        request.run(preparing).await
    }

    pub fn prepared(&self, name: &str) -> Result<Arc<Prepared>> {
        self.state.statements.get(name)
    }

    pub fn close_prepared(&mut self, name: &str) {
        self.state.statements.close(name);
    }

    /// Makes a portal. Takes a value for each parameter and a format for each column.
    pub async fn bind(
        &mut self,
        portal: &str,
        prepared: &Arc<Prepared>,
        values: Vec<Value>,
        formats: Vec<Format>,
    ) -> Result<()> {
        let request = self.executor.begin_request(Arc::clone(&prepared.shown));
        self.begin_statement();
        self.check_not_failed(prepared.statement.as_deref())?;
        let plan = request
            .run(self.planner().plan_prepared(prepared, values.clone()))
            .await?;
        let origin = Origin {
            prepared: Arc::clone(prepared),
            values,
            request: self.executor.requests(),
        };
        self.state
            .portals
            .open(portal, Portal::bound(plan, formats, origin))
    }

    /// `None` for a portal that gives no rows. A cursor is a portal too.
    pub fn portal_columns(&self, name: &str) -> Result<Option<ResultColumns>> {
        Ok(self.state.portals.get(name, "portal")?.result.clone())
    }

    /// Runs a portal, or goes on with one that reached its `limit` of rows.
    pub async fn execute(
        &mut self,
        name: &str,
        limit: Option<u64>,
        output: &mut dyn Output,
    ) -> Result<()> {
        let (sql, previous) = (
            Arc::clone(&self.state.portals.get(name, "portal")?.shown),
            self.executor.requests(),
        );
        let request = self.executor.begin_request(sql);
        self.begin_statement();
        self.state
            .transactions
            .check_not_failed(self.state.portals.get(name, "portal")?.command())?;
        // A portal that fails is not put back, which frees whatever it holds in the cluster.
        let mut portal = self.state.portals.take(name, "portal")?;
        let running = async {
            if let Some(origin) = portal
                .origin
                .take()
                .filter(|origin| origin.request != previous)
            {
                let plan = self
                    .planner()
                    .plan_prepared(&origin.prepared, origin.values)
                    .await?;
                portal.stage = Stage::Planned(Box::new(plan));
            }
            self.run_portal(&mut portal, limit, output).await
        };
        request.run(running).await?;
        if self.state.transactions.started().is_some() {
            self.state.portals.put_back(name, portal);
        }
        Ok(())
    }

    pub fn close_portal(&mut self, name: &str) {
        self.state.portals.close(name);
    }

    pub fn status(&self) -> TransactionStatus {
        self.state.transactions.status()
    }

    /// Commits the implicit transaction, if that is what is open.
    pub fn sync(&mut self) {
        if self.status() == TransactionStatus::Idle {
            self.state
                .transactions
                .commit(&mut self.executor, &mut self.state.portals);
        }
        self.executor.rest(self.status());
    }

    /// Aborts the transaction. The caller does this after every error, its own too.
    pub fn fail(&mut self) {
        self.state
            .transactions
            .fail(&mut self.executor, &mut self.state.portals);
    }

    pub fn id(&self) -> i32 {
        self.executor.session().id
    }

    pub fn zone(&self) -> Zone {
        self.executor.session().values().zone().clone()
    }

    /// The clusters that this connection knows.
    pub fn catalog(&self) -> &Catalog {
        self.executor.catalog()
    }

    pub fn interrupter(&self) -> Interrupter {
        self.executor.interrupter()
    }

    /// The notices that no [`Output`] has received.
    pub fn take_notices(&mut self) -> Vec<Notice> {
        self.executor.session().take_notices()
    }

    /// The settings that clients track, as far as they changed since the last call.
    pub fn changed_settings(&mut self) -> Vec<(&'static str, String)> {
        let current = self.executor.session().values();
        match self.reported.replace(Arc::clone(&current)) {
            Some(reported) if Arc::ptr_eq(&reported, &current) => Vec::new(),
            reported => current
                .settings
                .reported_since(reported.as_ref().map(|values| &values.settings)),
        }
    }

    /// How long the client may now stay silent, and the error that then ends the connection.
    pub fn idle_timeout(&self) -> Option<(Duration, Error)> {
        let (setting, state) = match self.status() {
            TransactionStatus::Idle => (&IDLE_SESSION_TIMEOUT, SqlState::IdleSessionTimeout),
            TransactionStatus::Open | TransactionStatus::Failed => (
                &IDLE_IN_TRANSACTION_SESSION_TIMEOUT,
                SqlState::IdleInTransactionSessionTimeout,
            ),
        };
        let timeout = self.executor.session().values().settings.value(setting)?;
        Some((
            timeout,
            Error::new(
                state,
                format!("terminating connection due to {}", setting.name()),
            ),
        ))
    }

    fn begin_statement(&mut self) {
        self.state
            .transactions
            .ensure(&self.executor, &self.state.portals);
        self.executor.begin_statement();
    }

    fn check_not_failed(&self, statement: Option<&Statement>) -> Result<()> {
        let command = match statement {
            Some(Statement::Client(ClientStatement::Command(command))) => Some(command),
            _ => None,
        };
        self.state.transactions.check_not_failed(command)
    }

    fn context(&self) -> StatementContext<'_> {
        self.executor.context(Some(&self.state))
    }

    fn planner(&self) -> Planner<'_> {
        Planner::new(&self.executor, &self.state)
    }

    fn watch(&self) -> Watch {
        self.executor.session().interrupter.watch()
    }
}

impl fmt::Debug for Connection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Connection")
            .field("id", &self.id())
            .finish_non_exhaustive()
    }
}
