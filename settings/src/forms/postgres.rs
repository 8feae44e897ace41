//! The forms of PostgreSQL's settings.

use std::time::Duration;

use elastigres_types::{Error, Interval, Result, SqlState, Type, Value, Zone};

use super::{Flag, Form, Input, Traits};

const SHORT_TEXT_BYTES: usize = 63;
const TIME_UNITS: [(&str, u64); 5] = [
    ("d", 86_400_000),
    ("h", 3_600_000),
    ("min", 60_000),
    ("s", 1_000),
    ("ms", 1),
];

#[derive(Debug)]
pub struct Text;

impl Form for Text {
    type Value = String;

    fn read(&self, input: &Input<'_>) -> Result<(String, String)> {
        Ok((input.text.to_owned(), input.text.to_owned()))
    }
}

/// Text that is cut to the length of a PostgreSQL name.
#[derive(Debug)]
pub struct ShortText;

impl Form for ShortText {
    type Value = String;

    fn read(&self, input: &Input<'_>) -> Result<(String, String)> {
        let text = &input.text[..input.text.floor_char_boundary(SHORT_TEXT_BYTES)];
        Ok((text.to_owned(), text.to_owned()))
    }
}

/// A limit on time; `None` for 0, which means no limit.
#[derive(Debug)]
pub struct Milliseconds;

impl Form for Milliseconds {
    type Value = Option<Duration>;

    fn read(&self, input: &Input<'_>) -> Result<(Self::Value, String)> {
        let total = milliseconds(input.text)
            .ok_or_else(|| input.expected("a number of ms, s, min, h or d, or 0 for no limit"))?;
        Ok((
            (total > 0).then(|| Duration::from_millis(total)),
            show_milliseconds(total),
        ))
    }

    fn traits(&self) -> Traits {
        Traits::Milliseconds
    }
}

/// A list of names separated by commas.
#[derive(Debug)]
pub struct Names;

impl Form for Names {
    type Value = Vec<String>;

    fn read(&self, input: &Input<'_>) -> Result<(Self::Value, String)> {
        Ok((
            names(input.text).ok_or_else(|| input.invalid())?,
            input.text.to_owned(),
        ))
    }

    fn traits(&self) -> Traits {
        Traits::Names
    }
}

#[derive(Debug)]
pub struct TimeZone;

impl Form for TimeZone {
    type Value = Zone;

    fn read(&self, input: &Input<'_>) -> Result<(Zone, String)> {
        let zone = zone(input.text).ok_or_else(|| input.invalid())?;
        let name = zone.name().to_owned();
        Ok((zone, name))
    }
}

/// The user's own name, or the default.
#[derive(Debug)]
pub struct Role;

impl Form for Role {
    type Value = ();

    fn read(&self, input: &Input<'_>) -> Result<((), String)> {
        if [input.user, input.about.default].contains(&input.text) {
            return Ok(((), input.text.to_owned()));
        }
        let message = format!("permission denied to act as \"{}\"", input.text);
        Err(Error::new(SqlState::InsufficientPrivilege, message))
    }
}

/// Cannot be set.
#[derive(Debug)]
pub struct Fixed;

impl Form for Fixed {
    type Value = ();

    fn read(&self, input: &Input<'_>) -> Result<((), String)> {
        Err(input.about.unchangeable())
    }

    fn default_value(&self, _: &Input<'_>) -> Result<()> {
        Ok(())
    }

    fn traits(&self) -> Traits {
        Traits::Fixed
    }
}

/// Can be set only to its default, or to these other spellings of it.
#[derive(Debug)]
pub struct Always(pub(crate) &'static [&'static str]);

impl Form for Always {
    type Value = ();

    fn read(&self, input: &Input<'_>) -> Result<((), String)> {
        let is_default = input.is(input.about.default) || self.0.iter().any(|word| input.is(word));
        only_default(input, is_default)
    }
}

/// A flag that can be set only to its default.
#[derive(Debug)]
pub struct AlwaysFlag;

impl Form for AlwaysFlag {
    type Value = ();

    fn read(&self, input: &Input<'_>) -> Result<((), String)> {
        only_default(input, Flag.read(input)?.1 == input.about.default)
    }
}

