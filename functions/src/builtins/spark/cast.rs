//! Spark's cast: NULL where it fails, and a fraction is cut off.

use elastigres_types::datetime::MICROS_PER_SECOND;
use elastigres_types::numeric::Rounding;
use elastigres_types::{Numeric, Type, Value, Zone};

use crate::Function;
use crate::cast::{Coercion, convert, number_rank};

pub fn lenient_cast() -> Function {
    Function::new("spark_cast(any) -> any", |args| {
        Ok(cast(&args[0], &args.types[0], args.returns, args.zone))
    })
}

fn cast(value: &Value, from: &Type, to: &Type, zone: &Zone) -> Option<Value> {
    let plain = |value: Value, from: &Type| convert(value, from, to, Coercion::Explicit, zone).ok();
    let (from_number, to_number) = (number_rank(from).is_some(), number_rank(to).is_some());
    match (value, from) {
        (Value::Text(json), Type::Jsonb) => {
            let text = serde_json::from_str::<String>(json).unwrap_or_else(|_| json.clone());
            cast(&text.into(), &Type::Text, to, zone).filter(|_| json != "null")
        }
        _ if *to == Type::Text => Some(to_text(value, from, zone).into()),
        (Value::Text(text), _) if *to == Type::Bytea => Some(text.as_bytes().to_vec().into()),
        (Value::Text(text), _) if to.is_integer() => cast(
            &Value::Numeric(text.trim().parse().ok()?),
            &Type::Numeric(None),
            to,
            zone,
        ),
        // PostgreSQL would also read words such as `epoch`, and dates with the month first.
        (Value::Text(text), _)
            if to.category() == 'D'
                && !text
                    .trim_start()
                    .get(..4)?
                    .bytes()
                    .all(|byte| byte.is_ascii_digit()) =>
        {
            None
        }
        // A year or a month stands for its first day.
        (Value::Text(text), _) if to.category() == 'D' && text.trim().len() < 8 => {
            let rest = if text.contains('-') { "-01" } else { "-01-01" };
            plain(format!("{}{rest}", text.trim()).into(), from)
        }
        (Value::Bool(flag), _) if to_number => plain(i32::from(*flag).into(), &Type::Int4),
        _ if from_number && *to == Type::Bool => Some((as_float(value, from, zone)? != 0.0).into()),
        _ if from_number && to.category() == 'D' => {
            let micros = elastigres_types::datetime::checked_timestamp(
                (as_float(value, from, zone)? * MICROS_PER_SECOND as f64) as i128,
            )
            .ok()?;
            plain(Value::Timestamptz(micros), &Type::Timestamptz)
        }
        (Value::Timestamp(_) | Value::Timestamptz(_), _) if to_number => {
            let micros = convert(
                value.clone(),
                from,
                &Type::Timestamptz,
                Coercion::Explicit,
                zone,
            )
            .ok()?
            .as_i64()?;
            plain(
                Numeric::new(micros, 6)
                    .round(if to.is_integer() { 0 } else { 6 }, Rounding::Floor)
                    .into(),
                &Type::Numeric(None),
            )
        }
        (Value::Numeric(number), _) if to.is_integer() => {
            let towards_zero = if number.is_negative() {
                Rounding::Ceiling
            } else {
                Rounding::Floor
            };
            plain(number.round(0, towards_zero).into(), &Type::Numeric(None))
        }
        (Value::Float4(_) | Value::Float8(_), _) if to.is_integer() => {
            plain(value.as_f64()?.trunc().into(), &Type::Float8)
        }
        _ => plain(value.clone(), from),
    }
}

fn as_float(value: &Value, from: &Type, zone: &Zone) -> Option<f64> {
    convert(value.clone(), from, &Type::Float8, Coercion::Explicit, zone)
        .ok()?
        .as_f64()
}

/// A value as Spark prints it.
pub(super) fn to_text(value: &Value, ty: &Type, zone: &Zone) -> String {
    let list = |items: Vec<String>| format!("[{}]", items.join(", "));
    match (value, ty) {
        (Value::Null, _) => String::new(),
        (Value::Bool(flag), _) => flag.to_string(),
        (Value::Float4(number), _) => java_float(
            &format!("{number:?}"),
            &format!("{number:E}"),
            f64::from(*number),
        ),
        (Value::Float8(number), _) => {
            java_float(&format!("{number:?}"), &format!("{number:E}"), *number)
        }
        (Value::Timestamptz(micros), _) => {
            Value::Timestamp(zone.to_local(*micros)).to_text(&Type::Timestamp, zone)
        }
        (Value::Bytea(bytes), _) => String::from_utf8_lossy(bytes).into_owned(),
        (Value::Array(items), _) => list(
            items
                .iter()
                .map(|item| to_text(item, ty.element().unwrap_or(ty), zone))
                .collect(),
        ),
        (Value::Record(values), Type::Record(fields)) => list(
            values
                .iter()
                .zip(fields.iter())
                .map(|(value, field)| to_text(value, &field.ty, zone))
                .collect(),
        ),
        _ => value.to_text(ty, zone),
    }
}

/// Java writes an exponent outside 0.001 to 10,000,000, and always a decimal point.
fn java_float(plain: &str, scientific: &str, number: f64) -> String {
    match number.abs() {
        f64::INFINITY => plain.replace("inf", "Infinity"),
        size if size == 0.0 || size.is_nan() || (1e-3..1e7).contains(&size) => plain.to_owned(),
        _ if scientific.contains('.') => scientific.to_owned(),
        _ => scientific.replace('E', ".0E"),
    }
}
