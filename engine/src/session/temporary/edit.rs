//! One statement's changes to a temporary table, which make a new version of it.
//!
//! As in PostgreSQL, an updated row is removed and added again at the end, and the primary key is
//! checked row by row.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use datafusion::arrow::array::{BooleanArray, RecordBatch, RecordBatchOptions};
use datafusion::arrow::compute::{concat_batches, filter_record_batch, interleave};
use datafusion::execution::memory_pool::MemoryReservation;
use elastigres_operators::batch_bytes;
use elastigres_types::{Error, Result, SqlState};

use super::table::{Chunk, Key, RowId, TemporaryTable};

/// Small chunks are merged up to this size, so that inserting row by row stays fast.
const CHUNK_ROWS: usize = 8_192;
/// Merging makes a copy, which for wide rows would take as much memory as the table.
const CHUNK_BYTES: usize = 4 << 20;

pub(crate) struct Edit {
    /// Has the added chunks after the stored ones.
    table: TemporaryTable,
    stored_chunks: usize,
    /// For each stored chunk that has lost a row, whether each row stays.
    kept: BTreeMap<usize, Vec<bool>>,
    /// The rows that are about to be added, each as a batch's position and a row's.
    staged: Vec<(usize, usize)>,
    staged_keys: HashMap<Key, usize>,
    /// Counts all new chunks together, as the pool would grant each small one by itself.
    memory: MemoryReservation,
}

/// The row that has a primary key.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Holder {
    Stored(RowId),
    /// One that this statement has inserted or updated.
    Added,
}

impl Edit {
    pub(crate) fn new(table: &TemporaryTable, memory: MemoryReservation) -> Self {
        Self {
            table: table.clone(),
            stored_chunks: table.chunks.len(),
            kept: BTreeMap::new(),
            staged: Vec::new(),
            staged_keys: HashMap::new(),
            memory,
        }
    }

    /// Rows as they were before the statement.
    pub(crate) fn read(&self, ids: &[RowId]) -> Result<RecordBatch> {
        let chunks: Vec<_> = self.table.chunks.iter().map(|chunk| &chunk.rows).collect();
        self.gather(
            &chunks,
            &Vec::from_iter(ids.iter().map(|id| (id.chunk, id.row))),
        )
    }

    /// Who has the primary key of this row now, if anyone does.
    pub(crate) fn holder(&self, rows: &RecordBatch, row: usize) -> Option<Holder> {
        self.holder_of(&self.table.key_of(rows, row)?)
    }

    pub(crate) fn remove(&mut self, id: RowId) {
        let rows = self.table.chunks[id.chunk].rows.num_rows();
        self.kept
            .entry(id.chunk)
            .or_insert_with(|| vec![true; rows])[id.row] = false;
    }

    /// Takes the key of a row, which [`Self::add_staged`] then adds from the same `batches`.
    pub(crate) fn stage(
        &mut self,
        batches: &[&RecordBatch],
        (batch, row): (usize, usize),
    ) -> Result<()> {
        if let Some(key) = self.table.key_of(batches[batch], row) {
            if self.holder_of(&key).is_some() {
                let table = &self.table.name;
                let message =
                    format!("duplicate key value violates unique constraint \"{table}_pkey\"");
                return Err(Error::new(SqlState::UniqueViolation, message));
            }
            self.staged_keys.insert(key, self.staged.len());
        }
        self.staged.push((batch, row));
        Ok(())
    }

    /// Gives the added rows, in the order in which they were staged.
    pub(crate) fn add_staged(&mut self, batches: &[&RecordBatch]) -> Result<RecordBatch> {
        let (staged, keys) = (
            std::mem::take(&mut self.staged),
            std::mem::take(&mut self.staged_keys),
        );
        let rows = self.gather(batches, &staged)?;
        let chunk = self.chunk(rows.clone(), keys)?;
        self.table.chunks.push(chunk);
        Ok(rows)
    }

