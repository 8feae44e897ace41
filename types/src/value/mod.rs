//! A single SQL value, and its text and binary formats.

mod array_text;
mod binary;
mod input;
mod output;
mod sort_key;
mod to_json;

pub use input::parse_bytea;

use crate::{Error, Interval, Numeric, Result, Type};

/// A value; what it means depends on the [`Type`] that goes with it.
///
/// `==` compares representations. SQL's equality and order are those of [`Value::sort_key`].
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Null,
    Bool(bool),
    Int2(i16),
    Int4(i32),
    Int8(i64),
    Float4(f32),
    Float8(f64),
    Numeric(Numeric),
    /// Any string type, and the canonical text of inet, cidr, uuid, json and jsonb.
    Text(String),
    Bytea(Vec<u8>),
    /// Days since 1970-01-01; the extremes are the infinities.
    Date(i32),
    /// Microseconds since midnight.
    Time(i64),
    /// Microseconds since 1970-01-01; the extremes are the infinities.
    Timestamp(i64),
    /// Unix microseconds; the extremes are the infinities.
    Timestamptz(i64),
    Interval(Interval),
    /// An oid or xid.
    Oid(u32),
    /// A `regclass`, `regtype` or similar: the oid and the name that it prints as.
    Reg(u32, String),
    /// An array, `int2vector` or `oidvector`.
    Array(Vec<Value>),
    Record(Vec<Value>),
}

impl Value {
    pub fn is_null(&self) -> bool {
        matches!(self, Value::Null)
    }

    pub fn as_str(&self) -> Option<&str> {
        match self {
            Value::Text(text) => Some(text),
            _ => None,
        }
    }

    /// An integer, an oid, or the days or microseconds of a date or time.
    pub fn as_i64(&self) -> Option<i64> {
        match *self {
            Value::Int2(value) => Some(value.into()),
            Value::Int4(value) | Value::Date(value) => Some(value.into()),
            Value::Int8(value)
            | Value::Time(value)
            | Value::Timestamp(value)
            | Value::Timestamptz(value) => Some(value),
            Value::Oid(oid) | Value::Reg(oid, _) => Some(oid.into()),
            _ => None,
        }
    }

    /// A real or double precision value.
    pub fn as_f64(&self) -> Option<f64> {
        match *self {
            Value::Float4(value) => Some(value.into()),
            Value::Float8(value) => Some(value),
            _ => None,
        }
    }

    /// `value` as the integer type `ty`, or an error if it is out of range.
    pub fn integer(value: impl Into<i128>, ty: &Type) -> Result<Value> {
        let value = value.into();
        let fitted = match ty {
            Type::Int2 => value.try_into().map(Value::Int2),
            Type::Int4 => value.try_into().map(Value::Int4),
            _ => value.try_into().map(Value::Int8),
        };
        fitted.map_err(|_| Error::out_of_range(ty))
    }

    /// About how much memory it takes beyond its own size.
    #[inline]
    pub fn heap_bytes(&self) -> usize {
        match self {
            Value::Text(text) | Value::Reg(_, text) => text.len(),
            Value::Bytea(bytes) => bytes.len(),
            Value::Numeric(number) => number.heap_bytes(),
            Value::Array(items) | Value::Record(items) => {
                size_of_val(&items[..]) + items.iter().map(Value::heap_bytes).sum::<usize>()
            }
            _ => 0,
        }
    }

    /// The `regtype` of a type.
    pub fn regtype(ty: &Type) -> Value {
        Value::Reg(ty.oid(), ty.base().to_string())
    }
}

macro_rules! value_from {
    ($($source:ty => $variant:ident),*) => {$(
        impl From<$source> for Value {
            fn from(value: $source) -> Self { Value::$variant(value.into()) }
        }
    )*};
}
value_from!(bool => Bool, i16 => Int2, i32 => Int4, i64 => Int8, u32 => Oid, Numeric => Numeric);
value_from!(String => Text, &str => Text, Vec<u8> => Bytea, Interval => Interval, Vec<Value> => Array);

// Arrow orders floats by their bits, so only the one positive NaN sorts last and equals itself.
impl From<f32> for Value {
    fn from(value: f32) -> Self {
        Value::Float4(if value.is_nan() { f32::NAN } else { value })
    }
}

impl From<f64> for Value {
    fn from(value: f64) -> Self {
        Value::Float8(if value.is_nan() { f64::NAN } else { value })
    }
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Value::Null, Into::into)
    }
}
