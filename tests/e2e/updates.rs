//! UPDATE and upserts lose nothing: neither another writer's change nor another field's text.

use elastigres_tests::{Server, on_every_cluster};
use futures::future::join_all;
use serde_json::json;

const WRITERS: u32 = 4;
const ROUNDS: u32 = 4;

/// Runs a statement `ROUNDS` times on each of several connections, and adds up the rows it counts.
async fn race(server: &Server, statement: &str) -> u64 {
    let writer = async |_| {
        let session = server.connect().await;
        let mut rows = 0;
        for _ in 0..ROUNDS {
            rows += session.run(statement).await.count;
        }
        rows
    };
    join_all((0..WRITERS).map(writer)).await.into_iter().sum()
}

#[tokio::test]
async fn concurrent_increments_all_count() {
    on_every_cluster(async |cluster| {
        let fields = json!({"n": {"type": "long"}, "stock": {"type": "long"}});
        let index = cluster.index("counters", fields).await;
        index.insert([r#"{"n":0,"stock":5}"#; 3]).await;
        let server = Server::start(&cluster).await;

        let increment = format!("UPDATE {index} SET n = n + 1");
        assert_eq!(race(&server, &increment).await, 48, "on {}", cluster.kind);
        // The condition must be checked again on the row that another writer left.
        let sell = format!("UPDATE {index} SET stock = stock - 1 WHERE stock > 0");
        assert_eq!(race(&server, &sell).await, 15, "on {}", cluster.kind);

        let session = server.connect().await.with("t", &index);
        session
            .check("SELECT n, stock FROM $t --> 16|0; 16|0; 16|0")
            .await;
    })
    .await;
}

#[tokio::test]
async fn concurrent_upserts_all_count() {
    on_every_cluster(async |cluster| {
        let index = cluster.reserve("tallies");
        let server = Server::start(&cluster).await;
        let session = server.connect().await.with("t", &index);
        session
            .run("CREATE TABLE $t (k varchar PRIMARY KEY, n bigint)")
            .await;

        let upsert = format!(
            "INSERT INTO {index} AS t VALUES ('a', 1), ('b', 10)
             ON CONFLICT (k) DO UPDATE SET n = t.n + excluded.n"
        );
        assert_eq!(race(&server, &upsert).await, 32, "on {}", cluster.kind);
        let claim = format!("INSERT INTO {index} VALUES ('c', 7) ON CONFLICT DO NOTHING");
        assert_eq!(race(&server, &claim).await, 1, "on {}", cluster.kind);

        session
            .check("SELECT k, n FROM $t ORDER BY k --> a|16; b|160; c|7")
            .await;
    })
    .await;
}

#[tokio::test]
async fn update_leaves_the_text_of_other_fields() {
    let untouched = [
        r#""price":1.10"#,
        r#""count":"7""#,
        r#""cut":7.9"#,
        r#""zero":-0.0"#,
        r#""day":1577836800000"#,
        r#""geo.zip":"011""#,
        r#""tags":["b","a","b"]"#,
        r#""none":null"#,
        r#""unmapped":{"huge":123456789012345678901234567890,"tiny":1E-7,"text":"\u00e9\/"}"#,
    ];
    on_every_cluster(async |cluster| {
        let (long, keyword) = (json!({"type": "long"}), json!({"type": "keyword"}));
        let fields = json!({
            "n": long, "count": long, "cut": long, "none": long, "price": keyword, "tags": keyword,
            "zero": {"type": "float"}, "day": {"type": "date"},
            "geo": {"properties": {"zip": keyword, "city": keyword}},
            "unmapped": {"type": "object", "enabled": false},
        });
        let index = cluster.index("verbatim", fields).await;
        index
            .insert([format!(r#"{{"n":1,{}}}"#, untouched.join(","))])
            .await;
        let server = Server::start(&cluster).await;
        let session = server.connect().await.with("t", &index);
        session
            .check(
                r#"UPDATE $t SET n = n + 1, "geo.city" = 'Oslo' --> OK 1
                   SELECT n, geo.city, geo.zip FROM $t --> 2|Oslo|011"#,
            )
            .await;

        // Read as text: parsing the reply would hide a respelling.
        let http = reqwest::Client::builder().no_proxy().build().unwrap();
        let reply = http
            .get(format!("{}/{index}/_search", cluster.url))
            .send()
            .await;
        let stored = reply.unwrap().text().await.unwrap();
        for member in untouched {
            assert!(
                stored.contains(member),
                "on {}: no {member} in {stored}",
                cluster.kind
            );
        }
    })
    .await;
}
