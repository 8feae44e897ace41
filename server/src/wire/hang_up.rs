//! Notices that a client has gone while its connection's task is busy computing.

use std::io;
use std::net::TcpStream;
use std::os::fd::AsFd;
use std::time::Duration;

use elastigres_engine::Interrupter;
use tokio::io::Interest;
use tokio::time::{sleep, timeout};
use tokio_util::task::AbortOnDropHandle;

const LOOK_EVERY: Duration = Duration::from_millis(50);

/// A second handle on a client's socket, from which nothing is read.
pub(super) struct Lookout(TcpStream);

impl Lookout {
    pub(super) fn new(socket: &tokio::net::TcpStream) -> io::Result<Self> {
        Ok(Self(socket.as_fd().try_clone_to_owned()?.into()))
    }

    /// Costs nothing until a statement is busy.
    pub(super) fn guard(self, interrupter: Interrupter) -> AbortOnDropHandle<()> {
        AbortOnDropHandle::new(tokio::spawn(async move {
            loop {
                interrupter.busy().await;
                if self.has_hung_up().await.unwrap_or(false) {
                    return interrupter.close();
                }
                sleep(LOOK_EVERY).await;
            }
        }))
    }

    /// Unlike a read, this also sees the end of a stream that still has unread bytes.
    async fn has_hung_up(&self) -> io::Result<bool> {
        let socket = tokio::net::TcpStream::from_std(self.0.try_clone()?)?;
        let readiness = timeout(LOOK_EVERY, socket.ready(Interest::READABLE)).await??;
        Ok(readiness.is_read_closed())
    }
}
