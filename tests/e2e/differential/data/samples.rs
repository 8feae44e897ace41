//! Values together with the ways in which a document may spell them.

use half::f16;
use jiff::tz::{Offset, TimeZone};
use jiff::{SignedDuration, Timestamp};
use serde_json::json;

use crate::differential::dice::Dice;
use crate::differential::value::Value;

/// What one document says in one field, and what SQL must make of it.
#[derive(Clone, Debug)]
pub(crate) struct Sample {
    /// JSON text, or `None` to leave the field out.
    pub(crate) json: Option<String>,
    pub(crate) value: Option<Value>,
}

impl Sample {
    pub(crate) fn new(json: impl ToString, value: Value) -> Self {
        Sample {
            json: Some(json.to_string()),
            value: Some(value),
        }
    }

    pub(crate) fn absent() -> Self {
        Sample {
            json: None,
            value: None,
        }
    }

    pub(crate) fn null(json: &str) -> Self {
        Sample {
            json: Some(json.to_owned()),
            value: None,
        }
    }
}

pub(crate) fn booleans() -> Vec<Sample> {
    [true, false]
        .map(|value| Sample::new(value, Value::Bool(value)))
        .into()
}

pub(crate) fn integers(values: impl IntoIterator<Item = i128>) -> Vec<Sample> {
    values
        .into_iter()
        .map(|value| Sample::new(value, Value::Integer(value)))
        .collect()
}

/// Integers written with a fraction, which the index cuts off.
pub(crate) fn fractions(values: impl IntoIterator<Item = i128>) -> Vec<Sample> {
    values
        .into_iter()
        .map(|value| Sample::new(format!("{value}.9"), Value::Integer(value)))
        .collect()
}

/// The samples, and each again inside a JSON string.
pub(crate) fn also_quoted(mut samples: Vec<Sample>) -> Vec<Sample> {
    let quoted = samples.iter().map(|sample| Sample {
        json: sample.json.as_ref().map(|json| format!("\"{json}\"")),
        value: sample.value.clone(),
    });
    samples.extend(quoted.collect::<Vec<_>>());
    samples
}

/// Floats, with `stored` saying what the field's type keeps of each.
pub(crate) fn floats(values: &[f64], stored: fn(f64) -> f64) -> Vec<Sample> {
    values
        .iter()
        .map(|&value| Sample::new(format!("{value:?}"), Value::Float(stored(value))))
        .collect()
}

pub(crate) fn as_double(value: f64) -> f64 {
    value
}

pub(crate) fn as_float(value: f64) -> f64 {
    f64::from(value as f32)
}

pub(crate) fn as_half_float(value: f64) -> f64 {
    f16::from_f32(value as f32).to_f64()
}

/// A scaled_float with factor 100. Java rounds halves upwards, and a long has no negative zero.
pub(crate) fn as_hundredths(value: f64) -> f64 {
    (value * 100.0 + 0.5).floor() as i64 as f64 / 100.0
}

pub(crate) fn strings<S: AsRef<str>>(values: &[S]) -> Vec<Sample> {
    values
        .iter()
        .map(AsRef::as_ref)
        .map(|value| Sample::new(json!(value), Value::Text(value.to_owned())))
        .collect()
}

