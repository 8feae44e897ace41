//! Runs the statements that change rows, and reports their progress.

use std::sync::Arc;
use std::time::Duration;

use elastigres_algolia::Algolia;
use elastigres_readers::read_copy;
use elastigres_syntax::{Insert, Modify, ROWS, Statement};
use elastigres_types::copy::CopyFormat;
use elastigres_types::{Column, Error, Name, Result, SqlState, Type};

use crate::connection::Connection;
use crate::output::Output;
use crate::plan::Parameters;
use crate::scope::{Found, dotted, is_local_schema};
use crate::session::Session;
use crate::temporary::TemporaryTable;
use crate::write::{self, Written};
use crate::write_context::WriteContext;
use crate::{External, drop};

const PROGRESS_EVERY: Duration = Duration::from_millis(200);

impl Connection {
    /// Runs an INSERT, UPDATE or DELETE, and gives the start of its command tag too.
    pub(crate) async fn change_rows(
        &mut self,
        statement: &Statement,
        parameters: &Parameters,
    ) -> Result<(&'static str, Written)> {
        match statement {
            Statement::Insert(insert) => Ok(("INSERT 0", self.insert(insert, parameters).await?)),
            Statement::Modify(modify) => {
                let verb = if modify.revise.columns.is_empty() {
                    "DELETE"
                } else {
                    "UPDATE"
                };
                self.writable(verb)?;
                if let Some((algolia, index)) = self.algolia_target(&modify.table) {
                    return Ok((
                        verb,
                        write::algolia::delete(
                            algolia,
                            index,
                            modify,
                            &WriteContext::new(self, parameters).await?,
                        )
                        .await?,
                    ));
                }
                let modify = Modify {
                    table: self.cluster_table(&modify.table, verb).await?,
                    ..modify.clone()
                };
                Ok((
                    verb,
                    write::modify(&modify, &WriteContext::new(self, parameters).await?).await?,
                ))
            }
            _ => Err(Error::new(
                SqlState::InternalError,
                "the statement changes no rows",
            )),
        }
    }

    /// The types of an INSERT's, UPDATE's or DELETE's parameters, and the columns of its RETURNING.
    pub(crate) async fn describe_change(
        &self,
        statement: &Statement,
        parameters: &Parameters,
    ) -> Result<(Vec<Type>, Option<Vec<Column>>)> {
        if let Statement::Insert(insert) = statement
            && let Some((_, table)) = self.temporary_target(insert)?
        {
            return Ok((
                self.bind_query(
                    &insert.query,
                    parameters,
                    &table.targets(&insert.columns)?.1,
                )
                .await?
                .parameters,
                None,
            ));
        }
        let context = WriteContext::new(self, parameters).await?;
        let columns = match statement {
            Statement::Insert(Insert { table, query, .. })
            | Statement::Modify(Modify {
                table, rows: query, ..
            }) if self.algolia_target(table).is_some() => {
                context.bind(query, &[]).await.map(|_| None)?
            }
            Statement::Insert(insert) => {
                write::describe_insert(&self.in_cluster(insert).await?, &context).await?
            }
            Statement::Modify(modify) => {
                write::describe_modify(
                    &Modify {
                        table: self.cluster_table(&modify.table, "a change").await?,
                        ..modify.clone()
                    },
                    &context,
                )
                .await?
            }
            _ => None,
        };
        Ok((context.parameter_types(), columns))
    }

    /// Gives the number of rows.
    pub(crate) async fn copy_in(
        &mut self,
        insert: &Insert,
        format: &CopyFormat,
        output: &mut dyn Output,
    ) -> Result<u64> {
        let mut parameters = Parameters::none();
        let types = match self.temporary_target(insert)? {
            Some((_, table)) => table.targets(&insert.columns)?.1,
            None => {
                self.writable("COPY FROM")?;
                let types = write::copy_columns(
                    &self.in_cluster(insert).await?,
                    &WriteContext::new(self, &parameters).await?,
                )
                .await?;
                // The writer parses text itself, so that a bad value refuses only its row.
                if *format == CopyFormat::Binary {
                    types
                } else {
                    vec![Type::Text; types.len()]
                }
            }
        };
        let name = |at: usize| {
            insert
                .columns
                .get(at)
                .map_or((at + 1).to_string(), Name::to_string)
        };
        let columns: Vec<_> = types
            .into_iter()
            .enumerate()
            .map(|(at, ty)| Column::new(name(at), ty))
            .collect();
        let data = output.receive_copy(format, columns.len()).await?;
        parameters
            .relations
            .push((ROWS, read_copy(data, format.clone(), columns, self.zone())));
        let session = Arc::clone(&self.session);
        Ok(
            with_progress(&session, output, self.insert(insert, &parameters))
                .await?
                .rows,
        )
    }

