//! What can go wrong between us and a cluster.

use std::fmt;
use std::time::Duration;

use serde_json::Value;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, Clone, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Config(String),
    #[error("could not connect to the cluster at {nodes}: {cause}")]
    Unreachable { nodes: String, cause: String },
    #[error("could not set up TLS with the cluster at {node}: {cause}")]
    Tls {
        node: String,
        cause: String,
        fault: TlsFault,
    },
    #[error("the cluster at {node} timed out: no answer within {after:?}")]
    Timeout { node: String, after: Duration },
    #[error("{most} requests to the cluster are running, and none ended within {after:?}")]
    Busy { most: u16, after: Duration },
    /// The request may or may not have been carried out.
    #[error("the connection to the cluster at {node} broke before its reply was complete: {cause}")]
    ReplyLost { node: String, cause: String },
    /// It was dropped unread, once it was known to have this many bytes.
    #[error("a reply of the cluster needs at least {bytes} bytes")]
    ReplyTooLarge { bytes: usize },
    #[error("{0}")]
    Refused(Refusal),
    /// The cluster reported success for part of an answer.
    #[error("the cluster gave an incomplete answer: {0}")]
    Incomplete(String),
    #[error("the cluster's reply could not be read: {0}")]
    Malformed(String),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TlsFault {
    NoCommonCipher,
    /// Such as a certificate that is not trusted, or a cluster that does not speak TLS.
    Other,
}

impl Error {
    pub fn refusal(&self) -> Option<&Refusal> {
        match self {
            Self::Refused(refusal) => Some(refusal),
            _ => None,
        }
    }

    pub fn status(&self) -> Option<u16> {
        self.refusal().map(|refusal| refusal.status)
    }
}

impl From<serde_json::Error> for Error {
    fn from(error: serde_json::Error) -> Self {
        Self::Malformed(error.to_string())
    }
}

/// An error status from the cluster, reduced to its innermost cause.
#[derive(Debug, Clone)]
pub struct Refusal {
    pub status: u16,
    /// Such as `index_not_found_exception`; empty if the reply names none.
    pub kind: String,
    pub reason: String,
}

impl Refusal {
    pub(crate) fn from_body(status: u16, body: &[u8]) -> Self {
        let reply: Value = serde_json::from_slice(body).unwrap_or_default();
        Self::from_error(status, &reply["error"])
    }

    pub(crate) fn from_error(status: u16, error: &Value) -> Self {
        let mut cause = error;
        // A failed search wraps the shard's error, which is the one that says something.
        if error["type"] == "search_phase_execution_exception" {
            let inner = [&error["root_cause"][0], &error["caused_by"]];
            cause = inner
                .into_iter()
                .find(|inner| inner.is_object())
                .unwrap_or(error);
        }
        let mut reason = cause
            .as_str()
            .or(cause["reason"].as_str())
            .unwrap_or_default()
            .to_owned();
        let causes = std::iter::successors(cause.get("caused_by"), |inner| inner.get("caused_by"));
        if let Some(deeper) = causes
            // It only repeats its parent, less clearly.
            .filter(|inner| inner["type"] != "named_object_not_found_exception")
            .filter_map(|inner| inner["reason"].as_str())
            .last()
            && !reason.contains(deeper)
        {
            reason = format!("{reason}: {deeper}");
        }
        if let Some(index) = cause["index"]
            .as_str()
            .filter(|index| !reason.contains(index))
        {
            reason = format!("index {index}: {reason}");
        }
        let kind = cause["type"].as_str().unwrap_or_default().to_owned();
        Self {
            status,
            kind,
            reason,
        }
    }

    /// Whether the same request may succeed later.
    pub(crate) fn is_transient(&self) -> bool {
        matches!(self.status, 429 | 500 | 502..=504) && self.kind != "too_many_buckets_exception"
    }

    /// Whether the cluster objects to what a search asks, so that a plainer one may succeed.
    pub fn is_about_the_request(&self) -> bool {
        match self.status {
            400 => self.kind != "index_closed_exception",
            // Old clusters blame themselves for a query that is too large or too complex.
            500 => [
                "too_many",
                "too_complex",
                "illegal_argument",
                "unsupported_operation",
                "aggregation",
                "class_cast",
            ]
            .iter()
            .any(|sign| self.kind.contains(sign)),
            _ => self.is_too_much_work(),
        }
    }

    /// Whether an index could not be created because a template reserves its name for a data
    /// stream. The cluster gives this no error type of its own, so only its words tell.
    pub fn asks_for_data_stream(&self) -> bool {
        self.reason.contains("creates data streams only")
    }

    /// Whether a search made more buckets than the cluster allows or has memory for.
    pub fn is_too_much_work(&self) -> bool {
        matches!(
            &*self.kind,
            "too_many_buckets_exception" | "circuit_breaking_exception"
        )
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the cluster answered {}", self.status)?;
        if !self.reason.is_empty() {
            write!(f, ": {}", self.reason)?;
        }
        if !self.kind.is_empty() {
            write!(f, " ({})", self.kind)?;
        }
        Ok(())
    }
}
