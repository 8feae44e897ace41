//! Buffers messages to a client, and writes them out only when asked or full.

use std::io;
use std::time::Duration;

use async_trait::async_trait;
use bytes::{BufMut, BytesMut};
use datafusion::arrow::array::RecordBatch;
use elastigres_engine::{
    Completion, CopyData, Format, Interrupter, Layout, Notice, Output, Progress,
};
use elastigres_types::copy::{CopyEncoder, CopyFormat};
use elastigres_types::{Column, ColumnWriter, Error, Remedy, Result, SqlState, Zone};
use futures::StreamExt;
use pgwire::messages::Message;
use pgwire::messages::copy::{CopyDone, CopyInResponse, CopyOutResponse};
use pgwire::messages::data::{FieldDescription, RowDescription};
use pgwire::messages::extendedquery::PortalSuspended;
use pgwire::messages::response::{
    CommandComplete, EmptyQueryResponse, ErrorResponse, NoticeResponse,
};
use pgwire::tokio::server::MaybeTls;
use tokio::io::{AsyncWriteExt, WriteHalf};
use tokio::sync::mpsc;

use super::receiver::CopySink;

const FULL: usize = 64 * 1024;
const PROGRESS_NOTICE_EVERY: Duration = Duration::from_secs(5);
/// How long a client whose connection is being ended has to take its last messages.
const PARTING_TIME: Duration = Duration::from_secs(5);
const DATA_ROW: u8 = b'D';
const COPY_DATA: u8 = b'd';

pub(super) struct Sender {
    socket: WriteHalf<MaybeTls>,
    buffer: BytesMut,
    /// The simple protocol describes each result; the extended one does so only on request.
    describes_results: bool,
    result: Option<OpenResult>,
    /// Tells the receiver where the data of a COPY FROM is to go.
    copies: mpsc::UnboundedSender<CopySink>,
    /// How long the running load had taken at its latest notice.
    reported: Duration,
    interrupter: Interrupter,
}

struct OpenResult {
    columns: Vec<Column>,
    zone: Zone,
    encoding: Encoding,
}

enum Encoding {
    Rows(Vec<Format>),
    Copy(CopyEncoder),
}

impl Sender {
    pub(super) fn new(
        socket: WriteHalf<MaybeTls>,
        copies: mpsc::UnboundedSender<CopySink>,
    ) -> Self {
        Self {
            socket,
            buffer: BytesMut::new(),
            describes_results: false,
            result: None,
            copies,
            reported: Duration::ZERO,
            interrupter: Interrupter::default(),
        }
    }

    /// Once `interrupter` is closed, a client that does not read is given up.
    pub(super) fn stop_waiting_after(&mut self, interrupter: Interrupter) {
        self.interrupter = interrupter;
    }

    pub(super) fn describe_results(&mut self, describe: bool) {
        self.describes_results = describe;
    }

    pub(super) fn send(&mut self, message: &impl Message) {
        let start = self.buffer.len();
        if let Err(error) = message.encode(&mut self.buffer) {
            self.buffer.truncate(start);
            tracing::error!(%error, "dropped a message that cannot be encoded");
        }
    }

    pub(super) fn row_description(&mut self, columns: &[Column], formats: &[Format]) {
        let fields = columns
            .iter()
            .zip(formats)
            .map(|(Column { name, ty, .. }, format)| {
                let format = i16::from(*format == Format::Binary);
                FieldDescription::new(
                    without_nul(name),
                    0,
                    0,
                    ty.oid(),
                    ty.length(),
                    ty.modifier(),
                    format,
                )
            });
        self.send(&RowDescription::new(fields.collect()));
    }

    /// `sql` is the text that the error's position refers to.
    pub(super) fn error(&mut self, error: &Error, sql: Option<&str>) {
        self.result = None;
        let mut fields = fields("ERROR", error);
        let position = sql.and_then(|sql| character_position(error, sql));
        fields.extend(position.map(|position| (b'P', position.to_string())));
        if error.remedy() == Some(Remedy::PrepareAgain) {
            // By this routine's name, drivers know to prepare the statement again.
            fields.push((b'R', "RevalidateCachedQuery".to_owned()));
        }
        self.send(&ErrorResponse::new(fields));
    }

    pub(super) async fn fatal(&mut self, error: &Error) -> io::Result<()> {
        self.send(&ErrorResponse::new(fields("FATAL", error)));
        self.flush().await?;
        self.socket.shutdown().await
    }

    /// Safe to cancel: whatever was not written stays in the buffer.
    pub(super) async fn flush(&mut self) -> io::Result<()> {
        let oversized = self.buffer.len() > 4 * FULL;
        let write = async {
            self.socket.write_all_buf(&mut self.buffer).await?;
            self.socket.flush().await
        };
        let patience = async {
            self.interrupter.closed().await;
            tokio::time::sleep(PARTING_TIME).await;
        };
        tokio::select! {
            biased;
            written = write => written?,
            () = patience => return Err(io::ErrorKind::TimedOut.into()),
        }
        if oversized {
            self.buffer = BytesMut::new();
        }
        Ok(())
    }

    pub(super) async fn flush_if_full(&mut self) -> io::Result<()> {
        if self.buffer.len() >= FULL {
            self.flush().await
        } else {
            Ok(())
        }
    }
}