    /// The source and the rest of the name, if that is a table of Algolia's.
    pub(crate) fn algolia_target<'a>(
        &'a self,
        name: &'a [Name],
    ) -> Option<(&'a Algolia, &'a [Name])> {
        let (source, index) = name.split_first().filter(|(_, index)| !index.is_empty())?;
        let External::Algolia(algolia) = self.external(source)? else {
            return None;
        };
        Some((algolia, index))
    }

    /// A name to write to, as the catalog reads it.
    pub(crate) fn cluster_name(&self, name: &[Name]) -> Result<Vec<Name>> {
        let name = self.scope().without_database(name);
        match name.as_slice() {
            [schema, _]
                if is_local_schema(&schema.folded())
                    || schema.folded() == crate::imports::SCHEMA =>
            {
                Err(drop::system_relation(&name))
            }
            [source, _, ..] if self.external(source).is_some() => Err(Error::unsupported(format!("this change to data source \"{source}\"")).with_hint("PostgreSQL and MySQL sources can only be read, and Algolia takes only INSERT and DELETE.")),
            _ => Ok(name),
        }
    }

    /// The name of a table that `action` needs to be in a cluster. An existing table is the one
    /// that a query would find under the same name.
    pub(crate) async fn cluster_table(&self, name: &[Name], action: &str) -> Result<Vec<Name>> {
        let scope = self.scope();
        match (scope.find_local(name), name, scope.path.len()) {
            (Some(Found::System(_)), ..) => Err(drop::system_relation(name)),
            (Some(_), ..) => Err(not_for_temporary(action)),
            (None, [only], 2..) => match self
                .session
                .interrupter
                .watch()
                .over(scope.find_on_path(only))
                .await
            {
                Err(error) if error.state() == SqlState::UndefinedTable => self.cluster_name(name),
                found => Ok(found?.0),
            },
            (None, ..) => self.cluster_name(name),
        }
    }

    pub(crate) async fn truncate(&mut self, names: &[Vec<Name>]) -> Result<()> {
        let (mut temporary, mut in_cluster) = (Vec::new(), Vec::new());
        for name in names {
            match self.scope().find_local(name) {
                Some(Found::TemporaryTable(name, table)) => temporary.push((name, table)),
                _ => in_cluster.push(self.cluster_table(name, "TRUNCATE").await?),
            }
        }
        if !in_cluster.is_empty() {
            self.writable("TRUNCATE TABLE")?;
        }
        write::truncate(
            &in_cluster,
            &WriteContext::new(self, &Parameters::none()).await?,
        )
        .await?;
        temporary
            .into_iter()
            .for_each(|(name, table)| self.empty_temporary(name, &table));
        Ok(())
    }

    async fn insert(&mut self, insert: &Insert, parameters: &Parameters) -> Result<Written> {
        if let Some((name, table)) = self.temporary_target(insert)? {
            let watch = self.session.interrupter.watch();
            let rows = watch
                .over(self.insert_temporary(
                    name,
                    TemporaryTable::clone(&table),
                    insert,
                    parameters,
                ))
                .await?;
            return Ok(Written {
                rows,
                returned: None,
            });
        }
        self.writable("INSERT")?;
        if let Some((algolia, index)) = self.algolia_target(&insert.table) {
            return write::algolia::insert(
                algolia,
                index,
                insert,
                &WriteContext::new(self, parameters).await?,
            )
            .await;
        }
        write::insert(
            &self.in_cluster(insert).await?,
            &WriteContext::new(self, parameters).await?,
        )
        .await
    }

    async fn in_cluster(&self, insert: &Insert) -> Result<Insert> {
        Ok(Insert {
            table: self.cluster_table(&insert.table, "INSERT").await?,
            ..insert.clone()
        })
    }

    fn temporary_target(&self, insert: &Insert) -> Result<Option<(String, Arc<TemporaryTable>)>> {
        match self.scope().find_local(&insert.table) {
            Some(Found::TemporaryTable(..))
                if insert.on_conflict.is_some() || insert.returning.is_some() =>
            {
                Err(not_for_temporary("ON CONFLICT or RETURNING"))
            }
            Some(Found::TemporaryTable(name, table)) => Ok(Some((name, table))),
            Some(Found::View(_)) => Err(Error::new(
                SqlState::WrongObjectType,
                format!("cannot insert into view \"{}\"", dotted(&insert.table)),
            )),
            Some(_) => Err(drop::system_relation(&insert.table)),
            None => Ok(None),
        }
    }
}

fn not_for_temporary(action: &str) -> Error {
    Error::unsupported(format!("{action} on a temporary relation"))
        .with_hint("Make a new temporary table from a query on it.")
}

/// Runs `work`, and meanwhile tells `output` how far any load in it has come.
pub(crate) async fn with_progress<T>(
    session: &Session,
    output: &mut dyn Output,
    work: impl Future<Output = T>,
) -> T {
    let mut work = Box::pin(work);
    let reporting = async {
        loop {
            tokio::time::sleep(PROGRESS_EVERY).await;
            if let Some(progress) = session.progress() {
                session
                    .take_notices()
                    .iter()
                    .for_each(|notice| output.notice(notice));
                output.progress(progress).await;
            }
        }
    };
    let outcome = tokio::select! {
        biased;
        outcome = &mut work => outcome,
        never = reporting => never,
    };
    session.end_progress();
    outcome
}
