//! The scripts of `tests/clients/bi`, each through its tool's driver: same answers, charts pushed down.

use bytes::Bytes;
use elastigres_tests::repository;

use super::Fixture;
use crate::wire::{BINARY, Reply, Request, Wire};

/// The column names, then the rows; or one row that starts with `ERROR`.
type Table = Vec<Vec<String>>;

#[derive(Clone, Copy)]
enum Driver {
    Relay(&'static str),
    /// Npgsql needs .NET, so this does as it does: the extended protocol, with binary results.
    LikeNpgsql,
}

#[tokio::test]
async fn metabase() {
    check("metabase", Driver::Relay("pgjdbc-relay")).await;
}

#[tokio::test]
async fn grafana() {
    check("grafana", Driver::Relay("pgx-relay")).await;
}

#[tokio::test]
async fn dbeaver() {
    check("dbeaver", Driver::Relay("pgjdbc-relay")).await;
}

#[tokio::test]
async fn tableau_over_jdbc() {
    check("tableau", Driver::Relay("pgjdbc-relay")).await;
}

#[tokio::test]
async fn tableau_over_odbc() {
    check("tableau", Driver::Relay("odbc-relay")).await;
}

#[tokio::test]
async fn power_bi() {
    check("power_bi", Driver::LikeNpgsql).await;
}

#[tokio::test]
async fn superset() {
    check("superset", Driver::Relay("pgx-relay")).await;
}

async fn check(tool: &str, driver: Driver) {
    let path = repository().join(format!("tests/clients/bi/{tool}.sql"));
    let script = std::fs::read_to_string(path).unwrap();
    let steps: Vec<_> = script.trim().split("\n\n").map(Step).collect();
    let fixture = Fixture::load().await;
    let [reference, product] = fixture.urls();

    let requests = steps.iter().map(|step| step.request(""));
    let wanted = ask(&fixture, driver, &reference, requests).await;
    let requests = steps.iter().flat_map(|step| {
        let explain = step.is_chart().then(|| step.request("EXPLAIN ANALYZE "));
        [step.request("")].into_iter().chain(explain)
    });
    let mut answers = ask(&fixture, driver, &product, requests).await.into_iter();
    assert_eq!(wanted.len(), steps.len());

    let mut failures = Vec::new();
    for (step, wanted) in steps.iter().zip(wanted) {
        let (sql, fails) = (step.0, step.directive("fails").is_some());
        assert_eq!(is_error(&wanted), fails, "PostgreSQL: {sql}\n{wanted:?}");
        let wanted = step.comparable(wanted, &fixture);
        let selects = ["chart", "ours", "having"].map(|name| step.directive(name).is_some());
        assert!(wanted.len() > 1 || !selects.contains(&true), "empty: {sql}");
        let found = step.comparable(answers.next().unwrap(), &fixture);
        if found != wanted {
            failures.push(format!("{sql}\n   want {wanted:?}\n   got  {found:?}"));
        }
        if step.is_chart() {
            let plan = answers.next().unwrap().concat().join("\n");
            if !is_pushed_down(&plan) {
                failures.push(format!("{sql}\nis not pushed down:\n{plan}"));
            }
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
}

fn is_pushed_down(plan: &str) -> bool {
    let has_any = |parts: &[&str]| parts.iter().any(|part| plan.contains(part));
    has_any(&["Cluster Aggregate on", "Cluster Top-N on"])
        && !has_any(&["Cluster Scan on", "Local:", "Recheck:", "Fallback:"])
}

fn is_error(table: &Table) -> bool {
    table.first().is_some_and(|row| row[0] == "ERROR")
}

/// A statement with the comment lines before it.
struct Step<'a>(&'a str);

impl Step<'_> {
    fn directive(&self, name: &str) -> Option<&str> {
        let mut directives = self.0.lines().filter_map(|line| line.strip_prefix("-- @"));
        directives.find_map(|line| Some(line.strip_prefix(name)?.trim()))
    }

    fn is_chart(&self) -> bool {
        self.directive("chart").is_some()
    }

    /// The statement and its parameters, as a relay reads them.
    fn request(&self, prefix: &str) -> String {
        let sql = Vec::from_iter(self.0.lines().filter(|line| !line.starts_with("--")));
        let values = self.directive("bind").map(|values| format!(" | {values}"));
        let values = values.unwrap_or_default().replace(" | ", "\x1f");
        format!("{prefix}{}{values}", sql.join("\n"))
    }

    /// The part of an answer on which the two servers must agree.
    fn comparable(&self, mut table: Table, fixture: &Fixture) -> Table {
        if is_error(&table) && self.directive("fails").is_some() {
            table[0].truncate(2);
        }
        if table.is_empty() || is_error(&table) {
            return table;
        }
        let mut rows = table.split_off(1);
        if self.directive("ours").is_some() {
            rows.retain(|row| row.contains(&fixture.trips.name) || row.contains(&fixture.fares));
        }
        if let Some(word) = self.directive("having") {
            rows.retain(|row| row.iter().any(|value| value == word));
        }
        table.extend(rows);
        let Some(names) = self.directive("columns") else {
            return table;
        };
        let place = |name| table[0].iter().position(|found| found == name);
        let places = Vec::from_iter(names.split(' ').filter_map(place));
        let pick = |row: &Vec<String>| places.iter().map(|&place| row[place].clone()).collect();
        table.iter().map(pick).collect()
    }
}

async fn ask(
    fixture: &Fixture,
    driver: Driver,
    url: &str,
    requests: impl Iterator<Item = String>,
) -> Vec<Table> {
    let session = fixture.connect(url).await;
    let oid = session.text("SELECT '$trips'::regclass::oid").await;
    let session = session.with("oid", oid);
    let requests = Vec::from_iter(requests.map(|request| session.expand(&request)));
    let Driver::Relay(relay) = driver else {
        return ask_in_binary(url, &requests).await;
    };
    let output = fixture.run(relay, url, &requests.join("\x1e")).await;
    let row = |row: &str| row.split('\x1f').map(String::from).collect();
    let table = |answer: &str| answer.split_terminator('\x1d').map(row).collect();
    output.split_terminator('\x1e').map(table).collect()
}

async fn ask_in_binary(url: &str, statements: &[String]) -> Vec<Table> {
    let mut wire = Wire::connect(url).await;
    let cell = |value: Option<Bytes>| value.map_or("NULL".into(), |v| v.escape_ascii().to_string());
    let row = |reply| match reply {
        Reply::Columns(all) => Some(all.into_iter().map(|column| column.name).collect()),
        Reply::Row(values) => Some(values.into_iter().map(cell).collect()),
        Reply::Error(report) => Some(vec!["ERROR".into(), report.code, report.message]),
        _ => None,
    };
    let mut tables = Vec::new();
    for sql in statements {
        let replies = wire
            .exchange(&Request::once(sql, &[], &[], &[BINARY]))
            .await;
        tables.push(replies.into_iter().filter_map(row).collect());
    }
    tables
}
