//! Prepares an index for documents whose fields the cluster maps dynamically.

use std::sync::Arc;

use elastigres_catalog::{Address, Table, cluster_error};
use elastigres_cluster::Refusal;
use elastigres_settings::Settings;
use elastigres_types::{Column, Name, Result, SqlState, Type};
use serde_json::{Map, json};

use super::{NewColumn, NewTable, check_index_name};

/// Creates the index if it is missing, so that its templates apply. Then maps the columns that no
/// template covers and dynamic mapping would get wrong: times, and numbers too precise for a float.
pub async fn prepare_for_documents(
    address: &Address,
    columns: &[Column],
    settings: &Settings,
) -> Result<Arc<Table>> {
    let (source, name) = (&address.source, address.index.folded());
    let cluster = source.cluster();
    let default_type = cluster
        .capabilities()
        .await
        .map_err(cluster_error)?
        .default_type();
    let mapping_type = address
        .mapping_type
        .as_ref()
        .map_or(default_type.into(), Name::folded);
    check_index_name(&name)?;
    source.check_whitelisted(&name, Some(&mapping_type))?;
    if cluster
        .indices(&name)
        .await
        .map_err(cluster_error)?
        .is_empty()
    {
        let created = match cluster.create_index(&name, Map::new(), None).await {
            Err(error) if error.refusal().is_some_and(Refusal::asks_for_data_stream) => {
                cluster.create_data_stream(&name).await
            }
            outcome => outcome,
        };
        match created.map_err(cluster_error) {
            Err(error) if error.state() != SqlState::DuplicateTable => return Err(error),
            _ => {}
        }
    }
    // Create the type with an empty mapping, so that it inherits the fields of `_default_`.
    cluster
        .put_mapping(&name, &mapping_type, &json!({"properties": {}}))
        .await
        .map_err(cluster_error)?;
    source.expire();
    let table = address.table(settings).await?;
    let leaves = columns
        .iter()
        .flat_map(leaves_to_map)
        .filter(|leaf| table.column(&leaf.name).is_none());
    let columns = leaves
        .map(|leaf| NewColumn::inferred(&leaf.name, &leaf.ty))
        .collect::<Result<Vec<_>>>()?;
    if columns.is_empty() {
        return Ok(table);
    }
    let properties = NewTable {
        columns,
        ..NewTable::default()
    }
    .properties(table.target.capabilities())?;
    cluster
        .put_mapping(&name, &mapping_type, &json!({"properties": properties}))
        .await
        .map_err(cluster_error)?;
    source.expire();
    address.table(settings).await
}

fn leaves_to_map(column: &Column) -> Vec<Column> {
    match column.ty.element().unwrap_or(&column.ty) {
        Type::Record(fields) => fields
            .iter()
            .flat_map(|field| {
                leaves_to_map(&Column::new(
                    format!("{}.{}", column.name, field.name),
                    field.ty.clone(),
                ))
            })
            .collect(),
        Type::Date | Type::Timestamp | Type::Timestamptz => {
            vec![Column::new(&column.name, Type::Timestamptz)]
        }
        Type::Float8 | Type::Numeric(_) => vec![Column::new(&column.name, Type::Float8)],
        _ => Vec::new(),
    }
}
