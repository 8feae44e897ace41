//! A table: the merged columns of the indices behind one name.

use std::collections::{BTreeSet, HashMap};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use elastigres_cluster::Target;
use elastigres_cluster::dsl::Query;
use elastigres_types::{Column, Error, SqlState, Type};

use crate::distinct::DistinctValues;
use crate::{Facts, Field, FieldKind, Location, Support};
use elastigres_settings::Settings;

#[derive(Debug, Clone)]
pub struct Table {
    /// As messages show it: `index`, or `index.type`.
    pub name: String,
    pub kind: TableKind,
    /// Those of `*` first, in order.
    pub columns: Vec<TableColumn>,
    /// How many leading columns have a declared order; 0 for an index made elsewhere.
    pub declared_columns: usize,
    pub primary_key: Vec<String>,
    pub target: Target,
    /// The mapping types that the table covers.
    pub types: Vec<String>,
    /// The source's settings.
    pub defaults: Settings,
    pub shards: usize,
    pub max_result_window: usize,
    pub max_doc_value_fields: usize,
    /// A document can be written back from its `_source` without losing a field.
    pub keeps_whole_source: bool,
    pub has_default_pipeline: bool,
    /// The name also covers indices or types that the whitelist hides.
    pub is_partly_hidden: bool,
    pub(crate) has_whitelist: bool,
    /// For each index, which entry of [`TableColumn::layouts`] describes it.
    pub(crate) layout_of: HashMap<String, usize>,
    /// The paths that were declared or found to hold arrays.
    pub(crate) arrays: BTreeSet<String>,
    pub(crate) observed: Arc<Observed>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TableKind {
    Index,
    Alias,
    DataStream,
    Pattern,
}

#[derive(Debug, Clone)]
pub struct TableColumn {
    pub name: String,
    pub ty: Type,
    /// Absent from `*`.
    pub hidden: bool,
    pub not_null: bool,
    /// One entry for each distinct mapping behind the table; `None` where it lacks the column.
    pub layouts: Vec<Option<Field>>,
    /// What holds in all of them.
    pub facts: Support<Facts>,
}

/// What reads have shown of a table. It outlives the table's reloads.
#[derive(Debug, Default)]
pub(crate) struct Observed {
    pub rows: AtomicU64,
    pub document_bytes: AtomicU64,
    arrays: Mutex<BTreeSet<String>>,
    pub distinct: DistinctValues,
}

impl Table {
    pub fn column(&self, name: &str) -> Option<&TableColumn> {
        self.columns.iter().find(|column| column.name == name)
    }

    /// Adds a hidden column for a [`Location::Matches`], or a [`Location::Highlight`] of `path`.
    pub fn add_search_column(&mut self, name: String, path: &str, location: Location) {
        const REASON: &str = "only a search computes it";
        let kind = match location {
            Location::Matches(_) => FieldKind::Boolean { lenient: false },
            _ => FieldKind::Text,
        };
        let layouts = self
            .columns
            .first()
            .map_or(1, |column| column.layouts.len());
        self.columns.push(TableColumn {
            name,
            ty: kind.sql_type(),
            hidden: true,
            not_null: false,
            layouts: vec![
                Some(Field {
                    location,
                    ..Field::local(path, kind, REASON)
                });
                layouts
            ],
            facts: Err(REASON),
        });
    }

    /// The statement's searches on this table, by their columns' names.
    pub fn searches(&self) -> impl Iterator<Item = (&str, &Query)> {
        self.columns
            .iter()
            .filter_map(|column| Some((&*column.name, column.search()?)))
    }

    /// False for an index that nothing has been mapped in.
    pub fn has_columns(&self) -> bool {
        self.columns.iter().any(|column| !column.hidden)
    }

    /// The columns as the binder sees them.
    pub fn sql_columns(&self) -> Vec<Column> {
        let column = |column: &TableColumn| Column {
            hidden: column.hidden,
            ..Column::new(&*column.name, column.ty.clone())
        };
        self.columns.iter().map(column).collect()
    }

    /// The number of documents when the mapping was last checked.
    pub fn estimated_rows(&self) -> u64 {
        self.observed.rows.load(Ordering::Relaxed)
    }

    /// The size of the documents that were probed; 0 if none were.
    pub fn estimated_document_bytes(&self) -> u64 {
        self.observed.document_bytes.load(Ordering::Relaxed)
    }

    /// The position in [`TableColumn::layouts`] for an index that is behind this table.
    pub fn layout_of(&self, index: &str) -> Option<usize> {
        self.layout_of.get(index).copied()
    }

    pub fn indices(&self) -> impl Iterator<Item = &str> {
        self.layout_of.keys().map(String::as_str)
    }

    /// The error for several values in a scalar column. Discovery counts the sighting from the
    /// next refresh on.
    pub fn array_sighted(&self, column: &TableColumn) -> Error {
        self.observed.arrays().insert(column.path().to_owned());
        let message = format!(
            "column \"{}\" of \"{}\" has type {}, but a document holds several values in it",
            column.name, self.name, column.ty
        );
        Error::new(SqlState::DatatypeMismatch, message).with_hint(format!(
            "Run REFRESH DATASOURCE to make it an array column, or declare it: \
             SET es.read.field.as.array.include = '{}'.",
            column.path()
        ))
    }
}

impl TableColumn {
    pub fn fields(&self) -> impl Iterator<Item = &Field> {
        self.layouts.iter().flatten()
    }

    /// The query whose matches are the rows in which this column is true.
    pub fn search(&self) -> Option<&Query> {
        match &self.fields().next()?.location {
            Location::Matches(query) => Some(query),
            _ => None,
        }
    }

    /// Where documents hold the value.
    pub fn path(&self) -> &str {
        self.fields().next().map_or(&self.name, |field| &field.path)
    }
}

impl Observed {
    pub(crate) fn arrays(&self) -> std::sync::MutexGuard<'_, BTreeSet<String>> {
        self.arrays.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
