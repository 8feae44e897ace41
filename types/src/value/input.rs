//! Reads values from PostgreSQL's text format.

use std::num::IntErrorKind;

use super::array_text;
use crate::datetime::{self, Unit};
use crate::geo::Geometry;
use crate::inet::Inet;
use crate::{Error, Interval, Result, Type, Value, Zone, bail, err, json};

const MAX_NAME_BYTES: usize = 63;

impl Value {
    /// Reads `text` as a value of type `ty`, whose length or precision it must fit.
    pub fn parse(text: &str, ty: &Type, zone: &Zone) -> Result<Value> {
        let value = match ty {
            Type::Bool => Value::Bool(parse_bool(text).ok_or_else(|| Error::bad_input(ty, text))?),
            Type::Int2 | Type::Int4 | Type::Int8 => {
                Value::integer(parse_integer(text, ty)?, ty).map_err(|_| out_of_range(text, ty))?
            }
            Type::Float4 => parse_float::<f32>(text, ty)?.into(),
            Type::Float8 => parse_float::<f64>(text, ty)?.into(),
            Type::Numeric(_) => Value::Numeric(text.parse()?),
            Type::Oid | Type::Xid => Value::Oid(parse_oid(text, ty)?),
            Type::Name => text[..text.floor_char_boundary(MAX_NAME_BYTES)].into(),
            Type::InternalChar => text.chars().take(1).collect::<String>().into(),
            Type::Bytea => Value::Bytea(parse_bytea(text)?),
            Type::Date => Value::Date(datetime::parse_date(text, zone)?),
            Type::Time => Value::Time(datetime::parse_time(text, zone)?),
            Type::Timestamp => Value::Timestamp(datetime::parse_timestamp(text, zone)?),
            Type::Timestamptz => Value::Timestamptz(datetime::parse_timestamptz(text, zone)?),
            Type::Interval => Value::Interval(Interval::parse(text, Unit::Second)?),
            Type::Inet | Type::Cidr => Inet::parse(text, ty)?.to_value(ty),
            Type::Uuid => parse_uuid(text)
                .ok_or_else(|| Error::bad_input(ty, text))?
                .to_string()
                .into(),
            Type::Geometry => Geometry::parse(text)?.into(),
            Type::Json => json::validate(text).map(|_| text.into())?,
            Type::Jsonb => json::canonical_jsonb(text)?.into(),
            Type::Regtype => match text.parse::<u32>() {
                Ok(0) => Value::Reg(0, "-".to_owned()),
                Ok(oid) => Type::from_oid(oid).map_or_else(
                    || Value::Reg(oid, text.to_owned()),
                    |ty| Value::regtype(&ty),
                ),
                Err(_) => Value::regtype(&text.parse()?),
            },
            // Only parameters are read here. For a literal, the binder looks the name up in the
            // catalog.
            Type::Regclass | Type::Regproc | Type::Regnamespace | Type::Regrole => {
                Value::Reg(text.parse().unwrap_or(0), text.to_owned())
            }
            Type::Int2Vector | Type::OidVector => {
                let element = ty.element().expect("a vector has elements");
                Value::Array(
                    text.split_whitespace()
                        .map(|item| Value::parse(item, element, zone))
                        .collect::<Result<_>>()?,
                )
            }
            // A vector, as pgvector writes it.
            Type::Array(element)
                if **element == Type::Float4
                    && let Some(items) = text
                        .trim()
                        .strip_prefix('[')
                        .and_then(|rest| rest.strip_suffix(']')) =>
            {
                Value::Array(
                    items
                        .split(',')
                        .map(|item| Value::parse(item, element, zone))
                        .collect::<Result<_>>()?,
                )
            }
            Type::Array(element) => Value::Array(
                array_text::split(text)?
                    .into_iter()
                    .map(|item| {
                        item.map_or(Ok(Value::Null), |item| Value::parse(&item, element, zone))
                    })
                    .collect::<Result<_>>()?,
            ),
            Type::Record(_) => bail!(
                FeatureNotSupported,
                "input of anonymous composite types is not implemented"
            ),
            Type::Text
            | Type::Varchar(_)
            | Type::Char(_)
            | Type::NodeTree
            | Type::AclItem
            | Type::Void
            | Type::Unknown => text.into(),
        };
        value.fit(ty)
    }

