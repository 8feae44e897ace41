//! `read_csv`. The files are read twice: once for their types, so that a value late in a file
//! cannot fail a load, and once for their rows.

mod detect;
pub(super) mod profile;
mod reader;
pub(super) mod records;

use std::sync::Arc;

use detect::{Layout, detect};
use elastigres_types::{Column, Error, Result, SqlState};
use encoding_rs::Encoding;
use reader::RecordReader;
use records::{Cell, Record};

use super::access::File;
use super::decode::TextReader;
use super::infer::{Reading, Spellings};
use super::options::{Mode, ReaderOptions};
use crate::rows::{BatchBuilder, Batches, RowReader, ScanRequest, from_blocking};

pub(super) const OPTIONS: &[&str] = &[
    "sep",
    "quote",
    "escape",
    "comment",
    "encoding",
    "header",
    "skipRows",
    "inferSchema",
    "detectSpellings",
    "nullValue",
    "nanValue",
    "positiveInf",
    "negativeInf",
    "decimal",
    "dateFormat",
    "timestampFormat",
    "timeZone",
    "ignoreLeadingWhiteSpace",
    "ignoreTrailingWhiteSpace",
    "multiLine",
    "mode",
    "compression",
];

#[derive(Debug)]
pub(super) struct CsvFiles {
    files: Vec<CsvFile>,
    columns: Vec<Column>,
    readings: Vec<Reading>,
    spellings: Spellings,
    encoding: Option<&'static Encoding>,
    null_text: Option<String>,
    /// Whether to trim white space from the start and from the end of each value.
    trims: (Option<bool>, Option<bool>),
    mode: Mode,
    /// The number of rows, if the files were read to infer their types.
    rows: Option<usize>,
}

#[derive(Debug)]
struct CsvFile {
    file: File,
    layout: Layout,
    /// For each column of the table, its position in this file's records.
    positions: Vec<Option<usize>>,
}

impl CsvFiles {
    /// Files with headers are matched by name, and a column that one lacks is NULL there.
    pub(super) fn open(files: Vec<File>, options: &ReaderOptions) -> Result<Self> {
        let mut table = Self {
            files: Vec::new(),
            columns: Vec::new(),
            readings: Vec::new(),
            spellings: Spellings::new(options)?,
            encoding: options.encoding()?,
            null_text: options.text("nullValue").map(str::to_owned),
            trims: (
                options.flag("ignoreLeadingWhiteSpace")?,
                options.flag("ignoreTrailingWhiteSpace")?,
            ),
            mode: options.mode()?,
            rows: None,
        };
        let mut names: Vec<String> = Vec::new();
        for file in files {
            let mut reader =
                RecordReader::new(&file.name, TextReader::open(&file, table.encoding)?);
            let layout = detect(&file.name, reader.sample()?, options, &table.spellings)?;
            let own = column_names(&layout);
            let same = |a: &String, b: &String| a.eq_ignore_ascii_case(b);
            let new: Vec<_> = own
                .iter()
                .filter(|name| !names.iter().any(|known| same(known, name)))
                .cloned()
                .collect();
            names.extend(new);
            let positions = names
                .iter()
                .map(|name| own.iter().position(|own| same(own, name)))
                .collect();
            table.files.push(CsvFile {
                file,
                layout,
                positions,
            });
        }
        if names.is_empty() {
            let error = Error::new(
                SqlState::BadCopyFileFormat,
                format!("\"{}\" is empty", options.path),
            );
            return Err(error.with_hint("A file needs a header or a row to have columns."));
        }
        table.readings = match options.flag("inferSchema")? {
            Some(false) => vec![Reading::Text; names.len()],
            _ => table.infer(&options.path, &names)?,
        };
        table.columns = names
            .into_iter()
            .zip(&table.readings)
            .map(|(name, reading)| Column::new(name, reading.ty()))
            .collect();
        Ok(table)
    }

    fn infer(&mut self, path: &str, names: &[String]) -> Result<Vec<Reading>> {
        let (mut evidence, mut rows) = (vec![self.spellings.no_evidence(); names.len()], 0);
        self.for_each_row(|file, record, _| {
            rows += 1;
            for (column, evidence) in evidence.iter_mut().enumerate() {
                if let Some(text) = self.text(file, record, column) {
                    evidence.add(text, &self.spellings);
                }
            }
            Ok(())
        })?;
        self.rows = Some(rows);
        // Spreadsheets separate by semicolons where the decimal mark is a comma. In such a file, a
        // point may be a thousands separator.
        let doubts_points = self
            .files
            .iter()
            .any(|file| file.layout.syntax.separator == ";");
        self.spellings.settle(
            path,
            &names
                .iter()
                .map(String::as_str)
                .zip(&evidence)
                .collect::<Vec<_>>(),
            doubts_points,
        )
    }

