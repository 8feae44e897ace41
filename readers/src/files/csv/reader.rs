//! The records of one file, with their line numbers.

use elastigres_types::{Error, Result, SqlState};

use super::records::{Record, Syntax};
use crate::files::decode::{LONGEST_RECORD_BYTES, TextReader};

pub(super) struct RecordReader<'a> {
    pub name: &'a str,
    text: TextReader,
    buffer: String,
    /// Where the next record starts in `buffer`.
    position: usize,
    is_last: bool,
    /// The line on which the latest record starts.
    pub line: usize,
    next_line: usize,
}

impl<'a> RecordReader<'a> {
    pub(super) fn new(name: &'a str, text: TextReader) -> Self {
        Self {
            name,
            text,
            buffer: String::new(),
            position: 0,
            is_last: false,
            line: 0,
            next_line: 1,
        }
    }

    /// The start of the file, and whether that is all of it.
    pub(super) fn sample(&mut self) -> Result<(&str, bool)> {
        const LEAST_LINES: usize = 4;
        self.fill()?;
        self.fill()?;
        let lines = |text: &str| {
            text.split_terminator(['\r', '\n'])
                .filter(|line| !line.is_empty())
                .take(LEAST_LINES)
                .count()
        };
        while !self.is_last
            && lines(&self.buffer) < LEAST_LINES
            && self.buffer.len() <= LONGEST_RECORD_BYTES
        {
            self.fill()?;
        }
        if self.buffer.len() > LONGEST_RECORD_BYTES && lines(&self.buffer) < 2 {
            self.line = 1;
            return Err(self.too_long());
        }
        Ok((&self.buffer, self.is_last))
    }

    /// Reads the next record that is not a comment or an empty row; false at the end of the file.
    pub(super) fn next(&mut self, syntax: &Syntax, record: &mut Record) -> Result<bool> {
        loop {
            self.line = self.next_line;
            match syntax.read(&self.buffer[self.position..], self.is_last, record) {
                Some(length) => {
                    self.position += length;
                    self.next_line += record.lines;
                    if !is_empty_row(record) {
                        return Ok(true);
                    }
                }
                None if self.is_last => return Ok(false),
                None if self.buffer.len() - self.position > LONGEST_RECORD_BYTES => {
                    return Err(self.too_long());
                }
                None => self.fill()?,
            }
        }
    }

    /// An error in the latest record.
    pub(super) fn error(&self, state: SqlState, column: Option<&str>, fault: &str) -> Error {
        let column = column
            .map(|name| format!(", column \"{name}\""))
            .unwrap_or_default();
        Error::new(
            state,
            format!("{}, line {}{column}: {fault}", self.name, self.line),
        )
    }

    fn too_long(&self) -> Error {
        self.error(
            SqlState::ProgramLimitExceeded,
            None,
            "the record is longer than 64 MB",
        )
        .with_hint("A quote may be unclosed. If the file does not quote, give quote => ''.")
    }

    /// Reads until the unparsed text has doubled or reached the limit, so that a long record is
    /// split only a few times.
    fn fill(&mut self) -> Result<()> {
        self.buffer.drain(..std::mem::take(&mut self.position));
        let wanted = (self.buffer.len() * 2).min(LONGEST_RECORD_BYTES);
        while !self.is_last && self.buffer.len() <= wanted {
            self.is_last = !self.text.read_into(&mut self.buffer)?;
        }
        Ok(())
    }
}

/// Whether a record is only separators, which is how spreadsheets save an empty row. A quoted empty
/// field is a value, so its row is not empty.
pub(super) fn is_empty_row(record: &Record) -> bool {
    let is_blank = |text: &str| text.chars().all(|c| c.is_whitespace() || c == '\u{1a}');
    record
        .cells()
        .all(|cell| is_blank(cell.text) && !cell.quoted)
}
