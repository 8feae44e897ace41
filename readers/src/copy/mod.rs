//! The rows of `COPY ... FROM STDIN`, read as PostgreSQL reads them: nothing is detected.

mod binary;
mod lines;

use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};

use bytes::Bytes;
use elastigres_types::copy::CopyFormat;
use elastigres_types::{Column, Error, Relation, Result, SqlState, Value, Zone};
use futures::stream::{self, BoxStream, StreamExt, TryStreamExt};

use crate::rows::{BatchBuilder, Batches, RowReader, ScanRequest, relation};

const LONGEST_ROW_BYTES: usize = 256 << 20;

/// The bytes that a client sends, in chunks that may end in the middle of a row.
pub type CopyData = BoxStream<'static, Result<Bytes>>;

/// The fields of a row, `None` for NULL.
type Fields = Vec<Option<Vec<u8>>>;

/// What the start of the input holds.
enum Parsed {
    Row(Fields, usize),
    /// This many bytes that are not a row, such as a header.
    Skip(usize),
    /// The end marker; whatever follows is ignored.
    End,
    NeedsMore,
}

/// A relation that can be read once.
pub fn read_copy(data: CopyData, format: CopyFormat, columns: Vec<Column>, zone: Zone) -> Relation {
    relation(Arc::new(CopySource {
        data: Mutex::new(Some(data)),
        format,
        columns,
        zone,
    }))
}

struct CopySource {
    data: Mutex<Option<CopyData>>,
    format: CopyFormat,
    columns: Vec<Column>,
    zone: Zone,
}

struct Splitter {
    data: CopyData,
    format: CopyFormat,
    buffer: Vec<u8>,
    position: usize,
    is_last: bool,
    /// The number of rows read so far, counting any header.
    line: u64,
    has_begun: bool,
}

impl Splitter {
    async fn next(&mut self) -> Result<Option<Fields>> {
        loop {
            let (input, is_start) = (&self.buffer[self.position..], !self.has_begun);
            let parsed = match &self.format {
                _ if input.is_empty() => Ok(Parsed::NeedsMore),
                CopyFormat::Binary => binary::parse(input, is_start),
                CopyFormat::Text(delimited) => lines::parse_text(input, self.is_last, delimited)
                    .map(|parsed| parsed.or_header(is_start && delimited.header)),
                CopyFormat::Csv(delimited, quoting) => {
                    lines::parse_csv(input, self.is_last, delimited, quoting)
                        .map(|parsed| parsed.or_header(is_start && delimited.header))
                }
            };
            let fault = |what: &str| bad_format(self.line + 1, what);
            match parsed.map_err(fault)? {
                Parsed::Row(fields, length) => {
                    (self.position, self.line, self.has_begun) =
                        (self.position + length, self.line + 1, true);
                    return Ok(Some(fields));
                }
                Parsed::Skip(length) => {
                    self.line += u64::from(self.format != CopyFormat::Binary);
                    (self.position, self.has_begun) = (self.position + length, true);
                }
                Parsed::End => {
                    while self.data.try_next().await?.is_some() {}
                    return Ok(None);
                }
                Parsed::NeedsMore if self.is_last && input.is_empty() => return Ok(None),
                Parsed::NeedsMore if self.is_last => {
                    return Err(fault("unexpected EOF in COPY data"));
                }
                Parsed::NeedsMore if input.len() > LONGEST_ROW_BYTES => {
                    return Err(fault("the row is longer than 256 MB"));
                }
                Parsed::NeedsMore => self.fill().await?,
            }
        }
    }

    /// Reads until the unparsed input has doubled or reached the limit, so that a long row is
    /// parsed only a few times.
    async fn fill(&mut self) -> Result<()> {
        self.buffer.drain(..std::mem::take(&mut self.position));
        let wanted = (self.buffer.len() * 2).min(LONGEST_ROW_BYTES);
        while !self.is_last && self.buffer.len() <= wanted {
            match self.data.try_next().await? {
                Some(chunk) => self.buffer.extend_from_slice(&chunk),
                None => self.is_last = true,
            }
        }
        Ok(())
    }
}

impl Parsed {
    fn or_header(self, is_header: bool) -> Self {
        match self {
            Self::Row(_, length) if is_header => Self::Skip(length),
            other => other,
        }
    }
}

impl CopySource {
    fn value(&self, field: &[u8], column: &Column) -> Result<Value> {
        if self.format == CopyFormat::Binary {
            return Value::from_binary(field, &column.ty);
        }
        let text = std::str::from_utf8(field)
            .ok()
            .filter(|text| !text.contains('\0'))
            .ok_or_else(|| {
                Error::new(
                    SqlState::CharacterNotInRepertoire,
                    "invalid byte sequence for encoding \"UTF8\"",
                )
                .with_hint(
                    "Convert the file to UTF-8, or load it with \
                     read_csv, which detects its encoding.",
                )
            })?;
        Value::parse(text, &column.ty, &self.zone)
    }
}

impl RowReader for CopySource {
    fn columns(&self) -> &[Column] {
        &self.columns
    }

    fn describe(&self, _: &ScanRequest) -> String {
        "STDIN".to_owned()
    }

    fn read(self: Arc<Self>, request: ScanRequest) -> Batches {
        let data = self
            .data
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .take()
            .unwrap_or_else(|| stream::empty().boxed());
        let splitter = Splitter {
            data: data.fuse().boxed(),
            format: self.format.clone(),
            buffer: Vec::new(),
            position: 0,
            is_last: false,
            line: 0,
            has_begun: false,
        };
        let rows = stream::try_unfold(splitter, |mut splitter| async {
            Ok(splitter
                .next()
                .await?
                .map(|fields| ((fields, splitter.line), splitter)))
        });
        BatchBuilder::new(&request, &self.columns).gather(
            rows.boxed(),
            move |(fields, line), builders| {
                match self.columns.get(fields.len()) {
                    Some(missing) => {
                        return Err(bad_format(
                            line,
                            &format!("missing data for column \"{}\"", missing.name),
                        ));
                    }
                    None if fields.len() > self.columns.len() => {
                        return Err(bad_format(line, "extra data after last expected column"));
                    }
                    None => {}
                }
                for (&at, builder) in request.columns.iter().zip(builders) {
                    let column = &self.columns[at];
                    builder.push(
                        fields[at]
                            .as_ref()
                            .map_or(Ok(Value::Null), |field| self.value(field, column))
                            .map_err(|error| {
                                let placed = Error::new(
                                    error.state(),
                                    format!(
                                        "COPY, line {line}, column \"{}\": {error}",
                                        column.name
                                    ),
                                );
                                error.hint().into_iter().fold(placed, Error::with_hint)
                            })?,
                    )?;
                }
                Ok(fields.iter().flatten().map(Vec::len).sum())
            },
        )
    }
}

impl fmt::Debug for CopySource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CopySource")
            .field("format", &self.format)
            .finish_non_exhaustive()
    }
}

fn bad_format(line: u64, what: &str) -> Error {
    Error::new(
        SqlState::BadCopyFileFormat,
        format!("COPY, line {line}: {what}"),
    )
    .with_hint("Check the options FORMAT, DELIMITER and HEADER, and the column list.")
}
