//! Reads a client's messages.

use std::io;
use std::time::Duration;

use bytes::{Buf, Bytes, BytesMut};
use elastigres_types::{Error, Result, SqlState};
use pgwire::messages::{DecodeContext, PgWireFrontendMessage};
use pgwire::tokio::server::MaybeTls;
use tokio::io::{AsyncReadExt, ReadHalf};
use tokio::sync::mpsc;

use super::violation;

const READ_SIZE: usize = 8 * 1024;
/// How much of a pipeline is read early, while looking for the client to hang up.
const READ_AHEAD: usize = 256 * 1024;
const HEADER_LENGTH: usize = 5;
const LONGEST_PASSWORD_MESSAGE: usize = 10_000;

/// Takes the data of one COPY FROM, and is dropped at its end.
pub(super) type CopySink = mpsc::Sender<Result<Bytes>>;

pub(super) struct Receiver {
    copies: mpsc::UnboundedReceiver<CopySink>,
    socket: ReadHalf<MaybeTls>,
    buffer: BytesMut,
    context: DecodeContext,
    sizes: Sizes,
    /// What is left of a message that was refused for its length.
    skipping: usize,
}

/// The most bytes in a message with SQL, and in any other.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Sizes {
    pub(crate) statement: usize,
    pub(crate) message: usize,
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
        sizes: Sizes,
    ) -> Self {
        let mut context = DecodeContext::default();
        context.awaiting_frontend_ssl = false;
        context.awaiting_frontend_startup = false;
        Self {
            copies,
            socket,
            buffer,
            context,
            sizes,
            skipping: 0,
        }
    }

    /// The body of the next message, if it is one of a login.
    pub(super) async fn password(&mut self) -> io::Result<Option<Bytes>> {
        loop {
            match self.header() {
                Some((b'p', end @ HEADER_LENGTH..=LONGEST_PASSWORD_MESSAGE))
                    if end <= self.buffer.len() =>
                {
                    return Ok(Some(
                        self.buffer.split_to(end).freeze().slice(HEADER_LENGTH..),
                    ));
                }
                None | Some((b'p', HEADER_LENGTH..=LONGEST_PASSWORD_MESSAGE)) => {}
                Some(_) => return Ok(None),
            }
            if !self.read_more().await? {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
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
                Ok(Received::Refused { error, .. }) => error,
                Ok(Received::Request(_)) => violation("unexpected message during COPY from stdin"),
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
            let skipped = self.skipping.min(self.buffer.len());
            self.buffer.advance(skipped);
            self.skipping -= skipped;
            if let Some(refused) = self.refuse_long().or_else(|| self.refuse()) {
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

    /// The kind of the next message, and its whole length.
    fn header(&self) -> Option<(u8, usize)> {
        let (&[kind, a, b, c, d], _) = self.buffer.split_first_chunk::<HEADER_LENGTH>()?;
        Some((kind, 1 + u32::from_be_bytes([a, b, c, d]) as usize))
    }

    /// Has a message that is too long dropped as it arrives.
    fn refuse_long(&mut self) -> Option<Received> {
        let (kind, length) = self.header()?;
        let (what, most) = match kind {
            b'Q' | b'P' => ("statement", self.sizes.statement),
            _ => ("message", self.sizes.message),
        };
        (length > most).then_some(())?;
        let error = Error::new(
            SqlState::ProgramLimitExceeded,
            format!("a {what} of {length} bytes is longer than the limit of {most}"),
        )
        .with_hint(format!("Send it in parts, or raise limits.{what}_size."));
        self.skipping = length;
        Some(match kind {
            b'Q' | b'P' | b'B' | b'd' => Received::Refused {
                error,
                extended: matches!(kind, b'P' | b'B'),
            },
            _ => Received::Fatal(error),
        })
    }

    /// Drops a statement that is not UTF-8, in which pgwire would silently replace bytes.
    fn refuse(&mut self) -> Option<Received> {
        let (kind, end) = self.header()?;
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
