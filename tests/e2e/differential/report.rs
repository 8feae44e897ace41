//! Counts what a run covered, and groups its failures.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::time::Instant;

use elastigres_tests::Kind;

use super::answer::{Answer, WRONG_ROWS};
use super::query::Case;
use super::trial::Failure;

#[derive(Debug)]
pub(crate) struct Report {
    seed: u64,
    started: Instant,
    with_rows: u64,
    without_rows: u64,
    /// How often PostgreSQL gave each SQLSTATE.
    errors: BTreeMap<String, u64>,
    /// For each table, whether each explained query was pushed in full.
    plans: BTreeMap<String, Vec<bool>>,
    failures: BTreeMap<String, Group>,
}

/// Failures that look like one fault.
#[derive(Debug)]
struct Group {
    example: String,
    count: u64,
    servers: BTreeSet<String>,
}

impl Report {
    pub(crate) fn new(seed: u64) -> Self {
        Report {
            seed,
            started: Instant::now(),
            with_rows: 0,
            without_rows: 0,
            errors: BTreeMap::new(),
            plans: BTreeMap::new(),
            failures: BTreeMap::new(),
        }
    }

    pub(crate) fn count(&mut self, expected: &Answer) {
        match expected {
            Answer::Rows { rows, .. } if rows.is_empty() => self.without_rows += 1,
            Answer::Rows { .. } => self.with_rows += 1,
            Answer::Error { state, .. } => *self.errors.entry(state.clone()).or_default() += 1,
        }
    }

    pub(crate) fn add_plan(&mut self, table: &str, is_pushed: bool) {
        let stem = table.rsplit('_').next().unwrap_or(table);
        self.plans
            .entry(stem.to_owned())
            .or_default()
            .push(is_pushed);
    }

    /// Counts a failure that is known without shrinking it, such as an error that came before.
    pub(crate) fn recognise(&mut self, kind: Kind, failure: &Failure) -> bool {
        let group = self.failures.get_mut(&failure.kind());
        group.map(|group| group.count(kind)).is_some()
    }

    /// Takes the shrunk form of query `number`.
    pub(crate) fn add_failure(&mut self, number: u64, kind: Kind, case: &Case, failure: &Failure) {
        let mut key = failure.kind();
        if failure.difference.kind == WRONG_ROWS {
            key += &format!(" from {}", case.query.outline());
        }
        let statement = case.query.statement();
        let mut example = format!("  {}\n  {};\n", case.settings(), statement.sql);
        if !statement.parameters.is_empty() {
            example += &format!("  with parameters {:?}\n", statement.parameters);
        }
        example += &format!(
            "  on {kind}: {}\n  again: DIFFERENTIAL_SEED={} DIFFERENTIAL_FIRST={number} \
             DIFFERENTIAL_QUERIES=1 DIFFERENTIAL_KEEP=1",
            failure.difference.detail, self.seed,
        );
        let group = Group {
            example,
            count: 0,
            servers: BTreeSet::new(),
        };
        self.failures.entry(key).or_insert(group).count(kind);
    }

    pub(crate) fn distinct_failures(&self) -> usize {
        self.failures.len()
    }

    /// Guards against a generator whose queries PostgreSQL refuses, or that match nothing.
    pub(crate) fn is_informative(&self) -> bool {
        self.queries() < 100 || self.with_rows * 3 >= self.queries() * 2
    }

    fn queries(&self) -> u64 {
        self.with_rows + self.without_rows + self.errors.values().sum::<u64>()
    }
}

impl Group {
    fn count(&mut self, kind: Kind) {
        self.count += 1;
        self.servers.insert(kind.to_string());
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (key, group) in &self.failures {
            let servers = Vec::from_iter(group.servers.iter().cloned()).join(" ");
            writeln!(
                f,
                "{key} [{} times: {servers}]\n{}\n",
                group.count, group.example
            )?;
        }
        let (queries, seconds) = (self.queries(), self.started.elapsed().as_secs());
        let failed: u64 = self.failures.values().map(|group| group.count).sum();
        writeln!(
            f,
            "Seed {}: {queries} queries in {seconds} s, {failed} differed.",
            self.seed
        )?;
        writeln!(
            f,
            "PostgreSQL gave rows for {}, none for {}, and the errors {:?}.",
            self.with_rows, self.without_rows, self.errors,
        )?;
        let all: Vec<_> = self.plans.values().flatten().copied().collect();
        write!(f, "Pushed in full: {}", share(&all))?;
        for (table, plans) in &self.plans {
            write!(f, "; {table} {}", share(plans))?;
        }
        Ok(())
    }
}

fn share(plans: &[bool]) -> String {
    let pushed = plans.iter().filter(|&&is_pushed| is_pushed).count();
    let percent = 100.0 * pushed as f64 / plans.len().max(1) as f64;
    format!("{percent:.0}% of {} explained", plans.len())
}
