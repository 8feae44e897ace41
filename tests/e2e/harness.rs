//! The harness itself: a check that cannot fail, or a fault that is not injected, would prove nothing.

use std::panic::AssertUnwindSafe;

use elastigres_tests::{Action, Cluster, Kind, Postgres, Proxy, on_every_cluster};
use futures::FutureExt;
use serde_json::json;

#[tokio::test]
async fn scripts_pass_only_on_the_expected_output() {
    let postgres = Postgres::create().await;
    let session = postgres.connect().await.with("t", "things");
    session
        .check(
            "CREATE TABLE $t (n int, s text) --> OK
             INSERT INTO $t VALUES (1, 'a'), (2, NULL) --> OK 2
             SELECT * FROM $t
                 ORDER BY n --> 1|a; 2|NULL
             SELECT * FROM $t WHERE false --> NO ROWS
             SELECT * FROM $t --> COLUMNS n|s
             SELECT * FROM $t --> TYPES int4|text
             SELECT * FROM $t --> HAS 1|a ~ !3
             SELECT ss FROM $t --> ERROR 42703 ~ HINT ~ $t.s",
        )
        .await;
    for wrong in [
        "SELECT 1 --> 2",
        "SELECT 1 --> NO ROWS",
        "SELECT 1 --> ERROR",
        "SELECT 1 --> HAS !1",
        "SELECT 1 --> TYPES int8",
        "SELECT 1 / 0 --> OK",
        "SELECT 1 / 0 --> ERROR 42",
        "SELECT 1 / 0 --> ERROR 22012 ~ overflow",
        "DELETE FROM $t WHERE n = 1 --> OK 2",
        "SELECT 1",
    ] {
        let outcome = AssertUnwindSafe(session.check(wrong)).catch_unwind().await;
        assert!(outcome.is_err(), "{wrong} passed");
    }
}

#[tokio::test]
async fn indices_are_made_and_removed_on_every_server() {
    on_every_cluster(async |cluster| {
        let index = cluster
            .index("harness", json!({"n": {"type": "long"}}))
            .await;
        index.insert([r#"{"n": 1}"#, "{}"]).await;
        index
            .put_mapping(json!({"properties": {"s": {"type": "keyword"}}}))
            .await;
        assert_eq!(index.count().await, 2);
        assert_eq!(index.mapping().await["properties"]["s"]["type"], "keyword");
        let path = format!("/{index}");
        drop(index);
        assert_eq!(cluster.send("GET", &path, "").await.status, 404);
    })
    .await;
}

#[tokio::test]
async fn the_proxy_injects_faults_in_order() {
    let cluster = Cluster::new(Kind::Es8);
    let index = cluster.index("harness", json!({})).await;
    let proxy = Proxy::start(&cluster).await;
    let edit = Action::rewrite(|reply| reply["result"] = json!("edited"));
    proxy.on_next(
        "_doc",
        [
            Action::status(429),
            Action::DropRequest,
            Action::DropReply,
            edit,
        ],
    );
    let http = reqwest::Client::builder().no_proxy().build().unwrap();
    for _ in 0..5 {
        let request = http.post(format!("{}/{index}/_doc?refresh=true", proxy.url));
        request
            .header("content-type", "application/json")
            .body("{}")
            .send()
            .await
            .ok();
    }
    let log = proxy.take_log();
    let statuses: Vec<_> = log.iter().map(|exchange| exchange.status).collect();
    assert_eq!(statuses, [Some(429), None, None, Some(201), Some(201)]);
    assert!(String::from_utf8_lossy(&log[3].reply).contains("edited"));
    assert_eq!(index.count().await, 3);
}
