//! Adds columns to a table.

use elastigres_catalog::meta::Definition;
use elastigres_catalog::{Source, Table, cluster_error};
use elastigres_dialect::{Error, Result, SqlState};
use serde_json::json;

use super::{NewColumn, NewTable, check_one_index};

/// 42701 if a column exists.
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
    let (cluster, name) = (source.cluster(), table.target.name());
    let mapping_type = table
        .types
        .first()
        .map_or(table.target.capabilities().default_type(), String::as_str);
    let added = NewTable {
        columns,
        ..NewTable::default()
    };

    // A new `_meta` replaces the old one whole, other tools' entries included.
    let indices = cluster.indices(name).await.map_err(cluster_error)?;
    let mut meta = indices
        .last()
        .and_then(|index| index.types.get(mapping_type))
        .map(|mapping| mapping.meta.clone())
        .unwrap_or_default();
    let mut definition = Definition::from_meta(name, &meta)?.unwrap_or_default();
    definition.unordered |= definition.columns.is_empty() && table.has_columns();
    definition.columns.extend(added.definition()?.columns);
    definition.write_into(&mut meta);

    let outcome = cluster
        .put_mapping(
            name,
            mapping_type,
            &json!({"_meta": meta, "properties": added.properties(table.target.capabilities())?}),
        )
        .await;
    source.expire();
    outcome.map_err(|error| {
        cluster_error(error).with_hint("Check the column types against what this cluster offers.")
    })
}
