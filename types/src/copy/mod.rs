//! The formats of COPY, in which rows go to a client or a file and come from one.

mod encode;

pub use encode::{CopyEncoder, json_line};

/// The format of a file that COPY reads or writes.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum FileFormat {
    Parquet,
    /// An object on each line.
    Json,
    Copy(CopyFormat),
}

/// The three formats of PostgreSQL's own COPY.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum CopyFormat {
    Binary,
    Text(Delimited),
    Csv(Delimited, Quoting),
}

/// The options that COPY's text and CSV formats share.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Delimited {
    pub delimiter: u8,
    /// The text that stands for NULL.
    pub null: String,
    pub header: bool,
}

/// The options that only CSV has.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Quoting {
    pub quote: u8,
    pub escape: u8,
    /// `FORCE_QUOTE *`.
    pub force_all: bool,
    /// The columns named in `FORCE_QUOTE`.
    pub force: Vec<String>,
}
