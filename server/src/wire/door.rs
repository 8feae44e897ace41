//! Lets clients in: as many as the limit allows, in time, and only after their login.

use std::io;
use std::time::Duration;

use elastigres_engine::{Connection, Engine, Login};
use elastigres_types::{Error, Result, SqlState};
use pgwire::tokio::TlsAcceptor;
use tokio::net::TcpStream;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::CancellationToken;

use super::receiver::{Receiver, Sizes};
use super::sender::Sender;
use super::{CancelKeys, Logins, startup};
use crate::serve::Metrics;

/// What all connections of a server share.
pub(crate) struct Door {
    pub(crate) engine: Engine,
    pub(crate) logins: Logins,
    pub(crate) tls: Option<TlsAcceptor>,
    pub(crate) login_time: Duration,
    pub(crate) sizes: Sizes,
    pub(crate) most_connections: usize,
    /// One for each connection that has logged in.
    pub(crate) seats: Semaphore,
    pub(crate) keys: CancelKeys,
    pub(crate) metrics: Metrics,
    /// Cancelled once the server is to stop.
    pub(crate) draining: CancellationToken,
}

pub(super) struct Admitted<'a> {
    pub(super) receiver: Receiver,
    pub(super) sender: Sender,
    pub(super) connection: Connection,
    pub(super) seat: SemaphorePermit<'a>,
}

impl Door {
    pub(crate) fn connections(&self) -> usize {
        self.most_connections - self.seats.available_permits()
    }

    /// `None` if the client has left, or has been told why it may not come in.
    pub(super) async fn admit(&self, socket: TcpStream) -> io::Result<Option<Admitted<'_>>> {
        let (deadline, client) = (Instant::now() + self.login_time, socket.peer_addr()?);
        let Some((mut receiver, mut sender, login)) =
            timeout_at(deadline, startup::handshake(socket, self)).await??
        else {
            return Ok(None);
        };
        let late = |_| {
            Err(
                Error::new(SqlState::QueryCanceled, "the login took too long")
                    .with_hint("The server allows limits.login_time."),
            )
        };
        match timeout_at(deadline, self.log_in(login, (&mut receiver, &mut sender)))
            .await
            .unwrap_or_else(late)
        {
            Ok((connection, seat)) => Ok(Some(Admitted {
                receiver,
                sender,
                connection,
                seat,
            })),
            Err(error) if error.state() == SqlState::ConnectionDoesNotExist => Ok(None),
            Err(error) => {
                tracing::warn!(%client, sqlstate = error.state().code(), reason = error.message(), "refused a connection");
                self.metrics.refused_connections.inc();
                sender.fatal(&error).await.map(|()| None)
            }
        }
    }

    async fn log_in(
        &self,
        login: Result<Login>,
        socket: (&mut Receiver, &mut Sender),
    ) -> Result<(Connection, SemaphorePermit<'_>)> {
        let mut login = login?;
        self.logins.authenticate(&mut login, socket).await?;
        let connection = self.engine.connect(login).await?;
        let seat = self.seats.try_acquire().map_err(|_| {
            Error::new(
                SqlState::TooManyConnections,
                "sorry, too many clients already",
            )
            .with_hint(format!("limits.connections is {}.", self.most_connections))
        })?;
        Ok((connection, seat))
    }
}
