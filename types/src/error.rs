//! Errors as PostgreSQL reports them, and their passage through DataFusion.

use std::fmt;

use datafusion::arrow::error::ArrowError;
use datafusion::error::DataFusionError;
use serde::{Deserialize, Serialize};
use sqlparser::tokenizer::Location;

use crate::SqlState;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// An error with everything that an ErrorResponse carries.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Error(Box<Fields>);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Fields {
    state: SqlState,
    message: String,
    hint: Option<String>,
    detail: Option<String>,
    remedy: Option<Remedy>,
    #[serde(skip)]
    position: Option<Location>,
}

/// What would put an error right, for code that must know without reading the error's text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Remedy {
    /// The hint gives the name that was probably meant.
    Respell,
    /// The columns of a prepared statement have changed.
    PrepareAgain,
}

/// Builds an [`Error`] from a condition's name and a format string.
#[macro_export]
macro_rules! err {
    ($state:ident, $($message:tt)+) => {
        $crate::Error::new($crate::SqlState::$state, format!($($message)+))
    };
}

/// Returns early with [`err!`].
#[macro_export]
macro_rules! bail {
    ($($error:tt)+) => { return Err($crate::err!($($error)+)) };
}

impl Error {
    pub fn new(state: SqlState, message: impl Into<String>) -> Self {
        Self(Box::new(Fields {
            state,
            message: message.into(),
            hint: None,
            detail: None,
            remedy: None,
            position: None,
        }))
    }

    /// 0A000, worded as "`what` is not supported".
    pub fn unsupported(what: impl fmt::Display) -> Self {
        err!(FeatureNotSupported, "{what} is not supported")
    }

    pub fn with_hint(mut self, hint: impl Into<String>) -> Self {
        self.0.hint = Some(hint.into());
        self
    }

    /// Hints that `name` was meant.
    pub fn with_near_miss(self, name: &str) -> Self {
        self.with_hint(format!("Perhaps you meant \"{name}\"."))
            .with_remedy(Remedy::Respell)
    }

    pub fn with_remedy(mut self, remedy: Remedy) -> Self {
        self.0.remedy = Some(remedy);
        self
    }

    pub fn with_detail(mut self, detail: impl Into<String>) -> Self {
        self.0.detail = Some(detail.into());
        self
    }

    /// Points at a place in the statement. The first position given stays, so the innermost
    /// culprit wins; sqlparser's empty location (line 0) is ignored.
    pub fn with_position(mut self, position: Location) -> Self {
        if self.0.position.is_none() && position.line > 0 {
            self.0.position = Some(position);
        }
        self
    }

    /// Drops the position, for an error that arose in other text than the client's (a view).
    pub fn without_position(mut self) -> Self {
        self.0.position = None;
        self
    }

    pub fn state(&self) -> SqlState {
        self.0.state
    }

    pub fn message(&self) -> &str {
        &self.0.message
    }

    pub fn hint(&self) -> Option<&str> {
        self.0.hint.as_deref()
    }

    pub fn detail(&self) -> Option<&str> {
        self.0.detail.as_deref()
    }

    pub fn remedy(&self) -> Option<Remedy> {
        self.0.remedy
    }

    /// Line and column, both from 1, in the text that was parsed.
    pub fn position(&self) -> Option<Location> {
        self.0.position
    }

    pub fn division_by_zero() -> Self {
        err!(DivisionByZero, "division by zero")
    }

    pub fn out_of_range(type_name: impl fmt::Display) -> Self {
        err!(NumericValueOutOfRange, "{type_name} out of range")
    }

    pub fn bad_input(type_name: impl fmt::Display, text: &str) -> Self {
        err!(
            InvalidTextRepresentation,
            "invalid input syntax for type {type_name}: \"{text}\""
        )
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.message())
    }
}

impl std::error::Error for Error {}

impl From<Error> for DataFusionError {
    fn from(error: Error) -> Self {
        Self::External(Box::new(error))
    }
}

impl From<DataFusionError> for Error {
    fn from(error: DataFusionError) -> Self {
        if let Some(ours) = find_ours(&error) {
            return ours;
        }
        match error.find_root() {
            DataFusionError::ArrowError(arrow, _) => from_arrow(arrow),
            DataFusionError::NotImplemented(message) => {
                Self::new(SqlState::FeatureNotSupported, message)
            }
            DataFusionError::ResourcesExhausted(message) => {
                Self::new(SqlState::OutOfMemory, "out of memory")
                    .with_detail(message)
                    .with_hint(
                        "Filter or group the rows before they are joined or collected, \
                     or raise the server's memory limit.",
                    )
            }
            DataFusionError::IoError(io) => Self::new(SqlState::IoError, io.to_string()),
            other => Self::new(SqlState::InternalError, other.message()),
        }
    }
}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Self {
        find_ours(&error).unwrap_or_else(|| from_arrow(&error))
    }
}

fn find_ours(error: &(dyn std::error::Error + 'static)) -> Option<Error> {
    std::iter::successors(Some(error), |error| error.source())
        .find_map(|error| error.downcast_ref::<Error>().cloned())
}

fn from_arrow(error: &ArrowError) -> Error {
    let state = match error {
        ArrowError::DivideByZero => return Error::division_by_zero(),
        ArrowError::ArithmeticOverflow(_) => SqlState::NumericValueOutOfRange,
        ArrowError::NotYetImplemented(_) => SqlState::FeatureNotSupported,
        ArrowError::OffsetOverflowError(_) => SqlState::ProgramLimitExceeded,
        ArrowError::IoError(..) => SqlState::IoError,
        _ => SqlState::InternalError,
    };
    Error::new(state, error.to_string())
}

/// The candidate that `name` most likely misspells, if any is close.
pub fn near_miss<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let name = name.to_lowercase();
    let tolerance = (name.chars().count() / 2).min(3);
    candidates
        .into_iter()
        .map(|candidate| {
            (
                strsim::osa_distance(&name, &candidate.to_lowercase()),
                candidate,
            )
        })
        .filter(|(distance, _)| *distance <= tolerance)
        .min_by_key(|(distance, _)| *distance)
        .map(|(_, candidate)| candidate)
}