    fn for_each_row(
        &self,
        mut visit: impl FnMut(&CsvFile, &Record, &RecordReader<'_>) -> Result<()>,
    ) -> Result<()> {
        let mut record = Record::default();
        for file in &self.files {
            let mut reader = RecordReader::new(
                &file.file.name,
                TextReader::open(&file.file, self.encoding)?,
            );
            let mut skipped = 0;
            while reader.next(&file.layout.syntax, &mut record)? {
                if skipped < file.layout.skipped {
                    skipped += 1;
                    continue;
                }
                match (fault(&file.layout, &record, &reader), self.mode) {
                    (None, _) | (_, Mode::Permissive) => visit(file, &record, &reader)?,
                    (Some(error), Mode::FailFast) => return Err(error),
                    (Some(_), Mode::DropMalformed) => {}
                }
            }
        }
        Ok(())
    }

    /// `None` for NULL: a field that is absent, empty without quotes, or the `nullValue`.
    #[inline]
    fn text<'a>(&self, file: &CsvFile, record: &'a Record, column: usize) -> Option<&'a str> {
        let Cell { mut text, quoted } = record.get((*file.positions.get(column)?)?)?;
        if self.trims.0.unwrap_or(file.layout.is_spaced && !quoted) {
            text = text.trim_start();
        }
        if self.trims.1 == Some(true) {
            text = text.trim_end();
        }
        (Some(text) != self.null_text.as_deref() && (quoted || !text.is_empty())).then_some(text)
    }
}

impl RowReader for CsvFiles {
    fn columns(&self) -> &[Column] {
        &self.columns
    }

    fn estimated_rows(&self) -> Option<usize> {
        self.rows
    }

    fn describe(&self, _: &ScanRequest) -> String {
        File::describe(self.files.iter().map(|file| &file.file))
    }

    fn read(self: Arc<Self>, request: ScanRequest) -> Batches {
        from_blocking(move |send| {
            let mut rows = BatchBuilder::new(&request, &self.columns);
            self.for_each_row(|file, record, reader| {
                for (&column, builder) in request.columns.iter().zip(&mut rows.columns) {
                    match self.text(file, record, column) {
                        None => builder.push_null(),
                        Some(text)
                            if self.readings[column].push(text, &self.spellings, builder)? => {}
                        Some(text) => {
                            let Column { name, ty, .. } = &self.columns[column];
                            let error = reader.error(
                                SqlState::InvalidTextRepresentation,
                                Some(name),
                                &format!("\"{text}\" is not a value of type {ty}"),
                            );
                            return Err(error.with_hint(
                                "The file may have changed while it was read. \
                                 inferSchema => false reads every column as text.",
                            ));
                        }
                    }
                }
                rows.end_row(record.bytes())?.map_or(Ok(()), send)
            })?;
            send(rows.finish()?)
        })
    }
}

/// The error for a malformed record. Empty fields after the last column are allowed, because
/// spreadsheets write them.
fn fault(layout: &Layout, record: &Record, reader: &RecordReader<'_>) -> Option<Error> {
    const LENIENT: &str = "mode => 'PERMISSIVE' keeps such rows, and 'DROPMALFORMED' skips them.";
    let name = |at: usize| {
        column_names(layout)
            .get(at)
            .cloned()
            .unwrap_or_else(|| (at + 1).to_string())
    };
    if let Some(at) = record.stray_quote {
        let error = reader.error(
            SqlState::BadCopyFileFormat,
            Some(&name(at)),
            "a quote is unclosed, or text follows it",
        );
        return Some(error.with_hint(format!("Check the options quote and escape. {LENIENT}")));
    }
    if record.len() == layout.width
        || (record.len() > layout.width && record.filled_len() <= layout.width)
    {
        return None;
    }
    let fault = format!(
        "the row has {} fields, and the file has {} columns",
        record.len(),
        layout.width
    );
    let error = reader.error(
        SqlState::BadCopyFileFormat,
        Some(&name(record.len().min(layout.width))),
        &fault,
    );
    Some(error.with_hint(format!(
        "The separator was taken to be {:?}; the option sep names another. {LENIENT}",
        layout.syntax.separator
    )))
}

/// As in Spark, a column without a name is `_c` and its position, and a repeated name gets its
/// position added.
fn column_names(layout: &Layout) -> Vec<String> {
    let header = layout.header.as_deref().unwrap_or_default();
    let name = |at: usize| match header.get(at).filter(|name| !name.is_empty()) {
        None => format!("_c{at}"),
        Some(name)
            if header
                .iter()
                .filter(|other| other.eq_ignore_ascii_case(name))
                .count()
                > 1 =>
        {
            format!("{name}{at}")
        }
        Some(name) => name.clone(),
    };
    (0..layout.width).map(name).collect()
}
