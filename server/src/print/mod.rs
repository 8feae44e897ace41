//! Prints results for `elastigres sql`: rows on standard output, everything else on standard error.

mod features;
mod progress;
mod table;

use std::io::{self, Write};

use async_trait::async_trait;
use bytes::{BufMut, BytesMut};
use datafusion::arrow::array::RecordBatch;
use elastigres_engine::{Completion, CopyData, Layout, Notice, Output, Progress};
use elastigres_types::copy::{CopyEncoder, CopyFormat, Delimited, Quoting, json_line};
use elastigres_types::{Column, ColumnWriter, Error, Result, SqlState, Type, Zone};
pub(crate) use features::Features;
use futures::StreamExt;
pub(crate) use progress::Bar;
use table::Table;
use tokio::io::AsyncReadExt;

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Style {
    /// Aligned columns, as psql prints them
    Table,
    /// CSV with a header; NULL is an empty field and the empty string is ""
    Csv,
    /// One object on a line for each row
    Json,
    /// A FeatureCollection, of a result with a point or a polygon
    Geojson,
}

pub(crate) struct Printer {
    style: Style,
    result: Option<(Vec<Column>, Zone, Encoder)>,
    buffer: BytesMut,
    /// The reader has had enough, as `head` does.
    pipe_closed: bool,
    bar: Bar,
}

enum Encoder {
    Table(Table),
    Copy(CopyEncoder),
    /// With the record type of a row.
    Json(Type),
    Features(Features),
}

impl Printer {
    pub(crate) fn new(style: Style) -> Self {
        Self {
            style,
            result: None,
            buffer: BytesMut::new(),
            pipe_closed: false,
            bar: Bar::default(),
        }
    }

    /// Whether an error is worth telling.
    pub(crate) fn is_listened_to(&mut self) -> bool {
        self.bar.clear();
        !self.pipe_closed
    }

    fn write_out(&mut self) -> Result<()> {
        let mut stdout = io::stdout().lock();
        let written = stdout.write_all(&self.buffer).and_then(|()| stdout.flush());
        self.buffer.clear();
        written.map_err(|error| {
            self.pipe_closed = error.kind() == io::ErrorKind::BrokenPipe;
            Error::new(
                SqlState::IoError,
                format!("cannot write the result: {error}"),
            )
        })
    }
}

#[async_trait]
impl Output for Printer {
    fn start(&mut self, columns: &[Column], layout: &Layout, zone: &Zone) -> Result<()> {
        self.bar.clear();
        let encoder = match (layout, self.style) {
            (Layout::Copy(format), _) => Encoder::Copy(CopyEncoder::new(format, columns)?),
            (_, Style::Csv) => Encoder::Copy(CopyEncoder::new(&csv(), columns)?),
            (_, Style::Table) => Encoder::Table(Table::new(columns)),
            (_, Style::Geojson) => Encoder::Features(Features::new(columns, zone)?),
            (_, Style::Json) => Encoder::Json(Type::Record(columns.into())),
        };
        if let Encoder::Copy(copy) = &encoder {
            self.buffer.put(copy.header(columns).unwrap_or_default());
        }
        self.result = Some((columns.to_vec(), zone.clone(), encoder));
        Ok(())
    }

    async fn rows(&mut self, batch: &RecordBatch) -> Result<()> {
        let Some((columns, zone, encoder)) = &mut self.result else {
            return Ok(());
        };
        let writers = ColumnWriter::of_batch(batch, columns, zone);
        let (rows, out) = (0..batch.num_rows(), &mut self.buffer);
        match encoder {
            Encoder::Table(table) => rows.for_each(|row| table.row(&writers, row, out)),
            Encoder::Copy(copy) => rows.for_each(|row| copy.row(&writers, row, out)),
            Encoder::Json(record) => rows.for_each(|row| json_line(batch, row, record, zone, out)),
            Encoder::Features(features) => features.write(batch, out)?,
        }
        self.write_out()
    }

    fn notice(&mut self, notice: &Notice) {
        self.bar.clear();
        self::notice(notice);
    }

    async fn progress(&mut self, progress: Progress) {
        self.bar.show(progress);
    }

    async fn receive_copy(&mut self, _: &CopyFormat, _: usize) -> Result<CopyData> {
        let chunks = futures::stream::try_unfold(tokio::io::stdin(), |mut input| async {
            let mut chunk = BytesMut::with_capacity(64 * 1024);
            let read = input.read_buf(&mut chunk).await;
            let length = read.map_err(|error| {
                Error::new(
                    SqlState::IoError,
                    format!("cannot read standard input: {error}"),
                )
            })?;
            Ok((length > 0).then(|| (chunk.freeze(), input)))
        });
        Ok(chunks.boxed())
    }

    fn finish(&mut self, completion: &Completion) -> Result<()> {
        self.bar.clear();
        match (self.result.take(), completion) {
            (Some((.., Encoder::Table(table))), _) => table.finish(&mut self.buffer),
            (Some((.., Encoder::Features(features))), _) => _ = features.finish(&mut self.buffer),
            (Some((.., Encoder::Copy(copy))), _) => {
                self.buffer.put_slice(&copy.trailer().unwrap_or_default())
            }
            (None, Completion::Done(tag)) if self.style == Style::Table => {
                self.buffer.put_slice(format!("{tag}\n").as_bytes());
            }
            (None, Completion::Done(tag)) => eprintln!("{tag}"),
            _ => {}
        }
        self.write_out()
    }
}

pub(crate) fn notice(notice: &Notice) {
    eprintln!(
        "{}:  {}",
        notice.severity.name(),
        with_advice(notice.content.message().to_owned(), &notice.content)
    );
}

fn csv() -> CopyFormat {
    let quoting = Quoting {
        quote: b'"',
        escape: b'"',
        force_all: false,
        force: Vec::new(),
    };
    CopyFormat::Csv(
        Delimited {
            delimiter: b',',
            null: String::new(),
            header: true,
        },
        quoting,
    )
}

/// The error with its SQLSTATE, the line of `sql` at fault, its detail and its hint.
pub(crate) fn explain(error: &Error, sql: Option<&str>) -> String {
    let mut text = format!("{}: {}", error.state().code(), error.message());
    if let Some(position) = error.position()
        && let Some(line) = sql.and_then(|sql| sql.lines().nth(position.line as usize - 1))
    {
        const CONTEXT: usize = 60;
        let column = (position.column as usize).saturating_sub(1);
        let skipped = column.saturating_sub(CONTEXT);
        let label = format!(
            "LINE {}: {}",
            position.line,
            if skipped > 0 { "..." } else { "" }
        );
        let shown: String = line
            .replace('\t', " ")
            .chars()
            .skip(skipped)
            .take(2 * CONTEXT)
            .collect();
        text += &format!(
            "\n{label}{shown}\n{}^",
            " ".repeat(label.len() + column - skipped)
        );
    }
    with_advice(text, error)
}

fn with_advice(mut text: String, error: &Error) -> String {
    for (label, advice) in [("DETAIL", error.detail()), ("HINT", error.hint())] {
        text.extend(advice.map(|advice| format!("\n{label}:  {advice}")));
    }
    text
}
