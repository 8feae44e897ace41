//! PostgreSQL's binary format, in both directions.

use bytes::{Buf, BufMut};

use crate::datetime::{MICROS_PER_DAY, checked_date, checked_timestamp, is_finite, is_finite_date};
use crate::inet::Inet;
use crate::{Error, Interval, Numeric, Result, Type, Value, Zone, bail, err};

/// The binary format counts dates and timestamps from 2000-01-01, and a [`Value`] from 1970.
const EPOCH_DAYS: i32 = 10_957;
const EPOCH_MICROS: i64 = EPOCH_DAYS as i64 * MICROS_PER_DAY;
const JSONB_VERSION: u8 = 1;
const FAMILY_IPV4: u8 = 2;
const FAMILY_IPV6: u8 = 3;

impl Value {
    /// Appends a value that is not NULL, without its length.
    pub fn write_binary(&self, ty: &Type, out: &mut impl BufMut) {
        match self {
            Value::Null => {}
            Value::Bool(value) => out.put_u8((*value).into()),
            Value::Int2(value) => out.put_i16(*value),
            Value::Int4(value) => out.put_i32(*value),
            Value::Int8(value) | Value::Time(value) => out.put_i64(*value),
            Value::Oid(oid) | Value::Reg(oid, _) => out.put_u32(*oid),
            Value::Float4(value) => out.put_f32(*value),
            Value::Float8(value) => out.put_f64(*value),
            Value::Numeric(value) => value.write_binary(out),
            Value::Bytea(bytes) => out.put_slice(bytes),
            Value::Date(days) => out.put_i32(if is_finite_date((*days).into()) {
                days.saturating_sub(EPOCH_DAYS)
            } else {
                *days
            }),
            Value::Timestamp(micros) | Value::Timestamptz(micros) => {
                out.put_i64(if is_finite(*micros) {
                    micros.saturating_sub(EPOCH_MICROS)
                } else {
                    *micros
                })
            }
            Value::Interval(interval) => out.put_slice(&interval.to_bytes()),
            Value::Text(text) => write_text_held(text, ty, out),
            Value::Array(items) => {
                let element = ty.element().expect("an array value has an array type");
                out.put_i32((!items.is_empty()).into());
                out.put_i32(items.iter().any(Value::is_null).into());
                out.put_u32(element.oid());
                if !items.is_empty() {
                    out.put_i32(items.len() as i32);
                    out.put_i32(matches!(ty, Type::Array(_)).into());
                }
                items
                    .iter()
                    .for_each(|item| item.write_with_length(element, out));
            }
            Value::Record(fields) => {
                let Type::Record(columns) = ty else { return };
                out.put_i32(fields.len() as i32);
                for (field, column) in fields.iter().zip(columns.iter()) {
                    out.put_u32(column.ty.oid());
                    field.write_with_length(&column.ty, out);
                }
            }
        }
    }

    fn write_with_length(&self, ty: &Type, out: &mut impl BufMut) {
        let mut bytes = Vec::new();
        self.write_binary(ty, &mut bytes);
        out.put_i32(if self.is_null() {
            -1
        } else {
            bytes.len() as i32
        });
        out.put_slice(&bytes);
    }

