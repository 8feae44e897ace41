//! The formats of COPY, in which rows go to a client or a file and come from one.

mod encode;

pub use encode::{CopyEncoder, json_line};

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum FileFormat {
    Parquet,
    /// An object on each line.
    Json,
    Copy(CopyFormat),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum CopyFormat {
    Binary,
    Text(Delimited),
    Csv(Delimited, Quoting),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Delimited {
    pub delimiter: u8,
    pub null: String,
    pub header: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Quoting {
    pub quote: u8,
    pub escape: u8,
    pub force_all: bool,
    pub force: Vec<String>,
}
