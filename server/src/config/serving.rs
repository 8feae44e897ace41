//! The keys and flags that only `serve` reads.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use elastigres_engine::Role;
use serde::Deserialize;

#[derive(Default, clap::Args)]
pub(crate) struct Serving {
    /// The address and port to listen on; port 0 takes a free one [default: 127.0.0.1:5433]
    #[arg(long, value_name = "ADDRESS")]
    pub(crate) listen: Option<String>,
    /// The folder whose files read_csv() may read [default: none]
    #[arg(long, value_name = "DIR")]
    pub(crate) import_dir: Option<PathBuf>,
    /// How clients log in [default: scram if the configuration has users, else trust]
    #[arg(long, value_name = "MODE")]
    pub(crate) login: Option<LoginMode>,
    #[command(flatten)]
    pub(crate) tls: Tls,
    /// Refuse every write
    #[arg(long)]
    pub(crate) read_only: bool,
    /// Serve /metrics, /health and /ready over HTTP at this address
    #[arg(long, value_name = "ADDRESS")]
    pub(crate) metrics_listen: Option<String>,
    /// Log each statement that takes this long, such as 2s, with its requests
    #[arg(long, value_name = "TIME")]
    pub(crate) log_slow: Option<String>,
    #[arg(skip)]
    pub(crate) users: BTreeMap<String, User>,
    #[arg(skip)]
    pub(crate) limits: Limits,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum LoginMode {
    /// No password; only on loopback
    Trust,
    /// The users of the configuration
    Scram,
    /// The cluster's own users and API keys; only over TLS
    PassThrough,
}

#[derive(Default, Deserialize, clap::Args)]
#[serde(deny_unknown_fields)]
pub(crate) struct Tls {
    /// The certificate and its chain, as PEM
    #[arg(long = "tls-cert", value_name = "FILE")]
    pub(crate) cert_file: Option<PathBuf>,
    /// Its private key, as PEM
    #[arg(long = "tls-key", value_name = "FILE")]
    pub(crate) key_file: Option<PathBuf>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct User {
    /// Any value, because serde's error would quote a password that was put here.
    pub(crate) verifier: toml::Value,
    pub(crate) role: Role,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Limits {
    pub(crate) connections: Option<usize>,
    pub(crate) login_time: Option<String>,
    pub(crate) drain_time: Option<String>,
    pub(crate) statement_size: Option<String>,
    pub(crate) message_size: Option<String>,
    pub(crate) cursors: Option<usize>,
    pub(crate) prepared_statements: Option<usize>,
    pub(crate) memory: Option<String>,
}

impl Serving {
    /// These flags, with `file` for whatever they do not give.
    pub(crate) fn over(self, file: Self) -> Self {
        Self {
            listen: self.listen.or(file.listen),
            import_dir: self.import_dir.or(file.import_dir),
            login: self.login.or(file.login),
            tls: Tls {
                cert_file: self.tls.cert_file.or(file.tls.cert_file),
                key_file: self.tls.key_file.or(file.tls.key_file),
            },
            read_only: self.read_only || file.read_only,
            metrics_listen: self.metrics_listen.or(file.metrics_listen),
            log_slow: self.log_slow.or(file.log_slow),
            ..file
        }
    }
}

impl Tls {
    pub(super) fn within(self, folder: &Path) -> Self {
        Self {
            cert_file: self.cert_file.map(|path| folder.join(path)),
            key_file: self.key_file.map(|path| folder.join(path)),
        }
    }
}
