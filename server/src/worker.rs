//! `elastigres worker`: runs parts of the queries of servers that know its secret.

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use elastigres_engine::half_of_memory;
use futures::FutureExt;

use crate::config::{Tls, values, workers};
use crate::listen::{address_of, listen, stop_signal};
use crate::tls::Identity;
use crate::{Failure, print};

const DRAIN_TIME: Duration = Duration::from_secs(30);

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The address and port to listen on; any but loopback needs TLS
    #[arg(long, value_name = "ADDRESS")]
    listen: String,
    /// The secret that servers and other workers must know [default: ELASTIGRES_WORKER_SECRET]
    #[arg(long, value_name = "FILE")]
    secret_file: Option<PathBuf>,
    #[command(flatten)]
    tls: Tls,
    /// The authority that signed the other workers' certificates, as PEM
    #[arg(long, value_name = "FILE")]
    ca_file: Option<PathBuf>,
    /// What all queries together may hold, such as 4GB [default: half of the memory]
    #[arg(long, value_name = "SIZE")]
    memory: Option<String>,
}

pub(crate) async fn run(arguments: Arguments) -> Result<ExitCode, Failure> {
    let trust = workers::trust(
        &arguments.secret_file,
        arguments.ca_file.as_deref(),
        Path::new(""),
    )?;
    let memory = values::bytes("--memory", arguments.memory, half_of_memory())?;
    let identity = Identity::load(&arguments.tls)?
        .map(|own| elastigres_workers::Identity::from_pem(own.certificate_pem, own.key_pem));
    if identity.is_some() != trust.ca.is_some() {
        return Err(
            "a worker with TLS needs all of --tls-cert, --tls-key and --ca-file".to_owned(),
        );
    }
    let only_loopback = identity.is_none().then_some(
        "a worker gets the cluster's login, so any address but loopback \
         needs --tls-cert, --tls-key and --ca-file",
    );
    let listener = listen(&arguments.listen, only_loopback).await?;
    let stop = stop_signal()?.shared();
    let address = address_of(&listener)?;
    let explain = |error| print::explain(&error, None);
    let serving = elastigres_workers::serve(listener, (&trust, identity), memory, stop.clone())
        .map_err(explain)?;
    println!("listening on {address}");
    tokio::select! {
        outcome = serving => outcome.map_err(explain)?,
        () = stop.then(|()| tokio::time::sleep(DRAIN_TIME)) => {}
    }
    Ok(ExitCode::SUCCESS)
}
