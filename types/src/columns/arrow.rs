//! Moves values into and out of Arrow columns.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BinaryBuilder, BooleanBuilder, Date32Builder, Float32Builder,
    Float64Builder, Int16Builder, Int32Builder, Int64Builder, ListArray, NullBufferBuilder,
    StringBuilder, StructArray, Time64MicrosecondBuilder, TimestampMicrosecondBuilder,
    UInt32Builder,
};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::datatypes::{
    DataType, Date32Type, Field, Fields, Float32Type, Float64Type, Int16Type, Int32Type, Int64Type,
    Time64MicrosecondType, TimestampMicrosecondType, UInt32Type,
};
use datafusion::common::ScalarValue;

use crate::sql_type::record_fields;
use crate::{Interval, Numeric, Result, Type, Value, bail};

/// A reg* value is held as its oid, padded to this width so that it sorts, and then its name.
const REG_OID_DIGITS: usize = 10;

impl Value {
    /// The value in one row of a column of type `ty`.
    ///
    /// # Panics
    /// If the column is not held as [`Type::arrow`] says.
    pub fn at(array: &dyn Array, row: usize, ty: &Type) -> Value {
        if array.is_null(row) {
            return Value::Null;
        }
        let text = || array.as_string::<i32>().value(row);
        let micros = || array.as_primitive::<TimestampMicrosecondType>().value(row);
        match ty {
            Type::Bool => Value::Bool(array.as_boolean().value(row)),
            Type::Int2 => Value::Int2(array.as_primitive::<Int16Type>().value(row)),
            Type::Int4 => Value::Int4(array.as_primitive::<Int32Type>().value(row)),
            Type::Int8 => Value::Int8(array.as_primitive::<Int64Type>().value(row)),
            Type::Float4 => Value::Float4(array.as_primitive::<Float32Type>().value(row)),
            Type::Float8 => Value::Float8(array.as_primitive::<Float64Type>().value(row)),
            Type::Oid | Type::Xid => Value::Oid(array.as_primitive::<UInt32Type>().value(row)),
            Type::Numeric(_) => Value::Numeric(
                text()
                    .parse::<Numeric>()
                    .expect("a numeric column holds numbers"),
            ),
            Type::Bytea => Value::Bytea(array.as_binary::<i32>().value(row).to_vec()),
            Type::Interval => Interval::from_bytes(array.as_binary::<i32>().value(row)).into(),
            Type::Date => Value::Date(array.as_primitive::<Date32Type>().value(row)),
            Type::Time => Value::Time(array.as_primitive::<Time64MicrosecondType>().value(row)),
            Type::Timestamp => Value::Timestamp(micros()),
            Type::Timestamptz => Value::Timestamptz(micros()),
            Type::Record(columns) => Value::Record(
                array
                    .as_struct()
                    .columns()
                    .iter()
                    .zip(columns.iter())
                    .map(|(array, column)| Value::at(array, row, &column.ty))
                    .collect(),
            ),
            _ if ty.is_reg() => {
                let (oid, name) = text().split_at(REG_OID_DIGITS);
                Value::Reg(
                    oid.parse().expect("a reg* value starts with its oid"),
                    name.to_owned(),
                )
            }
            _ => match ty.element() {
                Some(element) => {
                    let list = array.as_list::<i32>();
                    let rows =
                        list.value_offsets()[row] as usize..list.value_offsets()[row + 1] as usize;
                    Value::Array(
                        rows.map(|row| Value::at(list.values(), row, element))
                            .collect(),
                    )
                }
                None => Value::Text(text().to_owned()),
            },
        }
    }

    /// The value of a literal of type `ty`.
    pub fn from_scalar(scalar: &ScalarValue, ty: &Type) -> Result<Value> {
        if scalar.is_null() {
            return Ok(Value::Null);
        }
        if scalar.data_type() != ty.arrow() {
            bail!(InternalError, "the literal {scalar:?} is not of type {ty}");
        }
        Ok(Value::at(&scalar.to_array()?, 0, ty))
    }

    /// The value as a literal of type `ty`.
    pub fn to_scalar(&self, ty: &Type) -> Result<ScalarValue> {
        Ok(match self {
            Value::Bool(value) => ScalarValue::from(*value),
            Value::Int4(value) => ScalarValue::from(*value),
            Value::Int8(value) => ScalarValue::from(*value),
            Value::Text(text) => ScalarValue::from(text.as_str()),
            _ => ScalarValue::try_from_array(&ColumnBuilder::collect(ty, [self.clone()])?, 0)?,
        })
    }
}