#[async_trait]
impl Output for Sender {
    fn start(&mut self, columns: &[Column], layout: &Layout, zone: &Zone) -> Result<()> {
        let encoding = match layout {
            Layout::Rows(formats) => {
                if self.describes_results {
                    self.row_description(columns, formats);
                }
                Encoding::Rows(formats.clone())
            }
            Layout::Copy(format) => {
                let encoder = CopyEncoder::new(format, columns)?;
                let code = i8::from(*format == CopyFormat::Binary);
                self.send(&CopyOutResponse::new(
                    code,
                    columns.len() as i16,
                    vec![code.into(); columns.len()],
                ));
                if let Some(header) = encoder.header(columns) {
                    frame(&mut self.buffer, COPY_DATA, |out| out.put_slice(&header));
                }
                Encoding::Copy(encoder)
            }
        };
        self.result = Some(OpenResult {
            columns: columns.to_vec(),
            zone: zone.clone(),
            encoding,
        });
        Ok(())
    }

    async fn rows(&mut self, batch: &RecordBatch) -> Result<()> {
        let Some(OpenResult {
            columns,
            zone,
            encoding,
        }) = &mut self.result
        else {
            return Ok(());
        };
        let writers: Vec<ColumnWriter<'_>> = ColumnWriter::of_batch(batch, columns, zone);
        for row in 0..batch.num_rows() {
            match encoding {
                Encoding::Rows(formats) => {
                    frame(&mut self.buffer, DATA_ROW, |out| {
                        out.put_u16(writers.len() as u16);
                        for (writer, format) in writers.iter().zip(formats.iter()) {
                            writer.write_with_length(row, *format, out);
                        }
                    });
                }
                Encoding::Copy(encoder) => frame(&mut self.buffer, COPY_DATA, |out| {
                    encoder.row(&writers, row, out)
                }),
            }
            if self.buffer.len() >= FULL {
                let written = self.socket.write_all_buf(&mut self.buffer).await;
                written
                    .map_err(|error| Error::new(SqlState::ConnectionFailure, error.to_string()))?;
            }
        }
        Ok(())
    }

    fn notice(&mut self, notice: &Notice) {
        self.send(&NoticeResponse::new(fields(
            notice.severity.name(),
            &notice.content,
        )));
    }

    async fn progress(&mut self, progress: Progress) {
        self.reported = self.reported.min(progress.elapsed);
        if progress.elapsed - self.reported >= PROGRESS_NOTICE_EVERY {
            self.reported = progress.elapsed;
            let content = Error::new(
                SqlState::SuccessfulCompletion,
                format!("loading: {progress}"),
            );
            self.send(&NoticeResponse::new(fields("NOTICE", &content)));
            // The receiver is the one to notice a client that has gone.
            _ = self.flush().await;
        }
    }

    async fn receive_copy(&mut self, format: &CopyFormat, columns: usize) -> Result<CopyData> {
        let (sink, mut data) = mpsc::channel(4);
        _ = self.copies.send(sink);
        let code = i8::from(*format == CopyFormat::Binary);
        self.send(&CopyInResponse::new(
            code,
            columns as i16,
            vec![code.into(); columns],
        ));
        self.flush()
            .await
            .map_err(|error| Error::new(SqlState::ConnectionFailure, error.to_string()))?;
        Ok(futures::stream::poll_fn(move |context| data.poll_recv(context)).boxed())
    }

    fn finish(&mut self, completion: &Completion) -> Result<()> {
        if let Some(OpenResult {
            encoding: Encoding::Copy(encoder),
            ..
        }) = self.result.take()
        {
            if let Some(trailer) = encoder.trailer() {
                frame(&mut self.buffer, COPY_DATA, |out| out.put_slice(&trailer));
            }
            self.send(&CopyDone::new());
        }
        match completion {
            Completion::Done(tag) => self.send(&CommandComplete::new(tag.to_string())),
            Completion::Suspended => self.send(&PortalSuspended::new()),
            Completion::Empty => self.send(&EmptyQueryResponse::new()),
        }
        Ok(())
    }
}

/// Writes a message in place. If `body` panics, no part of the message stays in the buffer.
fn frame(buffer: &mut BytesMut, kind: u8, body: impl FnOnce(&mut BytesMut)) {
    struct Pending<'a> {
        buffer: &'a mut BytesMut,
        keep: usize,
    }
    impl Drop for Pending<'_> {
        fn drop(&mut self) {
            self.buffer.truncate(self.keep);
        }
    }

    let start = buffer.len();
    let mut pending = Pending {
        buffer,
        keep: start,
    };
    pending.buffer.put_slice(&[kind, 0, 0, 0, 0]);
    body(pending.buffer);
    pending.keep = pending.buffer.len();
    let length = (pending.keep - start - 1) as u32;
    pending.buffer[start + 1..start + 5].copy_from_slice(&length.to_be_bytes());
}

fn fields(severity: &str, error: &Error) -> Vec<(u8, String)> {
    let fields = [
        (b'S', Some(severity)),
        (b'V', Some(severity)),
        (b'C', Some(error.state().code())),
        (b'M', Some(error.message())),
        (b'D', error.detail()),
        (b'H', error.hint()),
    ];
    fields
        .into_iter()
        .filter_map(|(code, text)| Some((code, without_nul(text?))))
        .collect()
}

/// Text from a cluster may hold the byte that ends a string in the protocol.
fn without_nul(text: &str) -> String {
    text.replace('\0', "\\u0000")
}

/// The error's position in characters, from 1.
fn character_position(error: &Error, sql: &str) -> Option<usize> {
    let position = error.position()?;
    let earlier_lines = sql.split_inclusive('\n').take(position.line as usize - 1);
    Some(
        earlier_lines
            .map(|line| line.chars().count())
            .sum::<usize>()
            + position.column as usize,
    )
}