    pub(crate) fn finish(mut self) -> Result<TemporaryTable> {
        let mut chunks: Vec<Arc<Chunk>> = Vec::new();
        for (at, mut chunk) in std::mem::take(&mut self.table.chunks)
            .into_iter()
            .enumerate()
        {
            if let Some(kept) = self.kept.remove(&at) {
                chunk = self.without_removed(&chunk, kept)?;
            }
            while let Some(last) = chunks.pop_if(|last| {
                let is_small = last.bytes + chunk.bytes <= CHUNK_BYTES;
                is_small && last.rows.num_rows() <= chunk.rows.num_rows().min(CHUNK_ROWS / 2)
            }) {
                chunk = self.merged(&last, &chunk)?;
            }
            chunks.extend(Some(chunk).filter(|chunk| chunk.rows.num_rows() > 0));
        }
        self.memory.free();
        for chunk in &chunks {
            chunk.memory.resize(chunk.bytes);
        }
        Ok(TemporaryTable {
            chunks,
            ..self.table
        })
    }

    fn holder_of(&self, key: &Key) -> Option<Holder> {
        if self.staged_keys.contains_key(key) {
            return Some(Holder::Added);
        }
        self.table
            .chunks
            .iter()
            .enumerate()
            .find_map(|(chunk, rows)| {
                let row = *rows.keys.get(key)?;
                if chunk >= self.stored_chunks {
                    return Some(Holder::Added);
                }
                let stays = self.kept.get(&chunk).is_none_or(|kept| kept[row]);
                stays.then_some(Holder::Stored(RowId { chunk, row }))
            })
    }

    fn gather(&self, batches: &[&RecordBatch], places: &[(usize, usize)]) -> Result<RecordBatch> {
        let schema = Arc::clone(&self.table.schema);
        if places.is_empty() {
            return Ok(RecordBatch::new_empty(schema));
        }
        let column = |at| {
            let arrays: Vec<_> = batches
                .iter()
                .map(|batch| batch.column(at).as_ref())
                .collect();
            interleave(&arrays, places)
        };
        let columns = (0..schema.fields().len())
            .map(column)
            .collect::<Result<_, _>>()?;
        let options = RecordBatchOptions::new().with_row_count(Some(places.len()));
        Ok(RecordBatch::try_new_with_options(
            schema, columns, &options,
        )?)
    }

    fn without_removed(&self, chunk: &Chunk, kept: Vec<bool>) -> Result<Arc<Chunk>> {
        let stayers: Vec<_> = (0..kept.len()).filter(|row| kept[*row]).collect();
        let moved =
            |(key, row): (&Key, &usize)| Some((key.clone(), stayers.binary_search(row).ok()?));
        let keys = chunk.keys.iter().filter_map(moved).collect();
        self.chunk(
            filter_record_batch(&chunk.rows, &BooleanArray::from(kept))?,
            keys,
        )
    }

    fn merged(&self, first: &Chunk, second: &Chunk) -> Result<Arc<Chunk>> {
        let mut keys = first.keys.clone();
        keys.extend(
            second
                .keys
                .iter()
                .map(|(key, row)| (key.clone(), first.rows.num_rows() + row)),
        );
        self.chunk(
            concat_batches(&self.table.schema, [&first.rows, &second.rows])?,
            keys,
        )
    }

    fn chunk(&self, rows: RecordBatch, keys: HashMap<Key, usize>) -> Result<Arc<Chunk>> {
        let parts: usize = keys
            .keys()
            .flatten()
            .map(|part| size_of_val(part) + part.len())
            .sum();
        let bytes = batch_bytes(&rows) + parts + keys.capacity() * size_of::<(Key, usize)>();
        self.memory.try_grow(bytes)?;
        Ok(Arc::new(Chunk {
            rows,
            keys,
            bytes,
            memory: self.memory.new_empty(),
        }))
    }
}
