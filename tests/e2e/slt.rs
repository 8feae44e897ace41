//! Runs the files of `tests/slt` on PostgreSQL and on elastigres; `tests/slt/README.md` has their form.

use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;

use bytes::Bytes;
use elastigres_tests::{Cluster, Kind, Postgres, Server, repository, unique_name};
use sqllogictest::{DefaultColumnType, ExpectedError, QueryExpect, StatementExpect};

use crate::wire::{Reply, Report, Wire};

type Record = sqllogictest::Record<DefaultColumnType>;

/// Names that start so are made unique for each run, since tests share a cluster.
const PREFIX: &str = "slt_";

macro_rules! files {
    ($($name:ident)*) => {
        $(#[tokio::test]
        async fn $name() {
            check(stringify!($name)).await;
        })*

        #[test]
        fn every_file_has_a_test() {
            let paths = fs::read_dir(folder()).unwrap().map(|entry| entry.unwrap().path());
            let found = paths.filter(|path| path.extension().is_some_and(|e| e == "slt"));
            let listed = [$(stringify!($name)),*].map(path_of);
            assert_eq!(found.collect::<BTreeSet<_>>(), listed.into());
        }
    };
}

files! {
    aggregates arrays casts changes conditions cursors dates errors floats formatting
    indexed_catalog indexed_queries integers intervals joins json literals merge numeric patterns
    prepared refused rewrites select set_returning settings strings subqueries syntax temporary
    time_zones transactions windows
}

async fn check(name: &str) {
    let text = fs::read_to_string(path_of(name)).unwrap();
    let mut records: Vec<Record> = sqllogictest::parse_with_name(&text, name).unwrap();
    let postgres = Postgres::create().await;
    let reference = replay(Wire::connect(&postgres.url).await, &records, PREFIX).await;
    if std::env::var_os("SLT_UPDATE").is_some() {
        records = update(name, records, &reference);
    }
    let mut failures = differences("PostgreSQL", &records, &reference);
    let records = with_refusals(records);

    let cluster = Cluster::new(Kind::Es8);
    let server = Server::start(&cluster).await;
    let words = text.split(|c: char| !c.is_alphanumeric() && c != '_');
    let stems: BTreeSet<_> = words.filter_map(|word| word.strip_prefix(PREFIX)).collect();
    let modes = if stems.is_empty() { 1 } else { 2 };
    for mode in &["on", "off"][..modes] {
        let prefix = unique_name("slt") + "_";
        let reserve = |stem| cluster.reserve_exactly(format!("{prefix}{stem}"));
        let _indices: Vec<_> = stems.iter().map(reserve).collect();
        let pushdown = [("elastigres.pushdown", *mode)];
        let wire = Wire::connect_with(&server.url(), &pushdown).await.unwrap();
        let outcomes = replay(wire, &records, &prefix).await;
        let label = format!("pushdown {mode}");
        failures.extend(differences(&label, &records, &outcomes));
    }
    let count = failures.len();
    assert!(count == 0, "{count} differ\n{}", failures.join("\n"));
}

/// The records as elastigres must answer them: after `# refused CODE`, with that error.
fn with_refusals(mut records: Vec<Record>) -> Vec<Record> {
    let mut code = None;
    for record in &mut records {
        if let Record::Comment(lines) = record {
            code = lines
                .iter()
                .find_map(|line| Some(line.strip_prefix(" refused ")?.to_owned()));
        } else if let Some(code) = code.take_if(|_| statement(record).is_some()) {
            *record = Outcome::Failed(Report {
                code,
                ..Report::default()
            })
            .as_record(record);
        }
    }
    records
}

fn folder() -> PathBuf {
    repository().join("tests/slt")
}

fn path_of(name: &str) -> PathBuf {
    folder().join(name).with_extension("slt")
}

enum Outcome {
    /// A line of names and types, then a line for each row.
    Rows(Vec<String>),
    /// With the number in the command tag, if it has one.
    Done(Option<u64>),
    Failed(Report),
}

/// The outcome of each record that holds SQL, up to the loss of the connection.
async fn replay(mut wire: Wire, records: &[Record], prefix: &str) -> Vec<Outcome> {
    let mut outcomes = Vec::new();
    for (_, sql) in records.iter().filter_map(statement) {
        let replies = wire.query(&sql.replace(PREFIX, prefix)).await;
        if let Some(Reply::Lost(reason)) = replies.last() {
            outcomes.push(Outcome::Failed(Report {
                code: "lost".into(),
                message: reason.clone(),
                ..Report::default()
            }));
            break;
        }
        outcomes.push(Outcome::of(replies, prefix));
    }
    outcomes
}

