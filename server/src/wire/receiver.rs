//! Reads a client's messages.

use std::io;
use std::time::Duration;

use bytes::{Buf, Bytes, BytesMut};
use elastigres_dialect::{Error, Result, SqlState};
use pgwire::messages::{DecodeContext, PgWireFrontendMessage};
use pgwire::tokio::server::MaybeTls;
use tokio::io::{AsyncReadExt, ReadHalf};
use tokio::sync::mpsc;

use super::violation;

const READ_SIZE: usize = 8 * 1024;
/// How much of a pipeline is read early, while looking for the client to hang up.
const READ_AHEAD: usize = 256 * 1024;
const HEADER_LENGTH: usize = 5;

/// Takes the data of one COPY FROM, and is dropped at its end.
pub(super) type CopySink = mpsc::Sender<Result<Bytes>>;

pub(super) struct Receiver {
    copies: mpsc::UnboundedReceiver<CopySink>,
    socket: ReadHalf<MaybeTls>,
    buffer: BytesMut,
    context: DecodeContext,
}

pub(super) enum Received {
    Request(PgWireFrontendMessage),
    /// A message that fails like a statement.
    Refused {
        error: Error,
        extended: bool,
    },
    /// The connection cannot go on.
    Fatal(Error),
    Closed,
}

impl Receiver {
    pub(super) fn new(
        socket: ReadHalf<MaybeTls>,
        buffer: BytesMut,
        copies: mpsc::UnboundedReceiver<CopySink>,
    ) -> Self {
        let mut context = DecodeContext::default();
        context.awaiting_frontend_ssl = false;
        context.awaiting_frontend_startup = false;
        Self {
            copies,
            socket,
            buffer,
            context,
        }
    }

    /// With a `timeout`, gives its error if nothing comes in time.
    pub(super) async fn next(
        &mut self,
        timeout: Option<(Duration, Error)>,
    ) -> io::Result<Received> {
        let Some((limit, error)) = timeout else {
            return self.read_message().await;
        };
        tokio::time::timeout(limit, self.read_message())
            .await
            .unwrap_or(Ok(Received::Fatal(error)))
    }

    /// Resolves when the client hangs up. Meanwhile it passes on the data of any COPY FROM.
    pub(super) async fn closed(&mut self) {
        loop {
            self.buffer.reserve(READ_SIZE);
            let has_room = self.buffer.len() < READ_AHEAD;
            let is_open = tokio::select! {
                Some(sink) = self.copies.recv() => self.pass_copy_data(&sink).await,
                read = self.socket.read_buf(&mut self.buffer), if has_room => matches!(read, Ok(1..)),
                else => std::future::pending().await,
            };
            if !is_open {
                return;
            }
        }
    }

    /// False if the client has gone.
    async fn pass_copy_data(&mut self, sink: &CopySink) -> bool {
        while let Ok(room) = sink.reserve().await {
            let failure = match self.read_message().await {
                Ok(Received::Request(PgWireFrontendMessage::CopyData(message))) => {
                    room.send(Ok(message.data));
                    continue;
                }
                Ok(Received::Request(
                    PgWireFrontendMessage::Flush(_) | PgWireFrontendMessage::Sync(_),
                )) => continue,
                Ok(Received::Request(PgWireFrontendMessage::CopyDone(_))) => break,
                Ok(Received::Request(PgWireFrontendMessage::CopyFail(message))) => Error::new(
                    SqlState::QueryCanceled,
                    format!("COPY from stdin failed: {}", message.message),
                ),
                Ok(Received::Request(_) | Received::Refused { .. }) => {
                    violation("unexpected message during COPY from stdin")
                }
                Ok(Received::Closed | Received::Fatal(_)) | Err(_) => {
                    room.send(Err(violation(
                        "the connection ended during COPY from stdin",
                    )));
                    return false;
                }
            };
            room.send(Err(failure));
            break;
        }
        true
    }

    async fn read_message(&mut self) -> io::Result<Received> {
        loop {
            if let Some(refused) = self.refuse() {
                return Ok(refused);
            }
            match PgWireFrontendMessage::decode(&mut self.buffer, &self.context) {
                Ok(Some(request)) => return Ok(Received::Request(request)),
                Ok(None) if self.read_more().await? => {}
                Ok(None) => return Ok(Received::Closed),
                Err(error) => {
                    return Ok(Received::Fatal(violation(format!(
                        "invalid message: {error}"
                    ))));
                }
            }
        }
    }

    /// Drops a statement that is not UTF-8, in which pgwire would silently replace bytes.
    fn refuse(&mut self) -> Option<Received> {
        let (&[kind, a, b, c, d], _) = self.buffer.split_first_chunk::<HEADER_LENGTH>()?;
        let end = 1 + u32::from_be_bytes([a, b, c, d]) as usize;
        let mut strings = self
            .buffer
            .get(HEADER_LENGTH..end)?
            .split(|&byte| byte == 0);
        let sql = match kind {
            b'Q' => strings.next()?,
            b'P' => strings.nth(1)?,
            _ => return None,
        };
        let error = text(sql).err()?;
        self.buffer.advance(end);
        Some(Received::Refused {
            error,
            extended: kind == b'P',
        })
    }

    async fn read_more(&mut self) -> io::Result<bool> {
        self.buffer.reserve(READ_SIZE);
        Ok(self.socket.read_buf(&mut self.buffer).await? > 0)
    }
}

/// Checks that a client's text is UTF-8 without NUL.
pub(super) fn text(bytes: &[u8]) -> Result<&str> {
    let invalid = match str::from_utf8(bytes) {
        Ok(text) if !text.contains('\0') => return Ok(text),
        Ok(_) => 0,
        Err(error) => bytes[error.valid_up_to()],
    };
    let message = format!("invalid byte sequence for encoding \"UTF8\": {invalid:#04x}");
    Err(Error::new(SqlState::CharacterNotInRepertoire, message))
}
