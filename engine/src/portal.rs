//! Portals, which are statements on their way to the client. A cursor is a portal too.

use std::collections::BTreeMap;
use std::sync::Arc;

use elastigres_syntax::{Declare, Direction, Statement};
use elastigres_types::{Column, Error, Result, SqlState};

use crate::changes::with_progress;
use crate::connection::Connection;
use crate::cursor::Cursor;
use crate::output::{Completion, Format, Layout, Output, Shape};
use crate::plan::{Parameters, Plan};
use crate::policy::check_count;
use crate::query::{Batches, from_memory, held, hold};
use crate::transaction::outside_block;

pub(crate) struct Portal {
    pub(crate) shape: Option<Shape>,
    /// For a cursor, with the time it was declared.
    pub(crate) declaration: Option<(Declare, i64)>,
    /// Its statement, as others may see it.
    pub(crate) shown: Arc<str>,
    state: State,
    /// Counts portals in the order of their opening.
    serial: u64,
}

enum State {
    Planned(Box<Plan>),
    /// With the first word of the command tag.
    Running(Cursor, &'static str),
    Done,
}

impl Portal {
    pub(crate) fn new(plan: Plan, mut formats: Vec<Format>) -> Self {
        let shape = plan.columns().map(|columns| {
            // A FETCH that was prepared before its cursor existed has no formats.
            formats.resize(columns.len(), Format::Text);
            Shape { columns, formats }
        });
        Self {
            shape,
            declaration: None,
            shown: Arc::default(),
            state: State::Planned(Box::new(plan)),
            serial: 0,
        }
    }

    pub(crate) fn of_statement(self, shown: &Arc<str>) -> Self {
        Self {
            shown: Arc::clone(shown),
            ..self
        }
    }

    /// The statement, if it gives no rows and has not run.
    pub(crate) fn command(&self) -> Option<&Statement> {
        match &self.state {
            State::Planned(plan) if let Plan::Command(statement, _) = &**plan => Some(statement),
            _ => None,
        }
    }
}

pub(crate) struct Portals {
    most: usize,
    by_name: BTreeMap<String, Portal>,
    opened: u64,
}

impl Portals {
    pub(crate) fn new(most: usize) -> Self {
        Self {
            most,
            by_name: BTreeMap::new(),
            opened: 0,
        }
    }

    /// The unnamed portal does not count.
    fn check_room(&self) -> Result<()> {
        check_count(
            self.by_name.len() - usize::from(self.by_name.contains_key("")),
            self.most,
            "cursors",
        )
    }

    pub(crate) fn open(&mut self, name: &str, portal: Portal) -> Result<()> {
        if !name.is_empty() && self.by_name.contains_key(name) {
            return Err(Error::new(
                SqlState::DuplicateCursor,
                format!("cursor \"{name}\" already exists"),
            ));
        }
        if !name.is_empty() {
            self.check_room()?;
        }
        self.opened += 1;
        self.put_back(
            name,
            Portal {
                serial: self.opened,
                ..portal
            },
        );
        Ok(())
    }

    /// `kind` is what an error calls it.
    pub(crate) fn get(&self, name: &str, kind: &str) -> Result<&Portal> {
        self.by_name.get(name).ok_or_else(|| missing(name, kind))
    }

    pub(crate) fn take(&mut self, name: &str, kind: &str) -> Result<Portal> {
        self.by_name.remove(name).ok_or_else(|| missing(name, kind))
    }

    pub(crate) fn put_back(&mut self, name: &str, portal: Portal) {
        self.by_name.insert(name.to_owned(), portal);
    }

    pub(crate) fn declarations(&self) -> impl Iterator<Item = &(Declare, i64)> {
        self.by_name
            .values()
            .filter_map(|portal| portal.declaration.as_ref())
    }

    pub(crate) fn opened(&self) -> u64 {
        self.opened
    }

    pub(crate) fn close(&mut self, name: &str) {
        self.by_name.remove(name);
    }

    pub(crate) fn close_opened_after(&mut self, opened: u64) {
        self.by_name.retain(|_, portal| portal.serial <= opened);
    }

