//! What the targets share whose tables are found or made only when the write runs. Their values
//! go to columns by name.

use std::sync::Arc;

use elastigres_binder::{BoundInsert, ConflictAction, bind_conflict_update};
use elastigres_catalog::{Address, Table};
use elastigres_settings::cluster::{AUTO_CREATE, SCHEMALESS};
use elastigres_syntax::{Insert, Write};
use elastigres_types::{Column, Name, Result};
use elastigres_writers::define::{NewTable, prepare_for_documents};
use elastigres_writers::write::Placement;

use super::IndexTarget;
use crate::context::Parameters;
use crate::write::WriteContext;

/// What it takes to bind DO UPDATE once there is a table.
pub(super) struct LateBinding {
    pub(super) statement: Arc<Write<Insert>>,
    pub(super) parameters: Parameters,
}

/// The same insert with a column list, and with each value under its name in that list.
pub(super) fn named(insert: &BoundInsert) -> Result<BoundInsert> {
    Placement::check_count(&insert.listed, &insert.values)?;
    let mut values = insert.values.clone();
    for (value, name) in values.iter_mut().zip(&insert.listed) {
        value.name = name.folded().into_owned();
    }
    Ok(BoundInsert {
        listed: own_names(&values),
        values,
        conflict: insert.conflict.clone(),
    })
}

pub(super) fn own_names(values: &[Column]) -> Vec<Name> {
    values
        .iter()
        .map(|value| Name::exact(&*value.name))
        .collect()
}

/// The same insert with its DO UPDATE, if it has one, bound to `index`.
pub(super) async fn bound_to(
    index: &IndexTarget,
    insert: &BoundInsert,
    late: Option<&LateBinding>,
    context: &WriteContext<'_>,
) -> Result<BoundInsert> {
    let mut insert = insert.clone();
    if let (
        Some(conflict),
        Some(LateBinding {
            statement,
            parameters,
        }),
    ) = (&mut insert.conflict, late)
        && let Some(update) = statement
            .action
            .on_conflict
            .as_ref()
            .and_then(|clause| clause.update.as_ref())
    {
        let scope = context.scope();
        let values = scope.binder_context(parameters);
        let binding = scope.with_current_columns(|| {
            bind_conflict_update(statement, update, index, &scope, &values)
        });
        conflict.action =
            ConflictAction::Update(context.statement.watch.over(binding).await?.into());
    }
    Ok(insert)
}

pub(super) fn may_create(address: &Address, context: &WriteContext<'_>) -> bool {
    context
        .settings()
        .over(address.source.settings())
        .value(&AUTO_CREATE)
}

/// Makes a table for the values of `insert`. The key of ON CONFLICT becomes its primary key.
pub(super) async fn create_for(
    address: &Address,
    insert: &BoundInsert,
    context: &WriteContext<'_>,
) -> Result<Arc<Table>> {
    let settings = context.settings().over(address.source.settings());
    let stored: Vec<_> = insert
        .values
        .iter()
        .filter(|value| settings.writes_column(&value.name))
        .cloned()
        .collect();
    if settings.value(&SCHEMALESS) {
        context.session().mark_written();
        return prepare_for_documents(address, &stored, context.settings()).await;
    }
    let mut definition = NewTable::of_query(&stored)?;
    let key = insert.conflict.iter().flat_map(|conflict| &conflict.key);
    definition.primary_key = key
        .filter(|name| !Placement::is_directive(&name.folded()))
        .cloned()
        .collect();
    let table = definition
        .create_or_open(address, context.settings())
        .await?;
    context.session().mark_written();
    context
        .session()
        .notice(format!("created table \"{}\" for the rows", table.name));
    Ok(table)
}
