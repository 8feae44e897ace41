//! `elastigres serve`: accepts connections.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use elastigres_engine::FileAccess;
use tokio::net::{TcpListener, lookup_host};

use crate::config::{self, Config};
use crate::{Failure, wire};

const DEFAULT_ADDRESS: &str = "127.0.0.1:5433";

#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    sources: config::Arguments,
    /// The loopback address and port to listen on; port 0 takes a free one [default: 127.0.0.1:5433]
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<String>,
    /// The folder whose files read_csv() may read [default: none]
    #[arg(long, value_name = "DIR")]
    import_dir: Option<PathBuf>,
}

pub(crate) async fn run(arguments: Arguments) -> Result<ExitCode, Failure> {
    let config = Config::load(&arguments.sources)?;
    let files = match arguments.import_dir.as_ref().or(config.import_dir.as_ref()) {
        Some(folder) if folder.is_dir() => FileAccess::Within(folder.clone()),
        Some(folder) => {
            return Err(format!(
                "the import folder {} does not exist",
                folder.display()
            ));
        }
        None => FileAccess::None,
    };
    let address = arguments
        .listen
        .as_deref()
        .or(config.listen.as_deref())
        .unwrap_or(DEFAULT_ADDRESS);
    let (listener, bound) = listen(address)
        .await
        .map_err(|why| format!("cannot listen on {address}: {why}"))?;
    let shared = Arc::new((config.into_engine(files)?, wire::CancelKeys::default()));
    let engine = shared.0.clone();
    tokio::spawn(async move { engine.preload().await });
    println!("listening on {bound}");

    loop {
        match listener.accept().await {
            Ok((socket, client)) => {
                let shared = Arc::clone(&shared);
                tokio::spawn(async move {
                    if let Err(error) = wire::serve(socket, &shared.0, &shared.1).await {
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

async fn listen(address: &str) -> std::io::Result<(TcpListener, SocketAddr)> {
    let candidates: Vec<_> = lookup_host(address).await?.collect();
    if !candidates
        .iter()
        .all(|candidate| candidate.ip().is_loopback())
    {
        return Err(std::io::Error::other(
            "clients are not asked for a password, so only a loopback address such as 127.0.0.1 is allowed",
        ));
    }
    let listener = TcpListener::bind(candidates.as_slice()).await?;
    let bound = listener.local_addr()?;
    Ok((listener, bound))
}
