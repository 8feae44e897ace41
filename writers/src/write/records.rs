//! Rows as JSON objects with an id, for a store that has no mapping.

use datafusion::arrow::array::{Array, RecordBatch};
use elastigres_settings::Settings;
use elastigres_settings::cluster::{MAPPING_ID, OPERATION, RowOperation, WRITE_NULL};
use elastigres_types::{Column, Error, Name, Result, SqlState, Value, Zone};

use super::Placement;
use super::directives::operation_named;
use super::document::{DocumentShape, Leaf, Schemaless};

#[derive(Debug)]
pub struct Records {
    columns: Vec<Column>,
    shape: DocumentShape,
    id: Option<usize>,
    operation: Option<usize>,
    default_action: RowOperation,
    writes_nulls: bool,
}

impl Records {
    /// The id is the column of `es.mapping.id`, or `_id`, or `id_field`, which is not stored itself.
    pub fn new(
        columns: &[Column],
        id_field: &str,
        settings: &Settings,
        zone: &Zone,
    ) -> Result<Self> {
        let position = |name: &str| {
            let name = Name {
                text: name.to_owned(),
                quoted: columns.iter().any(|column| column.name == name),
            };
            let found = name.find(columns.iter().map(|column| &*column.name))?;
            columns.iter().position(|column| column.name == found)
        };
        let id = match settings.text(&MAPPING_ID) {
            Some(name) => Some(position(name).ok_or_else(|| {
                Error::new(
                    SqlState::UndefinedColumn,
                    format!("the id is to come from column \"{name}\", which the rows do not have"),
                )
                .with_hint("Name one of the inserted columns.")
            })?),
            None => position("_id").or_else(|| position(id_field)),
        };
        if let Some(column) = columns.iter().find(|column| {
            Placement::is_directive(&column.name) && !matches!(&*column.name, "_id" | "_op")
        }) {
            return Err(
                Error::unsupported(format!("{} outside a cluster", column.name))
                    .with_hint("Leave the column out, or rename it."),
            );
        }
        let style = Schemaless {
            zone: zone.clone(),
            writes_nulls: settings.value(&WRITE_NULL),
        };
        let is_stored = |(_, column): &(usize, &Column)| {
            !Placement::is_directive(&column.name)
                && !column.name.eq_ignore_ascii_case(id_field)
                && settings.writes_column(&column.name)
        };
        let leaves = columns
            .iter()
            .enumerate()
            .filter(is_stored)
            .map(|(at, column)| Leaf::schemaless(at, column, None, &style));
        Ok(Self {
            shape: DocumentShape::new(leaves)?,
            columns: columns.to_vec(),
            id,
            operation: position("_op"),
            default_action: settings.value(&OPERATION),
            writes_nulls: settings.value(&WRITE_NULL),
        })
    }

    pub fn id(&self, rows: &RecordBatch, row: usize) -> Option<String> {
        self.text(self.id, rows, row)
    }

    pub fn action(&self, rows: &RecordBatch, row: usize) -> Result<RowOperation> {
        self.text(self.operation, rows, row)
            .map_or(Ok(self.default_action), |name| operation_named(&name))
    }

    pub fn write(&self, rows: &RecordBatch, row: usize, out: &mut Vec<u8>) -> Result<()> {
        self.shape
            .write(rows.columns(), row, self.writes_nulls, out)
    }

    fn text(&self, column: Option<usize>, rows: &RecordBatch, row: usize) -> Option<String> {
        let (values, ty) = column.map(|at| (rows.column(at), &self.columns[at].ty))?;
        values
            .is_valid(row)
            .then(|| Value::at(values, row, ty).to_text(ty, &Zone::utc()))
    }
}
