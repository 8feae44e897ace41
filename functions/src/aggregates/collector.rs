//! Keeps all rows of a group, for an aggregate that cannot fold them as they come.

use std::cmp::Ordering;

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::common::{Result as DataFusionResult, ScalarValue};
use datafusion::logical_expr::Accumulator;
use elastigres_types::{Result, Type, Value, stopping};

use super::folder::weight;
use super::ordered_set::Ranked;
use super::{Aggregate, Reducer, SortKey};

#[derive(Debug)]
pub(super) struct Collector {
    aggregate: Aggregate,
    types: Vec<Type>,
    /// The arguments of all rows, one row after another.
    values: Vec<Value>,
    heap_bytes: usize,
}

impl Collector {
    pub(super) fn new(aggregate: &Aggregate) -> Self {
        Self {
            types: aggregate.input_types().cloned().collect(),
            aggregate: aggregate.clone(),
            values: Vec::new(),
            heap_bytes: 0,
        }
    }

    /// Each row's arguments, and its weight.
    fn rows(&self) -> (Vec<&[Value]>, Vec<u64>) {
        let Aggregate {
            call,
            distinct,
            order,
            is_weighted,
        } = &self.aggregate;
        let weight_of = |row: &[Value]| row.last().filter(|_| *is_weighted).map_or(1, weight);
        let width = call.args.len();
        let mut rows: Vec<&[Value]> = self
            .values
            .chunks(self.types.len())
            .filter(|row| !call.skips(&row[..width]) && weight_of(row) > 0)
            .collect();
        let compare_args = |left: &[Value], right: &[Value]| {
            first_difference(
                (0..width).map(|index| left[index].compare(&right[index], &self.types[index])),
            )
        };
        if *distinct {
            rows.sort_by(|left, right| compare_args(left, right));
            rows.dedup_by(|left, right| compare_args(left, right).is_eq());
        }
        if !order.is_empty() {
            rows.sort_by(|left, right| {
                first_difference(
                    order
                        .iter()
                        .zip(left[width..].iter().zip(&right[width..]))
                        .map(|(key, (left, right))| key.compare(left, right)),
                )
            });
        }
        rows.into_iter()
            .map(|row| (&row[..width], weight_of(row)))
            .unzip()
    }
}

impl SortKey {
    fn compare(&self, left: &Value, right: &Value) -> Ordering {
        let reversed = if left.is_null() || right.is_null() {
            self.nulls_first
        } else {
            self.descending
        };
        if reversed {
            right.compare(left, &self.ty)
        } else {
            left.compare(right, &self.ty)
        }
    }
}

fn first_difference(mut orderings: impl Iterator<Item = Ordering>) -> Ordering {
    orderings
        .find(|ordering| ordering.is_ne())
        .unwrap_or(Ordering::Equal)
}

impl Accumulator for Collector {
    fn update_batch(&mut self, columns: &[ArrayRef]) -> DataFusionResult<()> {
        for row in 0..columns[0].len() {
            for (column, ty) in columns.iter().zip(&self.types) {
                let value = Value::at(column, row, ty);
                self.heap_bytes += value.heap_bytes();
                self.values.push(value);
            }
        }
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> DataFusionResult<()> {
        (0..states[0].len()).try_for_each(|row| {
            self.update_batch(
                &states
                    .iter()
                    .map(|lists| lists.as_list::<i32>().value(row))
                    .collect::<Vec<_>>(),
            )
        })
    }

    fn state(&mut self) -> DataFusionResult<Vec<ScalarValue>> {
        let column = |index| {
            Value::Array(
                self.values
                    .iter()
                    .skip(index)
                    .step_by(self.types.len())
                    .cloned()
                    .collect(),
            )
        };
        Ok(self
            .types
            .iter()
            .enumerate()
            .map(|(index, ty)| column(index).to_scalar(&ty.clone().array()))
            .collect::<Result<_>>()?)
    }

    fn evaluate(&mut self) -> DataFusionResult<ScalarValue> {
        stopping::check()?;
        let (call, (rows, weights)) = (&self.aggregate.call, self.rows());
        let result = match self.aggregate.reducer() {
            Reducer::Fold(fold) => fold.result(
                rows.iter()
                    .try_fold(Value::Null, |state, row| fold.add(state, call, row))?,
                call,
            )?,
            Reducer::WithinGroup(reduce) if !rows.is_empty() => {
                let values = rows.iter().map(|row| &row[row.len() - 1]);
                reduce(&Ranked(values.zip(weights).collect()), &call.with(rows[0]))?
            }
            Reducer::Collect(reduce) if !rows.is_empty() => reduce(&rows, &call.with(rows[0]))?,
            _ => Value::Null,
        };
        Ok(result.to_scalar(&call.returns)?)
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn retract_batch(&mut self, columns: &[ArrayRef]) -> DataFusionResult<()> {
        let count = (columns[0].len() * self.types.len()).min(self.values.len());
        self.heap_bytes -= self
            .values
            .drain(..count)
            .map(|value| value.heap_bytes())
            .sum::<usize>();
        Ok(())
    }

    fn size(&self) -> usize {
        // The result is about as large again, and is made while the values are still held.
        size_of::<Self>() + self.values.capacity() * size_of::<Value>() + 2 * self.heap_bytes
    }
}
