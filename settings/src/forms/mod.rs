//! The forms that values take. A form checks the text of a value, and gives it a type.

mod cluster;
mod postgres;

use std::fmt::Debug;

pub use cluster::{Count, Integer, QueryText, Size, TimeValue, Trimmed};
use elastigres_types::{Error, Result, SqlState};
pub(crate) use postgres::milliseconds;
pub use postgres::{
    Always, AlwaysFlag, DateStyle, Encoding, Fixed, FloatDigits, Milliseconds, Names, Role,
    ShortText, Text, TimeZone,
};

use crate::setting::About;

pub trait Form: Debug + Sync + 'static {
    type Value: Debug + Send + Sync + 'static;

    /// The value, and its spelling for SHOW.
    fn read(&self, input: &Input<'_>) -> Result<(Self::Value, String)>;

    fn default_value(&self, input: &Input<'_>) -> Result<Self::Value> {
        Ok(self.read(input)?.0)
    }

    fn traits(&self) -> Traits {
        Traits::Plain
    }
}

/// What SET and `pg_settings` must know of a form.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Traits {
    Plain,
    Choice,
    Milliseconds,
    /// SET takes a list of names.
    Names,
    /// SET takes a list of words.
    Words,
    Fixed,
}

/// The text that is given for a setting.
#[derive(Debug)]
pub struct Input<'a> {
    pub(crate) about: &'a About,
    pub(crate) text: &'a str,
    /// The connection's user.
    pub(crate) user: &'a str,
}

impl Input<'_> {
    fn is(&self, spelling: &str) -> bool {
        spelling.eq_ignore_ascii_case(self.text.trim())
    }

    fn invalid(&self) -> Error {
        let (name, text) = (self.about.name, self.text);
        let message = format!("invalid value for parameter \"{name}\": \"{text}\"");
        Error::new(SqlState::InvalidParameterValue, message)
    }

    fn expected(&self, what: &str) -> Error {
        self.invalid().with_hint(format!("Give {what}."))
    }
}

#[derive(Debug)]
pub struct Flag;

impl Form for Flag {
    type Value = bool;

    fn read(&self, input: &Input<'_>) -> Result<(bool, String)> {
        let lower = input.text.trim().to_lowercase();
        let abbreviates = |word: &str| !lower.is_empty() && word.starts_with(&lower);
        if abbreviates("true") || abbreviates("yes") || matches!(&*lower, "on" | "1") {
            Ok((true, "on".to_owned()))
        } else if abbreviates("false") || abbreviates("no") || matches!(&*lower, "of" | "off" | "0")
        {
            Ok((false, "off".to_owned()))
        } else {
            let message = format!(
                "parameter \"{}\" requires a Boolean value",
                input.about.name
            );
            Err(Error::new(SqlState::InvalidParameterValue, message).with_hint("Give on or off."))
        }
    }
}

/// One of several words, each with its meaning.
#[derive(Debug)]
pub struct Choice<T: 'static>(pub(crate) &'static [(&'static str, T)]);

impl<T: Copy + Debug + Send + Sync> Form for Choice<T> {
    type Value = T;

    fn read(&self, input: &Input<'_>) -> Result<(T, String)> {
        match self.0.iter().find(|(word, _)| input.is(word)) {
            Some((word, meaning)) => Ok((*meaning, (*word).to_owned())),
            None => {
                let words: Vec<_> = self.0.iter().map(|(word, _)| *word).collect();
                Err(input
                    .invalid()
                    .with_hint(format!("Available values: {}.", words.join(", "))))
            }
        }
    }

    fn traits(&self) -> Traits {
        Traits::Choice
    }
}
