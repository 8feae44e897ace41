//! Creates and drops indices and the tables in them.

use std::sync::Arc;

use elastigres_catalog::meta::{DeclaredColumn, Definition};
use elastigres_catalog::{Address, MetaField, Source, Table, TableKind, cluster_error};
use elastigres_cluster::mapping::{DEFAULT_TYPE, Index, Mapping};
use elastigres_cluster::{Capabilities, Cluster, Refusal};
use elastigres_settings::Settings;
use elastigres_types::{Column, Error, Name, Result, SqlState};
use serde_json::{Map, Value as Json, json};

use super::NewColumn;
use crate::write::Placement;

/// The option that says which distance the kNN index of a `vector(n)` column serves.
const VECTOR_SIMILARITY: &str = "vector_similarity";

#[derive(Debug, Clone, Default)]
pub struct NewTable {
    pub columns: Vec<NewColumn>,
    pub primary_key: Vec<Name>,
    /// Index settings, and `es.*` settings for writes to the table.
    pub options: Vec<(String, String)>,
}

impl NewTable {
    /// The table that holds a query's rows. Directives such as `_id` are not columns of it.
    pub fn of_query(columns: &[Column]) -> Result<Self> {
        let stored = columns
            .iter()
            .filter(|column| !Placement::is_directive(&column.name));
        Ok(Self {
            columns: stored
                .map(|column| NewColumn::inferred(&column.name, &column.ty))
                .collect::<Result<_>>()?,
            ..Self::default()
        })
    }

    /// Creates the table, or opens it if someone else has just created it.
    pub async fn create_or_open(
        &self,
        address: &Address,
        settings: &Settings,
    ) -> Result<Arc<Table>> {
        match self.create(address).await {
            Err(error) if error.state() != SqlState::DuplicateTable => Err(error),
            _ => address.table(settings).await,
        }
    }

    /// Creates the index, or the data stream that a template prescribes, or adds the table to an
    /// index that has room for one. 42P07 if it exists.
    ///
    /// Says whether the index is new.
    pub async fn create(&self, address: &Address) -> Result<bool> {
        let (cluster, name) = (address.source.cluster(), address.index.folded());
        check_index_name(&name)?;
        let capabilities = cluster.capabilities().await.map_err(cluster_error)?;
        let type_name = address
            .mapping_type
            .as_ref()
            .map(|name| name.folded().into_owned())
            .filter(|name| name != DEFAULT_TYPE);
        let mapping_type = type_name
            .clone()
            .unwrap_or_else(|| capabilities.default_type().to_owned());
        address
            .source
            .check_whitelisted(&name, Some(&mapping_type))?;
        let mut definition = self.definition()?;
        definition.type_name = type_name.filter(|_| !capabilities.has_types());
        let mut mapping = json!({"properties": self.properties(capabilities)?});
        definition.write_into(&mut mapping["_meta"]);
        let settings = self.index_settings();

        let existing = cluster.indices(&name).await.map_err(cluster_error)?;
        let outcome = match &existing[..] {
            [] => match cluster
                .create_index(&name, settings, Some((&mapping_type, mapping.clone())))
                .await
            {
                Err(error) if error.refusal().is_some_and(Refusal::asks_for_data_stream) => {
                    create_data_stream(cluster, &name, mapping).await
                }
                outcome => outcome,
            },
            [index] if index.name == name => {
                check_room(
                    index,
                    address,
                    &mapping_type,
                    capabilities.has_several_types(),
                )?;
                if !settings.is_empty() {
                    let error = Error::new(
                        SqlState::InvalidParameterValue,
                        format!("index \"{name}\" exists, so its settings cannot be given"),
                    );
                    return Err(
                        error.with_hint("Leave them out of OPTIONS, or drop the index first.")
                    );
                }
                cluster.put_mapping(&name, &mapping_type, &mapping).await
            }
            _ => return Err(already_exists(&name)),
        };
        address.source.expire();
        outcome.map_err(|error| {
            cluster_error(error).with_hint(
                "Check the name, the column types and the OPTIONS \
                 against what this cluster offers.",
            )
        })?;
        Ok(existing.is_empty())
    }