/// The line and the SQL of a record.
fn statement(record: &Record) -> Option<(u32, &str)> {
    match record {
        Record::Statement { loc, sql, .. } | Record::Query { loc, sql, .. } => {
            Some((loc.line(), sql))
        }
        Record::Comment(_) | Record::Newline => None,
        other => panic!("the runner has no use for {other}"),
    }
}

impl Outcome {
    fn of(replies: Vec<Reply>, prefix: &str) -> Self {
        let (mut lines, mut count) = (Vec::<Vec<String>>::new(), None);
        for reply in replies {
            match reply {
                Reply::Columns(all) => lines.push(all.iter().map(ToString::to_string).collect()),
                Reply::Row(values) => lines.push(values.into_iter().map(cell).collect()),
                Reply::Complete(tag) => count = tag.rsplit(' ').next().and_then(|n| n.parse().ok()),
                Reply::Error(report) => return Self::Failed(report),
                _ => {}
            }
        }
        if lines.is_empty() {
            return Self::Done(count);
        }
        let line = |cells: &Vec<String>| cells.join(" | ").replace(prefix, PREFIX);
        Self::Rows(lines.iter().map(line).collect())
    }

    /// `record` as it would be written to expect this outcome.
    fn as_record(&self, record: &Record) -> Record {
        let (Record::Statement { loc, sql, .. } | Record::Query { loc, sql, .. }) = record else {
            unreachable!("only statements have outcomes");
        };
        let wants_position = matches!(
            record,
            Record::Statement {
                expected: StatementExpect::Error(ExpectedError::Inline(_)),
                ..
            }
        );
        let expected = match self {
            Self::Rows(lines) => {
                return Record::Query {
                    loc: loc.clone(),
                    conditions: vec![],
                    connection: Default::default(),
                    sql: sql.clone(),
                    expected: QueryExpect::Results {
                        types: vec![],
                        sort_mode: None,
                        result_mode: None,
                        label: None,
                        results: lines.clone(),
                    },
                    retry: None,
                };
            }
            Self::Done(count) => count.map_or(StatementExpect::Ok, StatementExpect::Count),
            Self::Failed(Report { code, position, .. }) if wants_position => {
                let text = format!("{code} at {position}");
                StatementExpect::Error(ExpectedError::from_actual_error(None, &text))
            }
            Self::Failed(Report { code, .. }) => {
                StatementExpect::Error(ExpectedError::SqlState(code.clone()))
            }
        };
        Record::Statement {
            loc: loc.clone(),
            conditions: vec![],
            connection: Default::default(),
            sql: sql.clone(),
            expected,
            retry: None,
        }
    }
}

/// A value, in quotes if it could be misread without them.
fn cell(value: Option<Bytes>) -> String {
    let Some(bytes) = value else {
        return "NULL".into();
    };
    let text = String::from_utf8_lossy(&bytes);
    let is_unclear = matches!(&*text, "" | "NULL")
        || text.trim() != text
        || text.contains(['\n', '\r', '\t', '|']);
    if is_unclear {
        format!("{text:?}")
    } else {
        text.into_owned()
    }
}

fn differences(label: &str, records: &[Record], outcomes: &[Outcome]) -> Vec<String> {
    let statements = records.iter().filter_map(|r| Some((r, statement(r)?)));
    let mut found = Vec::new();
    for ((record, (line, sql)), outcome) in statements.zip(outcomes) {
        let (want, got) = (expectation(record), expectation(&outcome.as_record(record)));
        if want != got {
            let message = match outcome {
                Outcome::Failed(report) => &report.message,
                _ => "",
            };
            found.push(format!(
                "line {line}, {label}: {sql}\n   want {want}\n   got  {got} {message}"
            ));
        }
    }
    found
}

/// What a record expects, on one line.
fn expectation(record: &Record) -> String {
    match record {
        Record::Query {
            expected: QueryExpect::Results { results, .. },
            ..
        } => results.join(" ¶ "),
        _ => record.to_string().lines().next().unwrap().into(),
    }
}

fn update(name: &str, mut records: Vec<Record>, outcomes: &[Outcome]) -> Vec<Record> {
    let statements = records.iter_mut().filter(|r| statement(r).is_some());
    for (record, outcome) in statements.zip(outcomes) {
        *record = outcome.as_record(record);
    }
    let text: String = records.iter().map(|record| format!("{record}\n")).collect();
    let text = text.replace("query \n", "query\n");
    fs::write(path_of(name), format!("{}\n", text.trim_end())).unwrap();
    records
}