/// Builds a column of one type from values.
#[derive(Debug)]
pub struct ColumnBuilder(Builder);

#[derive(Debug)]
enum Builder {
    Bool(BooleanBuilder),
    Int2(Int16Builder),
    Int4(Int32Builder),
    Int8(Int64Builder),
    Float4(Float32Builder),
    Float8(Float64Builder),
    Oid(UInt32Builder),
    Text(StringBuilder),
    Binary(BinaryBuilder),
    Date(Date32Builder),
    Time(Time64MicrosecondBuilder),
    Timestamp(TimestampMicrosecondBuilder),
    List {
        items: Box<ColumnBuilder>,
        lengths: Vec<usize>,
        nulls: NullBufferBuilder,
    },
    Record {
        fields: Fields,
        columns: Vec<ColumnBuilder>,
        nulls: NullBufferBuilder,
    },
}

impl ColumnBuilder {
    pub fn new(ty: &Type) -> Self {
        let nulls = NullBufferBuilder::new(0);
        if let Some(element) = ty.element() {
            return Self(Builder::List {
                items: Box::new(Self::new(element)),
                lengths: Vec::new(),
                nulls,
            });
        }
        if let Type::Record(columns) = ty {
            return Self(Builder::Record {
                fields: record_fields(columns),
                columns: columns.iter().map(|column| Self::new(&column.ty)).collect(),
                nulls,
            });
        }
        Self(match ty.arrow() {
            DataType::Boolean => Builder::Bool(BooleanBuilder::with_capacity(0)),
            DataType::Int16 => Builder::Int2(Int16Builder::with_capacity(0)),
            DataType::Int32 => Builder::Int4(Int32Builder::with_capacity(0)),
            DataType::Int64 => Builder::Int8(Int64Builder::with_capacity(0)),
            DataType::Float32 => Builder::Float4(Float32Builder::with_capacity(0)),
            DataType::Float64 => Builder::Float8(Float64Builder::with_capacity(0)),
            DataType::UInt32 => Builder::Oid(UInt32Builder::with_capacity(0)),
            DataType::Binary => Builder::Binary(BinaryBuilder::with_capacity(0, 0)),
            DataType::Date32 => Builder::Date(Date32Builder::with_capacity(0)),
            DataType::Time64(_) => Builder::Time(Time64MicrosecondBuilder::with_capacity(0)),
            DataType::Timestamp(_, zone) => Builder::Timestamp(
                TimestampMicrosecondBuilder::with_capacity(0).with_timezone_opt(zone),
            ),
            _ => Builder::Text(StringBuilder::with_capacity(0, 0)),
        })
    }

    /// A column of the given values.
    pub fn collect(ty: &Type, values: impl IntoIterator<Item = Value>) -> Result<ArrayRef> {
        let mut builder = Self::new(ty);
        values
            .into_iter()
            .try_for_each(|value| builder.push(value))?;
        Ok(builder.finish())
    }

    /// Appends a value of the column's type, or NULL.
    #[inline]
    pub fn push(&mut self, value: Value) -> Result<()> {
        match (&mut self.0, value) {
            (_, Value::Null) => self.push_null(),
            (Builder::Bool(builder), Value::Bool(value)) => builder.append_value(value),
            (Builder::Int2(builder), Value::Int2(value)) => builder.append_value(value),
            (Builder::Int4(builder), Value::Int4(value)) => builder.append_value(value),
            (Builder::Int8(builder), Value::Int8(value)) => builder.append_value(value),
            (Builder::Float4(builder), Value::Float4(value)) => builder.append_value(value),
            (Builder::Float8(builder), Value::Float8(value)) => builder.append_value(value),
            (Builder::Oid(builder), Value::Oid(value)) => builder.append_value(value),
            (Builder::Text(_), Value::Text(text)) => self.push_str(&text)?,
            (Builder::Text(_), Value::Numeric(number)) => self.push_str(&number.to_string())?,
            (Builder::Text(_), Value::Reg(oid, name)) => {
                self.push_str(&format!("{oid:0REG_OID_DIGITS$}{name}"))?
            }
            (Builder::Binary(builder), Value::Bytea(bytes)) => {
                check_column_size(builder.values_slice().len() + bytes.len())?;
                builder.append_value(bytes);
            }
            (Builder::Binary(builder), Value::Interval(interval)) => {
                builder.append_value(interval.to_bytes())
            }
            (Builder::Date(builder), Value::Date(days)) => builder.append_value(days),
            (Builder::Time(builder), Value::Time(micros)) => builder.append_value(micros),
            (
                Builder::Timestamp(builder),
                Value::Timestamp(micros) | Value::Timestamptz(micros),
            ) => builder.append_value(micros),
            (
                Builder::List {
                    items,
                    lengths,
                    nulls,
                },
                Value::Array(values),
            ) => {
                lengths.push(values.len());
                nulls.append_non_null();
                values.into_iter().try_for_each(|value| items.push(value))?;
            }
            (Builder::Record { columns, nulls, .. }, Value::Record(values))
                if values.len() == columns.len() =>
            {
                nulls.append_non_null();
                columns
                    .iter_mut()
                    .zip(values)
                    .try_for_each(|(column, value)| column.push(value))?;
            }
            (_, value) => bail!(InternalError, "{value:?} is not of its column's type"),
        }
        Ok(())
    }

