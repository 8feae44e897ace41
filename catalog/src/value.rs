//! Turns what a document or the index holds into SQL values, coercing as the index does.

use std::net::IpAddr;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_PAD_INDIFFERENT;
use elastigres_cluster::json::Scalar;
use elastigres_types::{Numeric, Type, Value, Zone};

use crate::{FieldKind, date};

const MICROS_PER_DAY: i64 = 86_400_000_000;

impl FieldKind {
    /// A value of `_source` as type `ty`; `None` if the index would call it malformed.
    pub fn source_value(&self, scalar: &Scalar<'_>, ty: &Type) -> Option<Value> {
        let Some(text) = scalar.as_text() else {
            return Some(Value::Null);
        };
        let value = match self {
            Self::Text => return typed_text(text, ty),
            Self::Boolean { lenient } => Value::Bool(boolean(text, *lenient)?),
            Self::Binary => Value::Bytea(STANDARD_PAD_INDIFFERENT.decode(text).ok()?),
            Self::Ip => typed_text(&ip_address(text)?.to_string(), &Type::Inet)?,
            Self::Date { format, nanos } => {
                let micros = format.parse(text)?;
                Value::Timestamptz(if *nanos {
                    micros
                } else {
                    micros - micros.rem_euclid(1000)
                })
            }
            _ if text.is_empty() => return Some(Value::Null),
            Self::Integer { bits } => integer(whole_number(scalar)?.try_into().ok()?, *bits)?,
            Self::UnsignedLong => Numeric::from(u64::try_from(whole_number(scalar)?).ok()?).into(),
            // A declared numeric has all its digits only here.
            Self::Double if matches!(ty, Type::Numeric(_)) => return typed_text(text, ty),
            Self::Float | Self::Vector => Value::from(float(text)?),
            Self::HalfFloat => Value::from(
                Some(half::f16::from_f32(text.trim().parse().ok()?))
                    .filter(|half| half.is_finite())?
                    .to_f32(),
            ),
            Self::Double => Value::from(text.trim().parse::<f64>().ok()?),
            Self::ScaledFloat { factor } => {
                Value::from(java_round(text.trim().parse::<f64>().ok()? * factor) as f64 / factor)
            }
            Self::Point(_) | Self::Json { .. } => return None,
        };
        self.convert(value, ty)
    }

    /// A doc value or bucket key as type `ty`.
    pub fn indexed_value(&self, scalar: &Scalar<'_>, ty: &Type) -> Option<Value> {
        let Some(text) = scalar.as_text() else {
            return Some(Value::Null);
        };
        let value = match self {
            Self::Date { .. } => Value::Timestamptz(date::epoch_micros(text, 1000)?),
            Self::Boolean { .. } => Value::Bool(matches!(text, "true" | "1")),
            Self::Float | Self::HalfFloat => Value::from(text.parse::<f64>().ok()? as f32),
            Self::Double => Value::from(text.parse::<f64>().ok()?),
            Self::Text
            | Self::Integer { .. }
            | Self::UnsignedLong
            | Self::ScaledFloat { .. }
            | Self::Ip
            | Self::Binary
            | Self::Vector
            | Self::Point(_)
            | Self::Json { .. } => return self.source_value(scalar, ty),
        };
        self.convert(value, ty)
    }

    /// A value of this kind's own SQL type as the column's type, which holds it.
    pub fn convert(&self, value: Value, ty: &Type) -> Option<Value> {
        Some(match (&value, ty) {
            (Value::Int2(_), Type::Int2)
            | (Value::Int4(_), Type::Int4)
            | (Value::Int8(_), Type::Int8)
            | (Value::Float4(_), Type::Float4)
            | (Value::Float8(_), Type::Float8)
            | (Value::Timestamptz(_), Type::Timestamptz)
            | (Value::Bool(_), Type::Bool)
            | (Value::Bytea(_), Type::Bytea)
            | (Value::Text(_), _) => value,
            (Value::Bool(flag), _) => Value::Text(flag.to_string()),
            (Value::Float4(number), Type::Float8) => f64::from(*number).into(),
            (Value::Timestamptz(micros), Type::Timestamp) => Value::Timestamp(*micros),
            (Value::Timestamptz(micros), Type::Date) => {
                Value::Date(micros.div_euclid(MICROS_PER_DAY).try_into().ok()?)
            }
            _ => typed_text(&value.to_text(&self.sql_type(), &Zone::utc()), ty)?,
        })
    }
}

