//! Sorts a group of numbers or times for a percentile, as plain integers.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Int64Array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type, Int64Type};
use datafusion::common::utils::SingleRowListArrayBuilder;
use datafusion::common::{Result as DataFusionResult, ScalarValue};
use datafusion::logical_expr::Accumulator;
use elastigres_types::{Result, Type, Value, stopping};

use super::ordered_set::Ranked;
use crate::Args;
use crate::call::Call;

#[derive(Debug)]
pub(super) struct Ranker {
    call: Call,
    reduce: fn(&Ranked, &Args) -> Result<Value>,
    descending: bool,
    /// The arguments before the last, which are the same in all rows. Empty until there is a row.
    direct: Vec<Value>,
    /// For each row, an integer that sorts as its value does.
    keys: Vec<i64>,
}

impl Ranker {
    /// `None` for a type that has no such integers.
    pub(super) fn new(
        call: &Call,
        reduce: fn(&Ranked, &Args) -> Result<Value>,
        descending: bool,
    ) -> Option<Self> {
        value_of(0, call.args.last()?)?;
        Some(Self {
            call: call.clone(),
            reduce,
            descending,
            direct: Vec::new(),
            keys: Vec::new(),
        })
    }

    pub(super) fn state_types(&self) -> Vec<Type> {
        [self.direct_types(), &[Type::Int8.array()]].concat()
    }

    fn direct_types(&self) -> &[Type] {
        &self.call.args[..self.call.args.len() - 1]
    }

    fn note_direct(&mut self, columns: &[ArrayRef], row: usize) {
        if self.keys.is_empty() {
            self.direct = self.call.row(&columns[..self.direct_types().len()], row);
        }
    }
}

/// Turns the bits of a float into an integer of the same order, and back.
fn flipped(bits: i64) -> i64 {
    if bits < 0 { bits ^ i64::MAX } else { bits }
}

fn value_of(key: i64, ty: &Type) -> Option<Value> {
    Some(match ty {
        Type::Int2 => Value::Int2(key as i16),
        Type::Int4 => Value::Int4(key as i32),
        Type::Int8 => Value::Int8(key),
        Type::Float8 => f64::from_bits(flipped(key).cast_unsigned()).into(),
        Type::Date => Value::Date(key as i32),
        Type::Timestamp => Value::Timestamp(key),
        Type::Timestamptz => Value::Timestamptz(key),
        _ => return None,
    })
}

impl Accumulator for Ranker {
    fn update_batch(&mut self, columns: &[ArrayRef]) -> DataFusionResult<()> {
        let values = &columns[self.direct_types().len()];
        if values.is_empty() {
            return Ok(());
        }
        self.note_direct(columns, 0);
        if let Some(floats) = values.as_primitive_opt::<Float64Type>() {
            let canonical = |float: f64| if float.is_nan() { f64::NAN } else { float };
            let key = |float| flipped(canonical(float).to_bits().cast_signed());
            self.keys.extend(floats.iter().flatten().map(key));
        } else {
            let integers = cast(values, &DataType::Int64)?;
            self.keys
                .extend(integers.as_primitive::<Int64Type>().iter().flatten());
        }
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> DataFusionResult<()> {
        let lists = states[self.direct_types().len()].as_list::<i32>();
        for (row, keys) in lists.iter().enumerate() {
            self.note_direct(states, row);
            if let Some(keys) = keys {
                self.keys.extend(keys.as_primitive::<Int64Type>().values());
            }
        }
        Ok(())
    }

    fn state(&mut self) -> DataFusionResult<Vec<ScalarValue>> {
        let mut state = Vec::new();
        for (at, ty) in self.direct_types().iter().enumerate() {
            state.push(self.direct.get(at).unwrap_or(&Value::Null).to_scalar(ty)?);
        }
        let keys = Arc::new(Int64Array::from(self.keys.clone()));
        state.push(SingleRowListArrayBuilder::new(keys).build_list_scalar());
        Ok(state)
    }

    fn evaluate(&mut self) -> DataFusionResult<ScalarValue> {
        stopping::check()?;
        if self.keys.is_empty() || self.call.skips(&self.direct) {
            return Ok(Value::Null.to_scalar(&self.call.returns)?);
        }
        self.keys.sort_unstable();
        if self.descending {
            self.keys.reverse();
        }
        let ty = &self.call.args[self.direct.len()];
        let runs = self.keys.chunk_by(i64::eq);
        let runs = Vec::from_iter(runs.map(|run| (value_of(run[0], ty).into(), run.len() as u64)));
        let ranked = Ranked(runs.iter().map(|(value, rows)| (value, *rows)).collect());
        let args = [&self.direct[..], std::slice::from_ref(&runs[0].0)].concat();
        let result = (self.reduce)(&ranked, &self.call.with(&args))?;
        Ok(result.to_scalar(&self.call.returns)?)
    }

    fn size(&self) -> usize {
        // At worst each key becomes a run of its own, while the keys are still held.
        let run_bytes = size_of::<(Value, u64)>() + size_of::<(&Value, u64)>();
        size_of::<Self>() + self.keys.capacity() * size_of::<i64>() + self.keys.len() * run_bytes
    }
}
