//! Checks a table's options against its columns, and decides how its rows are merged.

use elastigres_catalog::{Table, TableColumn};
use elastigres_types::{Result, Type, near_miss};

use super::spec::{Keeping, TableSpec};
use crate::place::Entry;
use crate::sql;

pub(super) const SEQUENCE_NUMBER: &str = "_seq_no";
pub(super) const INDEX: &str = "_index";
/// A cluster reserves the names `_seq_no` and `_index`, so their copies get these.
pub(super) const STORED_SEQUENCE_NUMBER: &str = "source_seq_no";
pub(super) const STORED_INDEX: &str = "source_index";

/// How rows are merged into the destination. Column names are quoted for SQL.
pub(super) struct MergeRules {
    /// The column that finds new rows. Without one, each run reads the whole table.
    pub cursor: Option<String>,
    pub keeping: Keeping,
    /// The columns that identify a row.
    pub keys: Vec<String>,
    /// The column that orders the versions of a row.
    pub sequence: Option<String>,
}

impl MergeRules {
    pub(super) fn new(
        table: &Table,
        spec: &TableSpec,
        cursor: Option<&TableColumn>,
    ) -> Result<Self> {
        let stored = |column: &TableColumn| {
            sql::name(match &*column.name {
                SEQUENCE_NUMBER => STORED_SEQUENCE_NUMBER,
                INDEX => STORED_INDEX,
                name => name,
            })
        };
        let keys = spec
            .primary_keys
            .iter()
            .map(|key| {
                column(table, key, if key.text == INDEX { INDEX } else { "_id" }).map(stored)
            })
            .collect::<Result<Vec<_>>>()?;
        let sequence = spec
            .sequence
            .as_ref()
            .map(|name| column(table, name, cursor.map_or("", |cursor| &cursor.name)))
            .transpose()?
            .or(cursor);
        if spec.keeping == Keeping::History && sequence.is_none() {
            return Err(spec.place.error(
                "SCD_TYPE_2 needs a column that orders a row's versions",
                "Give cursor_field or sequence_by.",
            ));
        }
        Ok(Self {
            cursor: cursor.map(stored),
            keeping: if cursor.is_none() && spec.keeping == Keeping::Everything {
                Keeping::Latest
            } else {
                spec.keeping
            },
            keys: if keys.is_empty() {
                vec![sql::name("_id")]
            } else {
                keys
            },
            sequence: sequence.map(stored),
        })
    }

    /// Whether a row that was just read replaces the stored one even if its cursor is lower. That
    /// is so if a row stands for one document, since a read gives that document's present state.
    pub(super) fn trusts_the_latest_read(&self) -> bool {
        self.keys
            .iter()
            .filter(|key| **key != sql::name(STORED_INDEX))
            .eq([&sql::name("_id")])
            && self.sequence == self.cursor
    }

    /// The columns that tell one document from another.
    pub(super) fn document(&self) -> Vec<String> {
        let index = self
            .keys
            .iter()
            .filter(|key| **key == sql::name(STORED_INDEX));
        index.cloned().chain([sql::name("_id")]).collect()
    }
}

/// The column that finds new rows: the one that the pipeline names, or else a default.
pub(super) fn cursor_column<'t>(
    table: &'t Table,
    spec: &TableSpec,
) -> Result<Option<&'t TableColumn>> {
    let cursor = match &spec.cursor {
        _ if spec.is_snapshot => None,
        Some(name) => Some(column(table, name, SEQUENCE_NUMBER)?),
        None => ["timestamp", "updated_at"]
            .into_iter()
            .find_map(|name| table.column(name)),
    };
    if let (Some(name), Some(cursor)) = (&spec.cursor, cursor)
        && cursor.name == SEQUENCE_NUMBER
        && !table.target.capabilities().has_sequence_numbers()
    {
        return Err(name.place.error(
            "this cluster has no sequence numbers",
            "Name a date or a number that grows.",
        ));
    }
    if let Some(cursor) =
        cursor.filter(|cursor| cursor.ty.element().is_some() || cursor.ty == Type::Jsonb)
    {
        return Err(spec.place.error(
            format!("the cursor \"{}\" holds several values", cursor.name),
            "Give cursor_field a date or a number that grows.",
        ));
    }
    Ok(cursor)
}

/// The column that an option names. It must be visible, or else be the one called `hidden`.
fn column<'t>(table: &'t Table, name: &Entry, hidden: &str) -> Result<&'t TableColumn> {
    table
        .column(&name.text)
        .filter(|column| !column.hidden || column.name == hidden)
        .ok_or_else(|| {
            let near = near_miss(
                &name.text,
                table
                    .columns
                    .iter()
                    .filter(|column| !column.hidden)
                    .map(|column| &*column.name),
            );
            name.place.error(
                format!("\"{}\" has no such field as \"{}\"", table.name, name.text),
                near.map_or("Name a mapped field.".to_owned(), |near| {
                    format!("Perhaps you meant {near}.")
                }),
            )
        })
}