fn typed_text(text: &str, ty: &Type) -> Option<Value> {
    match ty {
        Type::Text | Type::Varchar(_) => Some(Value::Text(text.to_owned())),
        _ => Value::parse(text, ty, &Zone::utc()).ok(),
    }
}

/// `None` for a number too large for a float. Old clusters do hold "Infinity" itself.
fn float(text: &str) -> Option<f32> {
    text.trim()
        .parse()
        .ok()
        .filter(|number: &f32| !number.is_infinite() || text.ends_with("Infinity"))
}

fn boolean(text: &str, lenient: bool) -> Option<bool> {
    match text {
        "true" => Some(true),
        _ if lenient => Some(!matches!(text, "false" | "0" | "off" | "no")),
        "false" | "" => Some(false),
        _ => None,
    }
}

/// The index holds IPv4 as mapped IPv6, so the two spellings are one address.
fn ip_address(text: &str) -> Option<IpAddr> {
    Some(
        text.split('%')
            .next()?
            .parse::<IpAddr>()
            .ok()?
            .to_canonical(),
    )
}

fn integer(value: i64, bits: u32) -> Option<Value> {
    Some(match bits {
        ..=8 => Value::Int2(i8::try_from(value).ok()?.into()),
        9..=16 => Value::Int2(value.try_into().ok()?),
        17..=32 => Value::Int4(value.try_into().ok()?),
        _ => Value::Int8(value),
    })
}

/// Drops any fraction. A JSON number with one passes through a double; a string does not.
fn whole_number(scalar: &Scalar<'_>) -> Option<i128> {
    let text = scalar.as_text()?;
    if let Ok(small) = text.parse::<i64>() {
        return Some(small.into());
    }
    let number = text
        .trim()
        .parse::<f64>()
        .ok()
        .filter(|number| number.is_finite())?;
    let digits = match scalar {
        Scalar::Text(_) if !text.contains(['e', 'E']) => text.split('.').next()?,
        _ => text,
    };
    Some(digits.parse().unwrap_or(number as i128))
}

/// Halves go up, and the result saturates.
fn java_round(number: f64) -> i64 {
    let floor = number.floor();
    (if number - floor >= 0.5 {
        floor + 1.0
    } else {
        floor
    }) as i64
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(kind: FieldKind, json: &str) -> Option<Value> {
        let scalar = elastigres_cluster::json::Json::new(json).scalar().unwrap();
        kind.source_value(&scalar, &kind.sql_type())
    }

    #[test]
    fn integers_are_coerced_as_the_index_does() {
        let long = || FieldKind::Integer { bits: 64 };
        assert_eq!(read(long(), "-7.9"), Some(Value::Int8(-7)));
        assert_eq!(read(long(), "1e3"), Some(Value::Int8(1000)));
        assert_eq!(
            read(long(), r#""9007199254740993.5""#),
            Some(Value::Int8(9_007_199_254_740_993))
        );
        assert_eq!(read(long(), r#""""#), Some(Value::Null));
        assert_eq!(read(long(), "true"), None);
        assert_eq!(read(FieldKind::Integer { bits: 8 }, "128"), None);
    }

    #[test]
    fn floats_have_the_precision_of_their_field() {
        assert_eq!(
            read(FieldKind::HalfFloat, "0.1"),
            Some(Value::Float4(0.099_975_586))
        );
        assert_eq!(
            read(FieldKind::ScaledFloat { factor: 10.0 }, "-0.25"),
            Some(Value::Float8(-0.2))
        );
        assert_eq!(read(FieldKind::Float, "1e39"), None);
    }
}
