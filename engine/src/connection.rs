//! One client's connection, and the requests that it can make.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use elastigres_catalog::Catalog;
use elastigres_syntax::{Dialect, Statement};
use elastigres_types::{Column, Error, Result, SqlState, Type, Value, Zone};

use crate::activity::shown;
use crate::interrupt::{Interrupter, Watch};
use crate::output::{Completion, Format, Notice, Output, Shape};
use crate::plan::{Parameters, Plan};
use crate::policy::check_count;
use crate::portal::{Portal, Portals};
use crate::session::Session;
use crate::settings::Values;
use crate::temporary::Temporary;
use crate::transaction::{Transaction, TransactionStatus};
use crate::{External, Shared, now};

/// After any error, call [`Connection::fail`]; after each batch of requests, [`Connection::sync`].
///
/// Prepared statements and portals whose name is empty are replaced by the next of their kind.
pub struct Connection {
    pub(crate) engine: Arc<Shared>,
    pub(crate) session: Arc<Session>,
    /// The configured data sources, and those that this connection has made.
    pub(crate) catalog: Catalog,
    pub(crate) externals: Vec<External>,
    pub(crate) transaction: Option<Transaction>,
    pub(crate) temporary: Temporary,
    pub(crate) portals: Portals,
    pub(crate) statements: BTreeMap<String, Arc<Prepared>>,
    /// Whether the statement is one of several that came together.
    pub(crate) in_batch: bool,
    /// Unix microseconds.
    pub(crate) statement_started: i64,
    pub(crate) writes_before_statement: u64,
    pub(crate) requests: u64,
    reported: Option<Arc<Values>>,
}

#[derive(Debug)]
pub struct Prepared {
    /// `None` if the text held no statement.
    pub(crate) statement: Option<Arc<Statement>>,
    pub(crate) parameters: Vec<Type>,
    pub(crate) columns: Option<Arc<[Column]>>,
    pub(crate) sql: String,
    /// The text as others may see it.
    pub(crate) shown: Arc<str>,
    /// Made by PREPARE and not by the protocol.
    pub(crate) from_sql: bool,
    pub(crate) created: i64,
}

impl Prepared {
    pub fn parameters(&self) -> &[Type] {
        &self.parameters
    }

    /// `None` for a statement that gives no rows.
    pub fn columns(&self) -> Option<&[Column]> {
        self.columns.as_deref()
    }
}

impl Connection {
    pub(crate) fn new(
        engine: Arc<Shared>,
        session: Arc<Session>,
        catalog: Catalog,
        externals: Vec<External>,
    ) -> Self {
        Self {
            portals: Portals::new(engine.policy.limits.cursors),
            catalog,
            externals,
            engine,
            session,
            requests: 0,
            transaction: None,
            temporary: Temporary::default(),

            statements: BTreeMap::new(),
            in_batch: false,
            statement_started: now(),
            writes_before_statement: 0,
            reported: None,
        }
    }

    /// Runs statements separated by semicolons, and stops at the first error.
    pub async fn run(&mut self, sql: &str, output: &mut dyn Output) -> Result<()> {
        let request = self.begin_request(shown(sql));
        self.close_prepared("");
        self.close_portal("");
        request
            .run(async {
                let _memory = self.reserve_for(sql)?;
                let statements = elastigres_syntax::parse_as(sql, self.dialect())?;
                if statements.is_empty() {
                    return output.finish(&Completion::Empty);
                }
                self.in_batch = statements.len() > 1;
                for statement in statements {
                    let watch = self.begin_statement();
                    self.check_not_failed(Some(&statement))?;
                    let plan = watch
                        .over(self.plan(&Arc::new(statement), Parameters::none()))
                        .await?;
                    let formats = self.default_formats(&plan);
                    self.run_portal(&mut Portal::new(plan, formats), None, output)
                        .await?;
                }
                Ok(())
            })
            .await
    }

    /// `types` are those of the parameters; the missing ones are inferred.
    pub async fn prepare(&mut self, name: &str, sql: &str, types: Vec<Option<Type>>) -> Result<()> {
        let request = self.begin_request(shown(sql));
        let watch = self.begin_statement();
        if name.is_empty() {
            self.close_prepared(name);
        }
        request
            .run(watch.over(async {
                let _memory = self.reserve_for(sql)?;
                let mut statements = elastigres_syntax::parse_as(sql, self.dialect())?;
                if statements.len() > 1 {
                    let message = "cannot insert multiple commands into a prepared statement";
                    return Err(Error::new(SqlState::SyntaxError, message));
                }
                let statement = statements.pop().map(Arc::new);
                if statement.is_some() {
                    self.check_not_failed(statement.as_deref())?;
                }
                let prepared = self.describe(statement, sql, types).await?;
                self.keep_prepared(name, prepared)
            }))
            .await
    }

