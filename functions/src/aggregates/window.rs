//! The window functions that are no aggregates.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Result as DataFusionResult, ScalarValue};
use datafusion::functions_window::{cume_dist, rank, row_number};
use datafusion::logical_expr::function::{PartitionEvaluatorArgs, WindowUDFFieldArgs};
use datafusion::logical_expr::{PartitionEvaluator, Signature, WindowUDF, WindowUDFImpl};
use elastigres_types::{ColumnBuilder, Result, Value, bail, stopping};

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

    fn in_partition(&self, columns: &[ArrayRef], row: usize, rows: usize) -> Result<Value> {
        stopping::check()?;
        if self.which == Some(WindowFunction::Ntile) {
            return self
                .argument(columns, 0, 0)
                .as_i64()
                .map_or(Ok(Value::Null), |tiles| {
                    tile(tiles, row as i64, rows as i64)
                });
        }
        let Some(offset) = self.argument(columns, 1, row).as_i64() else {
            return Ok(Value::Null);
        };
        let looks_back = self.which == Some(WindowFunction::Lag);
        let other = row
            .checked_add_signed(if looks_back { -offset } else { offset } as isize)
            .filter(|other| *other < rows);
        Ok(other.map_or_else(
            || self.argument(columns, 2, row),
            |other| self.argument(columns, 0, other),
        ))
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
fn tile(tiles: i64, row: i64, rows: i64) -> Result<Value> {
    if tiles <= 0 {
        bail!(
            InvalidArgumentForNtileFunction,
            "argument of ntile must be greater than zero"
        );
    }
    let (size, larger) = (rows / tiles, rows % tiles);
    let index = if row < larger * (size + 1) {
        row / (size + 1)
    } else {
        (row - larger) / size
    };
    Ok(Value::Int4(index as i32 + 1))
}

impl PartitionEvaluator for Evaluator {
    fn uses_window_frame(&self) -> bool {
        use WindowFunction::{FirstValue, LastValue, NthValue};
        matches!(self.which, Some(FirstValue | LastValue | NthValue))
    }

    fn evaluate_all(&mut self, columns: &[ArrayRef], rows: usize) -> DataFusionResult<ArrayRef> {
        let values = (0..rows)
            .map(|row| self.in_partition(columns, row, rows))
            .collect::<Result<Vec<_>>>()?;
        Ok(ColumnBuilder::collect(&self.call.returns, values)?)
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
