//! Bulk requests that are refused, lost or too large: every row is written once, or the error says how many were.

use std::time::Duration;

use elastigres_tests::{Action, Cluster, Kind, Launch, on_every_cluster, test_env};
use serde_json::json;

const LOAD: &str = "INSERT INTO $t (n) SELECT generate_series(1, 500)";
const EACH_ROW_ONCE: &str = "SELECT count(*), count(DISTINCT n), sum(n) FROM $t --> 500|500|125250";

#[tokio::test]
async fn a_refused_item_is_named_and_the_written_rows_are_counted() {
    on_every_cluster(async |cluster| {
        let index = cluster.numbers("refused", 0).await;
        let script = r#"
            INSERT INTO $t (_source) VALUES ('{"n": "1"}'), ('{"n": "oops"}'), ('{"n": "3"}') --> ERROR 22 ~ oops ~ row 2 ~ 2 rows
            SELECT n FROM $t ORDER BY n --> 1; 3"#;
        index.session().await.check(script).await;
    })
    .await;
}

#[tokio::test]
async fn a_429_resends_the_request_or_just_the_item() {
    on_every_cluster(async |cluster| {
        let index = cluster.numbers("busy", 0).await;
        let (proxy, session) = index.proxied_session("").await;
        let mut bulks = 0;
        proxy.set_rule(move |request| {
            if !request.path.contains("_bulk") {
                return Action::Forward;
            }
            bulks += 1;
            match bulks {
                1 => Action::status(429),
                2 => Action::reject_first_item(request, 429),
                _ => Action::Forward,
            }
        });
        session
            .check(&format!("{LOAD} --> OK 500\n{EACH_ROW_ONCE}"))
            .await;
        let log = proxy.take_log_of("_bulk");
        let items = log
            .iter()
            .map(|exchange| exchange.request.body.lines().count() / 2);
        assert_eq!(Vec::from_iter(items), [500, 500, 1], "{}", cluster.kind);
    })
    .await;
}

#[tokio::test]
async fn a_lost_request_or_reply_doubles_no_row() {
    on_every_cluster(async |cluster| {
        let index = cluster.numbers("lost", 0).await;
        let (proxy, session) = index.proxied_session("").await;
        proxy.on_next("_bulk", [Action::DropRequest, Action::DropReply]);
        session
            .check(&format!("{LOAD} --> OK 500\n{EACH_ROW_ONCE}"))
            .await;
    })
    .await;
}

#[tokio::test]
async fn a_lost_reply_hides_no_duplicate_key() {
    let index = Cluster::new(Kind::Es8).numbers("lost", 1).await;
    let (proxy, session) = index.proxied_session("").await;
    proxy.on_next("_bulk", [Action::DropReply]);
    let script = "INSERT INTO $t (_id, n) VALUES ('1', 10), ('2', 20) --> ERROR";
    session.check(script).await;
    index.refresh().await;
    session.check("SELECT n FROM $t ORDER BY n --> 1; 20").await;
}

#[tokio::test]
async fn a_write_that_fails_midway_says_how_many_rows_it_wrote() {
    let index = Cluster::new(Kind::Es8).numbers("midway", 0).await;
    let (proxy, session) = index.proxied_session("retries = 1").await;
    let failures = (0..100).map(|_| Action::status(429));
    proxy.on_next(
        "_bulk",
        [Action::Forward, Action::Forward]
            .into_iter()
            .chain(failures),
    );
    let script = format!(
        "SET es.batch.size.entries = 100 --> OK
         {LOAD} --> ERROR ~ 200 rows
         SELECT count(*) FROM $t --> 200"
    );
    session.check(&script).await;
}

#[tokio::test]
async fn bulks_are_bounded_and_sent_in_parallel() {
    const DELAY: Duration = Duration::from_secs(2);
    let index = Cluster::new(Kind::Es8).numbers("parallel", 0).await;
    let (proxy, session) = index.proxied_session("").await;
    proxy.on_next("_bulk", [Action::Delay(DELAY)]);
    let script =
        format!("SET es.batch.size.entries = 100 --> OK\n{LOAD} --> OK 500\n{EACH_ROW_ONCE}");
    session.check(&script).await;
    let log = proxy.take_log_of("_bulk");
    assert_eq!(log.len(), 5);
    assert!(
        log[1].at < log[0].at + DELAY,
        "the second bulk waited for the first"
    );

    session
        .check(&format!(
            "SET es.batch.size.bytes = '1kb' --> OK\n{LOAD} --> OK 500"
        ))
        .await;
    for exchange in proxy.take_log_of("_bulk") {
        assert!(
            exchange.request.body.len() < 1200,
            "{}",
            exchange.request.body.len()
        );
    }
}

#[tokio::test]
async fn a_413_halves_the_batch_until_one_row_is_too_large() {
    // The secured nodes take requests of at most 1 MB.
    for cluster in [Kind::Es6, Kind::Es8].map(Cluster::secured) {
        let index = cluster
            .index("large", json!({"s": {"type": "text", "index": false}}))
            .await;
        let lines = format!(
            "user = 'admin'\npassword = {:?}\nverify_ssl = false",
            test_env("PASSWORD")
        );
        let session = Launch::source(&cluster.url, &lines)
            .label(cluster.kind)
            .session()
            .await;
        let script = "
            SET es.batch.size.bytes = '10mb' --> OK
            INSERT INTO $t (s) SELECT repeat('x', 100000) FROM generate_series(1, 50) --> OK 50
            INSERT INTO $t (s) VALUES (repeat('x', 2000000)) --> ERROR ~ http.max_content_length
            SELECT count(*) FROM $t --> 50";
        session.with("t", &index).check(script).await;
    }
}
