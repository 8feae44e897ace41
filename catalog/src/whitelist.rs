//! Which indices and types of a source exist, as far as its users can tell.

use std::collections::BTreeMap;
use std::path::Path;

use elastigres_cluster::Capabilities;
use elastigres_cluster::dsl::Query;
use elastigres_cluster::mapping::{Index, Mapping};
use elastigres_types::{Error, Result, SqlState};
use serde::Deserialize;

use crate::meta::Definition;
use crate::{Source, Table};

/// By database. Without any, everything is shown.
#[derive(Debug, Clone, Default)]
pub(crate) struct Whitelist(BTreeMap<String, Tables>);

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Tables {
    /// An empty list means all.
    includes: Vec<String>,
    excludes: Vec<String>,
}

impl Whitelist {
    /// `default_database` is shown even if it is not listed.
    pub(crate) fn read(path: &Path, default_database: Option<&str>) -> Result<Self> {
        let form = r#"{"index": {"includes": ["type"], "excludes": []}}"#;
        let mut databases: BTreeMap<String, Tables> =
            crate::source::read_json_file("whitelist", path, form)?;
        if let Some(name) = default_database.filter(|_| !databases.is_empty()) {
            databases.entry(name.to_owned()).or_default();
        }
        Ok(Self(databases))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn shows_database(&self, name: &str) -> bool {
        self.0.is_empty() || self.tables(name).is_some()
    }

    pub(crate) fn shows_table(&self, database: &str, table: &str) -> bool {
        let lists = |names: &[String]| names.iter().any(|name| name == table);
        self.0.is_empty()
            || self.tables(database).is_some_and(|tables| {
                (tables.includes.is_empty() || lists(&tables.includes)) && !lists(&tables.excludes)
            })
    }

    /// Removes what is hidden from the indices behind `name`, and says whether there was any.
    ///
    /// An alias or a data stream that is itself listed stands in for its indices that are not.
    pub(crate) fn filter(&self, name: &str, indices: &mut Vec<Index>) -> bool {
        let mut hides = false;
        indices.retain_mut(|index| {
            let database = if self.shows_database(&index.name) {
                &*index.name
            } else {
                name
            };
            let types = index.types.len();
            index.types.retain(|mapping_type, mapping| {
                self.shows_table(database, &table_name(mapping_type, mapping))
            });
            let is_shown = self.shows_database(database) && (types == 0 || !index.types.is_empty());
            hides |= !is_shown || index.types.len() < types;
            is_shown
        });
        hides
    }

    /// Matches only documents of `indices`, whatever else their name comes to cover.
    pub(crate) fn restriction(
        &self,
        name: &str,
        indices: &[Index],
        capabilities: Capabilities,
    ) -> Query {
        if self.0.is_empty() {
            return Query::All;
        }
        Query::or(indices.iter().map(|index| {
            let in_index = (index.name != name)
                .then(|| Query::terms("_index", vec![index.name.as_str().into()]));
            let of_types = capabilities.has_several_types().then(|| {
                Query::terms(
                    "_type",
                    index
                        .types
                        .keys()
                        .map(|name| name.as_str().into())
                        .collect(),
                )
            });
            Query::and(in_index.into_iter().chain(of_types))
        }))
    }

    /// XSQL spells a `-` in a database's name as `_`.
    fn tables(&self, database: &str) -> Option<&Tables> {
        self.0
            .get(database)
            .or_else(|| self.0.get(&database.replace('-', "_")))
    }
}

impl Table {
    /// Refuses a user's DSL that could reach past the whitelist.
    pub fn check_query(&self, query: &Query) -> Result<()> {
        if !(self.has_whitelist && query.looks_up_documents()) {
            return Ok(());
        }
        let message =
            "permission denied: under a whitelist, a query cannot look up other documents";
        Err(Error::new(SqlState::InsufficientPrivilege, message)
            .with_hint("Use a subquery or a join."))
    }
}

impl Source {
    /// Refuses to make an index, or a table in one, that the whitelist would hide.
    pub fn check_whitelisted(&self, index: &str, table: Option<&str>) -> Result<()> {
        let whitelist = self.whitelist();
        if table.map_or(whitelist.shows_database(index), |table| {
            whitelist.shows_table(index, table)
        }) {
            return Ok(());
        }
        let name = table.map_or(index.to_owned(), |table| format!("{index}.{table}"));
        let message = format!(
            "permission denied: \"{name}\" is not on the whitelist of data source \"{}\"",
            self.name()
        );
        Err(Error::new(SqlState::InsufficientPrivilege, message)
            .with_hint("Add it to the whitelist file, and restart the server."))
    }
}

fn table_name(mapping_type: &str, mapping: &Mapping) -> String {
    let definition = Definition::from_meta("", &mapping.meta).ok().flatten();
    definition
        .and_then(|definition| definition.type_name)
        .unwrap_or_else(|| mapping_type.to_owned())
}
