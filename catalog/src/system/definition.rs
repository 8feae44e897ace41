//! The system relations' columns, and how rows are made to fit them.

use std::sync::{Arc, LazyLock};

use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::DFSchema;
use datafusion::datasource::MemTable;
use datafusion::logical_expr::{EmptyRelation, LogicalPlan};
use elastigres_types::{Column, ColumnBuilder, Relation, RelationRows, Result, Type, Value};

use super::Attribute;

#[derive(Debug)]
pub struct SystemRelation {
    pub(super) schema: &'static str,
    pub(super) name: &'static str,
    pub(super) oid: u32,
    pub(super) is_view: bool,
    pub(super) attributes: Arc<[Attribute]>,
}

/// Gives a row's value by column name. NULL stands for the type's zero in a NOT NULL column, and
/// an integer of any type fits any integer column.
pub(super) type Row<'a> = Box<dyn Fn(&str) -> Value + 'a>;

pub(super) static RELATIONS: LazyLock<Vec<SystemRelation>> = LazyLock::new(|| {
    let lines = include_str!("relations.txt")
        .lines()
        .filter(|line| !line.starts_with('#'));
    let mut words = lines.flat_map(str::split_whitespace).peekable();
    std::iter::from_fn(|| {
        let (schema, name) = words.next()?.split_once('.')?;
        let oid = words.next()?.parse().ok()?;
        let is_view = words.next()? == "view";
        let columns = std::iter::from_fn(|| words.next_if(|word| word.contains(':')));
        Some(SystemRelation {
            schema,
            name,
            oid,
            is_view,
            attributes: columns.map(attribute).collect::<Option<_>>()?,
        })
    })
    .collect()
});

fn attribute(word: &str) -> Option<Attribute> {
    static TYPES: LazyLock<Vec<(String, Type)>> =
        LazyLock::new(|| Type::all().map(|ty| (ty.typname(), ty)).collect());
    let (name, declared) = word.trim_end_matches('!').split_once(':')?;
    let (_, ty) = TYPES
        .iter()
        .find(|(typname, _)| typname == declared.trim_end_matches("[]"))?;
    let ty = if declared.ends_with("[]") {
        ty.clone().array()
    } else {
        ty.clone()
    };
    Some(Attribute {
        column: Column::new(name, ty),
        not_null: word.ends_with('!'),
    })
}

impl SystemRelation {
    pub fn find(schema: &str, name: &str) -> Option<&'static Self> {
        // A shortcut, so that names of ordinary tables need no search.
        if schema == super::PG_CATALOG && !name.starts_with("pg_") {
            return None;
        }
        RELATIONS
            .iter()
            .find(|relation| relation.name == name && relation.schema == schema)
    }

    pub fn name(&self) -> &'static str {
        self.name
    }

    /// The relation with these rows, each a list of column names and values. The rest are NULL.
    pub fn with_rows(&self, rows: Vec<Vec<(&'static str, Value)>>) -> Result<Relation> {
        self.holding(&rows.into_iter().map(listed).collect::<Vec<_>>())
    }

    pub(super) fn holding(&self, rows: &[Row<'_>]) -> Result<Relation> {
        let columns = self.columns();
        let rows = if rows.is_empty() {
            // An empty relation lets the planner drop whole subqueries over it.
            let schema = Arc::new(DFSchema::try_from(schema(&columns))?);
            RelationRows::Plan(LogicalPlan::EmptyRelation(EmptyRelation {
                produce_one_row: false,
                schema,
            }))
        } else {
            let batch = self.batch(&(0..columns.len()).collect::<Vec<_>>(), rows)?;
            RelationRows::Table(Arc::new(MemTable::try_new(
                batch.schema(),
                vec![vec![batch]],
            )?))
        };
        Ok(Relation { columns, rows })
    }

    pub(super) fn columns(&self) -> Vec<Column> {
        self.attributes
            .iter()
            .map(|attribute| attribute.column.clone())
            .collect()
    }

    /// The columns at these positions.
    pub(super) fn batch(&self, positions: &[usize], rows: &[Row<'_>]) -> Result<RecordBatch> {
        let attributes: Vec<_> = positions
            .iter()
            .map(|&position| &self.attributes[position])
            .collect();
        let arrays = attributes.iter().map(|attribute| {
            let Column { name, ty, .. } = &attribute.column;
            ColumnBuilder::collect(ty, rows.iter().map(|row| fit(row(name), attribute)))
        });
        let columns: Vec<_> = attributes
            .iter()
            .map(|attribute| attribute.column.clone())
            .collect();
        assemble(&columns, arrays.collect::<Result<_>>()?, rows.len())
    }
}

pub(super) fn listed(cells: Vec<(&'static str, Value)>) -> Row<'static> {
    Box::new(move |column| {
        cells
            .iter()
            .find(|(name, _)| *name == column)
            .map_or(Value::Null, |(_, value)| value.clone())
    })
}

fn fit(value: Value, attribute: &Attribute) -> Value {
    if value.is_null() && !attribute.not_null {
        return value;
    }
    let number = value.as_i64().unwrap_or(0);
    match &attribute.column.ty {
        Type::Int2 => Value::Int2(number.try_into().unwrap_or(i16::MAX)),
        Type::Int4 => Value::Int4(number.try_into().unwrap_or(i32::MAX)),
        Type::Int8 => Value::Int8(number),
        Type::Float4 => Value::Float4(number as f32),
        Type::Oid | Type::Xid => Value::Oid(number as u32),
        _ if !value.is_null() => value,
        Type::Bool => Value::Bool(false),
        Type::Regproc => Value::Reg(0, "-".to_owned()),
        ty if ty.element().is_some() => Value::Array(Vec::new()),
        _ => Value::Text(String::new()),
    }
}

/// A batch of rows that each have a value of the right type for every column.
pub fn batch(
    columns: &[Column],
    rows: impl IntoIterator<Item = Vec<Value>>,
) -> Result<RecordBatch> {
    let mut builders: Vec<_> = columns
        .iter()
        .map(|column| ColumnBuilder::new(&column.ty))
        .collect();
    let mut count = 0;
    for row in rows {
        builders
            .iter_mut()
            .zip(row)
            .try_for_each(|(builder, value)| builder.push(value))?;
        count += 1;
    }
    assemble(
        columns,
        builders.iter_mut().map(ColumnBuilder::finish).collect(),
        count,
    )
}

fn assemble(columns: &[Column], arrays: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch> {
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(
        schema(columns),
        arrays,
        &options,
    )?)
}

pub(super) fn schema(columns: &[Column]) -> SchemaRef {
    let fields = columns
        .iter()
        .map(|column| Field::new(&column.name, column.ty.arrow(), true));
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_listed_relation_is_read() {
        let headings = include_str!("relations.txt")
            .lines()
            .filter(|line| line.starts_with(char::is_alphabetic));
        assert_eq!(RELATIONS.len(), headings.count());
    }
}
