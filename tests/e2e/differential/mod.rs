//! Generated queries on generated rows: PostgreSQL = pushdown on = pushdown off.
//!
//! | Variable | Default | Meaning |
//! |---|---|---|
//! | `DIFFERENTIAL_SEED` | 1 | decides the rows and the queries |
//! | `DIFFERENTIAL_QUERIES` | 1500 | how many queries; each goes to one server, in turn |
//! | `DIFFERENTIAL_FIRST` | 0 | the number of the first query |
//! | `DIFFERENTIAL_FAILURES` | 1 | stop at this many distinct failures |
//! | `DIFFERENTIAL_KEEP` | 0 | 1 leaves the indices and the database in place |

mod answer;
mod changes;
mod data;
mod dice;
mod expr;
mod generate;
mod query;
mod report;
mod shrink;
mod trial;
mod value;

use std::cell::{Cell, RefCell};
use std::io::Write;

use elastigres_tests::{Kind, Launch, Server, unique_name};
use futures::future::join_all;

use self::data::Tables;
use self::report::Report;
use self::trial::{Connections, Stage};

/// Enough to keep two cores busy.
const CONNECTIONS: usize = 3;

/// One query in this many runs again under EXPLAIN ANALYZE. It shares no factor with the number of
/// servers, so all are sampled alike.
const EXPLAIN_EVERY: u64 = 5;

#[tokio::test]
async fn generated_queries_answer_as_postgresql_does() {
    compare(setting("SEED", 1), setting("QUERIES", 1500), &[]).await;
}

#[tokio::test]
async fn workers_give_the_same_answers() {
    let start = || {
        Launch::empty()
            .env("ELASTIGRES_LOG", "elastigres_workers=info")
            .worker(0)
    };
    let workers = join_all([start(), start()]).await;
    compare(setting("SEED", 2), setting("QUERIES", 300), &workers).await;
    assert!(
        workers
            .iter()
            .all(|worker| worker.log().matches("read a part").count() > 50)
    );
}

async fn compare(seed: u64, queries: u64, workers: &[Server]) {
    let first = setting("FIRST", 0);
    let end = first + queries;
    let most_failures = setting("FAILURES", 1) as usize;

    let tables = Tables::generate(seed, &unique_name("diff"));
    let mut stage = Stage::load(&tables, workers).await;
    if setting("KEEP", 0) == 1 {
        stage.keep_data();
    }

    let (next, report) = (Cell::new(first), RefCell::new(Report::new(seed)));
    let work = async || {
        let mut connections = Connections::open(&stage).await;
        while next.get() < end && report.borrow().distinct_failures() < most_failures {
            let number = next.replace(next.get() + 1);
            let kind = Kind::ALL[number as usize % Kind::ALL.len()];
            let case = generate::case(seed, number, &tables, kind);
            let outcome = connections.compare(kind, &case).await;
            report.borrow_mut().count(&outcome.expected);
            if let Some(failure) = outcome.failure {
                if !report.borrow_mut().recognise(kind, &failure) {
                    let (case, failure) = connections.shrink(kind, case, failure).await;
                    report
                        .borrow_mut()
                        .add_failure(number, kind, &case, &failure);
                }
            } else if number % EXPLAIN_EVERY == 0
                && let Some(is_pushed) = connections.is_pushed_in_full(kind, &case).await
            {
                report.borrow_mut().add_plan(&case.query.table, is_pushed);
            }
        }
    };
    join_all((0..CONNECTIONS).map(|_| work())).await;

    let report = report.into_inner();
    // Unlike `println!`, this is shown for a test that passes.
    std::io::stderr()
        .write_all(format!("\n{report}\n").as_bytes())
        .unwrap();
    assert_eq!(
        report.distinct_failures(),
        0,
        "the answers differ, as printed above"
    );
    assert!(
        report.is_informative(),
        "too few queries return rows to prove anything"
    );
}

fn setting(name: &str, default: u64) -> u64 {
    let variable = format!("DIFFERENTIAL_{name}");
    std::env::var(&variable).map_or(default, |text| {
        text.parse()
            .unwrap_or_else(|_| panic!("{variable} must be a number, not {text:?}"))
    })
}
