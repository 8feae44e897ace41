//! What a session is doing, as others may see it.

use std::sync::Arc;

use elastigres_types::datetime::clock;

const SHOWN_BYTES: usize = 4096;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TransactionStatus {
    Idle,
    Open,
    /// Only ROLLBACK is accepted.
    Failed,
}

/// Times are Unix microseconds.
#[derive(Debug, Clone)]
pub(crate) struct Activity {
    pub(crate) state: &'static str,
    pub(crate) query: Arc<str>,
    pub(crate) connected: i64,
    pub(crate) transaction_start: Option<i64>,
    pub(crate) query_start: Option<i64>,
    pub(crate) changed: i64,
}

impl Activity {
    pub(crate) fn new() -> Self {
        Self {
            state: "idle",
            query: "".into(),
            connected: clock(),
            transaction_start: None,
            query_start: None,
            changed: clock(),
        }
    }

    pub(crate) fn begin(&mut self, query: Arc<str>, at: i64) {
        (self.state, self.query, self.query_start, self.changed) = ("active", query, Some(at), at);
        self.transaction_start.get_or_insert(at);
    }

    pub(crate) fn rest(&mut self, status: TransactionStatus) {
        self.state = match status {
            TransactionStatus::Idle => "idle",
            TransactionStatus::Open => "idle in transaction",
            TransactionStatus::Failed => "idle in transaction (aborted)",
        };
        self.transaction_start
            .take_if(|_| status == TransactionStatus::Idle);
        self.changed = clock();
    }
}

const SIGNS_OF_A_SECRET: [&str; 7] = [
    "datasource",
    "://",
    "password",
    "es.net.",
    "api_key",
    "token",
    "secret",
];

/// A statement as others may see it. One that may hold a secret is cut off at its first quote.
pub(crate) fn shown(sql: &str) -> Arc<str> {
    let mut end = sql.floor_char_boundary(SHOWN_BYTES);
    let has = |word: &[u8]| {
        sql.as_bytes()[..end]
            .windows(word.len())
            .any(|part| part.eq_ignore_ascii_case(word))
    };
    if SIGNS_OF_A_SECRET.iter().any(|sign| has(sign.as_bytes())) {
        end = sql[..end].find(['\'', '"', '$', '(']).unwrap_or(end);
    }
    if end == sql.len() {
        sql.into()
    } else {
        format!("{}...", &sql[..end]).into()
    }
}
