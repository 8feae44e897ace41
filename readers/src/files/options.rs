//! A reader's arguments: a path, and options under Spark's names, in any case.

use std::collections::BTreeMap;

use elastigres_catalog::date::DateFormat;
use elastigres_types::{Argument, Error, Result, SqlState, Type, Value, Zone, near_miss};
use encoding_rs::Encoding;

/// Other names for an option.
const SYNONYMS: [(&str, &str); 3] = [
    ("delimiter", "sep"),
    ("charset", "encoding"),
    ("codec", "compression"),
];

#[derive(Debug, Clone)]
pub(super) struct ReaderOptions {
    /// The paths as messages show them, without any login or query.
    pub path: String,
    pub locations: Vec<String>,
    pub zone: Zone,
    values: BTreeMap<&'static str, String>,
}

/// What becomes of a record that does not fit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    /// The default, so that nothing is lost unnoticed.
    FailFast,
    Permissive,
    DropMalformed,
}

/// An error in the value of one option.
#[derive(Debug)]
pub struct InvalidOption {
    pub option: &'static str,
    pub error: Error,
}

impl From<InvalidOption> for Error {
    fn from(invalid: InvalidOption) -> Self {
        invalid.error
    }
}

impl ReaderOptions {
    pub(super) fn new(
        function: &str,
        arguments: &[Argument],
        known: &[&'static str],
        zone: &Zone,
    ) -> Result<Self> {
        let usage = || {
            Error::new(
                SqlState::UndefinedFunction,
                format!("{function} takes a path or an array of them, and then options by name"),
            )
            .with_hint(format!("Write {function}('path', option => value)."))
        };
        let (first, named) = arguments.split_first().ok_or_else(usage)?;
        let paths = match &first.value {
            Value::Array(paths) => &paths[..],
            path => std::slice::from_ref(path),
        };
        let locations: Option<Vec<_>> = paths
            .iter()
            .map(|path| path.as_str().map(str::to_owned))
            .collect();
        let locations = locations
            .filter(|locations| !locations.is_empty())
            .ok_or_else(usage)?;
        let shown: Vec<_> = locations
            .iter()
            .map(|location| super::remote::without_secrets(location))
            .collect();
        let mut options = Self {
            path: shown.join(", "),
            locations,
            zone: zone.clone(),
            values: BTreeMap::new(),
        };
        for Argument { name, value } in named {
            let name = name.as_deref().ok_or_else(usage)?;
            let name = known_as(name, known).ok_or_else(|| {
                let hint = match near_miss(name, known.iter().copied()) {
                    Some(near) => format!("Perhaps you meant {near}."),
                    None => format!("Its options are {}.", known.join(", ")),
                };
                Error::new(
                    SqlState::InvalidParameterValue,
                    format!("{function} has no option \"{name}\""),
                )
                .with_hint(hint)
            })?;
            let text = match value {
                Value::Null => continue,
                Value::Bool(flag) => flag.to_string(),
                other => other.to_text(&Type::Text, zone),
            };
            options.values.insert(name, text);
        }
        if let Some(name) = options.text("timeZone") {
            options.zone = Zone::parse(name)
                .map_err(|_| options.invalid("timeZone", "a zone such as UTC or Europe/Oslo"))?;
        }
        Ok(options)
    }

    pub(super) fn of_path(path: &str) -> Self {
        Self {
            path: path.to_owned(),
            locations: vec![path.to_owned()],
            zone: Zone::utc(),
            values: BTreeMap::new(),
        }
    }

    pub(super) fn set(&mut self, name: &'static str, value: &str) {
        self.values.insert(name, value.to_owned());
    }

    pub(super) fn text(&self, name: &str) -> Option<&str> {
        self.values.get(name).map(String::as_str)
    }

    pub(super) fn flag(&self, name: &'static str) -> Result<Option<bool>, InvalidOption> {
        self.parsed(name, "true or false", |text| {
            text.to_ascii_lowercase().parse().ok()
        })
    }

    /// An option that is one ASCII character. The inner `None` is for an empty string, which turns
    /// the feature off.
    pub(super) fn character(
        &self,
        name: &'static str,
    ) -> Result<Option<Option<u8>>, InvalidOption> {
        self.parsed(name, "one ASCII character", |text| match text.as_bytes() {
            [] => Some(None),
            [byte] => Some(Some(*byte)),
            _ => None,
        })
    }

    pub(super) fn encoding(&self) -> Result<Option<&'static Encoding>, InvalidOption> {
        self.parsed(
            "encoding",
            "a name such as UTF-8, UTF-16 or windows-1252",
            |label| Encoding::for_label_no_replacement(label.as_bytes()),
        )
    }

    pub(super) fn date_format(
        &self,
        name: &'static str,
    ) -> Result<Option<DateFormat>, InvalidOption> {
        self.parsed(
            name,
            "a Java pattern such as dd/MM/yyyy HH:mm:ss",
            DateFormat::of_pattern,
        )
    }

    pub(super) fn mode(&self) -> Result<Mode, InvalidOption> {
        let mode = self.parsed(
            "mode",
            "FAILFAST, PERMISSIVE or DROPMALFORMED",
            |text| match &*text.to_ascii_uppercase() {
                "FAILFAST" => Some(Mode::FailFast),
                "PERMISSIVE" => Some(Mode::Permissive),
                "DROPMALFORMED" => Some(Mode::DropMalformed),
                _ => None,
            },
        );
        Ok(mode?.unwrap_or(Mode::FailFast))
    }

    pub(super) fn parsed<T>(
        &self,
        name: &'static str,
        expected: &str,
        parse: impl Fn(&str) -> Option<T>,
    ) -> Result<Option<T>, InvalidOption> {
        self.text(name)
            .map(|text| parse(text).ok_or_else(|| self.invalid(name, expected)))
            .transpose()
    }

    fn invalid(&self, name: &'static str, expected: &str) -> InvalidOption {
        let message = format!(
            "invalid value for option {name}: \"{}\"",
            self.text(name).unwrap_or_default()
        );
        InvalidOption {
            option: name,
            error: Error::new(SqlState::InvalidParameterValue, message)
                .with_hint(format!("Give {expected}.")),
        }
    }
}

pub(super) fn known_as(name: &str, known: &[&'static str]) -> Option<&'static str> {
    let synonym = SYNONYMS
        .iter()
        .find(|(synonym, _)| synonym.eq_ignore_ascii_case(name));
    known
        .iter()
        .copied()
        .find(|known| known.eq_ignore_ascii_case(synonym.map_or(name, |(_, name)| name)))
}
