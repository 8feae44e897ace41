//! `read_fields`: delimited lines, turned into columns by the CSV loader's list of fields.
//!
//! A line that the loader would drop is a row too, with its reason in a hidden column.

mod cells;
mod list;
mod places;

use std::sync::Arc;

use cells::Fault;
use elastigres_types::{Column, Result, Type, Value};
pub use list::FieldList;

use super::access::File;
use super::csv::records::{Record, Syntax};
use super::options::ReaderOptions;
use super::text::TextFiles;
use crate::rows::{BatchBuilder, Batches, RowReader, ScanRequest, from_blocking};

pub(super) const OPTIONS: &[&str] = &[
    "fields",
    "sep",
    "skipRows",
    "encoding",
    "strict",
    "nullValue",
    "decimal",
    "datePattern",
    "xmin",
    "ymin",
    "xmax",
    "ymax",
    "hexX",
    "hexY",
    "hexSizes",
    "epsg",
];

/// The hidden columns: why a line is dropped, its file and line number, and the cell at fault.
const DIAGNOSES: [&str; 4] = ["_dropped", "_file", "_line", "_cell"];

#[derive(Debug)]
pub(super) struct FieldFiles {
    files: Vec<File>,
    lines: TextFiles,
    syntax: Syntax,
    skipped: usize,
    list: FieldList,
    columns: Vec<Column>,
}

impl FieldFiles {
    pub(super) fn open(files: Vec<File>, options: &ReaderOptions) -> Result<Self> {
        let list = FieldList::of_options(options)?;
        let diagnoses = DIAGNOSES.map(|name| Column {
            hidden: true,
            ..Column::new(
                name,
                if name == "_line" {
                    Type::Int8
                } else {
                    Type::Text
                },
            )
        });
        let separator = options.parsed("sep", "one character", |text| {
            Some(text.to_owned()).filter(|text| !text.is_empty())
        })?;
        Ok(Self {
            files,
            lines: TextFiles::open(Vec::new(), options)?,
            syntax: Syntax {
                separator: separator.unwrap_or("\t".to_owned()),
                quote: Some(b'"'),
                escape: Some(b'\\'),
                comment: None,
            },
            skipped: options
                .parsed("skipRows", "a whole number", |text| text.parse().ok())?
                .unwrap_or(0),
            columns: list
                .outputs()
                .map(|output| output.column.clone())
                .chain(diagnoses)
                .collect(),
            list,
        })
    }
}

impl RowReader for FieldFiles {
    fn columns(&self) -> &[Column] {
        &self.columns
    }

    fn describe(&self, _: &ScanRequest) -> String {
        File::describe(&self.files)
    }

    fn read(self: Arc<Self>, request: ScanRequest) -> Batches {
        from_blocking(move |send| {
            let (mut rows, mut record, mut values) = (
                BatchBuilder::new(&request, &self.columns),
                Record::default(),
                Vec::new(),
            );
            for file in &self.files {
                let mut number = 0;
                self.lines.for_each_line(file, |line| {
                    number += 1;
                    let has_cells = self.syntax.read(line, true, &mut record).is_some()
                        && record.filled_len() > 0;
                    if number <= self.skipped || !has_cells {
                        return Ok(());
                    }
                    values.clear();
                    let fault = self.list.read(&record, &mut values).err();
                    if fault.is_some() {
                        values.clear();
                        values.resize(self.columns.len() - DIAGNOSES.len(), Value::Null);
                    }
                    let (reason, cell) = fault.map(|Fault { reason, cell }| (reason, cell)).unzip();
                    values.extend([
                        reason.into(),
                        file.name.as_str().into(),
                        Value::Int8(number as i64),
                        cell.into(),
                    ]);
                    for (&column, builder) in request.columns.iter().zip(&mut rows.columns) {
                        builder.push(std::mem::replace(&mut values[column], Value::Null))?;
                    }
                    rows.end_row(line.len())?.map_or(Ok(()), send)
                })?;
            }
            send(rows.finish()?)
        })
    }
}
