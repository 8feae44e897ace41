//! Applies the input rows of a write to a temporary table, in their order.

use std::collections::{BTreeSet, HashMap};

use async_trait::async_trait;
use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::datatypes::Int64Type;
use datafusion::execution::memory_pool::MemoryReservation;
use elastigres_binder::{
    BoundChange, BoundWrite, Branch, Conflict, ConflictAction, Effect, RowUpdate, WriteAction,
};
use elastigres_types::{Error, Result, SqlState};

use super::assign::Assigner;
use crate::batches::hold;
use crate::session::temporary::{Edit, Holder, RowId, TemporaryTable};
use crate::write::WriteContext;
use crate::write::input::{NumberedRows, branch_of, rows_of_branch, take_rows};
use crate::write::targets::{RowSink, Stored, unbound_update};

pub(super) struct TemporarySink<'a> {
    action: Action<'a>,
    changes: Changes<'a>,
    context: &'a WriteContext<'a>,
}

enum Action<'a> {
    Insert(Assigner<'a>, OnConflict<'a>),
    /// With an assigner for each branch.
    Change(&'a BoundChange, Vec<Assigner<'a>>),
}

enum OnConflict<'a> {
    Fail,
    Skip,
    Update(&'a RowUpdate, Assigner<'a>),
}

/// What the statement has done so far.
struct Changes<'a> {
    edit: Edit,
    rows: u64,
    /// The columns that RETURNING reads; `None` without it.
    returned_columns: Option<&'a [usize]>,
    returned: Vec<RecordBatch>,
    returned_numbers: Vec<u64>,
    returned_memory: MemoryReservation,
}

impl<'a> TemporarySink<'a> {
    pub(super) fn new(
        table: &'a TemporaryTable,
        write: &'a BoundWrite,
        context: &'a WriteContext<'a>,
    ) -> Result<Self> {
        let assigner =
            |branch: &Branch| Assigner::new(table, &branch.listed, &branch.values, context.zone());
        let action = match &write.action {
            WriteAction::Insert(insert) => {
                let inserter =
                    Assigner::new(table, &insert.listed, &insert.values, context.zone())?;
                insert
                    .conflict
                    .iter()
                    .try_for_each(|conflict| check_key(table, conflict))?;
                let on_conflict = match insert.conflict.as_ref().map(|conflict| &conflict.action) {
                    None => OnConflict::Fail,
                    Some(ConflictAction::Nothing) => OnConflict::Skip,
                    Some(ConflictAction::Update(update)) => {
                        OnConflict::Update(update, assigner(&update.branch)?)
                    }
                    Some(ConflictAction::UnboundUpdate) => return Err(unbound_update()),
                };
                Action::Insert(inserter, on_conflict)
            }
            WriteAction::Change(change) => Action::Change(
                change,
                change
                    .branches
                    .iter()
                    .map(assigner)
                    .collect::<Result<_>>()?,
            ),
        };
        let changes = Changes {
            edit: Edit::new(table, context.reserve("A temporary table")),
            rows: 0,
            returned_columns: write
                .returning
                .as_ref()
                .map(|returning| returning.query.table_columns()),
            returned: Vec::new(),
            returned_numbers: Vec::new(),
            returned_memory: context.reserve("RETURNING"),
        };
        Ok(Self {
            action,
            changes,
            context,
        })
    }
}

/// The only unique constraint that a table can have is its primary key.
fn check_key(table: &TemporaryTable, conflict: &Conflict) -> Result<()> {
    if conflict.key.is_empty()
        || BTreeSet::from_iter(&table.positions(&conflict.key)?)
            == BTreeSet::from_iter(&table.primary_key)
    {
        return Ok(());
    }
    let message =
        "there is no unique or exclusion constraint matching the ON CONFLICT specification";
    Err(Error::new(SqlState::InvalidColumnReference, message)
        .with_hint("Name the columns of the table's primary key."))
}