#[derive(Debug)]
pub struct Encoding;

impl Form for Encoding {
    type Value = ();

    fn read(&self, input: &Input<'_>) -> Result<((), String)> {
        let letters: String = input
            .text
            .chars()
            .filter(char::is_ascii_alphanumeric)
            .collect();
        match letters.to_lowercase().as_str() {
            // SQL_ASCII asks for no conversion.
            "sqlascii" => Ok(((), "SQL_ASCII".to_owned())),
            name => only_default(input, matches!(name, "utf8" | "unicode")),
        }
    }
}

#[derive(Debug)]
pub struct DateStyle;

impl Form for DateStyle {
    type Value = ();

    fn read(&self, input: &Input<'_>) -> Result<((), String)> {
        const OURS: &[&str] = &["iso", "mdy", "us", "noneuro", "noneuropean", "default"];
        const OTHERS: &[&str] = &[
            "sql", "postgres", "german", "dmy", "ymd", "euro", "european",
        ];
        let lower = input.text.to_lowercase();
        let words = || lower.split(',').map(str::trim);
        if !words().all(|word| OURS.contains(&word) || OTHERS.contains(&word)) {
            return Err(input.invalid());
        }
        only_default(input, words().all(|word| OURS.contains(&word)))
    }

    fn traits(&self) -> Traits {
        Traits::Words
    }
}

#[derive(Debug)]
pub struct FloatDigits;

impl Form for FloatDigits {
    type Value = ();

    fn read(&self, input: &Input<'_>) -> Result<((), String)> {
        match input.text.trim().parse::<i8>() {
            Ok(digits @ 1..=3) => Ok(((), digits.to_string())),
            Ok(-15..=0) => only_default(input, false),
            _ => Err(input.invalid()),
        }
    }
}

fn only_default(input: &Input<'_>, is_default: bool) -> Result<((), String)> {
    let (name, default) = (input.about.name, input.about.default);
    if is_default {
        return Ok(((), default.to_owned()));
    }
    Err(Error::unsupported(format!("{name} \"{}\"", input.text))
        .with_hint(format!("Use \"{default}\".")))
}

pub(crate) fn milliseconds(value: &str) -> Option<u64> {
    let value = value.trim();
    let number = value.trim_end_matches(|c: char| c.is_ascii_alphabetic());
    let factor = match &value[number.len()..] {
        "" => 1.0,
        "us" => 0.001,
        unit => TIME_UNITS.iter().find(|(name, _)| *name == unit)?.1 as f64,
    };
    let total = (number.trim().parse::<f64>().ok()? * factor).round();
    (0.0..=f64::from(i32::MAX))
        .contains(&total)
        .then_some(total as u64)
}

fn show_milliseconds(total: u64) -> String {
    match TIME_UNITS
        .iter()
        .find(|(_, size)| total > 0 && total.is_multiple_of(*size))
    {
        Some((unit, size)) => format!("{}{unit}", total / size),
        None => "0".to_owned(),
    }
}

/// The parser leaves `SET TIME ZONE INTERVAL '-08:00'` in that spelling.
fn zone(value: &str) -> Option<Zone> {
    let Some(interval) = value
        .strip_prefix("INTERVAL '")
        .and_then(|rest| rest.strip_suffix('\''))
    else {
        return Zone::parse(value).ok();
    };
    match Value::parse(interval, &Type::Interval, &Zone::utc()).ok()? {
        Value::Interval(Interval {
            months: 0,
            days: 0,
            micros,
        }) => Zone::fixed((micros / 1_000_000).try_into().ok()?),
        _ => None,
    }
}

fn names(list: &str) -> Option<Vec<String>> {
    let mut names = Vec::new();
    let mut quoted = false;
    let ends_name = |character: char| {
        quoted ^= character == '"';
        character == ',' && !quoted
    };
    for name in list
        .split(ends_name)
        .map(str::trim)
        .filter(|name| !name.is_empty())
    {
        names.push(match name.strip_prefix('"') {
            Some(rest) => rest.strip_suffix('"')?.replace("\"\"", "\""),
            None => name.to_ascii_lowercase(),
        });
    }
    Some(names)
}
