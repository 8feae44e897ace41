//! `read_text`: one row for each line, or for each file.

use std::sync::Arc;

use elastigres_types::{Column, Error, Result, SqlState, Type};
use encoding_rs::Encoding;

use super::access::File;
use super::decode::{LONGEST_RECORD_BYTES, TextReader};
use super::options::ReaderOptions;
use crate::rows::{BatchBuilder, Batches, RowReader, ScanRequest, from_blocking};

pub(super) const OPTIONS: &[&str] = &["encoding", "lineSep", "wholetext", "compression"];

#[derive(Debug)]
pub(super) struct TextFiles {
    files: Vec<File>,
    columns: [Column; 1],
    encoding: Option<&'static Encoding>,
    /// `None` reads each file whole.
    separator: Option<String>,
}

impl TextFiles {
    pub(super) fn open(files: Vec<File>, options: &ReaderOptions) -> Result<Self> {
        let separator = options.parsed("lineSep", "one or more characters", |text| {
            (!text.is_empty()).then(|| text.to_owned())
        })?;
        Ok(Self {
            files,
            columns: [Column::new("value", Type::Text)],
            encoding: options.encoding()?,
            separator: (options.flag("wholetext")? != Some(true))
                .then(|| separator.unwrap_or_else(|| "\n".to_owned())),
        })
    }

    pub(super) fn for_each_line(
        &self,
        file: &File,
        mut visit: impl FnMut(&str) -> Result<()>,
    ) -> Result<()> {
        let (mut reader, mut text) = (TextReader::open(file, self.encoding)?, String::new());
        while reader.read_into(&mut text)? {
            if let Some(separator) = &self.separator
                && let Some(end) = text.rfind(separator)
            {
                let without_return = |line| {
                    if separator == "\n" {
                        str::strip_suffix(line, '\r').unwrap_or(line)
                    } else {
                        line
                    }
                };
                text[..end]
                    .split(separator)
                    .map(without_return)
                    .try_for_each(&mut visit)?;
                text.drain(..end + separator.len());
            }
            if text.len() > LONGEST_RECORD_BYTES {
                let error = Error::new(
                    SqlState::ProgramLimitExceeded,
                    format!("{}: a line is longer than 64 MB", file.name),
                );
                return Err(error
                    .with_hint("If lines end in something other than a line feed, give lineSep."));
            }
        }
        if text.is_empty() && self.separator.is_some() {
            Ok(())
        } else {
            visit(&text)
        }
    }
}

impl RowReader for TextFiles {
    fn columns(&self) -> &[Column] {
        &self.columns
    }

    fn describe(&self, _: &ScanRequest) -> String {
        File::describe(&self.files)
    }

    fn read(self: Arc<Self>, request: ScanRequest) -> Batches {
        from_blocking(move |send| {
            let mut rows = BatchBuilder::new(&request, &self.columns);
            for file in &self.files {
                self.for_each_line(file, |line| {
                    rows.columns
                        .iter_mut()
                        .try_for_each(|column| column.push_str(line))?;
                    rows.end_row(line.len())?.map_or(Ok(()), send)
                })?;
            }
            send(rows.finish()?)
        })
    }
}
