//! CREATE DATABASE, and CREATE, ALTER and TRUNCATE TABLE.

use std::sync::Arc;

use elastigres_catalog::system::Attribute;
use elastigres_syntax::{AddColumns, ColumnDefinition, CreateDatabase, CreateTable, OnCommit};
use elastigres_types::{Column, Error, Name, Result, SqlState};
use elastigres_writers::define::{self, NewColumn, check_one_index};

use crate::context::{Found, Parameters, Purpose, StatementContext};
use crate::session::Objects;
use crate::session::temporary::{TemporaryTable, already_exists, plain_name};
use crate::write::{
    CreatedIndex, IndexTarget, TemporaryTarget, Verb, WriteContext, WritePlan, cluster_table,
};

pub(super) async fn create_database(
    statement: &CreateDatabase,
    context: &StatementContext<'_>,
) -> Result<()> {
    context.check_writable("CREATE DATABASE")?;
    let source = match &statement.source {
        Some(name) => context.catalog().require_source(name)?,
        None => &context.values.namespace.source,
    };
    let invalid = |why: String| {
        let hint =
            r#"Write OPTIONS (definition '{"settings": ..., "mappings": ...}', table 'name')."#;
        Error::new(SqlState::InvalidParameterValue, why).with_hint(hint)
    };
    let (mut body, mut table) = (serde_json::json!({}), None);
    for (key, value) in &statement.options {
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
    context.session.mark_written();
    Ok(())
}

/// The plan of CREATE TABLE AS. `None` if there are no rows to load, for [`create_empty`] to go on.
pub(super) async fn plan_create(
    statement: &CreateTable,
    parameters: &Parameters,
    purpose: Purpose,
    context: &StatementContext<'_>,
) -> Result<Option<WritePlan>> {
    match (purpose, statement.temporary) {
        (Purpose::Run, Some(_)) => context.check_writable_transaction("CREATE TABLE")?,
        (Purpose::Run, None) => context.check_writable("CREATE TABLE")?,
        (Purpose::Describe | Purpose::Explain, _) => {}
    }
    let Some(query) = &statement.query else {
        return Ok(None);
    };
    let verb = Verb::CreateTable {
        if_not_exists: statement.if_not_exists,
    };
    let Some(on_commit) = statement.temporary else {
        let rows = context.scope().bind(query, parameters, &[]).await?;
        let index =
            CreatedIndex::new(statement, Some(&rows.columns), &WriteContext::new(context)).await?;
        return Ok(Some(WritePlan::of_rows(
            verb,
            Box::new(index),
            Vec::new(),
            rows,
        )));
    };
    if purpose == Purpose::Run
        && context
            .objects
            .temporary
            .find(&plain_name(&statement.name)?)
            .is_some()
    {
        return Ok(None);
    }
    let types = statement
        .columns
        .iter()
        .map(|column| column.ty.to_type())
        .collect::<Result<Vec<_>>>()?;
    let rows = context.scope().bind(query, parameters, &types).await?;
    let table = TemporaryTarget::for_insert(Arc::new(temporary_table(
        statement,
        &rows.columns,
        on_commit,
    )?));
    Ok(Some(WritePlan::of_rows(
        verb,
        Box::new(table),
        Vec::new(),
        rows,
    )))
}

pub(super) async fn create_empty(
    statement: &CreateTable,
    context: &StatementContext<'_>,
    objects: &mut Objects,
) -> Result<()> {
    let outcome = match statement.temporary {
        Some(on_commit) => {
            let name = plain_name(&statement.name)?;
            match objects.temporary.find(&name) {
                Some(_) => Err(already_exists(&name)),
                None => temporary_table(statement, &[], on_commit)
                    .map(|table| objects.temporary.put_table(table)),
            }
        }
        None => {
            let index = CreatedIndex::new(statement, None, &WriteContext::new(context)).await?;
            index.create().await.map(|_| context.session.mark_written())
        }
    };
    unless_it_exists(outcome, statement.if_not_exists, context).map(drop)
}

/// With IF NOT EXISTS, turns the error that a table exists into a notice and `None`.
pub(super) fn unless_it_exists<T>(
    outcome: Result<T>,
    if_not_exists: bool,
    context: &StatementContext<'_>,
) -> Result<Option<T>> {
    match outcome {
        Err(error) if if_not_exists && error.state() == SqlState::DuplicateTable => {
            skip(&error, context);
            Ok(None)
        }
        outcome => outcome.map(Some),
    }
}

/// Has the columns that the statement declares, or else `values`.
fn temporary_table(
    statement: &CreateTable,
    values: &[Column],
    on_commit: OnCommit,
) -> Result<TemporaryTable> {
    let mut attributes = Vec::new();
    for definition in &statement.columns {
        let column = Column::new(definition.name.folded(), definition.ty.to_type()?);
        attributes.push(Attribute {
            column,
            not_null: definition.not_null,
        });
    }
    if attributes.is_empty() {
        attributes = nullable(values);
    }
    TemporaryTable::new(
        plain_name(&statement.name)?,
        attributes,
        &statement.primary_key,
        on_commit,
    )
}

pub(super) fn nullable(columns: &[Column]) -> Vec<Attribute> {
    columns
        .iter()
        .map(|column| Attribute {
            column: column.clone(),
            not_null: false,
        })
        .collect()
}

pub(super) async fn add_columns(
    statement: &AddColumns,
    context: &StatementContext<'_>,
) -> Result<()> {
    context.check_writable("ALTER TABLE")?;
    let name = cluster_table(context, &statement.table, "ALTER TABLE").await?;
    let IndexTarget { source, table, .. } =
        match IndexTarget::named(&name, &WriteContext::new(context)).await {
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
        .map(|(column, _)| NewColumn::declared(&column.name.folded(), &column.ty, column.not_null))
        .collect::<Result<_>>()?;
    if !columns.is_empty() {
        define::add_columns(&source, &table, columns).await?;
        context.session.mark_written();
    }
    Ok(())
}

/// Looks at every name before it empties any table, because a cluster cannot undo.
pub(super) async fn truncate(
    names: &[Vec<Name>],
    context: &StatementContext<'_>,
    objects: &mut Objects,
) -> Result<()> {
    context.check_writable_transaction("TRUNCATE TABLE")?;
    let (mut temporary, mut in_cluster) = (Vec::new(), Vec::new());
    for name in names {
        match context.scope().find_local(name) {
            Some(Found::TemporaryTable(table)) => temporary.push(table),
            _ => in_cluster.push(cluster_table(context, name, "TRUNCATE").await?),
        }
    }
    let (writing, mut indices) = (WriteContext::new(context), Vec::new());
    for name in &in_cluster {
        context.check_writable("TRUNCATE TABLE")?;
        let index = IndexTarget::named(name, &writing).await?;
        check_one_index(&index.table, "truncate")?;
        indices.push(index);
    }
    for index in indices {
        index.truncate(&writing).await?;
    }
    for table in temporary {
        objects.temporary.put_table(table.emptied());
    }
    Ok(())
}

fn skip(error: &Error, context: &StatementContext<'_>) {
    context
        .session
        .notice_as(error.state(), format!("{}, skipping", error.message()));
}
