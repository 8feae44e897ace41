//! What the operator allows.

use std::time::Duration;

use elastigres_readers::FileAccess;
use elastigres_types::{Error, Result, SqlState};
use elastigres_workers::Workers;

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