    pub(crate) fn keep_held(&mut self) {
        self.by_name.retain(|_, portal| {
            portal
                .declaration
                .as_ref()
                .is_some_and(|(declare, _)| declare.hold)
        });
    }
}

fn missing(name: &str, kind: &str) -> Error {
    Error::new(
        SqlState::InvalidCursorName,
        format!("{kind} \"{name}\" does not exist"),
    )
}

impl Connection {
    pub(crate) async fn run_portal(
        &mut self,
        portal: &mut Portal,
        limit: Option<u64>,
        output: &mut dyn Output,
    ) -> Result<()> {
        let watch = self.session.interrupter.watch();
        let session = Arc::clone(&self.session);
        let completion = match std::mem::replace(&mut portal.state, State::Done) {
            State::Planned(plan) => match *plan {
                // A write watches for interruptions itself, so that it can say how far it got.
                Plan::Command(ref statement, _)
                    if let Statement::CopyIn(insert, format) = &**statement =>
                {
                    Completion::Done(format!(
                        "COPY {}",
                        Box::pin(self.copy_in(insert, format, output)).await?
                    ))
                }
                Plan::Command(statement, parameters) => Completion::Done(
                    with_progress(&session, output, self.command(&statement, &parameters)).await?,
                ),
                Plan::Returning(statement, parameters, _) => {
                    let (verb, written) =
                        with_progress(&session, output, self.change_rows(&statement, &parameters))
                            .await?;
                    portal.state = State::Running(
                        Cursor::forward(written.returned.ok_or_else(cannot_run)?),
                        verb,
                    );
                    watch.over(self.resume(portal, limit, output)).await?
                }
                plan => watch.over(self.start(plan, portal, limit, output)).await?,
            },
            running => {
                portal.state = running;
                watch.over(self.resume(portal, limit, output)).await?
            }
        };
        self.take_notices()
            .iter()
            .for_each(|notice| output.notice(notice));
        output.finish(&completion)
    }

    async fn start(
        &mut self,
        plan: Plan,
        portal: &mut Portal,
        limit: Option<u64>,
        output: &mut dyn Output,
    ) -> Result<Completion> {
        let (batches, verb) = match plan {
            Plan::Copy(query, format) => {
                let mut cursor = Cursor::forward(self.engine.runner.run(&query.plan).await?);
                output.start(&query.columns, &Layout::Copy(format), &self.zone())?;
                let rows = send(&mut cursor, Direction::Forward(u64::MAX), Some(output)).await?;
                return Ok(Completion::Done(format!("COPY {rows}")));
            }
            Plan::Fetch {
                cursor, direction, ..
            } if limit.is_none() => {
                let rows = self
                    .fetch(
                        &cursor,
                        direction,
                        portal.shape.as_ref().map(|shape| (shape, output)),
                    )
                    .await?;
                return Ok(Completion::Done(format!("FETCH {rows}")));
            }
            Plan::Fetch {
                cursor, direction, ..
            } => (self.fetch_into_memory(&cursor, direction).await?, "FETCH"),
            Plan::Empty => {
                portal.state = State::Planned(Box::new(Plan::Empty));
                return Ok(Completion::Empty);
            }
            plan => self.rows_of(plan).await?,
        };
        portal.state = State::Running(Cursor::forward(batches), verb);
        self.resume(portal, limit, output).await
    }

    async fn rows_of(&self, plan: Plan) -> Result<(Batches, &'static str)> {
        match plan {
            Plan::Query(query) => Ok((self.engine.runner.run(&query.plan).await?, "SELECT")),
            Plan::Explain { query, analyze } => Ok((
                self.engine.runner.explain(&query.plan, analyze).await?,
                "EXPLAIN",
            )),
            Plan::Listing(_, batch) => Ok((from_memory(vec![batch]), "SHOW")),
            _ => Err(cannot_run()),
        }
    }

    async fn resume(
        &self,
        portal: &mut Portal,
        limit: Option<u64>,
        output: &mut dyn Output,
    ) -> Result<Completion> {
        let (State::Running(cursor, verb), Some(shape)) = (&mut portal.state, &portal.shape) else {
            return Err(cannot_run());
        };
        output.start(
            &shape.columns,
            &Layout::Rows(shape.formats.clone()),
            &self.zone(),
        )?;
        let rows = send(
            cursor,
            Direction::Forward(limit.unwrap_or(u64::MAX)),
            Some(output),
        )
        .await?;
        Ok(match *verb {
            _ if limit == Some(rows) => Completion::Suspended,
            "SELECT" | "FETCH" | "INSERT 0" | "UPDATE" | "DELETE" => {
                Completion::Done(format!("{verb} {rows}"))
            }
            _ => Completion::Done((*verb).to_owned()),
        })
    }