impl Changes<'_> {
    fn insert(&mut self, new: &RecordBatch, numbers: &[u64], skips_conflicts: bool) -> Result<()> {
        let mut added = Vec::new();
        for (row, number) in numbers.iter().enumerate() {
            if !(skips_conflicts && self.edit.holder(new, row).is_some()) {
                self.edit.stage(&[new], (0, row))?;
                added.push(*number);
            }
        }
        self.add_staged(&[new], &added)
    }

    async fn upsert(
        &mut self,
        proposed: &RecordBatch,
        numbers: &[u64],
        (update, assigner): (&RowUpdate, &Assigner<'_>),
        context: &WriteContext<'_>,
    ) -> Result<()> {
        let taken = |row| match self.edit.holder(proposed, row)? {
            Holder::Stored(id) => Some((row, id)),
            Holder::Added => None,
        };
        let (conflicting, ids): (Vec<_>, Vec<_>) = (0..numbers.len()).filter_map(taken).unzip();
        let (stored, query) = (self.edit.read(&ids)?, &update.query);
        let excluded = take_rows(proposed, &conflicting)?.project(query.other_columns())?;
        let passed = context
            .evaluate(
                query,
                &stored.project(query.table_columns())?,
                excluded.columns(),
            )
            .await?;
        let updated =
            assigner.updated(&take_rows(&stored, &passed.origins)?, passed.rows.columns())?;
        let updates: HashMap<_, _> = passed
            .origins
            .iter()
            .map(|origin| conflicting[*origin])
            .zip(0..)
            .collect();

        let (batches, mut added) = ([proposed, &updated], Vec::new());
        for (row, number) in numbers.iter().enumerate() {
            let place = match (self.edit.holder(proposed, row), updates.get(&row)) {
                (None, _) => (0, row),
                (Some(Holder::Stored(id)), Some(&new)) => {
                    self.edit.remove(id);
                    (1, new)
                }
                (Some(Holder::Stored(_)), None) => continue,
                (Some(Holder::Added), _) => return Err(second_time()),
            };
            self.edit.stage(&batches, place)?;
            added.push(*number);
        }
        self.add_staged(&batches, &added)
    }

    fn change(
        &mut self,
        rows: &NumberedRows,
        change: &BoundChange,
        assigners: &[Assigner<'_>],
    ) -> Result<()> {
        let ids = rows
            .batch
            .column(change.key.start)
            .as_primitive::<Int64Type>();
        let id = |row: &usize| RowId::of(ids.value(*row));
        // For each branch, its rows as they are to be stored, or as they were if it deletes them.
        let mut outcomes = Vec::new();
        for (number, (branch, assigner)) in change.branches.iter().zip(assigners).enumerate() {
            let own = rows_of_branch(&rows.batch, number);
            let input = take_rows(&rows.batch, &own)?;
            let values = &input.columns()[branch.positions.clone()];
            let old = || self.edit.read(&Vec::from_iter(own.iter().map(id)));
            outcomes.push(match branch.effect {
                Effect::Insert => assigner.inserted(values, own.len())?,
                Effect::Update => assigner.updated(&old()?, values)?,
                Effect::Delete => old()?,
            });
        }
        let outcomes: Vec<_> = outcomes.iter().collect();
        let (mut numbers, mut added) = (vec![Vec::new(); outcomes.len()], Vec::new());
        for (row, number) in rows.numbers.iter().enumerate() {
            let Some(branch) = branch_of(&rows.batch, row) else {
                continue;
            };
            let effect = change.branches[branch].effect;
            if effect != Effect::Insert {
                self.edit.remove(id(&row));
            }
            if effect != Effect::Delete {
                self.edit
                    .stage(&outcomes, (branch, numbers[branch].len()))?;
                added.push(*number);
            }
            numbers[branch].push(*number);
        }
        for (number, branch) in change.branches.iter().enumerate() {
            if branch.effect == Effect::Delete {
                self.count(outcomes[number], &numbers[number])?;
            }
        }
        self.add_staged(&outcomes, &added)
    }

    fn add_staged(&mut self, batches: &[&RecordBatch], numbers: &[u64]) -> Result<()> {
        let added = self.edit.add_staged(batches)?;
        self.count(&added, numbers)
    }

    fn count(&mut self, written: &RecordBatch, numbers: &[u64]) -> Result<()> {
        self.rows += numbers.len() as u64;
        if let Some(columns) = self.returned_columns {
            let returned = written.project(columns)?;
            hold(&self.returned_memory, &returned)?;
            self.returned.push(returned);
            self.returned_numbers.extend(numbers);
        }
        Ok(())
    }
}

#[async_trait]
impl RowSink for TemporarySink<'_> {
    fn shows_progress(&self) -> bool {
        false
    }

    async fn write(&mut self, rows: &NumberedRows) -> Result<()> {
        let (changes, numbers) = (&mut self.changes, &rows.numbers);
        match &self.action {
            Action::Insert(inserter, on_conflict) => {
                let new = inserter.inserted(rows.batch.columns(), numbers.len())?;
                match on_conflict {
                    OnConflict::Fail => changes.insert(&new, numbers, false),
                    OnConflict::Skip => changes.insert(&new, numbers, true),
                    OnConflict::Update(update, assigner) => {
                        changes
                            .upsert(&new, numbers, (update, assigner), self.context)
                            .await
                    }
                }
            }
            Action::Change(change, assigners) => changes.change(rows, change, assigners),
        }
    }

    async fn finish(mut self: Box<Self>, outcome: Result<()>) -> Result<Stored> {
        outcome?;
        // RETURNING needs the columns' types even if no row was written.
        self.changes.count(&self.changes.edit.read(&[])?, &[])?;
        let Changes {
            edit,
            rows,
            returned,
            returned_numbers: numbers,
            ..
        } = self.changes;
        let batch = returned
            .first()
            .map(|first| concat_batches(&first.schema(), &returned))
            .transpose()?;
        Ok(Stored {
            rows,
            returned: batch.map(|batch| NumberedRows { batch, numbers }),
            temporary: Some(edit.finish()?),
        })
    }
}

fn second_time() -> Error {
    let message = "ON CONFLICT DO UPDATE command cannot affect row a second time";
    Error::new(SqlState::CardinalityViolation, message).with_hint(
        "Ensure that no rows proposed for insertion within the same command \
         have duplicate constrained values.",
    )
}