    pub fn prepared(&self, name: &str) -> Result<Arc<Prepared>> {
        self.statements.get(name).cloned().ok_or_else(|| {
            let what = match name {
                "" => "unnamed prepared statement".to_owned(),
                _ => format!("prepared statement \"{name}\""),
            };
            Error::new(
                SqlState::InvalidSqlStatementName,
                format!("{what} does not exist"),
            )
        })
    }

    pub fn close_prepared(&mut self, name: &str) {
        self.statements.remove(name);
    }

    /// Makes a portal. Takes a value for each parameter and a format for each column.
    pub async fn bind(
        &mut self,
        portal: &str,
        prepared: &Prepared,
        values: Vec<Value>,
        formats: Vec<Format>,
    ) -> Result<()> {
        let request = self.begin_request(Arc::clone(&prepared.shown));
        let watch = self.begin_statement();
        self.check_not_failed(prepared.statement.as_deref())?;
        let plan = request
            .run(watch.over(self.plan_prepared(prepared, values)))
            .await?;
        self.portals.open(
            portal,
            Portal::new(plan, formats).of_statement(&prepared.shown),
        )
    }

    /// `None` for a portal that gives no rows. A cursor is a portal too.
    pub fn portal_shape(&self, name: &str) -> Result<Option<Shape>> {
        self.portals
            .get(name, "portal")
            .map(|portal| portal.shape.clone())
    }

    /// Runs a portal, or goes on with one that reached its `limit` of rows.
    pub async fn execute(
        &mut self,
        name: &str,
        limit: Option<u64>,
        output: &mut dyn Output,
    ) -> Result<()> {
        let request = self.begin_request(Arc::clone(&self.portals.get(name, "portal")?.shown));
        self.begin_statement();
        self.check_not_failed(self.portals.get(name, "portal")?.command())?;
        // A portal that fails is not put back, which frees whatever it holds in the cluster.
        let mut portal = self.portals.take(name, "portal")?;
        request
            .run(self.run_portal(&mut portal, limit, output))
            .await?;
        if self.transaction.is_some() {
            self.portals.put_back(name, portal);
        }
        Ok(())
    }

    pub fn close_portal(&mut self, name: &str) {
        self.portals.close(name);
    }

    pub fn id(&self) -> i32 {
        self.session.id
    }

    pub fn zone(&self) -> Zone {
        self.session.values().zone.clone()
    }

    pub(crate) fn dialect(&self) -> Dialect {
        let values = self.session.values();
        values
            .options
            .over(values.namespace.source.options())
            .dialect()
    }

    /// The clusters that this connection knows.
    pub fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    pub fn interrupter(&self) -> Interrupter {
        self.session.interrupter.clone()
    }

    /// The notices that no [`Output`] has received.
    pub fn take_notices(&mut self) -> Vec<Notice> {
        self.session.take_notices()
    }

    /// The settings that clients track, as far as they changed since the last call.
    pub fn changed_settings(&mut self) -> Vec<(&'static str, String)> {
        let current = self.session.values();
        match self.reported.replace(Arc::clone(&current)) {
            Some(reported) if Arc::ptr_eq(&reported, &current) => Vec::new(),
            reported => current.reported_since(reported.as_deref()),
        }
    }

    /// How long the client may now stay silent, and the error that then ends the connection.
    pub fn idle_timeout(&self) -> Option<(Duration, Error)> {
        let (setting, state) = match self.status() {
            TransactionStatus::Idle => ("idle_session_timeout", SqlState::IdleSessionTimeout),
            _ => (
                "idle_in_transaction_session_timeout",
                SqlState::IdleInTransactionSessionTimeout,
            ),
        };
        let timeout = self.session.values().timeout(setting)?;
        Some((
            timeout,
            Error::new(state, format!("terminating connection due to {setting}")),
        ))
    }

    pub(crate) fn keep_prepared(&mut self, name: &str, prepared: Prepared) -> Result<()> {
        if self.statements.contains_key(name) {
            let message = format!("prepared statement \"{name}\" already exists");
            return Err(Error::new(SqlState::DuplicatePreparedStatement, message));
        }
        if !name.is_empty() {
            check_count(
                self.statements.len() - usize::from(self.statements.contains_key("")),
                self.engine.policy.limits.prepared_statements,
                "prepared_statements",
            )?;
        }
        self.statements.insert(name.to_owned(), Arc::new(prepared));
        Ok(())
    }

    fn begin_statement(&mut self) -> Watch {
        self.ensure_transaction();
        self.writes_before_statement = self.session.writes();
        self.session
            .interrupter
            .begin_statement(self.session.values().timeout("statement_timeout"));
        self.session.interrupter.watch()
    }

    /// Text, except from a binary cursor.
    fn default_formats(&self, plan: &Plan) -> Vec<Format> {
        match plan {
            Plan::Fetch {
                shape: Some(shape), ..
            } => shape.formats.clone(),
            _ => vec![Format::Text; plan.columns().map_or(0, |columns| columns.len())],
        }
    }
}

impl fmt::Debug for Connection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Connection")
            .field("id", &self.id())
            .finish_non_exhaustive()
    }
}
