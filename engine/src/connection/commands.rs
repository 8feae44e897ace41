//! The commands about transactions, prepared statements and cursors.

use std::sync::Arc;

use elastigres_syntax::{ClientCommand, Discard, Target};
use elastigres_types::{Error, Result, SqlState};

use super::state::ClientState;
use super::{Connection, Prepared};
use crate::output::CommandTag;

impl Connection {
    pub(super) async fn run_command(&mut self, command: &ClientCommand) -> Result<CommandTag> {
        let words = match command {
            ClientCommand::Transaction(command) => {
                let ClientState {
                    transactions,
                    portals,
                    ..
                } = &mut self.state;
                transactions.control(command, &mut self.executor, portals)?
            }
            ClientCommand::Prepare {
                name,
                types,
                statement,
                sql,
            } => {
                let types = types.iter().cloned().map(Some).collect();
                let prepared = self
                    .planner()
                    .describe(Some(Arc::clone(statement)), sql, types)
                    .await?;
                self.state.statements.add(
                    name,
                    Prepared {
                        from_sql: true,
                        ..prepared
                    },
                )?;
                "PREPARE"
            }
            ClientCommand::Deallocate(Target::All) => {
                self.state.statements.close_named();
                "DEALLOCATE ALL"
            }
            ClientCommand::Deallocate(Target::Named(name)) => {
                self.state.statements.get(name)?;
                self.state.statements.close(name);
                "DEALLOCATE"
            }
            ClientCommand::Move { cursor, direction } => {
                let rows = self
                    .watch()
                    .over(self.fetch(cursor, *direction, None))
                    .await?;
                return Ok(CommandTag::counted("MOVE", rows));
            }
            ClientCommand::Close(Target::All) => {
                self.state.portals.close_opened_after(0);
                "CLOSE CURSOR ALL"
            }
            ClientCommand::Close(Target::Named(name)) => {
                self.state.portals.take(name, "cursor")?;
                "CLOSE CURSOR"
            }
            ClientCommand::Discard(what) => self.discard(*what)?,
            ClientCommand::Unlisten => "UNLISTEN",
        };
        Ok(CommandTag::new(words))
    }

    fn discard(&mut self, what: Discard) -> Result<&'static str> {
        Ok(match what {
            Discard::All if self.context().in_block() => {
                let message = "DISCARD ALL cannot run inside a transaction block";
                return Err(Error::new(SqlState::ActiveSqlTransaction, message));
            }
            Discard::All => {
                self.state.portals.close_opened_after(0);
                self.state.statements.close_named();
                self.executor.discard_temporary();
                self.executor.session().settings().reset_all();
                // Final, even if a later statement of the same pipeline fails.
                self.sync();
                "DISCARD ALL"
            }
            Discard::Temporary => {
                self.executor.discard_temporary();
                "DISCARD TEMP"
            }
            Discard::Plans => "DISCARD PLANS",
            Discard::Sequences => "DISCARD SEQUENCES",
        })
    }
}
