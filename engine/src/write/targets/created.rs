//! The index that CREATE TABLE makes.

use async_trait::async_trait;
use datafusion::logical_expr::LogicalPlan;
use elastigres_binder::{BoundInsert, BoundWrite, WrittenTable};
use elastigres_catalog::Address;
use elastigres_syntax::CreateTable;
use elastigres_types::{Column, Error, Result, SqlState};
use elastigres_writers::define::{self, NewColumn, NewTable};

use super::by_name::own_names;
use super::choose::locate;
use super::{IndexTarget, RowSink, Stored, WriteTarget, cluster_name, insert_of, refuse_view};
use crate::write::WriteContext;
use crate::write::input::NumberedRows;

pub(crate) struct CreatedIndex {
    address: Address,
    definition: NewTable,
    /// Whether its columns are those of the query, which then go by name.
    is_inferred: bool,
}

impl CreatedIndex {
    /// `values` are the columns of the statement's query, if it has one.
    pub(crate) async fn new(
        statement: &CreateTable,
        values: Option<&[Column]>,
        context: &WriteContext<'_>,
    ) -> Result<Self> {
        let address = locate(&cluster_name(context.statement, &statement.name)?, context).await?;
        let inferred = values.filter(|_| statement.columns.is_empty());
        let mut definition = match inferred {
            Some(values) => NewTable::of_query(values)?,
            None => {
                let columns = statement.columns.iter().map(|column| {
                    NewColumn::declared(&column.name.folded(), &column.ty, column.not_null)
                });
                NewTable {
                    columns: columns.collect::<Result<_>>()?,
                    ..NewTable::default()
                }
            }
        };
        definition.primary_key.clone_from(&statement.primary_key);
        definition.options.clone_from(&statement.options);
        Ok(Self {
            address,
            definition,
            is_inferred: inferred.is_some(),
        })
    }

    /// False if the table is a new type in an index that was there already.
    pub(crate) async fn create(&self) -> Result<bool> {
        refuse_view(&self.address, SqlState::DuplicateTable).await?;
        self.definition.create(&self.address).await
    }

    async fn open_new<'a>(
        &self,
        insert: &BoundInsert,
        context: &'a WriteContext<'a>,
    ) -> Result<Box<dyn RowSink + 'a>> {
        let table = self.address.table(context.settings()).await?;
        let listed = if self.is_inferred {
            own_names(&insert.values)
        } else {
            Vec::new()
        };
        let index = IndexTarget::new(&self.address.source, table, context);
        index
            .open_insert(
                BoundInsert {
                    listed,
                    ..insert.clone()
                },
                None,
                context,
            )
            .await
    }

    /// As in PostgreSQL, a failed CREATE TABLE AS leaves no table, so that it can be run again.
    async fn take_back(&self, error: Error, context: &WriteContext<'_>) -> Error {
        let dropping = async {
            let table = self.address.table(context.settings()).await?;
            define::drop_table(&self.address.source, &table).await
        };
        match dropping.await {
            Ok(()) => error.with_detail("The new table was dropped again."),
            Err(_) => {
                context.session().mark_written();
                error.with_detail("The new table could not be dropped again.")
            }
        }
    }
}

#[async_trait]
impl WriteTarget for CreatedIndex {
    fn name(&self) -> String {
        self.address.index.to_string()
    }

    fn description(&self) -> String {
        format!("a new index of data source {}", self.address.source.name())
    }

    fn table(&self) -> Option<&dyn WrittenTable> {
        None
    }

    fn check(&self, write: &BoundWrite, _: &WriteContext<'_>) -> Result<()> {
        insert_of(write).map(drop)
    }

    async fn open<'a>(
        &'a self,
        write: &'a BoundWrite,
        context: &'a WriteContext<'a>,
    ) -> Result<Box<dyn RowSink + 'a>> {
        let insert = insert_of(write)?;
        let is_new_index = self.create().await?;
        match self.open_new(insert, context).await {
            Ok(rows) => Ok(Box::new(CreatedSink {
                target: self,
                is_new_index,
                rows,
                context,
            })),
            Err(error) if is_new_index => Err(self.take_back(error, context).await),
            Err(error) => Err(error),
        }
    }
}

struct CreatedSink<'a> {
    target: &'a CreatedIndex,
    is_new_index: bool,
    rows: Box<dyn RowSink + 'a>,
    context: &'a WriteContext<'a>,
}

#[async_trait]
impl RowSink for CreatedSink<'_> {
    async fn load_on_workers(&mut self, input: &LogicalPlan) -> Result<bool> {
        self.rows.load_on_workers(input).await
    }

    async fn write(&mut self, rows: &NumberedRows) -> Result<()> {
        self.rows.write(rows).await
    }

    async fn finish(self: Box<Self>, outcome: Result<()>) -> Result<Stored> {
        match self.rows.finish(outcome).await {
            Err(error) if self.is_new_index => {
                Err(self.target.take_back(error, self.context).await)
            }
            stored => stored.inspect(|_| self.context.session().mark_written()),
        }
    }
}
