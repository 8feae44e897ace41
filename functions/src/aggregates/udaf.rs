//! An aggregate resolved for its argument types, as a DataFusion aggregate function.

use std::cmp::Ordering;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Result as DataFusionResult, ScalarValue};
use datafusion::functions_aggregate::{count, min_max, sum};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::{Accumulator, AggregateUDF, AggregateUDFImpl, Signature};
use elastigres_types::{Result, Type, Value, stopping};

use super::ordered_set::Ranked;
use super::{Fold, Reducer};
use crate::call::Call;
use crate::declaration::Partial;
use crate::function::Body;

/// DISTINCT and ORDER BY are done here, so to DataFusion and to pushdown this is a plain function
/// of its arguments followed by its sort keys.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Aggregate {
    pub call: Call,
    pub distinct: bool,
    pub order: Vec<SortKey>,
    /// A last argument says how many rows each one stands for.
    pub is_weighted: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub struct SortKey {
    pub ty: Type,
    pub descending: bool,
    pub nulls_first: bool,
}

/// The partial result that an aggregate in a plan declares.
///
/// The binder uses DataFusion's own count, sum, min and max where they give PostgreSQL's answer.
/// Those cannot carry a declaration, so they are known by their types.
pub fn partial(function: &AggregateUDF) -> Option<Partial> {
    let function = function.inner();
    if let Some(aggregate) = function.downcast_ref::<Aggregate>() {
        return aggregate.call.declared().partial();
    }
    [
        (function.is::<count::Count>(), Partial::Count),
        (function.is::<sum::Sum>(), Partial::Sum),
        (function.is::<min_max::Min>(), Partial::Min),
        (function.is::<min_max::Max>(), Partial::Max),
    ]
    .into_iter()
    .find_map(|(is_it, partial)| is_it.then_some(partial))
}

/// The same aggregate with a weight as one more argument, if it can take one.
pub fn weighted(function: &AggregateUDF) -> Option<AggregateUDF> {
    let aggregate = function.inner().downcast_ref::<Aggregate>()?;
    let takes_weights =
        aggregate.streaming().is_some() || matches!(aggregate.reducer(), Reducer::WithinGroup(_));
    (takes_weights && !aggregate.distinct).then(|| {
        AggregateUDF::new_from_impl(Aggregate {
            is_weighted: true,
            ..aggregate.clone()
        })
    })
}

impl Aggregate {
    fn reducer(&self) -> Reducer {
        match self.call.function.body {
            Body::Aggregate(reducer) => reducer,
            _ => unreachable!("{} is no aggregate", self.name()),
        }
    }

    /// The fold, if rows can be folded as they come.
    fn streaming(&self) -> Option<Fold> {
        match self.reducer() {
            Reducer::Fold(fold) if !self.distinct && self.order.is_empty() => Some(fold),
            _ => None,
        }
    }

    fn input_types(&self) -> impl Iterator<Item = &Type> {
        self.call
            .args
            .iter()
            .chain(self.order.iter().map(|key| &key.ty))
            .chain(self.is_weighted.then_some(&Type::Int8))
    }

    fn collector(&self) -> Box<dyn Accumulator> {
        Box::new(Collector {
            types: self.input_types().cloned().collect(),
            aggregate: self.clone(),
            values: Vec::new(),
            heap_bytes: 0,
        })
    }
}

impl AggregateUDFImpl for Aggregate {
    fn name(&self) -> &str {
        self.call.function.name()
    }

    fn signature(&self) -> &Signature {
        &self.call.signature
    }

    fn coerce_types(&self, arg_types: &[DataType]) -> DataFusionResult<Vec<DataType>> {
        Ok(arg_types.to_vec())
    }

    fn return_type(&self, _: &[DataType]) -> DataFusionResult<DataType> {
        Ok(self.call.returns.arrow())
    }

    fn state_fields(&self, args: StateFieldsArgs) -> DataFusionResult<Vec<FieldRef>> {
        let types = match self.streaming() {
            Some(fold) => vec![(fold.state)(&self.call.args)],
            None => self.input_types().map(|ty| ty.clone().array()).collect(),
        };
        Ok(types
            .iter()
            .enumerate()
            .map(|(index, ty)| {
                Arc::new(Field::new(
                    format!("{}[{index}]", args.name),
                    ty.arrow(),
                    true,
                ))
            })
            .collect())
    }

    fn accumulator(&self, _: AccumulatorArgs) -> DataFusionResult<Box<dyn Accumulator>> {
        Ok(match self.streaming() {
            Some(fold) => Box::new(Folder {
                call: self.call.clone(),
                fold,
                state: Value::Null,
            }),
            None => self.collector(),
        })
    }

    /// A moving frame is reduced anew for each row: taking values out of a float sum is not exact.
    fn create_sliding_accumulator(
        &self,
        _: AccumulatorArgs,
    ) -> DataFusionResult<Box<dyn Accumulator>> {
        Ok(self.collector())
    }
}

impl Fold {
    fn add(&self, state: Value, call: &Call, row: &[Value]) -> Result<Value> {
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

    fn result(&self, state: Value, call: &Call) -> Result<Value> {
        if state.is_null() {
            Ok(state)
        } else {
            (self.finish)(state, &call.with(&[]))
        }
    }
}

#[derive(Debug)]
struct Folder {
    call: Call,
    fold: Fold,
    state: Value,
}

impl Folder {
    fn merge(&mut self, other: Value) -> Result<()> {
        self.state = match (self.take(), other) {
            (state, Value::Null) | (Value::Null, state) => state,
            (own, other) => (self.fold.merge)(own, other, &self.call.with(&[]))?,
        };
        Ok(())
    }

    fn take(&mut self) -> Value {
        std::mem::replace(&mut self.state, Value::Null)
    }
}

impl Accumulator for Folder {
    fn update_batch(&mut self, columns: &[ArrayRef]) -> DataFusionResult<()> {
        if let [column] = columns
            && let Some(state) = (self.fold.start_column)(column)
        {
            stopping::check()?;
            return Ok(self.merge(state)?);
        }
        let (mut state, mut values) = (self.take(), Vec::new());
        for row in 0..columns[0].len() {
            values.clear();
            values.extend(
                columns
                    .iter()
                    .zip(&self.call.args)
                    .map(|(column, ty)| Value::at(column, row, ty)),
            );
            let weights = columns.get(values.len());
            let times = weights.map_or(1, |weights| weight(&Value::at(weights, row, &Type::Int8)));
            state = self.fold.add_repeated(state, &self.call, &values, times)?;
        }
        self.state = state;
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> DataFusionResult<()> {
        let ty = (self.fold.state)(&self.call.args);
        for row in 0..states[0].len() {
            self.merge(Value::at(&states[0], row, &ty))?;
        }
        Ok(())
    }

    fn state(&mut self) -> DataFusionResult<Vec<ScalarValue>> {
        Ok(vec![
            self.state.to_scalar(&(self.fold.state)(&self.call.args))?,
        ])
    }

    fn evaluate(&mut self) -> DataFusionResult<ScalarValue> {
        Ok(self
            .fold
            .result(self.state.clone(), &self.call)?
            .to_scalar(&self.call.returns)?)
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.state.heap_bytes()
    }
}

#[derive(Debug)]
struct Collector {
    aggregate: Aggregate,
    types: Vec<Type>,
    /// The arguments of all rows, one row after another.
    values: Vec<Value>,
    heap_bytes: usize,
}

impl Collector {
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

fn weight(value: &Value) -> u64 {
    value.as_i64().map_or(0, i64::unsigned_abs)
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
