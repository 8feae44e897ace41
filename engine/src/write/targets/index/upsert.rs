//! INSERT ... ON CONFLICT DO UPDATE.

use std::collections::HashSet;
use std::sync::Arc;

use elastigres_binder::{RowQuery, RowUpdate};
use elastigres_cluster::Document;
use elastigres_pushdown::decode_documents;
use elastigres_types::Result;
use elastigres_writers::write::{Editor, Inserter, Load};

use super::IndexTarget;
use super::documents::give_way;
use crate::write::WriteContext;
use crate::write::input::NumberedRows;

pub(super) struct Upserter {
    index: IndexTarget,
    query: RowQuery,
    editor: Editor,
}

/// A row whose id is taken.
struct Clash<'a> {
    number: u64,
    stored: Document,
    proposed: &'a Document,
}

impl Upserter {
    pub(super) fn new(
        index: &IndexTarget,
        RowUpdate { branch, query }: &RowUpdate,
        context: &WriteContext<'_>,
    ) -> Result<Self> {
        Ok(Self {
            editor: Editor::new(
                Arc::clone(&index.table),
                &branch.listed,
                &branch.values,
                context.zone(),
            )?,
            index: index.clone(),
            query: query.clone(),
        })
    }

    /// Each round takes the first waiting row of each id, so rows with one id apply in order. A
    /// row whose document someone else creates or changes meanwhile waits for the next round.
    pub(super) async fn write(
        &self,
        inserter: &mut Inserter,
        rows: &NumberedRows,
        load: &mut Load,
        context: &WriteContext<'_>,
    ) -> Result<()> {
        let rows = inserter.convert(&rows.batch, &rows.numbers, load).await?;
        let mut waiting = Vec::new();
        for row in 0..rows.numbers.len() {
            waiting.extend(
                inserter
                    .proposal(&rows, row, load)
                    .await?
                    .map(|proposal| (row, proposal)),
            );
        }
        let mut contested_rounds = 0;
        while !waiting.is_empty() {
            let mut ids = HashSet::new();
            let (mut round, later): (Vec<(usize, Document)>, _) = waiting
                .into_iter()
                .partition(|(_, proposal)| ids.insert(proposal.key.id.clone()));
            let keys: Vec<_> = round
                .iter()
                .map(|(_, proposal)| proposal.key.clone())
                .collect();
            let mut clashes = Vec::new();
            for ((row, proposed), found) in round.iter().zip(self.index.read(&keys).await?) {
                match found {
                    None => inserter.insert_row(&rows, *row, load).await?,
                    Some(stored) => clashes.push(Clash {
                        number: rows.numbers[*row],
                        stored,
                        proposed,
                    }),
                }
            }
            self.update(&clashes, load, context).await?;
            load.flush().await?;
            let conflicted = load.take_conflicted();
            round.retain(|(row, _)| conflicted.contains(&rows.numbers[*row]));
            if !round.is_empty() {
                give_way(&mut contested_rounds).await?;
            }
            waiting = [round, later].concat();
        }
        Ok(())
    }

    /// Queues changes that hold only while the documents stay as they were read.
    async fn update(
        &self,
        clashes: &[Clash<'_>],
        load: &mut Load,
        context: &WriteContext<'_>,
    ) -> Result<()> {
        let (table, query) = (&self.index.table, &self.query);
        let stored = decode_documents(
            table,
            query.table_columns(),
            clashes.iter().map(|clash| &clash.stored),
        )?;
        let excluded = decode_documents(
            table,
            query.other_columns(),
            clashes.iter().map(|clash| clash.proposed),
        )?;
        let passed = context.evaluate(query, &stored, excluded.columns()).await?;
        for (row, origin) in passed.origins.iter().enumerate() {
            let Clash { number, stored, .. } = &clashes[*origin];
            self.editor
                .apply(stored, (passed.rows.columns(), row), *number, load)
                .await?;
        }
        load.count_skipped((clashes.len() - passed.origins.len()) as u64);
        Ok(())
    }
}