    pub(super) fn definition(&self) -> Result<Definition> {
        let mut definition = Definition::default();
        for column in &self.columns {
            for shown in &column.shown {
                let mut declared =
                    DeclaredColumn::new(shown.name.clone(), shown.ty.clone(), column.not_null);
                declared.dimensions = column.dimensions;
                definition.columns.push(declared);
            }
        }
        for key in &self.primary_key {
            let name = key
                .find(definition.columns.iter().map(|column| &*column.name))
                .map(str::to_owned)
                .ok_or_else(|| {
                    Error::new(
                        SqlState::UndefinedColumn,
                        format!("column \"{key}\" named in key does not exist"),
                    )
                    .with_hint("A primary key names the table's columns.")
                })?;
            definition
                .columns
                .iter_mut()
                .filter(|column| column.name == name)
                .for_each(|column| column.not_null = true);
            definition.primary_key.push(name);
        }
        for (name, value) in self.options.iter().filter(|(name, _)| is_our_setting(name)) {
            Settings::default().set(name, value)?;
            definition.options.insert(name.clone(), value.clone());
        }
        Ok(definition)
    }

    /// The mapping's `properties`. A dotted name becomes a field within nested objects.
    pub(super) fn properties(&self, capabilities: Capabilities) -> Result<Json> {
        let mut root = json!({"properties": {}});
        for NewColumn {
            name,
            mapping,
            dimensions,
            ..
        } in &self.columns
        {
            if MetaField::named(name).is_some()
                || name.split('.').any(|part| part.trim().is_empty())
            {
                let error = Error::new(
                    SqlState::InvalidColumnDefinition,
                    format!("a column cannot be called \"{name}\""),
                );
                return Err(error.with_hint(
                    "The cluster reserves this name or does not allow it. Choose another.",
                ));
            }
            let mut slot = &mut root;
            let mut is_inside_leaf = false;
            for part in name.split('.') {
                is_inside_leaf |= !slot["type"].is_null();
                slot = &mut slot["properties"][part];
            }
            if is_inside_leaf || !slot.is_null() {
                let error = Error::new(
                    SqlState::DuplicateColumn,
                    format!("column \"{name}\" specified more than once"),
                );
                return Err(error.with_hint(
                    "A name cannot repeat, or be both a value and the part before a dot.",
                ));
            }
            *slot = match dimensions.filter(|_| capabilities.has_vector_index()) {
                Some(dimensions) => self.vector_mapping(dimensions),
                None => mapping.clone(),
            };
        }
        Ok(root["properties"].take())
    }

    /// The mapping of a vector. It is not quantised, so that only the search is approximate and not
    /// the values.
    fn vector_mapping(&self, dimensions: usize) -> Json {
        let chosen = self
            .options
            .iter()
            .find(|(name, _)| name == VECTOR_SIMILARITY);
        let similarity = chosen.map_or("l2_norm", |(_, similarity)| similarity);
        json!({
            "type": "dense_vector",
            "dims": dimensions,
            "similarity": similarity,
            "index_options": {"type": "hnsw"},
        })
    }

    fn index_settings(&self) -> Map<String, Json> {
        self.options
            .iter()
            .filter(|(name, _)| !is_our_setting(name) && name != VECTOR_SIMILARITY)
            .map(|(name, value)| (name.clone(), value.as_str().into()))
            .collect()
    }
}

/// Creates a data stream. Its template maps the fields that it names, and `mapping` the others.
async fn create_data_stream(
    cluster: &Cluster,
    name: &str,
    mut mapping: Json,
) -> elastigres_cluster::Result<()> {
    cluster.create_data_stream(name).await?;
    let indices = cluster.indices(name).await?;
    let templated = indices.iter().flat_map(|index| index.types.values());
    if let Some(properties) = mapping["properties"].as_object_mut() {
        for field in templated.flat_map(|mapping| mapping.properties.keys()) {
            properties.remove(field);
        }
    }
    let rest = json!({"properties": mapping["properties"]});
    cluster.put_mapping(name, DEFAULT_TYPE, &rest).await
}

/// Creates an index, which has no tables unless `body` defines some. 42P04 if the name is taken.
///
/// `body` may have been written for any version. `table` names the index's table on a cluster that
/// allows only one.
pub async fn create_database(
    source: &Source,
    name: &str,
    body: Json,
    table: Option<&str>,
) -> Result<()> {
    check_index_name(name)?;
    source.check_whitelisted(name, None)?;
    let taken = || {
        Error::new(
            SqlState::DuplicateDatabase,
            format!("database \"{name}\" already exists"),
        )
        .with_hint("A database is an index; choose another name.")
    };
    if !source
        .cluster()
        .indices(name)
        .await
        .map_err(cluster_error)?
        .is_empty()
    {
        return Err(taken());
    }
    let capabilities = source
        .cluster()
        .capabilities()
        .await
        .map_err(cluster_error)?;
    let body = super::upgrade::for_cluster(body, table, capabilities)?;
    let outcome = source
        .cluster()
        .create_index_from(name, &body)
        .await
        .map_err(cluster_error);
    source.expire();
    outcome.map_err(|error| {
        if error.state() == SqlState::DuplicateTable {
            taken()
        } else {
            error
        }
    })
}

