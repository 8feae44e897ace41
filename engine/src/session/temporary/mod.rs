//! Temporary tables and views, which live in a session's memory.

mod edit;
mod table;

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use elastigres_catalog::system::{Attribute, PG_TEMP, TemporaryRelation};
use elastigres_syntax::OnCommit;
use elastigres_types::{Error, Name, Result, SqlState};

pub(crate) use self::edit::{Edit, Holder};
pub(crate) use self::table::{ROW_ID, RowId, TemporaryTable};
use super::StoredView;

/// Cheap to clone, which is how a transaction remembers them.
#[derive(Debug, Clone, Default)]
pub(crate) struct Temporary {
    relations: Arc<BTreeMap<String, Entry>>,
}

#[derive(Debug, Clone)]
pub(crate) enum Entry {
    Table(Arc<TemporaryTable>),
    View(StoredView),
}

/// `pg_temp`, or the numbered name that the catalogs show.
pub(crate) fn is_schema(schema: &str) -> bool {
    schema
        .strip_prefix(PG_TEMP)
        .is_some_and(|suffix| matches!(suffix, "" | "_1"))
}

/// The name of a relation that is to be temporary.
pub(crate) fn plain_name(name: &[Name]) -> Result<String> {
    match name {
        [name] => Ok(name.folded().into_owned()),
        [schema, name] if is_schema(&schema.folded()) => Ok(name.folded().into_owned()),
        _ => Err(Error::new(
            SqlState::InvalidTableDefinition,
            "cannot create temporary relation in non-temporary schema",
        )),
    }
}

pub(crate) fn already_exists(name: &str) -> Error {
    Error::new(
        SqlState::DuplicateTable,
        format!("relation \"{name}\" already exists"),
    )
}

pub(crate) fn check_distinct<'a>(names: impl IntoIterator<Item = &'a str>) -> Result<()> {
    let mut seen = HashSet::new();
    match names.into_iter().find(|name| !seen.insert(*name)) {
        Some(name) => Err(Error::new(
            SqlState::DuplicateColumn,
            format!("column \"{name}\" specified more than once"),
        )),
        None => Ok(()),
    }
}

impl Temporary {
    pub(crate) fn find(&self, name: &str) -> Option<&Entry> {
        self.relations.get(name)
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.relations.keys().map(String::as_str)
    }

    pub(crate) fn views(&self) -> impl Iterator<Item = StoredView> {
        self.relations.values().filter_map(|entry| match entry {
            Entry::View(view) => Some(view.clone()),
            Entry::Table(_) => None,
        })
    }

    pub(crate) fn describe(&self) -> Vec<TemporaryRelation> {
        let describe = |(name, entry): (&String, &Entry)| {
            let (attributes, primary_key, definition) = match entry {
                Entry::Table(table) => (Arc::clone(&table.attributes), table.key_names(), None),
                Entry::View(stored) => (
                    Attribute::of_view(&stored.view),
                    Vec::new(),
                    Some(stored.view.sql.clone()),
                ),
            };
            TemporaryRelation {
                name: name.clone(),
                attributes,
                primary_key,
                definition,
            }
        };
        self.relations.iter().map(describe).collect()
    }

    pub(crate) fn put_view(&mut self, view: StoredView) {
        Arc::make_mut(&mut self.relations).insert(view.view.name.clone(), Entry::View(view));
    }

    pub(crate) fn remove(&mut self, name: &str) {
        Arc::make_mut(&mut self.relations).remove(name);
    }

    /// Adds the table, or replaces the relation of its name.
    pub(crate) fn put_table(&mut self, table: TemporaryTable) {
        Arc::make_mut(&mut self.relations).insert(table.name.clone(), Entry::Table(table.into()));
    }

    /// Does what each table's ON COMMIT says.
    pub(crate) fn commit(&mut self) {
        for entry in Arc::clone(&self.relations).values() {
            match entry {
                Entry::Table(table) => match table.on_commit {
                    OnCommit::PreserveRows => {}
                    OnCommit::DeleteRows => self.put_table(table.emptied()),
                    OnCommit::Drop => self.remove(&table.name),
                },
                Entry::View(_) => {}
            }
        }
    }
}
