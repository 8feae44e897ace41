//! Turns the configuration of `serve` into what its connections share, or says what is wrong with it.

use std::time::Duration;

use elastigres_engine::{FileAccess, Policy};
use elastigres_workers::Workers;
use tokio::sync::Semaphore;

use super::Metrics;
use crate::Failure;
use crate::config::values::{bytes, duration};
use crate::config::{Config, Serving};
use crate::tls::Identity;
use crate::wire::{Door, Logins, Sizes};

const CONNECTIONS: usize = 500;
const LOGIN_TIME: Duration = Duration::from_secs(60);
const STATEMENT_BYTES: usize = 8 << 20;
const MESSAGE_BYTES: usize = 64 << 20;

pub(super) fn door(
    config: Config,
    serving: Serving,
    workers: Option<Workers>,
) -> Result<Door, Failure> {
    let Serving { limits, .. } = serving;
    let mut policy = Policy::new(match serving.import_dir {
        Some(folder) if folder.is_dir() => FileAccess::Within(folder),
        Some(folder) => {
            return Err(format!(
                "the import folder {} does not exist",
                folder.display()
            ));
        }
        None => FileAccess::None,
    });
    (policy.is_read_only, policy.workers) = (serving.read_only, workers);
    policy.slow_after = serving
        .log_slow
        .map(|time| duration("log_slow", Some(time), Duration::ZERO))
        .transpose()?;
    policy.limits.memory = bytes("limits.memory", limits.memory, policy.limits.memory)?;
    policy.limits.cursors = limits.cursors.unwrap_or(policy.limits.cursors);
    policy.limits.prepared_statements = limits
        .prepared_statements
        .unwrap_or(policy.limits.prepared_statements);

    let identity = Identity::load(&serving.tls)?;
    let most_connections = limits
        .connections
        .unwrap_or(CONNECTIONS)
        .min(Semaphore::MAX_PERMITS);
    Ok(Door {
        logins: Logins::new(serving.login, serving.users, identity.is_some())?,
        tls: identity.map(|identity| identity.config.into()),
        login_time: duration("limits.login_time", limits.login_time, LOGIN_TIME)?,
        sizes: Sizes {
            statement: bytes(
                "limits.statement_size",
                limits.statement_size,
                STATEMENT_BYTES,
            )?,
            message: bytes("limits.message_size", limits.message_size, MESSAGE_BYTES)?,
        },
        most_connections,
        seats: Semaphore::new(most_connections),
        engine: config.into_engine(policy)?,
        keys: Default::default(),
        metrics: Metrics::new(),
        draining: Default::default(),
    })
}
