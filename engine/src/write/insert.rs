//! INSERT.

use std::sync::Arc;

use elastigres_catalog::{Address, Source, Table};
use elastigres_dialect::statement::Insert;
use elastigres_dialect::{Bound, Name, Result, SqlState, Type};
use elastigres_import::define::NewTable;
use elastigres_import::write::{Conflicts, Inserter, Load, Placement, known_targets};
use futures::TryStreamExt;
use sqlparser::ast::SetExpr;

use super::{finish, refuse_view};
use crate::write_context::WriteContext;

pub(crate) async fn insert(statement: &Insert, context: &WriteContext<'_>) -> Result<u64> {
    let address = context
        .catalog()
        .locate(context.namespace(), &statement.table)?;
    let missing = match existing_table(statement, context).await {
        Ok(table) if has_columns(&table) => {
            let query = bind(statement, &table, context).await?;
            return into_table(&address.source, table, &statement.columns, &query, context).await;
        }
        Ok(_) => None,
        Err(error) if error.state() == SqlState::UndefinedTable => Some(error),
        Err(error) => return Err(error),
    };
    // With VALUES, a misspelt name is likelier than a wish for a new table.
    let may_create = context
        .options()
        .over(address.source.options())
        .auto_create()
        && !matches!(*statement.query.body, SetExpr::Values(_));
    if let Some(error) = missing {
        refuse_view(&address, SqlState::WrongObjectType).await?;
        if !may_create {
            return Err(error);
        }
    }
    let mut query = context.bind(&statement.query, &[]).await?;
    query
        .columns
        .iter_mut()
        .zip(&statement.columns)
        .for_each(|(column, name)| column.name = name.folded().into_owned());
    let table = create_for(&address, &query, context).await?;
    let listed = if statement.columns.is_empty() {
        own_names(&query)
    } else {
        statement.columns.clone()
    };
    into_table(&address.source, table, &listed, &query, context).await
}

/// The types that the statement's values take by position, if they are known.
pub(crate) async fn insert_targets(
    statement: &Insert,
    context: &WriteContext<'_>,
) -> Result<Vec<Type>> {
    match existing_table(statement, context).await {
        Ok(table) if has_columns(&table) => known_targets(&table, &statement.columns),
        Err(error) if error.state() != SqlState::UndefinedTable => Err(error),
        _ => Ok(Vec::new()),
    }
}

pub(super) async fn into_table(
    source: &Arc<Source>,
    table: Arc<Table>,
    listed: &[Name],
    query: &Bound,
    context: &WriteContext<'_>,
) -> Result<u64> {
    let options = context.options().over(&table.defaults);
    let mut load = Load::new(source, &table, &options, Conflicts::Refuse);
    let mut inserter = Inserter::new(table, listed, &query.columns, &options, context.zone())?;
    let writing = async {
        let (mut batches, mut read) = (context.run(query).await?, 0);
        while let Some(batch) = batches.try_next().await? {
            let numbers: Vec<u64> = (read + 1..).take(batch.num_rows()).collect();
            read += numbers.len() as u64;
            inserter.insert(&batch, &numbers, &mut load).await?;
        }
        Ok(())
    };
    let outcome = writing.await;
    Ok(finish(&mut load, outcome, context).await?.written)
}

pub(super) fn own_names(query: &Bound) -> Vec<Name> {
    query
        .columns
        .iter()
        .map(|column| Name::exact(&*column.name))
        .collect()
}

/// A write must not go by a mapping that has changed, or to an index that is gone: the cluster
/// would create it again without one.
async fn existing_table(statement: &Insert, context: &WriteContext<'_>) -> Result<Arc<Table>> {
    let address = context
        .catalog()
        .locate(context.namespace(), &statement.table)?;
    address.source.expire_table(&address.index.folded()).await;
    context
        .catalog()
        .resolve(context.namespace(), &statement.table, context.options())
        .await
}

fn has_columns(table: &Table) -> bool {
    table.columns.iter().any(|column| !column.hidden)
}

async fn bind(statement: &Insert, table: &Table, context: &WriteContext<'_>) -> Result<Bound> {
    let targets = known_targets(table, &statement.columns)?;
    let bound = context.bind(&statement.query, &targets).await;
    // A directive takes no position, so the types after it would be out of step.
    let has_directive = |query: &Bound| {
        query
            .columns
            .iter()
            .any(|column| Placement::is_directive(&column.name))
    };
    if statement.columns.is_empty()
        && !targets.is_empty()
        && bound.as_ref().map_or(true, has_directive)
        && let Ok(untyped) = context.bind(&statement.query, &[]).await
        && has_directive(&untyped)
    {
        return Ok(untyped);
    }
    bound
}

async fn create_for(
    address: &Address,
    query: &Bound,
    context: &WriteContext<'_>,
) -> Result<Arc<Table>> {
    let options = context.options().over(address.source.options());
    let stored: Vec<_> = query
        .columns
        .iter()
        .filter(|column| options.writes_column(&column.name))
        .cloned()
        .collect();
    let table = NewTable::of_query(&stored)?
        .create_or_open(address, context.options())
        .await?;
    context.mark_written();
    context.notice(format!("created table \"{}\" for the rows", table.name));
    Ok(table)
}
