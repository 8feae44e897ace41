//! CREATE DATABASE, and CREATE and ALTER TABLE.

use elastigres_binder::Bound;
use elastigres_catalog::Address;
use elastigres_syntax::{AddColumns, ColumnDefinition, CreateDatabase, CreateTable};
use elastigres_types::{Error, Name, Result, SqlState};
use elastigres_writers::define;
use elastigres_writers::define::{NewColumn, NewTable};

use super::insert::{self, Clauses};
use super::{refuse_view, target};
use crate::write_context::WriteContext;

pub(crate) async fn create_database(
    statement: &CreateDatabase,
    context: &WriteContext<'_>,
) -> Result<()> {
    let source = statement
        .source
        .as_ref()
        .map_or(Ok(&context.namespace().source), |name| {
            context.catalog().require_source(name)
        })?;
    let (mut body, mut table) = (serde_json::json!({}), None);
    for (key, value) in &statement.options {
        let invalid = |why: String| {
            Error::new(SqlState::InvalidParameterValue, why).with_hint("Write OPTIONS (definition '{\"settings\": ..., \"mappings\": ...}', table 'name').")
        };
        match &**key {
            "definition" => {
                body = serde_json::from_str(value)
                    .map_err(|error| invalid(format!("the definition is not JSON: {error}")))?
            }
            "table" => table = Some(&**value),
            _ => return Err(invalid(format!("CREATE DATABASE has no option \"{key}\""))),
        }
    }
    match define::create_database(source, &statement.name.folded(), body, table).await {
        Err(error) if statement.if_not_exists && error.state() == SqlState::DuplicateDatabase => {
            skip(&error, context)
        }
        outcome => outcome?,
    }
    Ok(())
}

/// Gives the number of rows for CREATE TABLE AS.
pub(crate) async fn create_table(
    statement: &CreateTable,
    context: &WriteContext<'_>,
) -> Result<Option<u64>> {
    let address = context
        .catalog()
        .locate(context.namespace(), &statement.name)?;
    let mut table = NewTable {
        columns: statement
            .columns
            .iter()
            .map(declare)
            .collect::<Result<_>>()?,
        ..NewTable::default()
    };
    let query = match &statement.query {
        Some(query) => Some(context.bind(query, &[]).await?),
        None => None,
    };
    let inferred = query.as_ref().filter(|_| table.columns.is_empty());
    if let Some(query) = inferred {
        table = NewTable::of_query(&query.columns)?;
    }
    (table.primary_key, table.options) = (statement.primary_key.clone(), statement.options.clone());

    let creation = async {
        refuse_view(&address, SqlState::DuplicateTable).await?;
        table.create(&address).await
    };
    let is_new_index = match creation.await {
        Err(error) if statement.if_not_exists && error.state() == SqlState::DuplicateTable => {
            skip(&error, context);
            return Ok(None);
        }
        outcome => outcome?,
    };
    let Some(query) = &query else { return Ok(None) };
    let listed = inferred.map(insert::own_names).unwrap_or_default();
    match fill(&address, &listed, query, context).await {
        Err(error) if is_new_index => Err(take_back(&address, error, context).await),
        rows => rows.map(Some),
    }
}

pub(crate) async fn add_columns(statement: &AddColumns, context: &WriteContext<'_>) -> Result<()> {
    let (source, table) = match target(&statement.table, context).await {
        Err(error) if statement.if_exists && error.state() == SqlState::UndefinedTable => {
            skip(&error, context);
            return Ok(());
        }
        found => found?,
    };
    let is_wanted = |(column, if_not_exists): &&(ColumnDefinition, bool)| {
        !if_not_exists || table.column(&column.name.folded()).is_none()
    };
    let columns: Vec<_> = statement
        .columns
        .iter()
        .filter(is_wanted)
        .map(|(column, _)| declare(column))
        .collect::<Result<_>>()?;
    if !columns.is_empty() {
        define::add_columns(&source, &table, columns).await?;
        context.mark_written();
    }
    Ok(())
}

async fn fill(
    address: &Address,
    listed: &[Name],
    query: &Bound,
    context: &WriteContext<'_>,
) -> Result<u64> {
    let table = address.table(context.options()).await?;
    Ok(insert::into_table(
        &address.source,
        table,
        query,
        Clauses {
            listed,
            ..Clauses::default()
        },
        context,
    )
    .await?
    .rows)
}

/// As in PostgreSQL, a failed CREATE TABLE AS leaves no table, so that it can be run again.
async fn take_back(address: &Address, error: Error, context: &WriteContext<'_>) -> Error {
    let dropping = async {
        define::drop_table(&address.source, &*address.table(context.options()).await?).await
    };
    match dropping.await {
        Ok(()) => error.with_detail("The new table was dropped again."),
        Err(_) => {
            context.mark_written();
            error.with_detail("The new table could not be dropped again.")
        }
    }
}

fn declare(column: &ColumnDefinition) -> Result<NewColumn> {
    NewColumn::declared(&column.name.folded(), &column.ty, column.not_null)
}

fn skip(error: &Error, context: &WriteContext<'_>) {
    context.notice_as(error.state(), format!("{}, skipping", error.message()));
}
