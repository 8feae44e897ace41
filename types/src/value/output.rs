//! Writes values in PostgreSQL's text format.

use std::fmt::{self, Write};

use super::array_text;
use crate::{Type, Value, Zone, datetime};

impl Value {
    /// The value as PostgreSQL prints it; NULL gives the empty string.
    pub fn to_text(&self, ty: &Type, zone: &Zone) -> String {
        let mut text = String::new();
        self.write_text(ty, zone, &mut text)
            .expect("writing to memory cannot fail");
        text
    }

    pub(crate) fn write_text(&self, ty: &Type, zone: &Zone, out: &mut impl Write) -> fmt::Result {
        match self {
            Value::Null => Ok(()),
            Value::Bool(value) => out.write_char(if *value { 't' } else { 'f' }),
            Value::Int2(value) => write!(out, "{value}"),
            Value::Int4(value) => write!(out, "{value}"),
            Value::Int8(value) => write!(out, "{value}"),
            Value::Oid(value) => write!(out, "{value}"),
            Value::Float4(value) => write_float(out, *value, f32::DIGITS),
            Value::Float8(value) => write_float(out, *value, f64::DIGITS),
            Value::Numeric(value) => write!(out, "{value}"),
            Value::Text(text) | Value::Reg(_, text) => out.write_str(text),
            Value::Bytea(bytes) => write!(out, "\\x{}", hex::encode(bytes)),
            Value::Date(days) => datetime::write_date(out, *days),
            Value::Time(micros) => datetime::write_time(out, micros.unsigned_abs()),
            Value::Timestamp(micros) => datetime::write_timestamp(out, *micros, None),
            Value::Timestamptz(micros) => datetime::write_timestamp(out, *micros, Some(zone)),
            Value::Interval(interval) => write!(out, "{interval}"),
            Value::Array(items) => match ty {
                Type::Array(element) => array_text::write_array(out, items, element, zone),
                _ => out.write_str(
                    &items
                        .iter()
                        .map(|item| item.to_text(ty, zone))
                        .collect::<Vec<_>>()
                        .join(" "),
                ),
            },
            Value::Record(fields) => match ty {
                Type::Record(columns) => array_text::write_record(out, fields, columns, zone),
                _ => Err(fmt::Error),
            },
        }
    }
}

/// Writes the shortest digits that read back as `value`, with an exponent if that is below -4 or
/// at least `exponent_from`.
fn write_float<F: ryu::Float + Into<f64>>(
    out: &mut impl Write,
    value: F,
    exponent_from: u32,
) -> fmt::Result {
    let wide: f64 = value.into();
    if wide.is_nan() {
        return out.write_str("NaN");
    }
    if wide.is_sign_negative() {
        out.write_char('-')?;
    }
    if wide.is_infinite() {
        return out.write_str("Infinity");
    }
    let mut buffer = ryu::Buffer::new();
    let shortest = buffer.format_finite(value).trim_start_matches('-');
    let (mantissa, power) = shortest
        .split_once('e')
        .map_or((shortest, 0), |(mantissa, power)| {
            (mantissa, power.parse().unwrap_or(0))
        });
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let mut storage = [b'0'; 24];
    let length = whole
        .bytes()
        .chain(fraction.bytes())
        .zip(&mut storage)
        .map(|(digit, slot)| *slot = digit)
        .count();
    let padded = str::from_utf8(&storage[..length])
        .map_err(|_| fmt::Error)?
        .trim_start_matches('0');
    let exponent = power + padded.len() as i32 - fraction.len() as i32 - 1;
    let digits = padded.trim_end_matches('0');
    let point = exponent.unsigned_abs() as usize + 1;
    match exponent {
        _ if digits.is_empty() => out.write_char('0'),
        _ if !(-4..exponent_from as i32).contains(&exponent) => {
            let (first, rest) = digits.split_at(1);
            write!(
                out,
                "{first}{}{rest}e{exponent:+03}",
                if rest.is_empty() { "" } else { "." }
            )
        }
        ..0 => write!(out, "0.{digits:0>width$}", width = digits.len() + point - 2),
        _ if digits.len() <= point => write!(out, "{digits:0<point$}"),
        _ => write!(out, "{}.{}", &digits[..point], &digits[point..]),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Reads each text and expects it to print the same, also after a trip through the binary format.
    #[test]
    fn canonical_texts_survive_both_formats() {
        let cases: [(&str, &[&str]); 12] = [
            (
                "float8",
                &[
                    "1",
                    "-0",
                    "0.0001",
                    "1e-05",
                    "123456789012345",
                    "1e+15",
                    "1.5e+300",
                    "5e-324",
                    "12.25",
                    "NaN",
                    "-Infinity",
                ],
            ),
            ("real", &["0.1", "100000", "1e+06", "1.6777216e+07"]),
            ("numeric", &["0.00", "-12345.678900"]),
            ("date", &["2013-01-01", "0001-12-31 BC", "infinity"]),
            ("timestamp", &["1999-12-31 23:59:59.999999", "-infinity"]),
            (
                "interval",
                &["00:00:00", "-1 years -2 mons +3 days -04:05:06.7"],
            ),
            (
                "inet",
                &["10.0.0.1", "10.0.0.1/8", "::ffff:1.2.3.4", "2001:db8::1"],
            ),
            ("uuid", &["a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"]),
            ("bytea", &["\\x", "\\x00ff"]),
            ("jsonb", &[r#"{"a": [1, "x"]}"#]),
            ("text[]", &["{}", r#"{a,NULL,"NULL",""," b","c\"d\\"}"#]),
            ("int2vector", &["1 2"]),
        ];
        let zone = Zone::utc();
        for (ty, texts) in cases {
            let ty: Type = ty.parse().unwrap();
            for text in texts {
                let mut bytes = Vec::new();
                Value::parse(text, &ty, &zone)
                    .unwrap()
                    .write_binary(&ty, &mut bytes);
                assert_eq!(
                    Value::from_binary(&bytes, &ty).unwrap().to_text(&ty, &zone),
                    *text
                );
            }
        }
    }
}
