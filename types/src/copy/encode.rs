//! Lays out rows in COPY's three formats, and as lines of JSON.

use bytes::{BufMut, BytesMut};
use datafusion::arrow::array::RecordBatch;

use super::{CopyFormat, Delimited, Quoting};
use crate::{Column, ColumnWriter, Error, Format, Result, SqlState, Type, Value, Zone};

/// The start of the binary format: its signature, no flags and an empty header extension.
const BINARY_HEADER: &[u8] = b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0";

/// Writes the header, rows and trailer of one COPY.
#[derive(Debug)]
pub enum CopyEncoder {
    Binary {
        /// Some clients expect the header in the same message as the first row.
        header_pending: bool,
    },
    Lines(Lines),
}

/// The state for the text and CSV formats, which have one line for each row.
#[derive(Debug)]
pub struct Lines {
    style: Delimited,
    /// For CSV, with whether each column is always quoted.
    quoting: Option<(Quoting, Vec<bool>)>,
    value: Vec<u8>,
}

impl CopyEncoder {
    pub fn new(format: &CopyFormat, columns: &[Column]) -> Result<Self> {
        let (style, quoting) = match format {
            CopyFormat::Binary => {
                return Ok(Self::Binary {
                    header_pending: true,
                });
            }
            CopyFormat::Text(style) => (style, None),
            CopyFormat::Csv(style, quoting) => (
                style,
                Some((quoting.clone(), forced_columns(quoting, columns)?)),
            ),
        };
        Ok(Self::Lines(Lines {
            style: style.clone(),
            quoting,
            value: Vec::new(),
        }))
    }

    /// The line of column names, if one was asked for.
    pub fn header(&self, columns: &[Column]) -> Option<BytesMut> {
        let Self::Lines(
            lines @ Lines {
                style: Delimited { header: true, .. },
                ..
            },
        ) = self
        else {
            return None;
        };
        let mut out = BytesMut::new();
        for (index, column) in columns.iter().enumerate() {
            if index > 0 {
                out.put_u8(lines.style.delimiter);
            }
            lines.escape(column.name.as_bytes(), false, &mut out);
        }
        out.put_u8(b'\n');
        Some(out)
    }

    /// Appends row number `row` of the batch that `writers` read.
    pub fn row(&mut self, writers: &[ColumnWriter<'_>], row: usize, out: &mut BytesMut) {
        match self {
            Self::Binary { header_pending } => {
                if std::mem::take(header_pending) {
                    out.put_slice(BINARY_HEADER);
                }
                out.put_u16(writers.len() as u16);
                for writer in writers {
                    writer.write_with_length(row, Format::Binary, out);
                }
            }
            Self::Lines(lines) => lines.row(writers, row, out),
        }
    }

    /// What follows the last row. Only the binary format has anything there.
    pub fn trailer(&self) -> Option<Vec<u8>> {
        let Self::Binary { header_pending, .. } = self else {
            return None;
        };
        Some(
            [
                if *header_pending { BINARY_HEADER } else { &[] },
                &(-1i16).to_be_bytes(),
            ]
            .concat(),
        )
    }
}

fn forced_columns(quoting: &Quoting, columns: &[Column]) -> Result<Vec<bool>> {
    if let Some(name) = quoting
        .force
        .iter()
        .find(|name| !columns.iter().any(|column| column.name == **name))
    {
        return Err(Error::new(
            SqlState::UndefinedColumn,
            format!("column \"{name}\" does not exist"),
        ));
    }
    Ok(columns
        .iter()
        .map(|column| quoting.force_all || quoting.force.contains(&column.name))
        .collect())
}

impl Lines {
    fn row(&mut self, writers: &[ColumnWriter<'_>], row: usize, out: &mut BytesMut) {
        for (index, writer) in writers.iter().enumerate() {
            if index > 0 {
                out.put_u8(self.style.delimiter);
            }
            if writer.is_null(row) {
                out.put_slice(self.style.null.as_bytes());
                continue;
            }
            self.value.clear();
            writer.write_text(row, &mut self.value);
            let forced = self
                .quoting
                .as_ref()
                .is_some_and(|(_, forced)| forced[index]);
            // Alone on a line, `\.` would mark the end of the data.
            self.escape(
                &self.value,
                forced || (writers.len() == 1 && self.value == b"\\."),
                out,
            );
        }
        out.put_u8(b'\n');
    }

    fn escape(&self, value: &[u8], force_quotes: bool, out: &mut BytesMut) {
        let delimiter = self.style.delimiter;
        let Some((Quoting { quote, escape, .. }, _)) = self.quoting else {
            return escape_with_backslashes(value, delimiter, out);
        };
        let special = |byte: &u8| [delimiter, quote, b'\n', b'\r'].contains(byte);
        if !force_quotes && value != self.style.null.as_bytes() && !value.iter().any(special) {
            return out.put_slice(value);
        }
        out.put_u8(quote);
        for &byte in value {
            if byte == quote || byte == escape {
                out.put_u8(escape);
            }
            out.put_u8(byte);
        }
        out.put_u8(quote);
    }
}

fn escape_with_backslashes(mut value: &[u8], delimiter: u8, out: &mut BytesMut) {
    const BACKSPACE: u8 = 8;
    let special = |&byte: &u8| byte == delimiter || matches!(byte, b'\\' | BACKSPACE..=b'\r');
    while let Some(index) = value.iter().position(special) {
        let letter = match value[index] {
            control @ BACKSPACE..=b'\r' => b"btnvfr"[usize::from(control - BACKSPACE)],
            other => other,
        };
        out.put_slice(&value[..index]);
        out.put_slice(&[b'\\', letter]);
        value = &value[index + 1..];
    }
    out.put_slice(value);
}

/// A row as a JSON object on a line. `record` is the type of the rows.
pub fn json_line(batch: &RecordBatch, row: usize, record: &Type, zone: &Zone, out: &mut BytesMut) {
    let Type::Record(columns) = record else {
        return;
    };
    let values = batch
        .columns()
        .iter()
        .zip(columns.iter())
        .map(|(array, column)| Value::at(array, row, &column.ty));
    out.put_slice(
        Value::Record(values.collect())
            .to_json(record, zone)
            .as_bytes(),
    );
    out.put_u8(b'\n');
}
