//! Computes whole columns of the common functions, without a [`Value`] for each row. The row bodies
//! define the answers, and a test holds each kernel to them.

pub(crate) mod json;
pub(crate) mod like;
pub(crate) mod numeric;
#[cfg(test)]
pub(crate) mod tests;
pub(crate) mod text;
pub(crate) mod time;

use std::ops::Deref;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayAccessor, ArrayRef, AsArray, BinaryArray, StringArray};
use datafusion::arrow::buffer::{NullBuffer, OffsetBuffer};
use datafusion::arrow::compute::{CastOptions, cast, cast_with_options};
use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::ColumnarValue;
use elastigres_types::{Result, Type, Value, check_column_size};

use crate::call::Call;

/// The arguments of a call on many rows. At least one is a column.
pub(crate) struct Columns<'a> {
    pub(crate) values: &'a [ColumnarValue],
    pub(crate) call: &'a Call,
    pub(crate) rows: usize,
}

impl Deref for Columns<'_> {
    type Target = [ColumnarValue];

    fn deref(&self) -> &[ColumnarValue] {
        self.values
    }
}

impl Columns<'_> {
    /// The arguments, with NULL in place of the one at `varying`. `None` unless all the others are
    /// constants that are not NULL.
    pub(crate) fn constants_beside(&self, varying: usize) -> Option<Vec<Value>> {
        let args = self.values.iter().zip(&self.call.args).enumerate();
        args.map(|(at, (arg, ty))| match arg {
            _ if at == varying => Some(Value::Null),
            ColumnarValue::Scalar(scalar) if !scalar.is_null() => {
                Value::from_scalar(scalar, ty).ok()
            }
            _ => None,
        })
        .collect()
    }

    /// The rows in which some argument is NULL.
    fn nulls(&self) -> Option<NullBuffer> {
        self.values.iter().fold(None, |nulls, arg| match arg {
            ColumnarValue::Array(column) => NullBuffer::union(nulls.as_ref(), column.nulls()),
            ColumnarValue::Scalar(scalar) if scalar.is_null() => {
                Some(NullBuffer::new_null(self.rows))
            }
            ColumnarValue::Scalar(_) => nulls,
        })
    }

    fn converted(&self, at: usize, to: &DataType) -> Result<Argument> {
        Ok(Argument {
            column: cast(&self[at].to_array(1)?, to)?,
            is_constant: matches!(self[at], ColumnarValue::Scalar(_)),
        })
    }
}

/// A column, or a constant as a column of one row.
struct Argument {
    column: ArrayRef,
    is_constant: bool,
}

impl Argument {
    /// Gives the value in a row that is not NULL.
    fn reader<'a, A: ArrayAccessor + 'a>(
        &'a self,
        view: impl FnOnce(&'a ArrayRef) -> A,
    ) -> impl Fn(usize) -> A::Item + 'a {
        let values = view(&self.column);
        move |row| values.value(if self.is_constant { 0 } else { row })
    }

    fn texts<'a>(&'a self) -> impl Fn(usize) -> &'a str {
        self.reader(|column| column.as_string::<i32>())
    }
}

/// Has `write` append the bytes of each row that is not NULL. `None` if it gives that for a row.
fn byte_strings(
    rows: usize,
    nulls: Option<NullBuffer>,
    mut write: impl FnMut(usize, &mut Vec<u8>) -> Result<Option<()>>,
) -> Result<Option<BinaryArray>> {
    let (mut bytes, mut offsets) = (Vec::with_capacity(8 * rows), Vec::with_capacity(rows + 1));
    offsets.push(0);
    for row in 0..rows {
        let is_present = nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
        if is_present && write(row, &mut bytes)?.is_none() {
            return Ok(None);
        }
        if bytes.len() > i32::MAX as usize {
            check_column_size(bytes.len())?;
        }
        offsets.push(bytes.len() as i32);
    }
    // Operators count a column by the memory that it takes, and not by what it holds.
    bytes.shrink_to_fit();
    let offsets = OffsetBuffer::new(offsets.into());
    Ok(Some(BinaryArray::new(offsets, bytes.into(), nulls)))
}

/// The same for text.
fn strings(
    rows: usize,
    nulls: Option<NullBuffer>,
    write: impl FnMut(usize, &mut Vec<u8>) -> Result<Option<()>>,
) -> Result<Option<ColumnarValue>> {
    let texts = byte_strings(rows, nulls, write)?.map(StringArray::try_from_binary);
    Ok(texts.transpose()?.map(column))
}

/// Arrow's cast. `None` if a value does not fit, so that the row body raises the error.
pub(crate) fn checked_cast(values: &dyn Array, to: &Type) -> Option<ColumnarValue> {
    let strict = CastOptions {
        safe: false,
        ..CastOptions::default()
    };
    cast_with_options(values, &to.arrow(), &strict)
        .ok()
        .map(ColumnarValue::Array)
}

fn column(array: impl Array + 'static) -> ColumnarValue {
    ColumnarValue::Array(Arc::new(array))
}
