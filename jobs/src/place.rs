//! Positions in a job's files, so that an error can say where the mistake is.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;
use std::sync::Arc;

use elastigres_types::{Error, Result, SqlState, near_miss};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Place {
    pub file: Arc<str>,
    /// From 1; 0 for the file as a whole.
    pub line: usize,
    pub key: String,
}

/// A value that may be a secret, so no message quotes it.
#[derive(Clone)]
pub(crate) struct Entry {
    pub text: String,
    pub place: Place,
}

/// A file's values, by key.
pub(crate) type Entries = BTreeMap<String, Entry>;

/// The warnings about a job's files. Each key gets one, which names its first place.
#[derive(Debug, Default)]
pub(crate) struct Warnings(BTreeMap<String, String>);

impl Place {
    pub(crate) fn of_file(path: &Path) -> Self {
        Self {
            file: path.display().to_string().into(),
            line: 0,
            key: String::new(),
        }
    }

    pub(crate) fn error(&self, what: impl fmt::Display, hint: impl Into<String>) -> Error {
        Error::new(SqlState::ConfigFileError, format!("{self}: {what}")).with_hint(hint)
    }

    pub(crate) fn unknown<'a>(&self, key: &str, known: impl IntoIterator<Item = &'a str>) -> Error {
        let hint = near_miss(key, known)
            .map_or("docs/migrating.md lists the keys.".to_owned(), |near| {
                format!("Perhaps you meant {near}.")
            });
        self.error("the key is unknown", hint)
    }

    pub(crate) fn unsupported(&self, hint: &str) -> Error {
        Error::new(
            SqlState::FeatureNotSupported,
            format!("{self}: this is not supported"),
        )
        .with_hint(hint)
    }

    /// Adds this place to an error.
    pub(crate) fn blame(&self, error: Error) -> Error {
        let placed = Error::new(error.state(), format!("{self}: {error}"));
        let placed = error.detail().into_iter().fold(placed, Error::with_detail);
        error.hint().into_iter().fold(placed, Error::with_hint)
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.file)?;
        if self.line > 0 {
            write!(f, ", line {}", self.line)?;
        }
        if !self.key.is_empty() {
            write!(f, ", key {}", self.key)?;
        }
        Ok(())
    }
}

impl Entry {
    pub(crate) fn flag(&self) -> Result<bool> {
        match &*self.text.to_ascii_lowercase() {
            "true" | "yes" | "on" => Ok(true),
            "false" | "no" | "off" => Ok(false),
            _ => Err(self.place.error("it is not a flag", "Give true or false.")),
        }
    }

    pub(crate) fn number<T: std::str::FromStr>(&self) -> Result<T> {
        self.text.trim().parse().map_err(|_| {
            self.place
                .error("it is not a number that fits", "Give a whole number.")
        })
    }

    /// One of `choices`, in any case.
    pub(crate) fn choice(&self, choices: &[&'static str]) -> Result<&'static str> {
        let found = choices
            .iter()
            .find(|choice| choice.eq_ignore_ascii_case(self.text.trim()));
        found.copied().ok_or_else(|| {
            self.place.error(
                format!("\"{}\" is not one of its values", self.text),
                format!("Give one of {}.", choices.join(", ")),
            )
        })
    }
}

impl fmt::Debug for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.place)
    }
}

impl Warnings {
    pub(crate) fn ignore(&mut self, key: &str, place: &Place) {
        self.add(key, place, "it has no meaning here, and is ignored");
    }

    pub(crate) fn add(&mut self, key: &str, place: &Place, what: &str) {
        self.0
            .entry(key.to_owned())
            .or_insert_with(|| format!("{place}: {what}"));
    }

    pub(crate) fn into_messages(self) -> impl Iterator<Item = String> {
        self.0.into_values()
    }
}

/// Reads a file, and turns its line ends into line feeds.
pub(crate) fn read_text(path: &Path) -> Result<String> {
    let bytes = std::fs::read(path).map_err(|error| {
        Error::new(
            SqlState::UndefinedFile,
            format!("cannot read {}: {error}", path.display()),
        )
        .with_hint("Check the path.")
    })?;
    Ok(elastigres_catalog::decode_text(&bytes)
        .replace("\r\n", "\n")
        .replace('\r', "\n"))
}
