//! Functions on columns of text.

use datafusion::arrow::array::{AsArray, Int64Array};
use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::ColumnarValue;
use elastigres_types::{Result, stopping};

use super::numeric::complete;
use super::{Columns, checked_cast, strings};
use crate::Args;

/// Gives a part of its text. The first of the `Args` is not to be read.
pub(crate) type Cut = for<'t> fn(&'t str, &Args) -> Result<&'t str>;

/// `change` edits a copy of each text in place.
pub(crate) fn changed(args: &Columns, change: fn(&mut [u8])) -> Result<Option<ColumnarValue>> {
    let texts = args.converted(0, &DataType::Utf8)?;
    let text = texts.texts();
    strings(args.rows, args.nulls(), |row, out| {
        let start = out.len();
        out.extend_from_slice(text(row).as_bytes());
        change(&mut out[start..]);
        Ok(Some(()))
    })
}

/// Each argument is a text or an integer.
pub(crate) fn concatenated(args: &Columns) -> Result<Option<ColumnarValue>> {
    let (left, right) = (
        args.converted(0, &DataType::Utf8)?,
        args.converted(1, &DataType::Utf8)?,
    );
    let (left, right) = (left.texts(), right.texts());
    strings(args.rows, args.nulls(), |row, out| {
        out.extend_from_slice(left(row).as_bytes());
        out.extend_from_slice(right(row).as_bytes());
        Ok(Some(()))
    })
}

pub(crate) fn cut(args: &Columns, cut: Cut) -> Result<Option<ColumnarValue>> {
    let Some(constants) = args.constants_beside(0) else {
        return Ok(None);
    };
    let (texts, others) = (
        args.converted(0, &DataType::Utf8)?,
        args.call.with(&constants),
    );
    let text = texts.texts();
    strings(args.rows, args.nulls(), |row, out| {
        stopping::check()?;
        out.extend_from_slice(cut(text(row), &others)?.as_bytes());
        Ok(Some(()))
    })
}

/// `None` unless every text is just the digits of a number that fits.
pub(crate) fn integers(args: &Columns) -> Result<Option<ColumnarValue>> {
    let (texts, nulls) = (args[0].to_array(1)?, args.nulls());
    let numbers = texts
        .as_string::<i32>()
        .iter()
        .map(|text| text?.parse().ok());
    let Some(numbers) = complete::<i64>(numbers, nulls.as_ref()) else {
        return Ok(None);
    };
    let numbers = Int64Array::new(numbers.into(), nulls);
    Ok(checked_cast(&numbers, &args.call.returns))
}
