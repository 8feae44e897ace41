//! Checks a setting's value and gives it the spelling that SHOW prints.

use elastigres_types::{Error, Interval, Result, SqlState, Type, Value, Zone};

use super::definitions::Definition;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Text,
    /// Cut to the length of a PostgreSQL name.
    ShortText,
    Bool,
    Choice(&'static [&'static str]),
    Milliseconds,
    /// A list of names separated by commas.
    Names,
    TimeZone,
    /// The user's own name, or "none".
    Role,
    /// Cannot be set.
    Fixed,
    /// Can be set only to its default, or to these other spellings of it.
    Always(&'static [&'static str]),
    AlwaysBool,
    Encoding,
    DateStyle,
    FloatDigits,
}

const SHORT_TEXT_BYTES: usize = 63;
const TIME_UNITS: [(&str, u64); 5] = [
    ("d", 86_400_000),
    ("h", 3_600_000),
    ("min", 60_000),
    ("s", 1_000),
    ("ms", 1),
];

impl Definition {
    pub(super) fn normalize(&self, value: &str, user: &str) -> Result<String> {
        let is = |spelling: &str| spelling.eq_ignore_ascii_case(value);
        Ok(match self.kind {
            Kind::Text => value.to_owned(),
            Kind::Bool => self.boolean(value)?.to_owned(),
            Kind::Choice(choices) => match choices.iter().find(|choice| is(choice)) {
                Some(choice) => (*choice).to_owned(),
                None => {
                    let hint = format!("Available values: {}.", choices.join(", "));
                    return Err(self.invalid(value).with_hint(hint));
                }
            },
            Kind::Milliseconds => show_milliseconds(milliseconds(value).ok_or_else(|| {
                self.invalid(value)
                    .with_hint("Give a number of ms, s, min, h or d, or 0 for no limit.")
            })?),
            Kind::Names => names(value)
                .map(|_| value.to_owned())
                .ok_or_else(|| self.invalid(value))?,
            Kind::ShortText => value[..value.floor_char_boundary(SHORT_TEXT_BYTES)].to_owned(),
            Kind::TimeZone => zone(value)
                .ok_or_else(|| self.invalid(value))?
                .name()
                .to_owned(),
            Kind::Role if value == user || value == self.default => value.to_owned(),
            Kind::Role => {
                let message = format!("permission denied to act as \"{value}\"");
                return Err(Error::new(SqlState::InsufficientPrivilege, message));
            }
            Kind::Fixed => return Err(self.unchangeable()),
            Kind::Always(others) => self.default_if(
                is(self.default) || others.iter().any(|other| is(other)),
                value,
            )?,
            Kind::AlwaysBool => self.default_if(self.boolean(value)? == self.default, value)?,
            Kind::Encoding => {
                let letters: String = value.chars().filter(char::is_ascii_alphanumeric).collect();
                match letters.to_lowercase().as_str() {
                    // SQL_ASCII asks for no conversion.
                    "sqlascii" => "SQL_ASCII".to_owned(),
                    name => self.default_if(matches!(name, "utf8" | "unicode"), value)?,
                }
            }
            Kind::DateStyle => {
                let lower = value.to_lowercase();
                let words: Vec<_> = lower.split(',').map(str::trim).collect();
                let ours = ["iso", "mdy", "us", "noneuro", "noneuropean", "default"];
                let theirs = [
                    "sql", "postgres", "german", "dmy", "ymd", "euro", "european",
                ];
                if !words
                    .iter()
                    .all(|word| ours.contains(word) || theirs.contains(word))
                {
                    return Err(self.invalid(value));
                }
                self.default_if(words.iter().all(|word| ours.contains(word)), value)?
            }
            Kind::FloatDigits => match value.trim().parse::<i8>() {
                Ok(digits @ 1..=3) => digits.to_string(),
                Ok(-15..=0) => self.default_if(false, value)?,
                _ => return Err(self.invalid(value)),
            },
        })
    }

    pub(super) fn unchangeable(&self) -> Error {
        let message = format!("parameter \"{}\" cannot be changed", self.name);
        Error::new(SqlState::CantChangeRuntimeParam, message)
    }

    /// As `pg_settings.vartype` names it.
    pub(super) fn type_name(&self) -> &'static str {
        match self.kind {
            Kind::Choice(_) => "enum",
            _ if matches!(self.default, "on" | "off") => "bool",
            _ if self.default.parse::<i64>().is_ok() => "integer",
            _ => "string",
        }
    }

    fn boolean(&self, value: &str) -> Result<&'static str> {
        let lower = value.to_lowercase();
        let abbreviates = |word: &str| !lower.is_empty() && word.starts_with(&lower);
        if abbreviates("true") || abbreviates("yes") || lower == "on" || lower == "1" {
            Ok("on")
        } else if abbreviates("false")
            || abbreviates("no")
            || matches!(lower.as_str(), "of" | "off" | "0")
        {
            Ok("off")
        } else {
            let message = format!("parameter \"{}\" requires a Boolean value", self.name);
            Err(Error::new(SqlState::InvalidParameterValue, message))
        }
    }

    fn default_if(&self, means_default: bool, value: &str) -> Result<String> {
        if means_default {
            return Ok(self.default.to_owned());
        }
        let message = format!("{} \"{value}\" is not supported", self.name);
        Err(Error::new(SqlState::FeatureNotSupported, message)
            .with_hint(format!("Use \"{}\".", self.default)))
    }

    fn invalid(&self, value: &str) -> Error {
        let message = format!("invalid value for parameter \"{}\": \"{value}\"", self.name);
        Error::new(SqlState::InvalidParameterValue, message)
    }
}

pub(super) fn milliseconds(value: &str) -> Option<u64> {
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

/// Splits a value of [`Kind::Names`].
pub(super) fn names(list: &str) -> Option<Vec<String>> {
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