    pub(crate) async fn declare(
        &mut self,
        declare: &Declare,
        parameters: &Parameters,
    ) -> Result<()> {
        let query = self.bind_result(&declare.query, parameters).await?;
        if !declare.hold && !self.in_block() {
            return Err(outside_block("DECLARE CURSOR"));
        }
        self.portals.check_room()?;
        let batches = self.engine.runner.run(&query.plan).await?;
        let cursor = if declare.scroll {
            Cursor::scrolling(batches, self.engine.runner.reserve("A SCROLL cursor")).await?
        } else {
            Cursor::started(batches).await
        };
        let format = if declare.binary {
            Format::Binary
        } else {
            Format::Text
        };
        let shape = Shape {
            formats: vec![format; query.columns.len()],
            columns: query.columns.into(),
        };
        let portal = Portal {
            shape: Some(shape),
            declaration: Some((declare.clone(), self.statement_started)),
            shown: crate::activity::shown(&declare.sql),
            state: State::Running(cursor, "SELECT"),
            serial: 0,
        };
        self.portals.open(&declare.name, portal)
    }

    /// FETCH, or without an output MOVE. Gives the number of rows.
    pub(crate) async fn fetch(
        &mut self,
        name: &str,
        direction: Direction,
        output: Option<(&Shape, &mut dyn Output)>,
    ) -> Result<u64> {
        let mut portal = self.portals.take(name, "cursor")?;
        let output = match output {
            Some((shape, output)) => {
                check_columns(&portal, &shape.columns)?;
                output.start(
                    &shape.columns,
                    &Layout::Rows(shape.formats.clone()),
                    &self.zone(),
                )?;
                Some(output)
            }
            None => None,
        };
        let rows = send(self.cursor_of(&mut portal).await?, direction, output).await?;
        self.portals.put_back(name, portal);
        Ok(rows)
    }

    async fn fetch_into_memory(&mut self, name: &str, direction: Direction) -> Result<Batches> {
        let mut portal = self.portals.take(name, "cursor")?;
        let cursor = self.cursor_of(&mut portal).await?;
        let mut remaining = Some(direction);
        let memory = self.engine.runner.reserve("A FETCH that is read in parts");
        let mut batches = Vec::new();
        while let Some(batch) = cursor.step(&mut remaining).await? {
            hold(&memory, &batch)?;
            batches.push(batch);
        }
        self.portals.put_back(name, portal);
        Ok(held(batches, memory))
    }

    /// FETCH can also name a portal that the protocol has bound and not yet run.
    async fn cursor_of<'a>(&self, portal: &'a mut Portal) -> Result<&'a mut Cursor> {
        portal.state = match std::mem::replace(&mut portal.state, State::Done) {
            State::Planned(plan) => {
                let (batches, verb) = self.rows_of(*plan).await?;
                State::Running(Cursor::forward(batches), verb)
            }
            state => state,
        };
        match &mut portal.state {
            State::Running(cursor, _) => Ok(cursor),
            _ => Err(cannot_run()),
        }
    }
}

async fn send(
    cursor: &mut Cursor,
    direction: Direction,
    mut output: Option<&mut dyn Output>,
) -> Result<u64> {
    let mut remaining = Some(direction);
    let mut rows = 0;
    while let Some(batch) = cursor.step(&mut remaining).await? {
        rows += batch.num_rows() as u64;
        if let Some(output) = &mut output {
            output.rows(&batch).await?;
        }
        // Lets a cancellation in, even if neither side ever has to wait.
        tokio::task::coop::consume_budget().await;
    }
    Ok(rows)
}

/// The cursor may have been declared anew since the FETCH was bound.
fn check_columns(cursor: &Portal, expected: &Arc<[Column]>) -> Result<()> {
    if cursor
        .shape
        .as_ref()
        .is_some_and(|shape| shape.columns == *expected)
    {
        Ok(())
    } else {
        Err(cannot_run())
    }
}

fn cannot_run() -> Error {
    Error::new(
        SqlState::ObjectNotInPrerequisiteState,
        "portal cannot be run",
    )
}
