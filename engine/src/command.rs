//! Runs the statements that give no rows.

use std::sync::Arc;

use elastigres_syntax::{AddColumns, CreateTable, Discard, Statement, Target};
use elastigres_types::{Error, Result, SqlState};

use crate::connection::{Connection, Prepared};
use crate::drop::Kind;
use crate::plan::Parameters;
use crate::settings::{self, Span};
use crate::temporary::Temporary;
use crate::transaction::outside_block;
use crate::write;
use crate::write_context::WriteContext;

impl Connection {
    /// Gives the command tag.
    pub(crate) async fn command(
        &mut self,
        statement: &Statement,
        parameters: &Parameters,
    ) -> Result<String> {
        let watch = self.session.interrupter.watch();
        let tag = match statement {
            Statement::Set {
                name,
                values,
                local,
            } => {
                let span = if *local {
                    self.transaction_span("SET LOCAL")
                } else {
                    Span::Session
                };
                self.session.settings().set(
                    name,
                    settings::join_values(name, values)?.as_deref(),
                    span,
                )?;
                "SET"
            }
            Statement::SetTransaction(modes) => {
                self.transaction_span("SET TRANSACTION");
                self.session.settings().set_transaction_modes(*modes);
                "SET"
            }
            Statement::SetSessionCharacteristics(modes) => self
                .session
                .settings()
                .set_default_transaction_modes(*modes)
                .map(|()| "SET")?,
            Statement::Reset(Target::All) => {
                self.session.settings().reset_all();
                "RESET"
            }
            Statement::Reset(Target::Named(name)) => self
                .session
                .settings()
                .set(name, None, Span::Session)
                .map(|()| "RESET")?,
            Statement::Discard(what) => self.discard(*what)?,
            Statement::Unlisten => "UNLISTEN",
            Statement::Transaction(command) => self.control_transaction(command)?,
            Statement::Prepare {
                name,
                types,
                statement,
                sql,
            } => {
                let types = types.iter().cloned().map(Some).collect();
                let prepared = watch
                    .over(self.describe(Some(Arc::clone(statement)), sql, types))
                    .await?;
                self.keep_prepared(
                    name,
                    Prepared {
                        from_sql: true,
                        ..prepared
                    },
                )
                .map(|()| "PREPARE")?
            }
            Statement::Deallocate(Target::All) => {
                self.statements.retain(|name, _| name.is_empty());
                "DEALLOCATE ALL"
            }
            Statement::Deallocate(Target::Named(name)) => {
                self.prepared(name)?;
                self.close_prepared(name);
                "DEALLOCATE"
            }
            Statement::Declare(declare) => watch
                .over(self.declare(declare, parameters))
                .await
                .map(|()| "DECLARE CURSOR")?,
            Statement::Move { cursor, direction } => {
                return Ok(format!(
                    "MOVE {}",
                    watch.over(self.fetch(cursor, *direction, None)).await?
                ));
            }
            Statement::Close(Target::All) => {
                self.portals.close_opened_after(0);
                "CLOSE CURSOR ALL"
            }
            Statement::Close(Target::Named(name)) => {
                self.portals.take(name, "cursor").map(|_| "CLOSE CURSOR")?
            }
            Statement::Use(name) => {
                let current = Arc::clone(&self.session.values().namespace.source);
                let namespace = watch.over(self.catalog.namespace(&current, name)).await?;
                self.session
                    .settings()
                    .use_namespace(&namespace)
                    .map(|()| "USE")?
            }
            Statement::RefreshDatasource(name) => {
                // Nothing of a database is cached.
                if self.external(name).is_none() {
                    self.catalog.require_source(name)?.refresh();
                }
                "REFRESH DATASOURCE"
            }
            _ => return Box::pin(self.change(statement, parameters)).await,
        };
        Ok(tag.to_owned())
    }

