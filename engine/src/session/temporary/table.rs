//! A temporary table. Its rows are in chunks that never change, so a copy of it is cheap.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::datasource::MemTable;
use datafusion::execution::memory_pool::MemoryReservation;
use elastigres_catalog::system::{self, Attribute};
use elastigres_syntax::OnCommit;
use elastigres_types::{
    Column, Error, Name, Relation, RelationRows, Result, SqlState, Type, Value,
};

use super::check_distinct;

/// The hidden column that gives each row's [`RowId`].
pub(crate) const ROW_ID: &str = "(row)";

#[derive(Debug, Clone)]
pub(crate) struct TemporaryTable {
    pub(crate) name: String,
    pub(crate) attributes: Arc<[Attribute]>,
    /// Positions of columns.
    pub(crate) primary_key: Vec<usize>,
    pub(super) schema: SchemaRef,
    pub(super) on_commit: OnCommit,
    pub(super) chunks: Vec<Arc<Chunk>>,
}

#[derive(Debug)]
pub(super) struct Chunk {
    pub(super) rows: RecordBatch,
    /// The position of the row with each primary key.
    pub(super) keys: HashMap<Key, usize>,
    pub(super) bytes: usize,
    /// Holds `bytes` once the statement that made the chunk has ended.
    pub(super) memory: MemoryReservation,
}

/// A primary key, with each part in a form in which equal values have equal bytes.
pub(super) type Key = Vec<Vec<u8>>;

/// Where a row is in one version of its table.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct RowId {
    pub(super) chunk: usize,
    pub(super) row: usize,
}

impl RowId {
    /// From a value of [`ROW_ID`].
    pub(crate) fn of(number: i64) -> Self {
        Self {
            chunk: (number >> 32) as usize,
            row: number as u32 as usize,
        }
    }

    fn number(self) -> i64 {
        (self.chunk as i64) << 32 | self.row as i64
    }
}

impl TemporaryTable {
    pub(crate) fn new(
        name: String,
        mut attributes: Vec<Attribute>,
        key: &[Name],
        on_commit: OnCommit,
    ) -> Result<Self> {
        check_distinct(
            attributes
                .iter()
                .map(|attribute| attribute.column.name.as_str()),
        )?;
        let primary_key = positions(&attributes, key)?;
        primary_key
            .iter()
            .for_each(|&position| attributes[position].not_null = true);
        let columns: Vec<_> = attributes
            .iter()
            .map(|attribute| attribute.column.clone())
            .collect();
        Ok(Self {
            name,
            attributes: attributes.into(),
            primary_key,
            schema: system::batch(&columns, [])?.schema(),
            on_commit,
            chunks: Vec::new(),
        })
    }

    pub(crate) fn emptied(&self) -> Self {
        Self {
            chunks: Vec::new(),
            ..self.clone()
        }
    }

    pub(crate) fn relation(&self) -> Result<Relation> {
        let batches = self.chunks.iter().map(|chunk| chunk.rows.clone()).collect();
        in_memory(self.columns().collect(), Arc::clone(&self.schema), batches)
    }

    /// The same with [`ROW_ID`] as one more column.
    pub(crate) fn relation_with_ids(&self) -> Result<Relation> {
        let id = Column {
            hidden: true,
            ..Column::new(ROW_ID, Type::Int8)
        };
        let columns: Vec<_> = self.columns().chain([id]).collect();
        let schema = system::batch(&columns, [])?.schema();
        let mut batches = Vec::new();
        for (chunk, Chunk { rows, .. }) in self.chunks.iter().map(Arc::as_ref).enumerate() {
            let ids = (0..rows.num_rows()).map(|row| RowId { chunk, row }.number());
            let ids: ArrayRef = Arc::new(Int64Array::from_iter_values(ids));
            batches.push(RecordBatch::try_new(
                Arc::clone(&schema),
                [rows.columns(), &[ids]].concat(),
            )?);
        }
        in_memory(columns, schema, batches)
    }

    /// The positions of the columns that a list names, or without a list of all.
    pub(crate) fn positions(&self, listed: &[Name]) -> Result<Vec<usize>> {
        if listed.is_empty() {
            return Ok((0..self.attributes.len()).collect());
        }
        positions(&self.attributes, listed)
    }

    /// The types of the same columns.
    pub(crate) fn types(&self, listed: &[Name]) -> Result<Vec<Type>> {
        let positions = self.positions(listed)?.into_iter();
        Ok(positions
            .map(|position| self.attributes[position].column.ty.clone())
            .collect())
    }

    /// Makes rows for this table of an array for each column, unless one breaks NOT NULL.
    pub(crate) fn checked_rows(&self, arrays: Vec<ArrayRef>, count: usize) -> Result<RecordBatch> {
        let mut columns = self.attributes.iter().zip(&arrays);
        if let Some((attribute, _)) =
            columns.find(|(attribute, array)| attribute.not_null && array.null_count() > 0)
        {
            let (column, table) = (&attribute.column.name, &self.name);
            let message = format!(
                "null value in column \"{column}\" of relation \"{table}\" \
                 violates not-null constraint"
            );
            return Err(Error::new(SqlState::NotNullViolation, message));
        }
        let options = RecordBatchOptions::new().with_row_count(Some(count));
        Ok(RecordBatch::try_new_with_options(
            Arc::clone(&self.schema),
            arrays,
            &options,
        )?)
    }

    /// `None` if the table has no primary key.
    pub(super) fn key_of(&self, rows: &RecordBatch, row: usize) -> Option<Key> {
        let part = |&position: &usize| {
            let ty = &self.attributes[position].column.ty;
            Value::at(rows.column(position), row, ty).sort_key(ty)
        };
        (!self.primary_key.is_empty()).then(|| self.primary_key.iter().map(part).collect())
    }

    pub(super) fn key_names(&self) -> Vec<String> {
        self.primary_key
            .iter()
            .map(|&position| self.attributes[position].column.name.clone())
            .collect()
    }

    fn columns(&self) -> impl Iterator<Item = Column> {
        self.attributes
            .iter()
            .map(|attribute| attribute.column.clone())
    }
}

fn in_memory(
    columns: Vec<Column>,
    schema: SchemaRef,
    batches: Vec<RecordBatch>,
) -> Result<Relation> {
    let rows = RelationRows::Table(Arc::new(MemTable::try_new(schema, vec![batches])?));
    Ok(Relation { columns, rows })
}

fn positions(attributes: &[Attribute], names: &[Name]) -> Result<Vec<usize>> {
    let known = || {
        attributes
            .iter()
            .map(|attribute| attribute.column.name.as_str())
    };
    let found = names.iter().map(|name| {
        name.find(known()).ok_or_else(|| {
            Error::new(
                SqlState::UndefinedColumn,
                format!("column \"{name}\" does not exist"),
            )
        })
    });
    let found = found.collect::<Result<Vec<_>>>()?;
    check_distinct(found.iter().copied())?;
    Ok(found
        .into_iter()
        .filter_map(|name| known().position(|known| known == name))
        .collect())
}
