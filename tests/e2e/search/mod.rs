//! Full text, vectors and places. Each answer is compared with the same request sent by hand.

mod approximate;
mod full_text;
mod places;
mod vectors;

use elastigres_tests::{Index, Session};
use serde_json::Value;

/// The hits of a search, in its order.
async fn hits(index: &Index, mut body: Value) -> Vec<Value> {
    if body["size"].is_null() {
        body["size"] = 1000.into();
    }
    let mut reply = index
        .cluster
        .call("POST", &format!("/{index}/_search"), body)
        .await;
    serde_json::from_value(reply["hits"]["hits"].take()).unwrap()
}

async fn ids(index: &Index, body: Value) -> Vec<String> {
    let id = |hit: &Value| hit["_id"].as_str().unwrap().to_owned();
    hits(index, body).await.iter().map(id).collect()
}

/// The lines of a query's answer, which must be the same with pushdown on and off.
async fn either_way(session: &Session, sql: &str) -> Vec<String> {
    let pushed = session.run(sql).await.lines();
    let local = session
        .run(&format!("SET LOCAL elastigres.pushdown = off; {sql}"))
        .await
        .lines();
    assert_eq!(pushed, local, "{sql}");
    pushed
}
