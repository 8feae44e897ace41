//! Where a database is and how to log in, from a URL as libpq or JDBC writes it.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use elastigres_cluster::Secret;
use elastigres_types::{Error, Result, SqlState};
use percent_encoding::percent_decode_str;
use url::Url;

use super::{DatabaseConfig, DatabaseKind};

pub(super) const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug)]
pub(super) struct Location {
    pub host: String,
    pub port: u16,
    pub database: Option<String>,
    pub user: Option<String>,
    pub password: Option<Secret>,
    pub tls: Tls,
    pub ca_file: Option<PathBuf>,
    /// Whether MySQL's `TINYINT(1)` is read as a boolean, as its JDBC driver does.
    pub has_tiny_booleans: bool,
}

/// libpq's `sslmode`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Tls {
    Disable,
    Prefer,
    Require,
    VerifyAuthority,
    VerifyFull,
}

impl Location {
    pub(super) fn new(config: &DatabaseConfig) -> Result<Self> {
        // The URL is not quoted back: it may hold a password.
        let invalid = |why: &dyn fmt::Display| {
            Error::new(
                SqlState::InvalidParameterValue,
                format!(
                    "the url of data source \"{}\" cannot be read: {why}",
                    config.name
                ),
            )
            .with_hint(format!(
                "Write it as {}://user@host:port/database?sslmode=require.",
                config.kind.name()
            ))
        };
        let url = Url::parse(config.url.expose().trim_start_matches("jdbc:"))
            .map_err(|error| invalid(&error))?;
        if DatabaseKind::named(url.scheme()) != Some(config.kind) || url.path().contains('@') {
            return Err(invalid(&"it has another form"));
        }
        let decode = |text: &str| {
            Some(percent_decode_str(text).decode_utf8_lossy().into_owned())
                .filter(|text| !text.is_empty())
        };
        let mut location = Self {
            host: url
                .host_str()
                .ok_or_else(|| invalid(&"it names no host"))?
                .trim_matches(['[', ']'])
                .to_owned(),
            port: url
                .port()
                .unwrap_or(if config.kind == DatabaseKind::Postgres {
                    5432
                } else {
                    3306
                }),
            database: decode(url.path().trim_start_matches('/')),
            user: decode(url.username()),
            password: url.password().and_then(decode).map(Secret::new),
            tls: Tls::Prefer,
            ca_file: None,
            has_tiny_booleans: config.url.expose().starts_with("jdbc:"),
        };
        let mut stated = None;
        // Drivers have many other parameters, none of which changes what is read.
        for (name, value) in url.query_pairs() {
            match (
                &*name.to_ascii_lowercase().replace(['-', '_'], ""),
                &*value.to_ascii_lowercase().replace('_', "-"),
            ) {
                ("tinyint1isbit", flag) => location.has_tiny_booleans = flag == "true",
                ("user", _) => location.user = Some(value.into_owned()),
                ("password", _) => location.password = Some(Secret::new(value)),
                ("sslrootcert" | "sslca", _) => location.ca_file = Some(PathBuf::from(&*value)),
                ("sslmode", "disable" | "disabled") | ("ssl" | "usessl", "false") => {
                    stated = Some(Tls::Disable)
                }
                ("sslmode", "allow" | "prefer" | "preferred") => stated = Some(Tls::Prefer),
                ("sslmode", "require" | "required" | "trust")
                | ("usessl" | "requiressl", "true") => stated = Some(Tls::Require),
                ("sslmode", "verify-ca") => stated = Some(Tls::VerifyAuthority),
                ("sslmode", "verify-full" | "verify-identity") | ("ssl", "true") => {
                    stated = Some(Tls::VerifyFull)
                }
                ("sslmode", _) => {
                    return Err(invalid(
                        &"sslmode is disable, prefer, require, verify-ca or verify-full",
                    ));
                }
                _ => {}
            }
        }
        location.user = config.user.clone().or(location.user);
        location.password = config.password.clone().or(location.password);
        let in_url = location
            .ca_file
            .map(|path| config.files.for_reading(&path.to_string_lossy()));
        location.ca_file = config.ca_file.clone().map(Ok).or(in_url).transpose()?;
        location.tls = match (stated, config.verify_ssl) {
            (Some(stated), Some(false)) => stated.min(Tls::Require),
            (None, Some(false)) => Tls::Require,
            (Some(stated @ (Tls::Disable | Tls::VerifyAuthority)), None) => stated,
            (_, Some(true)) => Tls::VerifyFull,
            _ if location.ca_file.is_some() => Tls::VerifyFull,
            _ => stated.unwrap_or(Tls::Prefer),
        };
        Ok(location)
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}