    /// Runs a statement that makes, fills or drops a relation.
    async fn change(&mut self, statement: &Statement, parameters: &Parameters) -> Result<String> {
        let watch = self.session.interrupter.watch();
        let created = |rows: Option<u64>| {
            rows.map_or_else(
                || "CREATE TABLE".to_owned(),
                |rows| format!("SELECT {rows}"),
            )
        };
        match statement {
            Statement::Insert(_) | Statement::Modify(_) => {
                let (verb, written) = self.change_rows(statement, parameters).await?;
                Ok(format!("{verb} {}", written.rows))
            }
            Statement::AddColumns(add) => {
                let tag = self.writable("ALTER TABLE")?;
                let add = AddColumns {
                    table: self.cluster_table(&add.table, &tag).await?,
                    ..add.clone()
                };
                write::add_columns(&add, &WriteContext::new(self, parameters).await?)
                    .await
                    .map(|()| tag)
            }
            Statement::CreateDatasource {
                name,
                if_not_exists,
                options,
            } => self
                .create_source(name, *if_not_exists, &options.0)
                .map(|()| "CREATE DATASOURCE".to_owned()),
            Statement::DropDatasource { name, if_exists } => self
                .drop_source(name, *if_exists)
                .map(|()| "DROP DATASOURCE".to_owned()),
            Statement::CreateImport(import) => {
                let tag = self.writable("CREATE IMPORT")?;
                watch.over(self.create_import(import)).await.map(|()| tag)
            }
            Statement::RunImport { name, full } => {
                let tag = self.writable("RUN IMPORT")?;
                self.run_import(name, *full)
                    .await
                    .map(|rows| format!("{tag} {rows}"))
            }
            Statement::DropImport { name, if_exists } => {
                let tag = self.writable("DROP IMPORT")?;
                watch
                    .over(self.drop_import(name, *if_exists))
                    .await
                    .map(|()| tag)
            }
            Statement::CreateTable(table) => {
                self.writable("CREATE TABLE")?;
                self.create_table(table, parameters).await.map(created)
            }
            Statement::CreateTemporaryTable(table, on_commit) => {
                self.writable_transaction("CREATE TABLE")?;
                watch
                    .over(self.create_temporary_table(table, *on_commit, parameters))
                    .await
                    .map(created)
            }
            Statement::CreateDatabase(database) => {
                let tag = self.writable("CREATE DATABASE")?;
                write::create_database(database, &WriteContext::new(self, parameters).await?)
                    .await?;
                self.session.mark_written();
                Ok(tag)
            }
            Statement::CacheView(name) => watch
                .over(self.cache_view(name))
                .await
                .map(|()| "CACHE TABLE".to_owned()),
            Statement::CopyToFile(copy) => {
                self.writable("COPY TO a file")?;
                watch
                    .over(self.copy_to_file(copy, parameters))
                    .await
                    .map(|rows| format!("COPY {rows}"))
            }
            Statement::CreateView(view) => {
                let tag = self.writable_transaction("CREATE VIEW")?;
                self.create_view(view).await.map(|()| tag)
            }
            Statement::DropTable(tables) => {
                let tag = self.writable_transaction("DROP TABLE")?;
                self.drop_relations(tables, Kind::Table).await.map(|()| tag)
            }
            Statement::Truncate(tables) => {
                let tag = self.writable_transaction("TRUNCATE TABLE")?;
                self.truncate(tables).await.map(|()| tag)
            }
            Statement::DropView(views) => {
                let tag = self.writable_transaction("DROP VIEW")?;
                self.drop_relations(views, Kind::View).await.map(|()| tag)
            }
            _ => Err(Error::new(
                SqlState::InternalError,
                "a statement that gives rows was run as a command",
            )),
        }
    }

    async fn create_table(
        &self,
        table: &CreateTable,
        parameters: &Parameters,
    ) -> Result<Option<u64>> {
        let table = CreateTable {
            name: self.cluster_name(&table.name)?,
            ..table.clone()
        };
        let rows = write::create_table(&table, &WriteContext::new(self, parameters).await?).await?;
        self.session.mark_written();
        Ok(rows)
    }

    /// Warns if the transaction ends with this statement.
    fn transaction_span(&self, command: &str) -> Span {
        if !self.in_block() {
            self.session.warn(outside_block(command));
        }
        Span::Transaction
    }

    fn discard(&mut self, what: Discard) -> Result<&'static str> {
        Ok(match what {
            Discard::All if self.in_block() => {
                let message = "DISCARD ALL cannot run inside a transaction block";
                return Err(Error::new(SqlState::ActiveSqlTransaction, message));
            }
            Discard::All => {
                self.portals.close_opened_after(0);
                self.statements.retain(|name, _| name.is_empty());
                self.temporary = Temporary::default();
                self.session.settings().reset_all();
                // Final, even if a later statement of the same pipeline fails.
                self.sync();
                "DISCARD ALL"
            }
            Discard::Temporary => {
                self.temporary = Temporary::default();
                "DISCARD TEMP"
            }
            Discard::Plans => "DISCARD PLANS",
            Discard::Sequences => "DISCARD SEQUENCES",
        })
    }
}
