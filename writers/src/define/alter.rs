//! Adds columns to a table.

use elastigres_catalog::meta::Definition;
use elastigres_catalog::{Source, Table, cluster_error};
use elastigres_types::{Error, Result, SqlState};
use serde_json::json;

use super::{NewColumn, NewTable, check_one_index};

/// Adds columns to a table's mapping. Fails with 42701 if one exists.
pub async fn add_columns(source: &Source, table: &Table, columns: Vec<NewColumn>) -> Result<()> {
    check_one_index(table, "alter")?;
    if let Some(NewColumn { name, .. }) = columns
        .iter()
        .find(|column| table.column(&column.name).is_some())
    {
        let message = format!(
            "column \"{name}\" of relation \"{}\" already exists",
            table.name
        );
        return Err(Error::new(SqlState::DuplicateColumn, message)
            .with_hint("A cluster cannot change a field's type; choose another name."));
    }
    if let Some(NewColumn { name, .. }) = columns
        .iter()
        .find(|column| column.not_null && table.estimated_rows() > 0)
    {
        let message = format!(
            "column \"{name}\" of relation \"{}\" contains null values",
            table.name
        );
        return Err(
            Error::new(SqlState::NotNullViolation, message).with_hint("Leave NOT NULL out.")
        );
    }
    let added = NewTable {
        columns,
        ..NewTable::default()
    };
    let declared = added.definition()?.columns;
    let properties = added.properties(table.target.capabilities())?;
    redefine(source, table, json!(properties), |definition| {
        definition.unordered |= definition.columns.is_empty() && table.has_columns();
        definition.columns.extend(declared);
    })
    .await
}

/// Declares these columns as arrays. A value that is stored already reads as an array of one.
pub async fn widen_to_arrays(source: &Source, table: &Table, names: &[String]) -> Result<()> {
    check_one_index(table, "alter")?;
    redefine(source, table, json!({}), |definition| {
        for column in &mut definition.columns {
            if names.contains(&column.name) && column.ty.element().is_none() {
                column.ty = column.ty.clone().array();
            }
        }
    })
    .await
}

async fn redefine(
    source: &Source,
    table: &Table,
    properties: serde_json::Value,
    change: impl FnOnce(&mut Definition),
) -> Result<()> {
    let (cluster, name) = (source.cluster(), table.target.name());
    let mapping_type = table
        .types
        .first()
        .map_or(table.target.capabilities().default_type(), String::as_str);

    // Writing `_meta` replaces all of it, so read it first to keep other tools' entries.
    let indices = cluster.indices(name).await.map_err(cluster_error)?;
    let mut meta = indices
        .last()
        .and_then(|index| index.types.get(mapping_type))
        .map(|mapping| mapping.meta.clone())
        .unwrap_or_default();
    let mut definition = Definition::from_meta(name, &meta)?.unwrap_or_default();
    change(&mut definition);
    definition.write_into(&mut meta);

    let outcome = cluster
        .put_mapping(
            name,
            mapping_type,
            &json!({"_meta": meta, "properties": properties}),
        )
        .await;
    source.expire();
    outcome.map_err(|error| {
        cluster_error(error).with_hint("Check the column types against what this cluster offers.")
    })
}
