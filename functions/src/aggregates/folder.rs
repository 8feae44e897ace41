//! Folds rows into a state as they come, for one group or for many.

use datafusion::arrow::array::{ArrayRef, BooleanArray};
use datafusion::common::{Result as DataFusionResult, ScalarValue};
use datafusion::logical_expr::{Accumulator, EmitTo, GroupsAccumulator};
use elastigres_types::{ColumnBuilder, ColumnReader, Result, Type, Value, stopping};

use super::Fold;
use super::batch::{Batch, state_of_each_row};
use crate::call::Call;

impl Fold {
    pub(super) fn add(&self, state: Value, call: &Call, row: &[Value]) -> Result<Value> {
        stopping::check()?;
        if call.skips(row) {
            return Ok(state);
        }
        let args = call.with(row);
        match (state, self.step) {
            (Value::Null, _) => (self.start)(&args),
            (state, Some(step)) => step(state, &args),
            (state, None) => (self.merge)(state, (self.start)(&args)?, &args),
        }
    }

    /// Adds a row `times` times, by doubling its state.
    fn add_repeated(
        &self,
        mut state: Value,
        call: &Call,
        row: &[Value],
        mut times: u64,
    ) -> Result<Value> {
        if times == 1 || call.skips(row) {
            return self.add(state, call, row);
        }
        let args = call.with(row);
        let mut power = (self.start)(&args)?;
        while times > 0 {
            if times % 2 == 1 {
                state = if state.is_null() {
                    power.clone()
                } else {
                    (self.merge)(state, power.clone(), &args)?
                };
            }
            times /= 2;
            if times > 0 {
                power = (self.merge)(power.clone(), power, &args)?;
            }
        }
        Ok(state)
    }

    pub(super) fn result(&self, state: Value, call: &Call) -> Result<Value> {
        if state.is_null() {
            Ok(state)
        } else {
            (self.finish)(state, &call.with(&[]))
        }
    }
}

pub(super) fn weight(value: &Value) -> u64 {
    value.as_i64().map_or(0, i64::unsigned_abs)
}

#[derive(Debug)]
pub(super) struct Folder {
    call: Call,
    fold: Fold,
    state_type: Type,
    /// By group.
    states: Vec<Value>,
    heap_bytes: usize,
}

impl Folder {
    pub(super) fn new(call: &Call, fold: Fold, groups: usize) -> Self {
        Self {
            state_type: (fold.state)(&call.args),
            call: call.clone(),
            fold,
            states: vec![Value::Null; groups],
            heap_bytes: 0,
        }
    }

    fn add(&mut self, batch: &Batch) -> Result<()> {
        let (call, fold, width) = (&self.call, self.fold, self.call.args.len());
        let weights = batch.columns.get(width);
        if weights.is_none() && (fold.add_batch)(&mut self.states, batch)? {
            self.heap_bytes = self.states.iter().map(Value::heap_bytes).sum();
            return stopping::check();
        }
        let columns = batch.columns.iter().zip(&call.args);
        let readers = Vec::from_iter(columns.map(|(column, ty)| ColumnReader::new(column, ty)));
        let mut values = vec![Value::Null; width];
        batch.try_for_each(|row, group| {
            for (reader, value) in readers.iter().zip(&mut values) {
                reader.read(row, value);
            }
            let times = weights.map_or(1, |weights| weight(&Value::at(weights, row, &Type::Int8)));
            change(&mut self.states[group], &mut self.heap_bytes, |state| {
                fold.add_repeated(state, call, &values, times)
            })
        })
    }

    fn merge(&mut self, batch: &Batch) -> Result<()> {
        let (args, merge) = (self.call.with(&[]), self.fold.merge);
        batch.try_for_each(|row, group| {
            let other = Value::at(&batch.columns[0], row, &self.state_type);
            change(
                &mut self.states[group],
                &mut self.heap_bytes,
                |own| match own {
                    Value::Null => Ok(other),
                    own => merge(own, other, &args),
                },
            )
        })
    }

    fn take(&mut self, emit: EmitTo) -> Vec<Value> {
        let states = emit.take_needed(&mut self.states);
        self.heap_bytes -= states.iter().map(Value::heap_bytes).sum::<usize>();
        states
    }

    fn bytes(&self) -> usize {
        size_of::<Self>() + self.states.capacity() * size_of::<Value>() + self.heap_bytes
    }
}

#[inline]
fn change(
    state: &mut Value,
    heap_bytes: &mut usize,
    next: impl FnOnce(Value) -> Result<Value>,
) -> Result<()> {
    *heap_bytes -= state.heap_bytes();
    *state = next(std::mem::replace(state, Value::Null))?;
    *heap_bytes += state.heap_bytes();
    Ok(())
}

impl Accumulator for Folder {
    fn update_batch(&mut self, columns: &[ArrayRef]) -> DataFusionResult<()> {
        Ok(self.add(&Batch::of_one_group(columns))?)
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> DataFusionResult<()> {
        Ok(self.merge(&Batch::of_one_group(states))?)
    }

    fn state(&mut self) -> DataFusionResult<Vec<ScalarValue>> {
        Ok(vec![self.states[0].to_scalar(&self.state_type)?])
    }

    fn evaluate(&mut self) -> DataFusionResult<ScalarValue> {
        let result = self.fold.result(self.states[0].clone(), &self.call)?;
        Ok(result.to_scalar(&self.call.returns)?)
    }

    fn size(&self) -> usize {
        self.bytes()
    }
}

impl GroupsAccumulator for Folder {
    fn update_batch(
        &mut self,
        columns: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        total: usize,
    ) -> DataFusionResult<()> {
        self.states.resize(total, Value::Null);
        Ok(self.add(&Batch::new(columns, groups, filter))?)
    }

    fn merge_batch(
        &mut self,
        states: &[ArrayRef],
        groups: &[usize],
        total: usize,
    ) -> DataFusionResult<()> {
        self.states.resize(total, Value::Null);
        Ok(self.merge(&Batch::new(states, groups, None))?)
    }

    fn state(&mut self, emit: EmitTo) -> DataFusionResult<Vec<ArrayRef>> {
        let states = self.take(emit);
        Ok(vec![ColumnBuilder::collect(&self.state_type, states)?])
    }

    fn evaluate(&mut self, emit: EmitTo) -> DataFusionResult<ArrayRef> {
        let mut results = ColumnBuilder::new(&self.call.returns);
        for state in self.take(emit) {
            stopping::check()?;
            results.push(self.fold.result(state, &self.call)?)?;
        }
        Ok(results.finish())
    }

    fn convert_to_state(
        &self,
        columns: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> DataFusionResult<Vec<ArrayRef>> {
        state_of_each_row(Self::new(&self.call, self.fold, 0), columns, filter)
    }

    fn size(&self) -> usize {
        self.bytes()
    }
}