    /// Reads a value of type `ty` in binary format.
    pub fn from_binary(bytes: &[u8], ty: &Type) -> Result<Value> {
        let value = match ty {
            Type::Bool => Value::Bool(sized(bytes)? != [0]),
            Type::Int2 => i16::from_be_bytes(sized(bytes)?).into(),
            Type::Int4 => i32::from_be_bytes(sized(bytes)?).into(),
            Type::Int8 => i64::from_be_bytes(sized(bytes)?).into(),
            Type::Float4 => f32::from_be_bytes(sized(bytes)?).into(),
            Type::Float8 => f64::from_be_bytes(sized(bytes)?).into(),
            Type::Oid | Type::Xid => u32::from_be_bytes(sized(bytes)?).into(),
            Type::Numeric(_) => Numeric::from_binary(bytes).ok_or_else(malformed)?.into(),
            Type::Bytea => bytes.to_vec().into(),
            Type::Date => Value::Date(match i32::from_be_bytes(sized(bytes)?) {
                days if is_finite_date(days.into()) => {
                    checked_date(i64::from(days) + i64::from(EPOCH_DAYS))?
                }
                infinite => infinite,
            }),
            Type::Time => match i64::from_be_bytes(sized(bytes)?) {
                micros @ 0..=MICROS_PER_DAY => Value::Time(micros),
                _ => bail!(DatetimeFieldOverflow, "time out of range"),
            },
            Type::Timestamp => Value::Timestamp(read_timestamp(bytes)?),
            Type::Timestamptz => Value::Timestamptz(read_timestamp(bytes)?),
            Type::Interval => Interval::from_bytes(bytes).ok_or_else(malformed)?.into(),
            Type::Uuid => uuid::Uuid::from_bytes(sized(bytes)?).to_string().into(),
            Type::Inet | Type::Cidr => match bytes {
                [_, prefix, _, _, octets @ ..] => Inet::from_octets(octets, *prefix)
                    .ok_or_else(malformed)?
                    .to_value(ty),
                _ => return Err(malformed()),
            },
            Type::Geometry => read_text(hex::encode(bytes).as_bytes(), ty)?,
            Type::Jsonb => read_text(
                bytes.strip_prefix(&[JSONB_VERSION]).ok_or_else(malformed)?,
                ty,
            )?,
            _ if ty.is_reg() => Value::parse(
                &u32::from_be_bytes(sized(bytes)?).to_string(),
                ty,
                &Zone::utc(),
            )?,
            _ => match ty.element() {
                Some(element) => read_array(bytes, element)?,
                None => read_text(bytes, ty)?,
            },
        };
        value.fit(ty)
    }
}

fn write_text_held(text: &str, ty: &Type, out: &mut impl BufMut) {
    match ty {
        Type::Uuid => out.put_slice(uuid::Uuid::try_parse(text).unwrap_or_default().as_bytes()),
        Type::Inet | Type::Cidr => {
            let inet = Inet::of(text);
            let family = if inet.address.is_ipv4() {
                FAMILY_IPV4
            } else {
                FAMILY_IPV6
            };
            out.put_slice(&[
                family,
                inet.prefix,
                (*ty == Type::Cidr).into(),
                inet.width() / 8,
            ]);
            out.put_slice(&inet.octets());
        }
        Type::Geometry => out.put_slice(&hex::decode(text).unwrap_or_default()),
        Type::InternalChar => out.put_u8(text.bytes().next().unwrap_or(0)),
        Type::Jsonb => {
            out.put_u8(JSONB_VERSION);
            out.put_slice(text.as_bytes());
        }
        _ => out.put_slice(text.as_bytes()),
    }
}

fn read_timestamp(bytes: &[u8]) -> Result<i64> {
    let micros = i64::from_be_bytes(sized(bytes)?);
    if is_finite(micros) {
        checked_timestamp(i128::from(micros) + i128::from(EPOCH_MICROS))
    } else {
        Ok(micros)
    }
}

fn read_text(bytes: &[u8], ty: &Type) -> Result<Value> {
    match str::from_utf8(bytes) {
        Ok("\0") if *ty == Type::InternalChar => Ok("".into()),
        Ok(text) if !text.contains('\0') => Value::parse(text, ty, &Zone::utc()),
        _ => bail!(
            CharacterNotInRepertoire,
            "invalid byte sequence for encoding \"UTF8\""
        ),
    }
}

fn read_array(mut bytes: &[u8], element: &Type) -> Result<Value> {
    let word = |bytes: &mut &[u8]| bytes.try_get_i32().map_err(|_| malformed());
    let (dimensions, _has_nulls, element_oid) =
        (word(&mut bytes)?, word(&mut bytes)?, word(&mut bytes)?);
    if element_oid.cast_unsigned() != element.oid() {
        bail!(
            DatatypeMismatch,
            "binary data has array element type {element_oid} instead of expected {} ({element})",
            element.oid()
        );
    }
    let (count, _lower_bound) = match dimensions {
        0 => (0, 1),
        1 => (word(&mut bytes)?, word(&mut bytes)?),
        _ => return Err(Error::unsupported("a multidimensional array")),
    };
    let mut items = Vec::new();
    for _ in 0..count {
        items.push(match usize::try_from(word(&mut bytes)?) {
            Ok(length) => {
                Value::from_binary(bytes.split_off(..length).ok_or_else(malformed)?, element)?
            }
            Err(_) => Value::Null,
        });
    }
    if bytes.is_empty() {
        Ok(Value::Array(items))
    } else {
        Err(malformed())
    }
}

fn sized<const N: usize>(bytes: &[u8]) -> Result<[u8; N]> {
    bytes.try_into().map_err(|_| malformed())
}

fn malformed() -> Error {
    err!(InvalidBinaryRepresentation, "incorrect binary data format")
}
