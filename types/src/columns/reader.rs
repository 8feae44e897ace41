//! Reads many values of one column, and looks at its type only once.

use datafusion::arrow::array::{Array, AsArray, StringArray};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::datatypes::{
    Date32Type, Float64Type, Int32Type, Int64Type, TimestampMicrosecondType,
};

use crate::{Type, Value};

#[derive(Debug)]
pub struct ColumnReader<'a> {
    nulls: Option<&'a NullBuffer>,
    values: Values<'a>,
}

#[derive(Debug)]
enum Values<'a> {
    Int4(&'a [i32]),
    Int8(&'a [i64]),
    Float8(&'a [f64]),
    Date(&'a [i32]),
    Timestamp(&'a [i64]),
    Timestamptz(&'a [i64]),
    Text(&'a StringArray),
    Other(&'a dyn Array, &'a Type),
}

impl<'a> ColumnReader<'a> {
    /// # Panics
    /// If the column is not held as [`Type::arrow`] says.
    pub fn new(array: &'a dyn Array, ty: &'a Type) -> Self {
        let micros = || array.as_primitive::<TimestampMicrosecondType>().values();
        let values = match ty {
            Type::Int4 => Values::Int4(array.as_primitive::<Int32Type>().values()),
            Type::Int8 => Values::Int8(array.as_primitive::<Int64Type>().values()),
            Type::Float8 => Values::Float8(array.as_primitive::<Float64Type>().values()),
            Type::Date => Values::Date(array.as_primitive::<Date32Type>().values()),
            Type::Timestamp => Values::Timestamp(micros()),
            Type::Timestamptz => Values::Timestamptz(micros()),
            Type::Text | Type::Varchar(_) | Type::Json | Type::Jsonb => {
                Values::Text(array.as_string())
            }
            _ => Values::Other(array, ty),
        };
        Self {
            nulls: array.nulls(),
            values,
        }
    }

    /// Sets `value` to what [`Value::at`] gives, and reuses its memory.
    #[inline]
    pub fn read(&self, row: usize, value: &mut Value) {
        *value = match self.values {
            _ if self.nulls.is_some_and(|nulls| nulls.is_null(row)) => Value::Null,
            Values::Int4(values) => Value::Int4(values[row]),
            Values::Int8(values) => Value::Int8(values[row]),
            Values::Float8(values) => Value::Float8(values[row]),
            Values::Date(values) => Value::Date(values[row]),
            Values::Timestamp(values) => Value::Timestamp(values[row]),
            Values::Timestamptz(values) => Value::Timestamptz(values[row]),
            Values::Text(texts) => match value {
                Value::Text(text) => return texts.value(row).clone_into(text),
                _ => texts.value(row).into(),
            },
            Values::Other(array, ty) => Value::at(array, row, ty),
        };
    }
}
