//! PostgreSQL's protocol for one client.
//!
//! pgwire supplies the handshake and the messages. The loop is ours, because pgwire's own cannot
//! stream an Execute, cancel mid-stream or notice that the client has gone.

mod cancel;
mod door;
mod extended;
mod hang_up;
mod login;
mod receiver;
mod sender;
mod startup;

use std::future::Future;
use std::io;
use std::time::Instant;

pub(crate) use cancel::CancelKeys;
use door::Admitted;
pub(crate) use door::Door;
use elastigres_engine::{Connection, Interrupter, Output, TransactionStatus};
use elastigres_types::{Error, Result, SqlState};
use hang_up::Lookout;
pub(crate) use login::Logins;
use pgwire::messages::PgWireFrontendMessage as Request;
use pgwire::messages::response::{self, ReadyForQuery};
use pgwire::messages::startup::ParameterStatus;
pub(crate) use receiver::Sizes;
use receiver::{Received, Receiver};
use sender::Sender;
use tokio::net::TcpStream;
use tokio::task::coop::unconstrained;

use crate::serve::Metrics;

/// Serves a client until it leaves.
pub(crate) async fn serve(socket: TcpStream, door: &Door) -> io::Result<()> {
    let lookout = Lookout::new(&socket)?;
    let Some(Admitted {
        mut receiver,
        mut sender,
        connection,
        seat: _seat,
    }) = door.admit(socket).await?
    else {
        return Ok(());
    };
    let interrupter = connection.interrupter();
    let key = door.keys.register(connection.id(), interrupter.clone());
    let _lookout = lookout.guard(interrupter.clone());
    sender.stop_waiting_after(interrupter.clone());
    startup::welcome(&mut sender, &key);

    let mut client = Client {
        connection,
        sender,
        skipping_to_sync: false,
        is_idle: true,
        metrics: door.metrics.clone(),
    };
    client.ready().await?;
    loop {
        let timeout = if client.is_idle {
            client.connection.idle_timeout()
        } else {
            None
        };
        let is_at_rest = client.is_idle && client.connection.status() == TransactionStatus::Idle;
        let received = tokio::select! {
            biased;
            () = interrupter.closed() => terminated(),
            () = door.draining.cancelled(), if is_at_rest => terminated(),
            received = receiver.next(timeout) => received?,
        };
        let request = match received {
            Received::Request(Request::Terminate(_)) | Received::Closed => return Ok(()),
            Received::Request(request) => Ok(request),
            Received::Refused { error, extended } => Err((error, extended)),
            Received::Fatal(error) => return client.sender.fatal(&error).await,
        };
        while_connected(client.answer(request), &mut receiver, &interrupter).await?;
    }
}

fn terminated() -> Received {
    Received::Fatal(Error::new(
        SqlState::AdminShutdown,
        "terminating connection due to administrator command",
    ))
}

/// Runs `work` to its end, but interrupts its statement if the client hangs up meanwhile.
async fn while_connected<T>(
    work: impl Future<Output = T>,
    receiver: &mut Receiver,
    interrupter: &Interrupter,
) -> T {
    tokio::pin!(work);
    tokio::select! {
        biased;
        result = &mut work => return result,
        // Busy work uses up the task's budget, without which a socket is never read.
        () = unconstrained(receiver.closed()) => interrupter.close(),
    }
    work.await
}

struct Client {
    connection: Connection,
    sender: Sender,
    /// After an error in the extended protocol, messages are dropped until the next Sync.
    skipping_to_sync: bool,
    /// No work has begun since the last ReadyForQuery.
    is_idle: bool,
    metrics: Metrics,
}

impl Client {
    async fn answer(&mut self, request: Result<Request, (Error, bool)>) -> io::Result<()> {
        let started = Instant::now();
        let (result, extended) = match &request {
            Ok(Request::Sync(_)) => {
                self.skipping_to_sync = false;
                return self.ready().await;
            }
            _ if self.skipping_to_sync => return Ok(()),
            Ok(Request::Flush(_)) => return self.sender.flush().await,
            // The remains of a COPY FROM that was refused.
            Ok(Request::CopyData(_) | Request::CopyDone(_) | Request::CopyFail(_)) => return Ok(()),
            Ok(Request::Query(query)) => {
                self.sender.describe_results(true);
                (
                    self.connection.run(&query.query, &mut self.sender).await,
                    false,
                )
            }
            Ok(Request::Parse(parse)) => (self.parse(parse).await, true),
            Ok(Request::Bind(bind)) => (self.bind(bind).await, true),
            Ok(Request::Describe(describe)) => (self.describe(describe), true),
            Ok(Request::Execute(execute)) => (self.execute(execute).await, true),
            Ok(Request::Close(close)) => (self.close(close), true),
            Ok(_) => (Err(violation("unexpected message")), false),
            Err((error, extended)) => (Err(error.clone()), *extended),
        };
        self.is_idle = false;
        if result.is_err() || matches!(request, Ok(Request::Query(_) | Request::Execute(_))) {
            self.metrics.count_statement(&result, started.elapsed());
        }
        if let Err(error) = &result {
            self.connection.fail();
            self.send_notices();
            let sql = match &request {
                Ok(Request::Query(query)) => Some(query.query.as_str()),
                Ok(Request::Parse(parse)) => Some(parse.query.as_str()),
                _ => None,
            };
            self.sender.error(error, sql);
            self.skipping_to_sync = extended;
        }
        if !extended {
            self.ready().await
        } else if result.is_err() {
            self.sender.flush().await
        } else {
            self.sender.flush_if_full().await
        }
    }

    async fn ready(&mut self) -> io::Result<()> {
        self.is_idle = true;
        self.connection.sync();
        self.send_notices();
        for (name, value) in self.connection.changed_settings() {
            self.sender
                .send(&ParameterStatus::new(name.to_owned(), value));
        }
        self.sender
            .send(&ReadyForQuery::new(match self.connection.status() {
                TransactionStatus::Idle => response::TransactionStatus::Idle,
                TransactionStatus::Open => response::TransactionStatus::Transaction,
                TransactionStatus::Failed => response::TransactionStatus::Error,
            }));
        self.sender.flush().await
    }

    fn send_notices(&mut self) {
        for notice in self.connection.take_notices() {
            self.sender.notice(&notice);
        }
    }
}

fn violation(message: impl Into<String>) -> Error {
    Error::new(SqlState::ProtocolViolation, message.into())
}
