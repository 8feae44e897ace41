//! Changes or deletes documents that have been read, provided that nobody else has changed them.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef};
use elastigres_catalog::{FieldKind, Point, PointPart, Table};
use elastigres_cluster::{Change, Condition, Document, DocumentKey, Operation};
use elastigres_types::{Column, Error, Name, Result, SqlState, Zone};
use serde_json::Value as Json;

use super::directives::null_in;
use super::document::{DocumentShape, Leaf, write_json};
use super::insert::whole_document;
use super::{Load, Placement, patch};

/// The assignments of an UPDATE; with none, it deletes.
#[derive(Debug)]
pub struct Editor {
    table: Arc<Table>,
    /// Without a leaf, the value is the whole `_source`.
    assignments: Vec<(Placement, Option<Leaf>)>,
}

impl Editor {
    /// `values` are the query's columns that are assigned to `columns`.
    pub fn new(
        table: Arc<Table>,
        columns: &[Name],
        values: &[Column],
        zone: &Zone,
    ) -> Result<Self> {
        let refuse = |why: &str, hint: &str| {
            Err(Error::new(
                SqlState::FeatureNotSupported,
                format!("cannot change rows of \"{}\": {why}", table.name),
            )
            .with_hint(hint))
        };
        if table.types.len() > 1 {
            return refuse("it has several types", "Name one, as in index.type.");
        }
        if !columns.is_empty() && !table.keeps_whole_source {
            return refuse(
                "its _source leaves fields out, and an update would erase them",
                "Insert the whole row again, with the operation index.",
            );
        }
        let mut assignments = Vec::new();
        for (name, value) in columns.iter().zip(values) {
            let placement = Placement::assigned(&table, name, &value.ty, zone)?;
            let leaf = match table.column(&placement.name) {
                _ if placement.name == "_source" => None,
                Some(column) if !Placement::is_directive(&placement.name) => {
                    Some(Leaf::new(0, column, &placement.ty))
                }
                _ => {
                    return refuse(
                        &format!("{} is not part of the document", placement.name),
                        "Insert a new row and delete the old one.",
                    );
                }
            };
            assignments.push((placement, leaf));
        }
        DocumentShape::new(assignments.iter().filter_map(|(_, leaf)| leaf.clone()))?;
        Ok(Self { table, assignments })
    }

    /// Queues the change to `document`. `values` has an array for each assignment.
    pub async fn apply(
        &self,
        document: &Document,
        (values, row): (&[ArrayRef], usize),
        number: u64,
        load: &mut Load,
    ) -> Result<()> {
        let (mut change, mut body) = (self.change_to(&document.key), Vec::new());
        change.condition = Some(Condition::Unchanged(document.revision));
        if self.assignments.is_empty() {
            load.note_deleted(number, document);
        } else {
            match self.edited(&document.source, values, row) {
                Ok(source) => write_json(&source, &mut body),
                Err(error) => return load.refuse(number, error, document.source.clone()).await,
            }
            // The document has been through its pipeline already.
            (change.operation, change.body, change.pipeline) = (
                Operation::Index,
                &body,
                Some("_none").filter(|_| self.table.has_default_pipeline),
            );
        }
        load.add(&change, number);
        load.send_full_bulks().await
    }

    /// Queues the deletion of a document, whatever its state.
    pub async fn delete(&self, key: &DocumentKey, number: u64, load: &mut Load) -> Result<()> {
        load.add(&self.change_to(key), number);
        load.send_full_bulks().await
    }

    fn change_to<'a>(&'a self, key: &'a DocumentKey) -> Change<'a> {
        let mut change = Change::default();
        (change.operation, change.id, change.index, change.routing) = (
            Operation::Delete,
            &key.id,
            key.index.as_deref(),
            key.routing.as_deref(),
        );
        change.mapping_type = self.table.types.first().map(String::as_str);
        change
    }

    fn edited(&self, original: &str, values: &[ArrayRef], row: usize) -> Result<String> {
        let mut source = original.to_owned();
        for ((placement, leaf), values) in self.assignments.iter().zip(values) {
            let value = placement.convert(&values.slice(row, 1))?;
            let (Some(leaf), Some(column)) = (leaf, self.table.column(&placement.name)) else {
                whole_document(&value, 0)?.clone_into(&mut source);
                continue;
            };
            if column.not_null && value.is_null(0) {
                return Err(null_in(&self.table, &column.name));
            }
            if column.fields().any(|field| {
                matches!(
                    field.kind,
                    FieldKind::Point(PointPart::Latitude | PointPart::Longitude)
                )
            }) {
                source = with_point_as_object(source, column.path());
            }
            let mut json = Vec::new();
            leaf.write(&value, 0, &mut json)?;
            source = patch::set(&source, &leaf.path, &String::from_utf8_lossy(&json)).ok_or_else(
                || {
                    Error::new(
                        SqlState::FeatureNotSupported,
                        format!(
                            "\"{}\" lies within an array of objects in this document",
                            column.name
                        ),
                    )
                    .with_hint("Assign the whole array, as jsonb.")
                },
            )?;
        }
        let key = |source: &str, name: &str| {
            patch::get(source, name).and_then(|json| serde_json::from_str::<Json>(&json).ok())
        };
        match self
            .table
            .primary_key
            .iter()
            .find(|name| key(original, name) != key(&source, name))
        {
            None => Ok(source),
            Some(name) => Err(Error::new(
                SqlState::FeatureNotSupported,
                format!("cannot change \"{name}\": the primary key is the document's id"),
            )
            .with_hint("Insert a row with the new key, and delete the old one.")),
        }
    }
}

/// One coordinate can be set only in a point that is spelled as an object.
fn with_point_as_object(source: String, path: &str) -> String {
    let point = patch::get(&source, path)
        .and_then(|json| Point::from_json(&serde_json::from_str(&json).ok()?));
    let respelled = point.and_then(|Point { lat, lon }| {
        patch::set(
            &source,
            path,
            &serde_json::json!({"lat": lat, "lon": lon}).to_string(),
        )
    });
    respelled.unwrap_or(source)
}