    /// Applies the length or precision of `ty` as an assignment does: only spaces may be cut off.
    pub fn fit(self, ty: &Type) -> Result<Value> {
        match (self, ty) {
            (Value::Numeric(number), Type::Numeric(Some((precision, scale)))) => {
                Ok(number.fit(*precision, *scale)?.into())
            }
            (Value::Text(mut text), Type::Varchar(Some(length)) | Type::Char(Some(length))) => {
                let length = *length as usize;
                match text.char_indices().nth(length) {
                    Some((end, _)) if text[end..].bytes().all(|byte| byte == b' ') => {
                        text.truncate(end)
                    }
                    Some(_) => bail!(StringDataRightTruncation, "value too long for type {ty}"),
                    None if matches!(ty, Type::Char(_)) => {
                        text.extend(std::iter::repeat_n(' ', length - text.chars().count()))
                    }
                    None => {}
                }
                Ok(text.into())
            }
            (value, _) => Ok(value),
        }
    }
}

fn parse_bool(text: &str) -> Option<bool> {
    let word = text.trim_ascii().to_ascii_lowercase();
    match word.as_str() {
        "" => None,
        "1" | "on" => Some(true),
        "0" | "of" | "off" => Some(false),
        _ if "true".starts_with(&word) || "yes".starts_with(&word) => Some(true),
        _ if "false".starts_with(&word) || "no".starts_with(&word) => Some(false),
        _ => None,
    }
}

fn parse_integer(text: &str, ty: &Type) -> Result<i64> {
    text.trim_ascii()
        .parse::<i64>()
        .map_err(|error| match error.kind() {
            IntErrorKind::PosOverflow | IntErrorKind::NegOverflow => out_of_range(text, ty),
            _ => Error::bad_input(ty, text),
        })
}

fn parse_oid(text: &str, ty: &Type) -> Result<u32> {
    let number = parse_integer(text, ty)?;
    u32::try_from(number)
        .or(i32::try_from(number).map(i32::cast_unsigned))
        .map_err(|_| out_of_range(text, ty))
}

fn out_of_range(text: &str, ty: &Type) -> Error {
    err!(
        NumericValueOutOfRange,
        "value \"{text}\" is out of range for type {ty}"
    )
}

fn parse_float<F: std::str::FromStr + Into<f64> + Copy>(text: &str, ty: &Type) -> Result<F> {
    let parsed: F = text
        .trim_ascii()
        .parse()
        .map_err(|_| Error::bad_input(ty, text))?;
    let value: f64 = parsed.into();
    let has_magnitude = || {
        text.bytes()
            .take_while(|byte| !byte.eq_ignore_ascii_case(&b'e'))
            .any(|byte| matches!(byte, b'1'..=b'9'))
    };
    if (value.is_infinite() || value == 0.0) && has_magnitude() {
        bail!(
            NumericValueOutOfRange,
            "\"{text}\" is out of range for type {ty}"
        );
    }
    Ok(parsed)
}

fn parse_uuid(text: &str) -> Option<uuid::Uuid> {
    let digits = text
        .strip_prefix('{')
        .and_then(|text| text.strip_suffix('}'))
        .unwrap_or(text);
    let grouped = digits
        .split('-')
        .all(|group| !group.is_empty() && group.len() % 4 == 0);
    uuid::Uuid::from_slice(
        &hex::decode(digits.replace('-', ""))
            .ok()
            .filter(|_| grouped)?,
    )
    .ok()
}

/// Reads the hex format or the escape format.
pub fn parse_bytea(text: &str) -> Result<Vec<u8>> {
    if let Some(digits) = text.strip_prefix("\\x") {
        return hex::decode(digits.split_whitespace().collect::<String>())
            .map_err(|error| err!(InvalidParameterValue, "invalid hexadecimal data: {error}"));
    }
    let (mut bytes, mut rest) = (Vec::new(), text.as_bytes());
    loop {
        let (byte, after) = match rest {
            [] => return Ok(bytes),
            [b'\\', b'\\', after @ ..] => (b'\\', after),
            [
                b'\\',
                high @ b'0'..=b'3',
                middle @ b'0'..=b'7',
                low @ b'0'..=b'7',
                after @ ..,
            ] => ((high & 7) << 6 | (middle & 7) << 3 | (low & 7), after),
            [b'\\', ..] => bail!(
                InvalidTextRepresentation,
                "invalid input syntax for type bytea"
            ),
            [byte, after @ ..] => (*byte, after),
        };
        bytes.push(byte);
        rest = after;
    }
}
