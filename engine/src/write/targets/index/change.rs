//! UPDATE, DELETE and MERGE.
//!
//! The input has the rows, with their new values. Each document is changed on the condition that
//! it is still the one that the input saw. If it is not, the conditions and the values are
//! evaluated again on its new state, as PostgreSQL does under READ COMMITTED.

use std::collections::HashSet;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::Array;
use elastigres_binder::{BoundChange, Branch, Effect, Returning};
use elastigres_cluster::Document;
use elastigres_pushdown::decode_documents;
use elastigres_types::Result;
use elastigres_writers::write::{Conflicts, Editor, Inserter, Load};

use super::documents::{document_key, give_way, is_current};
use super::{CHUNK_ROWS, IndexTarget};
use crate::write::WriteContext;
use crate::write::input::{NumberedRows, branch_of, rows_of_branch};
use crate::write::targets::{RowSink, Stored};

pub(super) struct ChangeSink<'a> {
    index: &'a IndexTarget,
    change: &'a BoundChange,
    returning: Option<&'a Returning>,
    /// One for each branch.
    writers: Vec<BranchWriter>,
    load: Load,
    context: &'a WriteContext<'a>,
}

pub(super) enum BranchWriter {
    Insert(Box<Inserter>),
    /// Updates or deletes.
    Edit(Editor),
}

impl BranchWriter {
    pub(super) fn for_each(
        index: &IndexTarget,
        change: &BoundChange,
        context: &WriteContext<'_>,
    ) -> Result<Vec<Self>> {
        let writer = |Branch {
                          effect,
                          listed,
                          values,
                          ..
                      }: &Branch| {
            let (table, zone) = (Arc::clone(&index.table), context.zone());
            match effect {
                Effect::Insert => {
                    let inserter = Inserter::new(table, listed, values, &index.settings, zone)?;
                    inserter.check_only_creates("MERGE")?;
                    Ok(Self::Insert(inserter.into()))
                }
                Effect::Update | Effect::Delete => {
                    Editor::new(table, listed, values, zone).map(Self::Edit)
                }
            }
        };
        change.branches.iter().map(writer).collect()
    }
}

impl<'a> ChangeSink<'a> {
    pub(super) fn new(
        index: &'a IndexTarget,
        change: &'a BoundChange,
        returning: Option<&'a Returning>,
        context: &'a WriteContext<'a>,
    ) -> Result<Self> {
        Ok(Self {
            writers: BranchWriter::for_each(index, change, context)?,
            load: index.start_load(Conflicts::HandBackEdits, returning, context),
            index,
            change,
            returning,
            context,
        })
    }

    /// Goes on until no row at these positions of the input has met a concurrent change.
    async fn change_documents(
        &mut self,
        input: &NumberedRows,
        mut pending: Vec<usize>,
    ) -> Result<()> {
        let key = &input.batch.columns()[self.change.key.clone()];
        let version = &input.batch.columns()[self.change.version.clone()];
        let may_insert = self
            .change
            .branches
            .iter()
            .any(|branch| branch.effect == Effect::Insert);
        let mut contested_rounds = 0;
        while !pending.is_empty() {
            let keys: Vec<_> = pending.iter().map(|row| document_key(key, *row)).collect();
            let (mut stale, mut documents) = (Vec::new(), Vec::new());
            for (&row, found) in pending.iter().zip(self.index.read(&keys).await?) {
                match found {
                    Some(document) if is_current(version, row, document.revision) => {
                        self.edit(input, row, &document).await?
                    }
                    None if !may_insert => self.load.count_skipped(1),
                    // An empty document has no key, so MERGE finds that it matches no longer.
                    changed => {
                        stale.push(row);
                        documents.push(changed.unwrap_or_default());
                    }
                }
            }
            if !stale.is_empty() {
                self.decide_again(&input.take(&stale)?, &documents).await?;
            }
            self.load.flush().await?;
            let conflicted: HashSet<_> = self.load.take_conflicted().into_iter().collect();
            pending.retain(|row| conflicted.contains(&input.numbers[*row]));
            if !pending.is_empty() {
                give_way(&mut contested_rounds).await?;
            }
        }
        Ok(())
    }

    /// `documents` has the present state for each row of `input`.
    async fn decide_again(&mut self, input: &NumberedRows, documents: &[Document]) -> Result<()> {
        let recheck = &self.change.recheck;
        let stored = decode_documents(&self.index.table, recheck.table_columns(), documents)?;
        let carried = input.batch.project(recheck.other_columns())?;
        let evaluated = self
            .context
            .evaluate(recheck, &stored, carried.columns())
            .await?;
        let numbers = evaluated
            .origins
            .iter()
            .map(|origin| input.numbers[*origin])
            .collect();
        let decided = NumberedRows {
            batch: evaluated.rows,
            numbers,
        };
        let mut untouched = documents.len();
        for (row, origin) in evaluated.origins.into_iter().enumerate() {
            untouched -= usize::from(branch_of(&decided.batch, row).is_some());
            self.edit(&decided, row, &documents[origin]).await?;
        }
        self.load.count_skipped(untouched as u64);
        self.insert(&decided).await
    }

    /// Queues the update or the deletion that a row has chosen, if it has chosen one.
    async fn edit(&mut self, rows: &NumberedRows, row: usize, document: &Document) -> Result<()> {
        if let Some(branch) = branch_of(&rows.batch, row)
            && let BranchWriter::Edit(editor) = &self.writers[branch]
        {
            let values = &rows.batch.columns()[self.change.branches[branch].positions.clone()];
            editor
                .apply(document, (values, row), rows.numbers[row], &mut self.load)
                .await?;
        }
        Ok(())
    }

    /// Queues the rows that have chosen to be inserted.
    async fn insert(&mut self, rows: &NumberedRows) -> Result<()> {
        for (number, (branch, writer)) in self
            .change
            .branches
            .iter()
            .zip(&mut self.writers)
            .enumerate()
        {
            if let BranchWriter::Insert(inserter) = writer {
                let own = rows.take(&rows_of_branch(&rows.batch, number))?;
                let values = own
                    .batch
                    .project(&Vec::from_iter(branch.positions.clone()))?;
                inserter
                    .insert(&values, &own.numbers, &mut self.load)
                    .await?;
            }
        }
        Ok(())
    }
}

#[async_trait]
impl RowSink for ChangeSink<'_> {
    fn most_rows(&self) -> usize {
        CHUNK_ROWS
    }

    async fn write(&mut self, rows: &NumberedRows) -> Result<()> {
        let key = rows.batch.column(self.change.key.start);
        let matched = (0..rows.numbers.len())
            .filter(|row| key.is_valid(*row))
            .collect();
        self.change_documents(rows, matched).await?;
        self.insert(rows).await
    }

    async fn finish(self: Box<Self>, outcome: Result<()>) -> Result<Stored> {
        self.index
            .finish_load(self.load, outcome, self.returning, self.context)
            .await
    }
}
