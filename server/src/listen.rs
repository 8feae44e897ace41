//! Opening a port, and the signal to close it.

use tokio::net::{TcpListener, lookup_host};
use tokio::signal::unix::{SignalKind, signal};

use crate::Failure;

/// `only_loopback` is the reason, if there is one, to refuse any other address.
pub(crate) async fn listen(
    address: &str,
    only_loopback: Option<&str>,
) -> Result<TcpListener, Failure> {
    let failure = |why: &dyn std::fmt::Display| format!("cannot listen on {address}: {why}");
    let candidates = Vec::from_iter(
        lookup_host(address)
            .await
            .map_err(|error| failure(&error))?,
    );
    match only_loopback {
        Some(reason)
            if !candidates
                .iter()
                .all(|candidate| candidate.ip().is_loopback()) =>
        {
            Err(failure(&reason))
        }
        _ => TcpListener::bind(candidates.as_slice())
            .await
            .map_err(|error| failure(&error)),
    }
}

pub(crate) fn address_of(listener: &TcpListener) -> Result<std::net::SocketAddr, Failure> {
    listener.local_addr().map_err(|error| error.to_string())
}

/// Resolves at the next SIGTERM or Ctrl-C.
pub(crate) fn stop_signal() -> Result<impl Future<Output = ()>, Failure> {
    let [terminate, interrupt] = [SignalKind::terminate(), SignalKind::interrupt()]
        .map(|kind| signal(kind).map_err(|error| format!("cannot watch for signals: {error}")));
    let (mut terminate, mut interrupt) = (terminate?, interrupt?);
    Ok(async move {
        tokio::select! { _ = terminate.recv() => {} _ = interrupt.recv() => {} }
    })
}