/// Numbers and booleans in a string field, which keep their original text.
pub(crate) fn unquoted(values: &[&str]) -> Vec<Sample> {
    values
        .iter()
        .map(|&value| Sample::new(value, Value::Text(value.to_owned())))
        .collect()
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Spelling {
    Utc,
    /// ISO 8601 with this many minutes of offset.
    Offset(i32),
    /// In UTC by a `strftime` pattern.
    Pattern(&'static str),
    EpochMillis,
    EpochSeconds,
}

/// Each instant in one of the spellings, of which the field keeps whole multiples of `nanoseconds`.
pub(crate) fn instants(
    dice: &mut Dice,
    values: &[Timestamp],
    spellings: &[Spelling],
    nanoseconds: i128,
) -> Vec<Sample> {
    let floor = |instant: Timestamp, unit: i128| {
        Timestamp::from_nanosecond(instant.as_nanosecond().div_euclid(unit) * unit).unwrap()
    };
    let spell = |instant: &Timestamp| {
        let kept = floor(*instant, nanoseconds);
        // The default format takes small numbers for years, and servers differ on negative ones.
        let is_plain_epoch = kept.as_second() > 100_000_000;
        let json = match dice.pick(spellings) {
            Spelling::EpochMillis if is_plain_epoch => {
                let kept = floor(kept, 1_000_000);
                return Sample::new(kept.as_millisecond(), Value::Instant(kept));
            }
            Spelling::EpochSeconds => json!(kept.as_second()),
            Spelling::Utc | Spelling::EpochMillis => json!(instant.to_string()),
            Spelling::Offset(minutes) => {
                let offset = Offset::from_seconds(minutes * 60).unwrap();
                json!(instant.display_with_offset(offset).to_string())
            }
            Spelling::Pattern(pattern) => {
                json!(
                    kept.to_zoned_datetime(TimeZone::UTC)
                        .strftime(pattern)
                        .to_string()
                )
            }
        };
        Sample::new(json, Value::Instant(kept))
    };
    values.iter().map(spell).collect()
}

/// Instants on and around the given ones: up to a nanosecond, a second, an hour or a day away.
pub(crate) fn around(dice: &mut Dice, anchors: &[&str], count: usize) -> Vec<Timestamp> {
    let mut near = || {
        let anchor: Timestamp = dice.pick(anchors).parse().unwrap();
        let distance = match dice.below(8) {
            0 | 1 => SignedDuration::ZERO,
            2 => SignedDuration::from_nanos(dice.pick(&[-1, 1, 1_000, 999_999, 1_500_700])),
            3 => SignedDuration::from_millis(dice.pick(&[-1, 1, 600, -999])),
            4 | 5 => SignedDuration::from_mins(dice.between(-6, 6) * 15),
            _ => SignedDuration::from_millis(dice.between(-86_400_000, 86_400_000)),
        };
        anchor + distance
    };
    (0..count).map(|_| near()).collect()
}

/// Lists of the elements in any order, with repeats and NULLs, and bare elements as lists of one.
pub(crate) fn lists(dice: &mut Dice, elements: &[Sample], count: usize) -> Vec<Sample> {
    let mut list = || {
        if dice.percent(20) {
            let only = dice.pick(elements);
            return Sample::new(only.json.unwrap(), Value::Array(vec![only.value]));
        }
        let (json, values): (Vec<_>, Vec<_>) = (0..dice.below(5))
            .map(|_| match dice.percent(6) {
                true => Sample::null("null"),
                false => dice.pick(elements),
            })
            .map(|element| (element.json.unwrap(), element.value))
            .unzip();
        Sample::new(format!("[{}]", json.join(",")), Value::Array(values))
    };
    (0..count).map(|_| list()).collect()
}

/// Arrays of objects with a string `c` and a number `q`, either of which may be null or absent.
pub(crate) fn children(dice: &mut Dice, count: usize) -> Vec<Sample> {
    let mut array = || {
        let children: Vec<_> = (0..dice.below(4)).map(|_| child(dice)).collect();
        let json = json!(children).to_string();
        Sample::new(&json, Value::Text(json.clone()))
    };
    (0..count).map(|_| array()).collect()
}

pub(crate) fn child(dice: &mut Dice) -> serde_json::Value {
    let colour = dice.pick(&["red", "tan", "Red", ""]);
    let quantity = dice.between(1, 3);
    match dice.below(12) {
        0 | 1 => json!({"c": colour}),
        2 => json!({"q": quantity}),
        3 => json!({"c": null, "q": quantity}),
        // The index takes "2" for 2, and jsonb does not.
        4 => json!({"c": colour, "q": quantity.to_string()}),
        _ => json!({"c": colour, "q": quantity}),
    }
}
