//! Where a statement's results go.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use datafusion::arrow::array::RecordBatch;
use elastigres_readers::CopyData;
pub use elastigres_types::Format;
use elastigres_types::copy::CopyFormat;
use elastigres_types::{Column, Error, Result, Zone};

/// Receives, for each statement: `start` and any `rows` if it has a result, then `finish`.
/// After an error nothing more comes.
#[async_trait]
pub trait Output: Send {
    fn start(&mut self, columns: &[Column], layout: &Layout, zone: &Zone) -> Result<()>;

    /// The statement waits for this, which is what holds back a fast cluster for a slow client.
    /// The future is dropped if the statement is cancelled.
    async fn rows(&mut self, batch: &RecordBatch) -> Result<()>;

    fn notice(&mut self, notice: &Notice);

    /// Called several times a second during a load. The future may be dropped.
    async fn progress(&mut self, progress: Progress);

    /// Asks the client for the data of a COPY FROM STDIN.
    async fn receive_copy(&mut self, format: &CopyFormat, columns: usize) -> Result<CopyData>;

    fn finish(&mut self, completion: &Completion) -> Result<()>;
}

/// How far a load has come.
#[derive(Debug, Clone, Copy, Default)]
pub struct Progress {
    pub rows: u64,
    pub expected: Option<u64>,
    pub elapsed: Duration,
}

impl fmt::Display for Progress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rate = self.rows as f64 / self.elapsed.as_secs_f64().max(0.001);
        write!(f, "{} rows, {rate:.0} a second", self.rows)?;
        match self.expected.filter(|_| self.rows > 0) {
            Some(expected) => write!(
                f,
                ", about {:.0} s left",
                (expected.saturating_sub(self.rows) as f64 / rate).ceil()
            ),
            None => Ok(()),
        }
    }
}

/// The columns of a result, and how the client asked for each.
#[derive(Debug, Clone)]
pub struct ResultColumns {
    pub columns: Arc<[Column]>,
    pub formats: Vec<Format>,
}

#[derive(Debug, Clone)]
pub enum Layout {
    Rows(Vec<Format>),
    Copy(CopyFormat),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Completion {
    Done(CommandTag),
    /// The row limit was reached and the portal can be run again.
    Suspended,
    /// The text held no statement.
    Empty,
}

/// What a statement has done, in PostgreSQL's words, such as `SELECT 5`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct CommandTag {
    words: &'static str,
    rows: Option<u64>,
}

impl CommandTag {
    pub(crate) fn new(words: &'static str) -> Self {
        Self { words, rows: None }
    }

    pub(crate) fn counted(words: &'static str, rows: u64) -> Self {
        Self {
            words,
            rows: Some(rows),
        }
    }

    /// The same tag with another number of rows, if it has a number at all.
    pub(crate) fn for_rows(self, rows: u64) -> Self {
        Self {
            rows: self.rows.and(Some(rows)),
            ..self
        }
    }

    /// How many rows the statement gave or changed, if it is of a kind that counts them.
    pub fn rows(self) -> Option<u64> {
        self.rows
    }
}

impl fmt::Display for CommandTag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.words)?;
        self.rows.map_or(Ok(()), |rows| write!(f, " {rows}"))
    }
}

#[derive(Debug, Clone)]
pub struct Notice {
    pub severity: Severity,
    pub content: Error,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Severity {
    Notice,
    Warning,
}

impl Severity {
    pub fn name(self) -> &'static str {
        match self {
            Self::Notice => "NOTICE",
            Self::Warning => "WARNING",
        }
    }
}
