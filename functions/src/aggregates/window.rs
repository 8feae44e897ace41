//! The window functions that are no aggregates.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Int32Array, new_null_array};
use datafusion::arrow::compute::interleave;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Int32Type};
use datafusion::common::{Result as DataFusionResult, ScalarValue};
use datafusion::functions_window::{cume_dist, rank, row_number};
use datafusion::logical_expr::function::{PartitionEvaluatorArgs, WindowUDFFieldArgs};
use datafusion::logical_expr::{PartitionEvaluator, Signature, WindowUDF, WindowUDFImpl};
use elastigres_types::{Result, Value, bail, stopping};

use crate::Function;
use crate::builtins::Registry;
use crate::call::Call;
use crate::declaration::{Declaration, FunctionRole, WindowFunction};
use crate::function::{self, Body};

pub(super) fn register(registry: &mut Registry) {
    let mut add = |signature: &str, which| {
        registry
            .insert(Function::with_body(
                function::Signature::parse(signature),
                Body::Window,
            ))
            .declare(&[Declaration::Role(FunctionRole::Window(which))]);
    };
    add("row_number() -> int8", WindowFunction::RowNumber);
    add("rank() -> int8", WindowFunction::Rank);
    add("dense_rank() -> int8", WindowFunction::DenseRank);
    for (name, which) in [("lag", WindowFunction::Lag), ("lead", WindowFunction::Lead)] {
        add(
            &format!("{name}(anyelement, int4 = 1) -> anyelement"),
            which,
        );
        add(
            &format!("{name}(anycompatible, int4, anycompatible) -> anycompatible"),
            which,
        );
    }
    add("percent_rank() -> float8", WindowFunction::PercentRank);
    add("cume_dist() -> float8", WindowFunction::CumeDist);
    add("ntile(int4) -> int4", WindowFunction::Ntile);
    add(
        "first_value(anyelement) -> anyelement",
        WindowFunction::FirstValue,
    );
    add(
        "last_value(anyelement) -> anyelement",
        WindowFunction::LastValue,
    );
    add(
        "nth_value(anyelement, int4) -> anyelement",
        WindowFunction::NthValue,
    );
}

fn declared(call: &Call) -> Option<WindowFunction> {
    match call.declared().role()? {
        FunctionRole::Window(which) => Some(which),
        _ => None,
    }
}

/// The ranking functions are DataFusion's, and give unsigned integers.
pub fn window_function(call: Call) -> Arc<WindowUDF> {
    match declared(&call) {
        Some(WindowFunction::RowNumber) => row_number::row_number_udwf(),
        Some(WindowFunction::Rank) => rank::rank_udwf(),
        Some(WindowFunction::DenseRank) => rank::dense_rank_udwf(),
        Some(WindowFunction::PercentRank) => rank::percent_rank_udwf(),
        Some(WindowFunction::CumeDist) => cume_dist::cume_dist_udwf(),
        _ => Arc::new(WindowUDF::new_from_impl(Positional(call))),
    }
}

/// The functions that go by a row's place. DataFusion's take only constant offsets and defaults.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Positional(Call);

impl WindowUDFImpl for Positional {
    fn name(&self) -> &str {
        self.0.function.name()
    }

    fn signature(&self) -> &Signature {
        &self.0.signature
    }

    fn coerce_types(&self, arg_types: &[DataType]) -> DataFusionResult<Vec<DataType>> {
        Ok(arg_types.to_vec())
    }

    fn field(&self, args: WindowUDFFieldArgs) -> DataFusionResult<FieldRef> {
        Ok(Arc::new(Field::new(
            args.name(),
            self.0.returns.arrow(),
            true,
        )))
    }

    fn partition_evaluator(
        &self,
        _: PartitionEvaluatorArgs,
    ) -> DataFusionResult<Box<dyn PartitionEvaluator>> {
        Ok(Box::new(Evaluator {
            call: self.0.clone(),
            which: declared(&self.0),
            row: 0,
        }))
    }
}

