//! The rows that an aggregate is given at once, each with its group.

use datafusion::arrow::array::{Array, ArrayRef, BooleanArray};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::common::Result as DataFusionResult;
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};
use elastigres_types::{Result, Value};

/// With fewer rows for each group, opening and closing the tallies costs more than they save.
const LEAST_ROWS_PER_TALLY: usize = 4;

#[derive(Debug)]
pub(super) struct Batch<'a> {
    pub(super) columns: &'a [ArrayRef],
    groups: Option<&'a [usize]>,
    /// Is NULL for the rows that have a NULL or fail the filter.
    counted: Option<NullBuffer>,
}

impl<'a> Batch<'a> {
    pub(super) fn of_one_group(columns: &'a [ArrayRef]) -> Self {
        Self {
            columns,
            groups: None,
            counted: NullBuffer::union_many(columns.iter().map(|column| column.nulls())),
        }
    }

    pub(super) fn new(
        columns: &'a [ArrayRef],
        groups: &'a [usize],
        filter: Option<&BooleanArray>,
    ) -> Self {
        let passed = filter.map(|filter| NullBuffer::new(filter.values().clone()));
        let masks = [passed.as_ref(), filter.and_then(Array::nulls)];
        let nulls = columns.iter().map(|column| column.nulls());
        Self {
            columns,
            groups: Some(groups),
            counted: NullBuffer::union_many(nulls.chain(masks)),
        }
    }

    /// Calls `visit` with each row that counts, and its group.
    #[inline]
    pub(super) fn try_for_each<E>(
        &self,
        mut visit: impl FnMut(usize, usize) -> Result<(), E>,
    ) -> Result<(), E> {
        let with_group = |row: usize| visit(row, self.groups.map_or(0, |groups| groups[row]));
        match &self.counted {
            Some(counted) => counted.valid_indices().try_for_each(with_group),
            None => (0..self.columns[0].len()).try_for_each(with_group),
        }
    }

    /// Adds the rows to `states` by way of a plain tally for each group. `add` gets the group's
    /// state and its tally so far. If it gives `None`, or if the groups are too many for tallies to
    /// pay, nothing changes and the result is false.
    pub(super) fn tally<T: Copy>(
        &self,
        states: &mut [Value],
        add: impl Fn(&Value, Option<T>, usize) -> Option<T>,
        close: impl Fn(Value, T) -> Result<Value>,
    ) -> Result<bool> {
        if states.len() * LEAST_ROWS_PER_TALLY > self.columns[0].len() {
            return Ok(false);
        }
        let mut tallies = vec![None; states.len()];
        let added = self.try_for_each(|row, group| {
            tallies[group] = Some(add(&states[group], tallies[group], row).ok_or(())?);
            Ok::<_, ()>(())
        });
        if added.is_err() {
            return Ok(false);
        }
        for (state, tally) in states.iter_mut().zip(tallies) {
            if let Some(tally) = tally {
                *state = close(std::mem::replace(state, Value::Null), tally)?;
            }
        }
        Ok(true)
    }
}

/// The states of an `empty` accumulator, if each row were a group.
pub(super) fn state_of_each_row(
    mut empty: impl GroupsAccumulator,
    columns: &[ArrayRef],
    filter: Option<&BooleanArray>,
) -> DataFusionResult<Vec<ArrayRef>> {
    let rows = columns[0].len();
    empty.update_batch(columns, &Vec::from_iter(0..rows), filter, rows)?;
    empty.state(EmitTo::All)
}