    /// Appends to a column that is held as text, without an allocation.
    pub fn push_str(&mut self, text: &str) -> Result<()> {
        let Builder::Text(builder) = &mut self.0 else {
            bail!(InternalError, "text is not of its column's type");
        };
        check_column_size(builder.values_slice().len() + text.len())?;
        builder.append_value(text);
        Ok(())
    }

    pub fn push_null(&mut self) {
        match &mut self.0 {
            Builder::Bool(builder) => builder.append_null(),
            Builder::Int2(builder) => builder.append_null(),
            Builder::Int4(builder) => builder.append_null(),
            Builder::Int8(builder) => builder.append_null(),
            Builder::Float4(builder) => builder.append_null(),
            Builder::Float8(builder) => builder.append_null(),
            Builder::Oid(builder) => builder.append_null(),
            Builder::Text(builder) => builder.append_null(),
            Builder::Binary(builder) => builder.append_null(),
            Builder::Date(builder) => builder.append_null(),
            Builder::Time(builder) => builder.append_null(),
            Builder::Timestamp(builder) => builder.append_null(),
            Builder::List { lengths, nulls, .. } => {
                lengths.push(0);
                nulls.append_null();
            }
            Builder::Record { columns, nulls, .. } => {
                columns.iter_mut().for_each(Self::push_null);
                nulls.append_null();
            }
        }
    }

    /// Gives the column and leaves the builder empty.
    pub fn finish(&mut self) -> ArrayRef {
        match &mut self.0 {
            Builder::Bool(builder) => Arc::new(builder.finish()),
            Builder::Int2(builder) => Arc::new(builder.finish()),
            Builder::Int4(builder) => Arc::new(builder.finish()),
            Builder::Int8(builder) => Arc::new(builder.finish()),
            Builder::Float4(builder) => Arc::new(builder.finish()),
            Builder::Float8(builder) => Arc::new(builder.finish()),
            Builder::Oid(builder) => Arc::new(builder.finish()),
            Builder::Text(builder) => Arc::new(builder.finish()),
            Builder::Binary(builder) => Arc::new(builder.finish()),
            Builder::Date(builder) => Arc::new(builder.finish()),
            Builder::Time(builder) => Arc::new(builder.finish()),
            Builder::Timestamp(builder) => Arc::new(builder.finish()),
            Builder::List {
                items,
                lengths,
                nulls,
            } => {
                let items = items.finish();
                let field = Arc::new(Field::new_list_field(items.data_type().clone(), true));
                Arc::new(ListArray::new(
                    field,
                    OffsetBuffer::from_lengths(lengths.drain(..)),
                    items,
                    nulls.finish(),
                ))
            }
            Builder::Record { columns, nulls, .. } if columns.is_empty() => {
                Arc::new(StructArray::new_empty_fields(nulls.len(), nulls.finish()))
            }
            Builder::Record {
                fields,
                columns,
                nulls,
            } => Arc::new(StructArray::new(
                fields.clone(),
                columns.iter_mut().map(Self::finish).collect(),
                nulls.finish(),
            )),
        }
    }
}

/// Arrow's builders panic once their 32-bit offsets overflow.
pub fn check_column_size(bytes: usize) -> Result<()> {
    if i32::try_from(bytes).is_err() {
        bail!(
            ProgramLimitExceeded,
            "one column of a batch of rows exceeds 2 GB"
        );
    }
    Ok(())
}
