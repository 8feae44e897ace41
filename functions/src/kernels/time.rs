//! Functions on columns of dates, timestamps and intervals.

use datafusion::arrow::array::{AsArray, Int64Array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type, Int64Type};
use datafusion::logical_expr::ColumnarValue;
use elastigres_types::numeric::Compact;
use elastigres_types::{Interval, Result};

use super::numeric::{Decimals, complete};
use super::{Argument, Columns, byte_strings, column};

impl Argument {
    /// Days or microseconds.
    fn moments(&self) -> impl Fn(usize) -> i64 {
        self.reader(|column| column.as_primitive::<Int64Type>())
    }

    fn intervals(&self) -> impl Fn(usize) -> Interval {
        let bytes = self.reader(|column| column.as_binary::<i32>());
        move |row| Interval::from_bytes(bytes(row)).unwrap_or_default()
    }
}

/// Turns each day or instant of the argument `at` into another.
pub(crate) fn converted(
    args: &Columns,
    at: usize,
    convert: impl Fn(i64) -> Result<i64>,
) -> Result<Option<ColumnarValue>> {
    let moments = args.converted(at, &DataType::Int64)?;
    let moment = moments.moments();
    moments_by_row(args, |row| convert(moment(row)))
}

/// The argument `at` is a day or an instant, and the other is an interval.
pub(crate) fn shifted(
    args: &Columns,
    at: usize,
    shift: impl Fn(i64, Interval) -> Result<i64>,
) -> Result<Option<ColumnarValue>> {
    let (moments, lengths) = (
        args.converted(at, &DataType::Int64)?,
        args.converted(1 - at, &DataType::Binary)?,
    );
    let (moment, length) = (moments.moments(), lengths.intervals());
    moments_by_row(args, |row| shift(moment(row), length(row)))
}

/// The argument `at` is an interval, and the other is a factor.
pub(crate) fn multiplied(args: &Columns, at: usize) -> Result<Option<ColumnarValue>> {
    let (lengths, factors) = (
        args.converted(at, &DataType::Binary)?,
        args.converted(1 - at, &DataType::Float64)?,
    );
    let length = lengths.intervals();
    let factor = factors.reader(|column| column.as_primitive::<Float64Type>());
    let products = byte_strings(args.rows, args.nulls(), |row, out| {
        let factor = factor(row);
        out.extend(length(row).scale(|part| part * factor)?.to_bytes());
        Ok(Some(()))
    })?;
    Ok(products.map(column))
}

/// A number for each day or instant of the second argument, if `field` has one for all.
pub(crate) fn fields(
    args: &Columns,
    field: impl Fn(i64) -> Option<Compact>,
) -> Result<Option<ColumnarValue>> {
    let (moments, nulls) = (args.converted(1, &DataType::Int64)?, args.nulls());
    let moments = moments.column.as_primitive::<Int64Type>().iter();
    match complete(moments.map(|moment| field(moment?)), nulls.as_ref()) {
        Some(fields) => Decimals::new(fields, nulls).write(&args.call.returns),
        None => Ok(None),
    }
}

fn moments_by_row(
    args: &Columns,
    moment: impl Fn(usize) -> Result<i64>,
) -> Result<Option<ColumnarValue>> {
    let (mut moments, nulls) = (vec![0; args.rows], args.nulls());
    for (row, slot) in moments.iter_mut().enumerate() {
        if nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)) {
            *slot = moment(row)?;
        }
    }
    let moments = Int64Array::new(moments.into(), nulls);
    let typed = cast(&moments, &args.call.returns.arrow())?;
    Ok(Some(ColumnarValue::Array(typed)))
}