#[derive(Debug)]
struct Evaluator {
    call: Call,
    which: Option<WindowFunction>,
    /// The row whose frame comes next.
    row: usize,
}

impl Evaluator {
    fn argument(&self, columns: &[ArrayRef], index: usize, row: usize) -> Value {
        self.call
            .args
            .get(index)
            .map_or(Value::Null, |ty| Value::at(&columns[index], row, ty))
    }

    fn tiles(&self, columns: &[ArrayRef], rows: usize) -> Result<ArrayRef> {
        let Some(tiles) = self.argument(columns, 0, 0).as_i64() else {
            return Ok(new_null_array(&DataType::Int32, rows));
        };
        if tiles <= 0 {
            bail!(
                InvalidArgumentForNtileFunction,
                "argument of ntile must be greater than zero"
            );
        }
        let rows = rows as i64;
        let numbers = (0..rows).map(|row| tile(tiles, row, rows));
        Ok(Arc::new(Int32Array::from_iter_values(numbers)))
    }

    /// `lag` or `lead`.
    fn neighbours(&self, columns: &[ArrayRef], rows: usize) -> Result<ArrayRef> {
        let direction = if self.which == Some(WindowFunction::Lag) {
            -1
        } else {
            1
        };
        let null = new_null_array(columns[0].data_type(), 1);
        let sources = [&null, &columns[0], columns.get(2).unwrap_or(&null)];
        let offsets = columns[1].as_primitive::<Int32Type>().iter().enumerate();
        let places = offsets.map(|(row, offset)| {
            let other = offset.map(|offset| row.checked_add_signed(direction * offset as isize));
            match other {
                Some(Some(other)) if other < rows => (1, other),
                Some(_) if columns.len() > 2 => (2, row),
                _ => (0, 0),
            }
        });
        Ok(interleave(
            &sources.map(AsRef::as_ref),
            &Vec::from_iter(places),
        )?)
    }

    fn in_frame(&self, columns: &[ArrayRef], mut frame: Range<usize>) -> Result<Value> {
        stopping::check()?;
        let row = match self.which {
            Some(WindowFunction::FirstValue) => frame.next(),
            Some(WindowFunction::LastValue) => frame.next_back(),
            _ => match self.argument(columns, 1, self.row).as_i64() {
                Some(..=0) => bail!(
                    InvalidArgumentForNthValueFunction,
                    "argument of nth_value must be greater than zero"
                ),
                place => place.and_then(|place| frame.nth(place as usize - 1)),
            },
        };
        Ok(row.map(|row| self.argument(columns, 0, row)).into())
    }
}

/// The first `rows % tiles` tiles have one row more than the others.
fn tile(tiles: i64, row: i64, rows: i64) -> i32 {
    let (size, larger) = (rows / tiles, rows % tiles);
    let index = if row < larger * (size + 1) {
        row / (size + 1)
    } else {
        (row - larger) / size
    };
    index as i32 + 1
}

impl PartitionEvaluator for Evaluator {
    fn uses_window_frame(&self) -> bool {
        use WindowFunction::{FirstValue, LastValue, NthValue};
        matches!(self.which, Some(FirstValue | LastValue | NthValue))
    }

    fn evaluate_all(&mut self, columns: &[ArrayRef], rows: usize) -> DataFusionResult<ArrayRef> {
        Ok(match self.which {
            Some(WindowFunction::Ntile) => self.tiles(columns, rows)?,
            _ => self.neighbours(columns, rows)?,
        })
    }

    fn evaluate(
        &mut self,
        columns: &[ArrayRef],
        frame: &Range<usize>,
    ) -> DataFusionResult<ScalarValue> {
        let value = self.in_frame(columns, frame.clone())?;
        self.row += 1;
        Ok(value.to_scalar(&self.call.returns)?)
    }
}