/// Deletes the one index or data stream that the table is.
pub async fn drop_table(source: &Source, table: &Table) -> Result<()> {
    let (cluster, name) = (source.cluster(), table.target.name());
    check_droppable(source, table).await?;
    let outcome = match table.kind {
        TableKind::DataStream => cluster.delete_data_stream(name).await,
        TableKind::Index | TableKind::Alias | TableKind::Pattern => {
            cluster.delete_index(name).await
        }
    };
    source.expire();
    outcome.map_err(cluster_error)
}

/// Refuses a table whose index holds other tables' documents too.
pub async fn check_droppable(source: &Source, table: &Table) -> Result<()> {
    check_one_index(table, "drop")?;
    if source
        .cluster()
        .indices(table.target.name())
        .await
        .map_err(cluster_error)?
        .iter()
        .any(|index| index.types.len() > 1)
    {
        let message = format!(
            "cannot drop \"{}\": its index holds several types, \
             and a cluster cannot remove just one",
            table.name
        );
        return Err(Error::new(SqlState::WrongObjectType, message)
            .with_hint("TRUNCATE it, or delete the index through the cluster's API."));
    }
    Ok(())
}

/// Refuses an alias, a pattern, and an index with several types, which all stand for other tables.
pub fn check_one_index(table: &Table, verb: &str) -> Result<()> {
    let (why, hint) = match table.kind {
        TableKind::Index if table.types.len() > 1 => {
            ("it has several types", "Name one, as in index.type.")
        }
        TableKind::Index | TableKind::DataStream => return Ok(()),
        TableKind::Alias => ("it is an alias", "Name the index behind it."),
        TableKind::Pattern => ("it is a pattern", "Name each index."),
    };
    Err(Error::new(
        SqlState::WrongObjectType,
        format!("cannot {verb} \"{}\": {why}", table.name),
    )
    .with_hint(hint))
}

fn check_room(
    index: &Index,
    address: &Address,
    mapping_type: &str,
    has_several_types: bool,
) -> Result<()> {
    let name_of = |(name, mapping): (&String, &Mapping)| {
        let recorded = Definition::from_meta(&index.name, &mapping.meta)
            .ok()
            .flatten()
            .and_then(|definition| definition.type_name);
        recorded.unwrap_or_else(|| name.clone())
    };
    let is_table = |(_, mapping): &(&String, &Mapping)| {
        !mapping.properties.is_empty() || !mapping.meta.is_null()
    };
    let tables: Vec<String> = index.types.iter().filter(is_table).map(name_of).collect();
    match &tables[..] {
        [] => Ok(()),
        _ if address.mapping_type.is_none() => Err(already_exists(&index.name)),
        _ if tables.iter().any(|table| table == mapping_type) => {
            Err(already_exists(&format!("{}.{mapping_type}", index.name)))
        }
        _ if has_several_types => Ok(()),
        [table, ..] => {
            let message = format!(
                "index \"{}\" has its one table already, \"{table}\"",
                index.name
            );
            let hint = format!(
                "This cluster has one type per index. Create \
                 \"{}_{mapping_type}\" as an index of its own.",
                index.name
            );
            Err(Error::new(SqlState::FeatureNotSupported, message).with_hint(hint))
        }
    }
}

/// Rejects names that the cluster would read as a pattern or as date arithmetic.
pub fn check_index_name(name: &str) -> Result<()> {
    if name.contains(['*', ',', '<', ':']) || name.starts_with(['_', '-', '+']) {
        let error = Error::new(
            SqlState::InvalidName,
            format!("an index cannot be called \"{name}\""),
        );
        return Err(error
            .with_hint("An index name does not start with _, - or +, and has none of * , < :."));
    }
    Ok(())
}

fn is_our_setting(name: &str) -> bool {
    name.starts_with("es.") || name.starts_with("elastigres.")
}

fn already_exists(name: &str) -> Error {
    Error::new(
        SqlState::DuplicateTable,
        format!("relation \"{name}\" already exists"),
    )
    .with_hint("Choose another name, or drop the table first.")
}
