//! Statements whose plans would double at each level of a nest.

use elastigres_tests::{ClosedPort, Launch};

const DEPTH: usize = 40;
const LINKS: usize = 22;

/// Each wraps `$x`, which is `g` at the bottom. Beside it is the result where `g` is 0 and 1.
const EXPRESSIONS: [(&str, &str); 15] = [
    ("($x BETWEEN SYMMETRIC 2 AND 1)::int", "0; 1"),
    ("($x BETWEEN 1 AND 2)::int", "0; 1"),
    ("($x NOT BETWEEN -1 AND 0)::int", "0; 1"),
    ("($x IN (g + 5, g + 6, 1))::int", "0; 1"),
    ("($x::float8 IN (0, 7))::int", "0; 1"),
    ("($x > ALL ('{-1,0}'))::int", "0; 1"),
    ("($x = 0.5)::int + g", "0; 1"),
    ("(($x, g) > (0, 5))::int", "0; 1"),
    ("($x <> 0 AND 1 / g = 1)::int", "0; 1"),
    ("($x = 0 OR 1 / g = 2)::int # 1", "0; 1"),
    ("coalesce(nullif($x, 0), 0 / (1 - g))", "0; 1"),
    ("coalesce(nullif($x, 0), (SELECT 0 / (1 - g)))", "0; 1"),
    ("CASE $x WHEN 0.5 THEN 7 WHEN 1.0 THEN 1 ELSE 0 END", "0; 1"),
    ("CASE WHEN g >= 0 THEN abs($x) END", "0; 1"),
    ("(coalesce(ROW($x, 1)) IS NULL)::int + g", "0; 1"),
];

async fn check(cases: impl IntoIterator<Item = String>) {
    let server = Launch::source(&ClosedPort::reserve().url, "").serve().await;
    let session = server.connect().await;
    session.check("SET statement_timeout = '30s' --> OK").await;
    for case in cases {
        session.check(&case).await;
    }
}

#[tokio::test]
async fn a_large_operand_is_not_copied() {
    check(EXPRESSIONS.map(|(wrapper, expected)| {
        let nest = (0..DEPTH).fold("g".to_owned(), |inner, _| wrapper.replace("$x", &inner));
        format!("SELECT {nest} FROM generate_series(0, 1) g --> {expected}")
    }))
    .await;
}

#[tokio::test]
async fn each_with_query_may_read_the_previous_one_twice() {
    let steps = [
        "SELECT a.n + 1 n FROM $previous a JOIN $previous b USING (n)",
        "SELECT (SELECT n FROM $previous) + (SELECT count(*) FROM $previous) n",
    ];
    check(steps.map(|step| {
        let queries: Vec<_> = (0..LINKS)
            .map(|at| {
                let query = step.replace("$previous", &format!("q{at}"));
                format!("q{} AS ({query})", at + 1)
            })
            .collect();
        let queries = queries.join(", ");
        format!("WITH q0 AS (SELECT 0 n), {queries} SELECT n FROM q{LINKS} --> {LINKS}")
    }))
    .await;
}

#[tokio::test]
async fn a_long_chain_of_subqueries_makes_progress() {
    let terms = Vec::from_iter((1..=150).map(|at| format!("(SELECT {at})")));
    check([format!("SELECT {} --> 11325", terms.join(" + "))]).await;
}
