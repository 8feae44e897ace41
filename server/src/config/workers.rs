//! Where a server's workers are, and what it shares with them.

use std::path::{Path, PathBuf};

use elastigres_cluster::Secret;
use elastigres_workers::{Trust, Workers};
use serde::Deserialize;

use super::values::{environment, read, secret};
use crate::{Failure, print};

const SECRET_VARIABLE: &str = "ELASTIGRES_WORKER_SECRET";

#[derive(clap::Args)]
#[group(skip)]
pub(crate) struct Arguments {
    /// The workers for large scans, joins and loads, separated by commas
    ///
    /// Their secret comes from ELASTIGRES_WORKER_SECRET or the configuration.
    #[arg(long, value_name = "ADDRESSES", value_delimiter = ',')]
    workers: Vec<String>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Table {
    #[serde(default)]
    addresses: Vec<String>,
    secret_file: Option<PathBuf>,
    ca_file: Option<PathBuf>,
}

impl Arguments {
    pub(crate) fn resolve(&self, table: &Table, folder: &Path) -> Result<Option<Workers>, Failure> {
        let addresses = if self.workers.is_empty() {
            &table.addresses
        } else {
            &self.workers
        };
        if addresses.is_empty() {
            return Ok(None);
        }
        let trust = trust(&table.secret_file, table.ca_file.as_deref(), folder)?;
        Workers::new(addresses, &trust)
            .map(Some)
            .map_err(|error| print::explain(&error, None))
    }
}

pub(crate) fn trust(
    secret_file: &Option<PathBuf>,
    ca_file: Option<&Path>,
    folder: &Path,
) -> Result<Trust, Failure> {
    let given = match environment(SECRET_VARIABLE) {
        None => secret("secret", (&None, &None, secret_file), folder)?,
        given => given,
    };
    Ok(Trust {
        secret: Secret::new(given.ok_or_else(|| {
            format!("workers need a secret: set {SECRET_VARIABLE}, or name a secret file")
        })?),
        ca: ca_file
            .map(|path| read("ca_file", &folder.join(path)))
            .transpose()?,
    })
}
