//! `elastigres serve`: accepts connections until it is told to stop, and then lets them finish.

mod metrics;
mod monitor;
mod setup;

use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

pub(crate) use metrics::Metrics;
use tokio::net::TcpListener;
use tokio::time::timeout;
use tokio_util::task::TaskTracker;

use crate::Failure;
use crate::config::{self, Config, Serving};
use crate::listen::{address_of, listen, stop_signal};
use crate::wire::{self, Door, Logins};

const DEFAULT_ADDRESS: &str = "127.0.0.1:5433";
const DRAIN_TIME: Duration = Duration::from_secs(30);
/// For cancelled writes to say how far they got.
const CANCEL_TIME: Duration = Duration::from_secs(5);
/// Sockets that may be open beyond the limit on connections, to log in, be refused, or cancel.
const SPARE_SOCKETS: usize = 500;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    sources: config::Arguments,
    #[command(flatten)]
    serving: Serving,
    #[command(flatten)]
    workers: config::workers::Arguments,
}

pub(crate) async fn run(arguments: Arguments) -> Result<ExitCode, Failure> {
    // Each connection takes two file handles, and the usual limit is only 1,024.
    if let Err(error) = rlimit::increase_nofile_limit(u64::MAX) {
        tracing::warn!(%error, "cannot raise the limit on open files");
    }
    let mut config = Config::load(&arguments.sources)?;
    let mut serving = arguments.serving.over(std::mem::take(&mut config.serving));
    let workers = arguments.workers.resolve(&config.workers, &config.folder)?;
    let drain_time = config::values::duration(
        "limits.drain_time",
        serving.limits.drain_time.take(),
        DRAIN_TIME,
    )?;
    let (address, metrics_address) = (serving.listen.take(), serving.metrics_listen.take());
    let door = Arc::new(setup::door(config, serving, workers)?);

    let only_loopback = matches!(door.logins, Logins::Trust).then_some(
        "clients are not asked for a password, so only a loopback address \
         such as 127.0.0.1 is allowed. Configure users, or give --login pass-through",
    );
    let listener = listen(address.as_deref().unwrap_or(DEFAULT_ADDRESS), only_loopback).await?;
    let mut report = format!("listening on {}", address_of(&listener)?);
    let mut background = tokio::task::JoinSet::new();
    if let Some(address) = metrics_address {
        let listener = listen(&address, None).await?;
        report += &format!("\nmetrics on {}", address_of(&listener)?);
        background.spawn(monitor::serve(listener, Arc::clone(&door)));
    }
    let engine = door.engine.clone();
    background.spawn(async move { engine.preload().await });
    let (stop, clients) = (stop_signal()?, TaskTracker::new());
    println!("{report}");
    tokio::select! {
        () = accept(listener, &door, &clients) => {}
        () = stop => {}
    }
    drain(&door, &clients, drain_time)
        .await
        .map(|()| ExitCode::SUCCESS)
}

async fn accept(listener: TcpListener, door: &Arc<Door>, clients: &TaskTracker) {
    loop {
        match listener.accept().await {
            Ok(_) if clients.len() >= door.most_connections + SPARE_SOCKETS => {
                _ = door.metrics.refused_connections.inc()
            }
            Ok((socket, client)) => {
                let door = Arc::clone(door);
                clients.spawn(async move {
                    if let Err(error) = wire::serve(socket, &door).await {
                        tracing::debug!(%client, %error, "connection broke");
                    }
                });
            }
            Err(error) => {
                // Usually too many open files, which passes when other clients leave.
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

/// Each connection ends with its transaction. A second signal does not wait for that.
async fn drain(door: &Door, clients: &TaskTracker, drain_time: Duration) -> Result<(), Failure> {
    let again = stop_signal()?;
    tracing::info!(connections = door.connections(), "draining");
    door.draining.cancel();
    clients.close();
    tokio::select! {
        _ = timeout(drain_time, clients.wait()) => {}
        () = again => {}
    }
    door.engine.close_connections();
    _ = timeout(CANCEL_TIME, clients.wait()).await;
    Ok(())
}
