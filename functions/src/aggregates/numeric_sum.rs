//! Sums numerics in 128 bits, and only what does not fit in those as a [`Numeric`].

use datafusion::arrow::array::{ArrayRef, BooleanArray};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result as DataFusionResult, ScalarValue};
use datafusion::logical_expr::{Accumulator, ColumnarValue, EmitTo, GroupsAccumulator};
use elastigres_types::numeric::Compact;
use elastigres_types::{ColumnBuilder, Numeric, Result, Type, Value, stopping};

use super::batch::{Batch, state_of_each_row};
use crate::kernels::numeric::Decimals;

const NUMERIC: &Type = &Type::Numeric(None);

/// Takes a column of numerics or of Arrow's decimals. Its state is the sum so far.
#[derive(Debug)]
pub(super) struct NumericSums {
    sums: Vec<Sum>,
    heap_bytes: usize,
}

#[derive(Clone, Debug, Default)]
struct Sum {
    compact: Compact,
    rest: Option<Box<Numeric>>,
    has_rows: bool,
}

impl Sum {
    fn heap_bytes(&self) -> usize {
        let bytes = |rest: &Numeric| size_of::<Numeric>() + rest.heap_bytes();
        self.rest.as_deref().map_or(0, bytes)
    }

    fn value(&self) -> Value {
        let compact = self.has_rows.then(|| Numeric::from(self.compact));
        match (compact, &self.rest) {
            (Some(compact), Some(rest)) => compact.add(rest).into(),
            (compact, _) => compact.into(),
        }
    }
}

impl NumericSums {
    pub(super) fn new(groups: usize) -> Self {
        Self {
            sums: vec![Sum::default(); groups],
            heap_bytes: 0,
        }
    }

    fn add(&mut self, batch: &Batch) -> Result<()> {
        stopping::check()?;
        let column = &batch.columns[0];
        let Some(decimals) = Decimals::of(column) else {
            return batch.try_for_each(|row, group| match Value::at(column, row, NUMERIC) {
                Value::Numeric(number) => self.add_large(group, number),
                _ => Ok(()),
            });
        };
        batch.try_for_each(|row, group| {
            let (sum, number) = (&mut self.sums[group], decimals.values[row]);
            let Some(total) = sum.compact.checked_add(number) else {
                return self.add_large(group, number.into());
            };
            (sum.compact, sum.has_rows) = (total, true);
            Ok(())
        })
    }

    #[cold]
    fn add_large(&mut self, group: usize, number: Numeric) -> Result<()> {
        let sum = &mut self.sums[group];
        self.heap_bytes -= sum.heap_bytes();
        let rest = sum.rest.take().map(|rest| rest.add(&number));
        (sum.rest, sum.has_rows) = (Some(Box::new(rest.unwrap_or(number))), true);
        self.heap_bytes += sum.heap_bytes();
        stopping::check()
    }

    fn bytes(&self) -> usize {
        self.sums.capacity() * size_of::<Sum>() + self.heap_bytes
    }
}

impl Accumulator for NumericSums {
    fn update_batch(&mut self, columns: &[ArrayRef]) -> DataFusionResult<()> {
        Ok(self.add(&Batch::of_one_group(columns))?)
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> DataFusionResult<()> {
        Accumulator::update_batch(self, states)
    }

    fn state(&mut self) -> DataFusionResult<Vec<ScalarValue>> {
        Ok(vec![Accumulator::evaluate(self)?])
    }

    fn evaluate(&mut self) -> DataFusionResult<ScalarValue> {
        Ok(ScalarValue::Utf8(match self.sums[0].value() {
            Value::Numeric(sum) => Some(sum.to_string()),
            _ => None,
        }))
    }

    fn size(&self) -> usize {
        self.bytes()
    }
}

impl GroupsAccumulator for NumericSums {
    fn update_batch(
        &mut self,
        columns: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        total: usize,
    ) -> DataFusionResult<()> {
        self.sums.resize_with(total, Sum::default);
        Ok(self.add(&Batch::new(columns, groups, filter))?)
    }

    fn merge_batch(
        &mut self,
        states: &[ArrayRef],
        groups: &[usize],
        total: usize,
    ) -> DataFusionResult<()> {
        GroupsAccumulator::update_batch(self, states, groups, None, total)
    }

    fn state(&mut self, emit: EmitTo) -> DataFusionResult<Vec<ArrayRef>> {
        Ok(vec![GroupsAccumulator::evaluate(self, emit)?])
    }

    fn evaluate(&mut self, emit: EmitTo) -> DataFusionResult<ArrayRef> {
        let sums = emit.take_needed(&mut self.sums);
        let large_bytes: usize = sums.iter().map(Sum::heap_bytes).sum();
        self.heap_bytes -= large_bytes;
        let nulls = NullBuffer::from_iter(sums.iter().map(|sum| sum.has_rows));
        let compact = Decimals::new(sums.iter().map(|sum| sum.compact).collect(), Some(nulls));
        match compact.write(NUMERIC)? {
            Some(ColumnarValue::Array(column)) if large_bytes == 0 => Ok(column),
            _ => Ok(ColumnBuilder::collect(
                NUMERIC,
                sums.iter().map(Sum::value),
            )?),
        }
    }

    fn convert_to_state(
        &self,
        columns: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> DataFusionResult<Vec<ArrayRef>> {
        if filter.is_none() && *columns[0].data_type() == DataType::Utf8 {
            return Ok(columns.to_vec());
        }
        state_of_each_row(Self::new(0), columns, filter)
    }

    fn size(&self) -> usize {
        self.bytes()
    }
}
