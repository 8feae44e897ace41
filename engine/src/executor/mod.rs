//! Runs SQL for one session, with no client's connection.

mod request;

use std::fmt;
use std::sync::Arc;

use datafusion::execution::memory_pool::MemoryReservation;
use elastigres_catalog::Catalog;
use elastigres_cluster::Caller;
use elastigres_settings::cluster::DIALECT;
use elastigres_settings::postgres::STATEMENT_TIMEOUT;
use elastigres_syntax::Statement;
use elastigres_types::datetime::clock;
use elastigres_types::{Error, Result, SqlState};

use self::request::RequestFrame;
use crate::context::{Client, Parameters, Purpose, StatementContext};
use crate::handlers::{self, Outcome, StatementPlan};
use crate::lock::lock;
use crate::output::{Completion, Format, Layout, Output};
use crate::session::temporary::Temporary;
use crate::session::{
    Interrupter, Login, Objects, Session, SessionSettings, TransactionStatus, shown,
};
use crate::shared::Shared;

/// A shorter text is parsed without a reservation of memory.
const UNCOUNTED_BYTES: usize = 64 << 10;
const BYTES_PER_SIGN: usize = 1000;

/// A session and its objects. It takes every statement but those about transactions, prepared
/// statements and cursors, which a [`Connection`](crate::Connection) adds.
pub struct Executor {
    shared: Arc<Shared>,
    session: Arc<Session>,
    objects: Objects,
    requests: u64,
    /// When the latest request came, in Unix microseconds.
    started: i64,
    /// Whether that request has several statements.
    in_batch: bool,
    writes_before_statement: u64,
}

/// What a rollback returns to.
#[derive(Clone)]
pub(crate) struct Snapshot {
    settings: SessionSettings,
    temporary: Temporary,
    writes: u64,
}

impl Executor {
    pub(crate) async fn open(shared: Arc<Shared>, login: Login) -> Result<Self> {
        let objects = shared.objects_for(&login).await?;
        let session =
            Arc::new(Session::open(shared.sessions.next_id(), login, &objects.catalog).await?);
        shared.sessions.add(&session);
        Ok(Self {
            shared,
            session,
            objects,
            requests: 0,
            started: clock(),
            in_batch: false,
            writes_before_statement: 0,
        })
    }

    /// Runs statements separated by semicolons as one transaction, and stops at the first error.
    pub async fn run(&mut self, sql: &str, output: &mut dyn Output) -> Result<()> {
        let (request, start) = (self.begin_request(shown(sql)), self.snapshot());
        let running = async {
            let (statements, _memory) = self.parse(sql)?;
            for statement in &statements {
                self.run_statement(statement, output).await?;
            }
            Ok(())
        };
        let outcome = request.run(running).await;
        match outcome {
            Ok(()) => self.commit(),
            Err(_) => self.abandon(start),
        }
        self.rest(TransactionStatus::Idle);
        self.send_notices(output);
        outcome
    }

    /// The clusters that this session knows.
    pub fn catalog(&self) -> &Catalog {
        &self.objects.catalog
    }

    pub fn interrupter(&self) -> Interrupter {
        self.session.interrupter.clone()
    }

    async fn run_statement(
        &mut self,
        statement: &Statement,
        output: &mut dyn Output,
    ) -> Result<()> {
        self.begin_statement();
        let (context, parameters) = (self.context(None), Parameters::none());
        let plan = context
            .watch
            .over(handlers::plan(
                statement,
                &parameters,
                Purpose::Run,
                &context,
            ))
            .await?;
        let columns = plan.columns().unwrap_or_default();
        let tag = match self.run_plan(plan, &context, output).await? {
            Outcome::Done(tag) => tag,
            Outcome::Rows(batches, tag) => {
                let layout = Layout::Rows(vec![Format::Text; columns.len()]);
                tag.for_rows(
                    handlers::send_all(batches, (&columns, layout), &context, output).await?,
                )
            }
        };
        self.send_notices(output);
        output.finish(&Completion::Done(tag))
    }
}

/// The steps of [`Executor::run`], which a connection takes in an order of its own.
impl Executor {
    pub(crate) fn session(&self) -> &Session {
        &self.session
    }

    pub(crate) fn shared(&self) -> &Shared {
        &self.shared
    }

    /// How many requests have begun.
    pub(crate) fn requests(&self) -> u64 {
        self.requests
    }

    /// When the latest request came, in Unix microseconds.
    pub(crate) fn started(&self) -> i64 {
        self.started
    }

