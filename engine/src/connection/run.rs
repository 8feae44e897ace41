//! Runs portals, and reads from cursors.

use elastigres_binder::Bound;
use elastigres_syntax::{Declare, Direction};
use elastigres_types::{Error, Result, SqlState};

use super::Connection;
use super::cursor::Cursor;
use super::plan::PortalPlan;
use super::portal::{Portal, Stage};
use crate::batches::{Batches, held, hold};
use crate::handlers::{Outcome, StatementPlan, outside_block};
use crate::output::{CommandTag, Completion, Format, Layout, Output, ResultColumns};

impl Connection {
    pub(super) async fn run_portal(
        &mut self,
        portal: &mut Portal,
        limit: Option<u64>,
        output: &mut dyn Output,
    ) -> Result<()> {
        let completion = match std::mem::replace(&mut portal.stage, Stage::Done) {
            Stage::Planned(plan) => match self
                .start(*plan, portal.result.as_ref(), limit, output)
                .await?
            {
                Some(Outcome::Done(tag)) => Some(Completion::Done(tag)),
                Some(Outcome::Rows(batches, tag)) => {
                    portal.stage = Stage::Running(Cursor::forward(batches), tag);
                    None
                }
                None => {
                    portal.stage = Stage::Planned(Box::new(PortalPlan::Empty));
                    Some(Completion::Empty)
                }
            },
            running => {
                portal.stage = running;
                None
            }
        };
        let completion = match completion {
            Some(completion) => completion,
            None => {
                self.watch()
                    .over(self.resume(portal, limit, output))
                    .await?
            }
        };
        self.executor.send_notices(output);
        output.finish(&completion)
    }

    /// `None` if there is no statement.
    async fn start(
        &mut self,
        plan: PortalPlan,
        result: Option<&ResultColumns>,
        limit: Option<u64>,
        output: &mut dyn Output,
    ) -> Result<Option<Outcome>> {
        let watch = self.watch();
        Ok(Some(match plan {
            PortalPlan::Empty => return Ok(None),
            PortalPlan::Statement(plan) => {
                let context = self.executor.context(Some(&self.state));
                self.executor.run_plan(plan, &context, output).await?
            }
            PortalPlan::Declare(declare, query) => {
                watch.over(self.declare(declare, query)).await?;
                Outcome::Done(CommandTag::new("DECLARE CURSOR"))
            }
            PortalPlan::Fetch {
                cursor, direction, ..
            } if limit.is_none() => {
                let fetching =
                    self.fetch(&cursor, direction, result.map(|result| (result, output)));
                Outcome::Done(CommandTag::counted("FETCH", watch.over(fetching).await?))
            }
            PortalPlan::Fetch {
                cursor, direction, ..
            } => {
                let batches = watch
                    .over(self.fetch_into_memory(&cursor, direction))
                    .await?;
                Outcome::Rows(batches, CommandTag::counted("FETCH", 0))
            }
            PortalPlan::Command(command) => {
                Outcome::Done(Box::pin(self.run_command(&command)).await?)
            }
        }))
    }

    async fn resume(
        &self,
        portal: &mut Portal,
        limit: Option<u64>,
        output: &mut dyn Output,
    ) -> Result<Completion> {
        let (Stage::Running(cursor, tag), Some(result)) = (&mut portal.stage, &portal.result)
        else {
            return Err(cannot_run());
        };
        self.start_result(result, output)?;
        let rows = send(
            cursor,
            Direction::Forward(limit.unwrap_or(u64::MAX)),
            Some(output),
        )
        .await?;
        Ok(if limit == Some(rows) {
            Completion::Suspended
        } else {
            Completion::Done(tag.for_rows(rows))
        })
    }

    fn start_result(&self, result: &ResultColumns, output: &mut dyn Output) -> Result<()> {
        output.start(
            &result.columns,
            &Layout::Rows(result.formats.clone()),
            &self.zone(),
        )
    }

    async fn declare(&mut self, declare: Declare, query: Bound) -> Result<()> {
        if !declare.hold && !self.context().in_block() {
            return Err(outside_block("DECLARE CURSOR"));
        }
        self.state.portals.check_room()?;
        let runner = &self.executor.shared().runner;
        let batches = runner.run(&query.plan).await?;
        let cursor = if declare.scroll {
            Cursor::scrolling(batches, runner.reserve("A SCROLL cursor")).await?
        } else {
            Cursor::started(batches).await
        };
        let format = if declare.binary {
            Format::Binary
        } else {
            Format::Text
        };
        let result = ResultColumns {
            formats: vec![format; query.columns.len()],
            columns: query.columns.into(),
        };
        let name = declare.name.clone();
        self.state.portals.open(
            &name,
            Portal::declared(declare, self.executor.started(), result, cursor),
        )
    }

    /// FETCH, or without an output MOVE. Gives the number of rows.
    pub(super) async fn fetch(
        &mut self,
        name: &str,
        direction: Direction,
        output: Option<(&ResultColumns, &mut dyn Output)>,
    ) -> Result<u64> {
        let mut portal = self.state.portals.take(name, "cursor")?;
        let output = match output {
            Some((expected, output)) => {
                // The cursor may have been declared anew since the FETCH was bound.
                if portal
                    .result
                    .as_ref()
                    .is_none_or(|result| result.columns != expected.columns)
                {
                    return Err(cannot_run());
                }
                self.start_result(expected, output)?;
                Some(output)
            }
            None => None,
        };
        let rows = send(self.cursor_of(&mut portal).await?, direction, output).await?;
        self.state.portals.put_back(name, portal);
        Ok(rows)
    }

    async fn fetch_into_memory(&mut self, name: &str, direction: Direction) -> Result<Batches> {
        let mut portal = self.state.portals.take(name, "cursor")?;
        let cursor = self.cursor_of(&mut portal).await?;
        let mut remaining = Some(direction);
        let memory = self
            .executor
            .shared()
            .runner
            .reserve("A FETCH that is read in parts");
        let mut batches = Vec::new();
        while let Some(batch) = cursor.step(&mut remaining).await? {
            hold(&memory, &batch)?;
            batches.push(batch);
        }
        self.state.portals.put_back(name, portal);
        Ok(held(batches, memory))
    }

    /// FETCH can also name a portal that the protocol has bound and not yet run.
    async fn cursor_of<'a>(&self, portal: &'a mut Portal) -> Result<&'a mut Cursor> {
        portal.stage = match std::mem::replace(&mut portal.stage, Stage::Done) {
            Stage::Planned(plan) => {
                let PortalPlan::Statement(StatementPlan::Read(read)) = *plan else {
                    return Err(cannot_run());
                };
                let (batches, tag) = read.start(&self.context()).await?;
                Stage::Running(Cursor::forward(batches), tag)
            }
            stage => stage,
        };
        match &mut portal.stage {
            Stage::Running(cursor, _) => Ok(cursor),
            Stage::Planned(_) | Stage::Done => Err(cannot_run()),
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

fn cannot_run() -> Error {
    Error::new(
        SqlState::ObjectNotInPrerequisiteState,
        "portal cannot be run",
    )
}
