//! SQL types and values, as PostgreSQL reads them.

use jiff::Timestamp;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Type {
    Bool,
    Int2,
    Int4,
    Int8,
    Numeric,
    Float4,
    Float8,
    Text,
    Date,
    Timestamp,
    Timestamptz,
    Inet,
    Jsonb,
    TextArray,
    Int8Array,
}

impl Type {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Type::Bool => "boolean",
            Type::Int2 => "smallint",
            Type::Int4 => "integer",
            Type::Int8 => "bigint",
            Type::Numeric => "numeric",
            Type::Float4 => "real",
            Type::Float8 => "float8",
            Type::Text => "text",
            Type::Date => "date",
            Type::Timestamp => "timestamp",
            Type::Timestamptz => "timestamptz",
            Type::Inet => "inet",
            Type::Jsonb => "jsonb",
            Type::TextArray => "text[]",
            Type::Int8Array => "bigint[]",
        }
    }

    pub(crate) fn is_integer(self) -> bool {
        matches!(self, Type::Int2 | Type::Int4 | Type::Int8)
    }

    pub(crate) fn is_float(self) -> bool {
        matches!(self, Type::Float4 | Type::Float8)
    }

    pub(crate) fn is_number(self) -> bool {
        self.is_integer() || self.is_float() || self == Type::Numeric
    }

    pub(crate) fn is_time(self) -> bool {
        matches!(self, Type::Date | Type::Timestamp | Type::Timestamptz)
    }

    pub(crate) fn is_scalar(self) -> bool {
        self != Type::Jsonb && self.element().is_none()
    }

    pub(crate) fn element(self) -> Option<Type> {
        match self {
            Type::TextArray => Some(Type::Text),
            Type::Int8Array => Some(Type::Int8),
            _ => None,
        }
    }

    pub(crate) fn compares_with(self, other: Type) -> bool {
        (self == other && self.is_scalar())
            || (self.is_number() && other.is_number())
            || (self.is_time() && other.is_time())
    }

    pub(crate) fn holds(self, integer: i128) -> bool {
        match self {
            Type::Int2 => i16::try_from(integer).is_ok(),
            Type::Int4 => i32::try_from(integer).is_ok(),
            Type::Int8 => i64::try_from(integer).is_ok(),
            _ => true,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Value {
    Bool(bool),
    Integer(i128),
    Float(f64),
    /// Also addresses and JSON.
    Text(String),
    Instant(Timestamp),
    Array(Vec<Option<Value>>),
}

impl Value {
    /// The text that PostgreSQL's input function for `ty` turns into this value.
    pub(crate) fn input(&self, ty: Type) -> String {
        match self {
            Value::Bool(value) => value.to_string(),
            Value::Integer(value) => value.to_string(),
            Value::Float(value) if ty == Type::Float4 => format!("{:?}", *value as f32),
            Value::Float(value) => format!("{value:?}"),
            Value::Text(value) => value.clone(),
            Value::Instant(value) => value.to_string(),
            Value::Array(elements) => {
                let element = |element: &Option<Value>| match element {
                    None => "NULL".to_owned(),
                    Some(value) => {
                        let text = value.input(ty).replace('\\', r"\\").replace('"', "\\\"");
                        format!("\"{text}\"")
                    }
                };
                let elements: Vec<_> = elements.iter().map(element).collect();
                format!("{{{}}}", elements.join(","))
            }
        }
    }
}

/// A string constant.
pub(crate) fn quote(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}
