//! INSERT into one table.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::logical_expr::LogicalPlan;
use elastigres_binder::{BoundInsert, ConflictAction, Returning};
use elastigres_types::{Error, Result, SqlState};
use elastigres_writers::write::{Conflicts, Inserter, Load};

use super::upsert::Upserter;
use super::{CHUNK_ROWS, IndexTarget, on_workers};
use crate::write::WriteContext;
use crate::write::input::NumberedRows;
use crate::write::targets::{RowSink, Stored, unbound_update};

/// Turns rows into changes to one table. Several can share a load.
pub(in crate::write::targets) struct IndexInserter {
    inserter: Inserter,
    /// For ON CONFLICT DO UPDATE.
    upserter: Option<Upserter>,
}

pub(in crate::write::targets) fn conflicts_of(insert: &BoundInsert) -> Conflicts {
    match insert.conflict.as_ref().map(|conflict| &conflict.action) {
        None => Conflicts::Refuse,
        Some(ConflictAction::Nothing) => Conflicts::Skip,
        Some(ConflictAction::Update(_) | ConflictAction::UnboundUpdate) => Conflicts::HandBack,
    }
}

impl IndexInserter {
    pub(super) fn new(
        index: &IndexTarget,
        insert: &BoundInsert,
        context: &WriteContext<'_>,
    ) -> Result<Self> {
        let table = Arc::clone(&index.table);
        let inserter = Inserter::new(
            table,
            &insert.listed,
            &insert.values,
            &index.settings,
            context.zone(),
        )?;
        let Some(conflict) = &insert.conflict else {
            return Ok(Self {
                inserter,
                upserter: None,
            });
        };
        inserter.check_conflict_key(&conflict.key, conflicts_of(insert) == Conflicts::HandBack)?;
        let upserter = match &conflict.action {
            ConflictAction::Nothing => None,
            ConflictAction::Update(update) => Some(Upserter::new(index, update, context)?),
            ConflictAction::UnboundUpdate => return Err(unbound_update()),
        };
        Ok(Self { inserter, upserter })
    }

    /// Like [`Self::new`]. For an import, it also deletes what unfinished runs have left behind.
    pub(in crate::write::targets) async fn open(
        index: &IndexTarget,
        insert: &BoundInsert,
        context: &WriteContext<'_>,
    ) -> Result<Self> {
        let mut this = Self::new(index, insert, context)?;
        let Some(import) = &context.import else {
            return Ok(this);
        };
        let generates_ids = this.inserter.generates_ids();
        if generates_ids && import.overlaps {
            let message =
                "an import with an overlap would write some rows twice, as they have no key";
            return Err(Error::new(SqlState::InvalidObjectDefinition, message)
                .with_hint("Give the table a primary key, or the rows an _id."));
        }
        if generates_ids {
            index
                .delete_by_id_prefix(&import.unfinished, context)
                .await?;
        }
        // Among rows with keys, one without could not be found again after a crash.
        this.inserter
            .use_ids(generates_ids.then(|| import.ids.clone()));
        Ok(this)
    }

    pub(in crate::write::targets) async fn write(
        &mut self,
        rows: &NumberedRows,
        load: &mut Load,
        context: &WriteContext<'_>,
    ) -> Result<()> {
        match &self.upserter {
            Some(upserter) => {
                upserter
                    .write(&mut self.inserter, rows, load, context)
                    .await
            }
            None => self.inserter.insert(&rows.batch, &rows.numbers, load).await,
        }
    }
}

pub(super) struct InsertSink<'a> {
    index: IndexTarget,
    insert: BoundInsert,
    returning: Option<&'a Returning>,
    inserter: IndexInserter,
    load: Load,
    /// How many rows the workers wrote, if the load is theirs.
    by_workers: Option<u64>,
    context: &'a WriteContext<'a>,
}

impl<'a> InsertSink<'a> {
    pub(super) async fn open(
        index: &IndexTarget,
        insert: BoundInsert,
        returning: Option<&'a Returning>,
        context: &'a WriteContext<'a>,
    ) -> Result<Self> {
        Ok(Self {
            inserter: IndexInserter::open(index, &insert, context).await?,
            load: index.start_load(conflicts_of(&insert), returning, context),
            index: index.clone(),
            insert,
            returning,
            by_workers: None,
            context,
        })
    }
}

#[async_trait]
impl RowSink for InsertSink<'_> {
    fn most_rows(&self) -> usize {
        if self.inserter.upserter.is_some() {
            CHUNK_ROWS
        } else {
            usize::MAX
        }
    }

    async fn load_on_workers(&mut self, input: &LogicalPlan) -> Result<bool> {
        if self.returning.is_some() {
            return Ok(false);
        }
        let outcome = on_workers::insert(&self.index, &self.insert, input, self.context).await;
        // Their error says itself how far they got.
        self.by_workers = *outcome.as_ref().unwrap_or(&Some(0));
        Ok(outcome?.is_some())
    }

    async fn write(&mut self, rows: &NumberedRows) -> Result<()> {
        self.inserter
            .write(rows, &mut self.load, self.context)
            .await
    }

    async fn finish(self: Box<Self>, outcome: Result<()>) -> Result<Stored> {
        match self.by_workers {
            Some(rows) => outcome.map(|()| Stored::counted(rows)),
            None => {
                self.index
                    .finish_load(self.load, outcome, self.returning, self.context)
                    .await
            }
        }
    }
}
