//! A node of a cluster with replicas is killed in the middle of a scan, paged groups and a load.

use std::pin::pin;

use bytes::Bytes;
use elastigres_tests::{Cluster, Launch, Session, SqlError, eventually};
use futures::SinkExt;
use serde_json::json;

const ROWS: usize = 6000;
const LOADED: usize = 40_000;

/// The rest of a cursor must complete its first rows, or be an error that says what happened.
async fn finish_cursor(session: &Session, first: Vec<String>) {
    match session.try_run("FETCH ALL c").await {
        Ok(rest) => {
            let mut all = Vec::from_iter(
                first
                    .iter()
                    .chain(&rest.lines())
                    .map(|n| n.parse::<usize>().unwrap()),
            );
            all.sort_unstable();
            assert_eq!(all, Vec::from_iter(1..=ROWS));
        }
        Err(error) => assert_is_explained(&error),
    }
    session.run("ROLLBACK").await;
}

fn assert_is_explained(error: &SqlError) {
    assert!(
        error.hint.is_some() && !["", "XX000"].contains(&&*error.code),
        "{error}"
    );
}

#[tokio::test]
async fn answers_are_right_or_errors_and_the_server_recovers() {
    let (master, doomed) = (Cluster::of_pair("es7-master"), Cluster::of_pair("es7-data"));
    let body = json!({"settings": {"number_of_shards": 4, "number_of_replicas": 1}, "mappings": {"properties": {"n": {"type": "long"}}}});
    let (source, target) = (
        master.index_with("paired", body.clone()).await,
        master.index_with("paired", body).await,
    );
    source.insert((1..=ROWS).map(|n| json!({"n": n}))).await;
    master
        .get("/_cluster/health?wait_for_status=green&wait_for_nodes=2&timeout=120s")
        .await;

    // The server talks to the node that is to die.
    let server = Launch::url(&format!("{},{}", doomed.url, master.url))
        .serve()
        .await;
    let connect = async || {
        let session = server
            .connect()
            .await
            .with("source", &source)
            .with("target", &target);
        session
            .run("SET es.scroll.size = 100; SET es.batch.size.entries = 50")
            .await;
        session
    };
    let (scan, groups, load) = (connect().await, connect().await, connect().await);
    let scanned = scan
        .run("BEGIN; DECLARE c CURSOR FOR SELECT n FROM $source; FETCH 10 c")
        .await
        .lines();
    groups.run("SET es.scroll.size = 2").await;
    let mut copy = pin!(
        load.copy_in(&load.expand("COPY $target (n) FROM STDIN"))
            .await
            .unwrap()
    );
    let lines = |numbers: std::ops::RangeInclusive<usize>| {
        Bytes::from_iter(numbers.flat_map(|n| format!("{n}\n").into_bytes()))
    };
    copy.send(lines(1..=LOADED / 2)).await.unwrap();

    let searches = async || {
        master.get(&format!("/{source}/_stats/search")).await["_all"]["total"]["search"]["query_total"].as_u64().unwrap()
    };
    let before = searches().await;
    let kill = async {
        eventually("groups are being paged", async || {
            searches().await > before + 100
        })
        .await;
        eventually("rows are being written", async || {
            target.refresh().await;
            target.count().await > 0
        })
        .await;
        Cluster::control("kill", "es7-data").await;
    };
    let grouped = "SELECT count(*), sum(n) FROM (SELECT n FROM $source GROUP BY n) g";
    let whole = format!("{ROWS}|{}", ROWS * (ROWS + 1) / 2);
    match tokio::join!(groups.try_run(grouped), kill).0 {
        Ok(answer) => assert_eq!(answer.to_string(), whole),
        Err(error) => assert_is_explained(&error),
    }
    finish_cursor(&scan, scanned).await;
    copy.send(lines(LOADED / 2 + 1..=LOADED)).await.unwrap();
    assert_eq!(copy.finish().await.unwrap(), LOADED as u64);

    let check = format!(
        "
        SELECT count(*), sum(n) FROM (SELECT n FROM $source OFFSET 0) s --> {whole}
        {grouped} --> {whole}
        SELECT count(*), count(DISTINCT n) FROM $target --> {LOADED}|{LOADED}"
    );
    scan.check(&check).await;
    Cluster::control("restart", "es7-data").await;
    master
        .get("/_cluster/health?wait_for_status=green&wait_for_nodes=2&timeout=120s")
        .await;
    scan.check(&check).await;
}
