//! What the operator allows, and the checks of a connection against that and its role.

use std::time::Duration;

use elastigres_readers::FileAccess;
use elastigres_types::{Error, Result, SqlState};
use elastigres_workers::Workers;

use crate::{Connection, Role};

#[derive(Debug, Clone)]
pub struct Policy {
    pub files: FileAccess,
    pub is_read_only: bool,
    pub limits: Limits,
    /// A statement that takes this long is logged.
    pub slow_after: Option<Duration>,
    pub workers: Option<Workers>,
}

#[derive(Debug, Clone, Copy)]
pub struct Limits {
    /// Bytes, for all queries together.
    pub memory: usize,
    /// These two are for each connection.
    pub cursors: usize,
    pub prepared_statements: usize,
}

impl Policy {
    pub fn new(files: FileAccess) -> Self {
        let limits = Limits {
            memory: half_of_memory(),
            cursors: 100,
            prepared_statements: 10_000,
        };
        Self {
            files,
            is_read_only: false,
            limits,
            slow_after: None,
            workers: None,
        }
    }
}

/// Of the machine or the process's control group, whichever has less. The other half is for what
/// is not counted, such as pages on their way.
pub fn half_of_memory() -> usize {
    const IF_UNKNOWN: usize = 4 << 30;
    let read = |path: &str| std::fs::read_to_string(path).unwrap_or_default();
    let kilobytes = read("/proc/meminfo")
        .split_whitespace()
        .nth(1)
        .and_then(|total| total.parse::<usize>().ok());
    let groups = read("/proc/self/cgroup");
    let own = groups
        .lines()
        .find_map(|line| line.strip_prefix("0::"))
        .unwrap_or_default();
    let caps = [
        &format!("{own}/memory.max"),
        "memory.max",
        "memory/memory.limit_in_bytes",
    ]
    .map(|file| read(&format!("/sys/fs/cgroup/{file}")).trim().parse().ok());
    caps.into_iter()
        .chain([kilobytes.map(|total| total << 10)])
        .flatten()
        .min()
        .unwrap_or(IF_UNKNOWN)
        / 2
}

impl Connection {
    /// For a statement that changes a cluster or a file. Gives `command` back as a tag.
    pub(crate) fn writable(&self, command: &str) -> Result<String> {
        if self.engine.policy.is_read_only {
            let error = Error::new(
                SqlState::ReadOnlySqlTransaction,
                format!("cannot execute {command} on a read-only server"),
            );
            return Err(error.with_hint("It was started with --read-only."));
        }
        self.require(Role::Writer, command)?;
        self.writable_transaction(command)
    }

    /// For a statement that may change only temporary objects.
    pub(crate) fn writable_transaction(&self, command: &str) -> Result<String> {
        if self.session.values().get("transaction_read_only") == "on" {
            let message = format!("cannot execute {command} in a read-only transaction");
            return Err(Error::new(SqlState::ReadOnlySqlTransaction, message));
        }
        Ok(command.to_owned())
    }

    pub(crate) fn require(&self, role: Role, command: &str) -> Result<()> {
        if self.session.role >= role {
            return Ok(());
        }
        let message = format!(
            "permission denied: user \"{}\" may not execute {command}",
            self.session.user
        );
        let needed = if role == Role::Admin {
            "admin"
        } else {
            "writer or admin"
        };
        Err(Error::new(SqlState::InsufficientPrivilege, message)
            .with_hint(format!("It takes the role {needed}.")))
    }

    pub(crate) fn files(&self) -> FileAccess {
        let files = &self.engine.policy.files;
        if self.session.role == Role::Admin {
            files.clone()
        } else {
            files.restricted()
        }
    }
}

/// Refuses one more than `most`. `key` names the limit in the configuration.
pub(crate) fn check_count(count: usize, most: usize, key: &str) -> Result<()> {
    if count < most {
        return Ok(());
    }
    let message = format!(
        "a connection can have at most {most} {}",
        key.replace('_', " ")
    );
    Err(Error::new(SqlState::ConfigurationLimitExceeded, message)
        .with_hint(format!("Close some, or raise limits.{key}.")))
}
