//! Where a statement's results go.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::RecordBatch;
use elastigres_dialect::statement::CopyFormat;
use elastigres_dialect::{Column, Error, Result, Zone};

/// Receives, for each statement: `start` and any `rows` if it has a result, then `finish`.
/// After an error nothing more comes.
#[async_trait]
pub trait Output: Send {
    fn start(&mut self, columns: &[Column], layout: &Layout, zone: &Zone) -> Result<()>;

    /// The statement waits for this, which is what holds back a fast cluster for a slow client.
    /// The future is dropped if the statement is cancelled.
    async fn rows(&mut self, batch: &RecordBatch) -> Result<()>;

    fn notice(&mut self, notice: &Notice);

    fn finish(&mut self, completion: &Completion) -> Result<()>;
}

/// The columns of a result, and how the client asked for each.
#[derive(Debug, Clone)]
pub struct Shape {
    pub columns: Arc<[Column]>,
    pub formats: Vec<Format>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Text,
    Binary,
}

#[derive(Debug, Clone)]
pub enum Layout {
    Rows(Vec<Format>),
    Copy(CopyFormat),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Completion {
    /// With PostgreSQL's command tag, such as `SELECT 5`.
    Done(String),
    /// The row limit was reached and the portal can be run again.
    Suspended,
    /// The text held no statement.
    Empty,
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