    /// `sql` is the request's text as others may see it.
    pub(crate) fn begin_request(&mut self, sql: Arc<str>) -> RequestFrame {
        self.session.interrupter.begin_request();
        (self.in_batch, self.started) = (false, clock());
        self.requests += 1;
        lock(&self.session.activity).begin(Arc::clone(&sql), self.started);
        let (instance, session) = (self.shared.instance, self.session.id);
        let caller = Caller::new(&format!(
            "elastigres-{instance:08x}-{session}-{}",
            self.requests
        ));
        let slow_after = self.shared.policy.slow_after;
        RequestFrame {
            session: Arc::clone(&self.session),
            sources: self.catalog().sources().to_vec(),
            caller: if slow_after.is_some() {
                caller.recording()
            } else {
                caller
            },
            sql,
            slow_after,
        }
    }

    /// Also holds the memory that parsing and planning may take, going by the signs between words.
    pub(crate) fn parse(
        &mut self,
        sql: &str,
    ) -> Result<(Vec<Statement>, Option<MemoryReservation>)> {
        let mut memory = None;
        if sql.len() >= UNCOUNTED_BYTES {
            let signs = sql.bytes().filter(u8::is_ascii_punctuation).count();
            memory
                .insert(self.shared.runner.reserve("The statement's text"))
                .try_grow(BYTES_PER_SIGN * signs)?;
        }
        let dialect = self.session.values().in_force().value(&DIALECT);
        let statements = elastigres_syntax::parse_as(sql, dialect)?;
        self.in_batch = statements.len() > 1;
        Ok((statements, memory))
    }

    /// Starts the statement's timeout.
    pub(crate) fn begin_statement(&mut self) {
        self.writes_before_statement = self.session.writes();
        let timeout = self.session.values().settings.value(&STATEMENT_TIMEOUT);
        self.session.interrupter.begin_statement(timeout);
    }

    pub(crate) fn context<'a>(&self, client: Option<&'a dyn Client>) -> StatementContext<'a> {
        StatementContext {
            shared: Arc::clone(&self.shared),
            session: Arc::clone(&self.session),
            values: self.session.values(),
            objects: self.objects.clone(),
            watch: self.session.interrupter.watch(),
            started: self.started,
            in_batch: self.in_batch,
            client,
        }
    }

    pub(crate) async fn run_plan(
        &mut self,
        plan: StatementPlan,
        context: &StatementContext<'_>,
        output: &mut dyn Output,
    ) -> Result<Outcome> {
        Box::pin(handlers::run(plan, context, &mut self.objects, output)).await
    }

    pub(crate) fn send_notices(&self, output: &mut dyn Output) {
        self.session
            .take_notices()
            .iter()
            .for_each(|notice| output.notice(notice));
    }

    /// Shows other sessions that no request is running.
    pub(crate) fn rest(&self, status: TransactionStatus) {
        lock(&self.session.activity).rest(status);
    }

    pub(crate) fn discard_temporary(&mut self) {
        self.objects.temporary = Temporary::default();
    }

    pub(crate) fn snapshot(&self) -> Snapshot {
        Snapshot {
            settings: self.session.settings().clone(),
            temporary: self.objects.temporary.clone(),
            writes: self.session.writes(),
        }
    }

    pub(crate) fn commit(&mut self) {
        self.session.settings().end_transaction();
        self.objects.temporary.commit();
    }

    /// A cluster cannot undo, so a write since the snapshot makes this an error after all else
    /// has been rolled back.
    pub(crate) fn roll_back(&mut self, snapshot: Snapshot) -> Result<()> {
        *self.session.settings() = snapshot.settings;
        self.objects.temporary = snapshot.temporary;
        if snapshot.writes == self.session.writes() {
            return Ok(());
        }
        let message = "cannot roll back a write to the cluster: the write stays";
        Err(Error::new(SqlState::FeatureNotSupported, message)
            .with_detail("A cluster has no transactions. Everything else was rolled back.")
            .with_hint("Undo the write with further statements."))
    }

    /// Rolls back after an error. That error tells what its own statement wrote, so only the
    /// writes of earlier statements get a warning.
    pub(crate) fn abandon(&mut self, snapshot: Snapshot) {
        let wrote_earlier = snapshot.writes < self.writes_before_statement;
        if let Err(stays) = self.roll_back(snapshot)
            && wrote_earlier
        {
            self.session.warn(stays);
        }
    }
}

impl Drop for Executor {
    fn drop(&mut self) {
        self.shared.sessions.remove(self.session.id);
    }
}

impl fmt::Debug for Executor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Executor")
            .field("id", &self.session.id)
            .finish_non_exhaustive()
    }
}
