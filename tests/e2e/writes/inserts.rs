//! INSERT: matching columns, ids, missing targets, and values that do not fit.

use elastigres_tests::{Cluster, Kind, on_every_cluster};
use serde_json::json;

#[tokio::test]
async fn a_declared_table_is_filled_by_position() {
    on_every_cluster(async |cluster| {
        let index = cluster.reserve("position");
        let script = "
            CREATE TABLE $t (z int, s keyword, a text) --> OK
            INSERT INTO $t VALUES (1, '', ''), (2, NULL, 'x') --> OK 2
            INSERT INTO $t (a, z) VALUES ('y', '3') --> OK 1
            INSERT INTO $t VALUES (4) --> OK 1
            INSERT INTO $t SELECT 5.4 AS a, 'by position' AS z --> OK 1
            SELECT * FROM $t ORDER BY z --> 1||; 2|NULL|x; 3|NULL|y; 4|NULL|NULL; 5|by position|NULL
            SELECT z FROM $t WHERE s = '' AND a = '' --> 1
            INSERT INTO $t SELECT * FROM $t --> OK 5
            INSERT INTO $t SELECT * FROM $t WHERE false --> OK 0
            INSERT INTO $t VALUES (1, 'a', 'b', 'c') --> ERROR 42601
            INSERT INTO $t (z, s) VALUES (1) --> ERROR 42601
            INSERT INTO $t (z, z) VALUES (1, 2) --> ERROR 42701
            INSERT INTO $t (zz) VALUES (1) --> ERROR 42703 ~ zz";
        index.session().await.check(script).await;
        // Visible to any reader as soon as the statement has returned.
        assert_eq!(index.count().await, 10, "{}", cluster.kind);
    })
    .await;
}

#[tokio::test]
async fn an_index_made_elsewhere_is_filled_by_name() {
    on_every_cluster(async |cluster| {
        let properties = json!({
            "a": {"type": "long"}, "b": {"type": "keyword"},
            "day": {"type": "date", "format": "dd/MM/yyyy"},
            "geo": {"properties": {"zip": {"type": "keyword"}}},
        });
        let index = cluster.index("by_name", properties).await;
        let script = r#"
            INSERT INTO $t SELECT 'x' AS b, 1 AS a --> OK 1
            INSERT INTO $t (a, day, "geo.zip") VALUES (2, '2022-03-09', '11') --> OK 1
            INSERT INTO $t VALUES (3, 'z') --> ERROR ~ HINT
            INSERT INTO $t SELECT 3, 'z' --> ERROR ~ HINT
            SELECT * FROM $t ORDER BY a --> 1|x|NULL|NULL; 2|NULL|2022-03-09 00:00:00+00|11
            SELECT _source -> 'geo' FROM $t WHERE a = 2 --> {"zip": "11"}"#;
        index.session().await.check(script).await;
    })
    .await;
}

#[tokio::test]
async fn the_primary_key_or_an_inserted_id_is_the_document_id() {
    on_every_cluster(async |cluster| {
        let (keyed, plain) = (cluster.reserve("keyed"), cluster.numbers("plain", 1).await);
        let script = r#"
            CREATE TABLE $t (id keyword PRIMARY KEY, n int) --> OK
            INSERT INTO $t VALUES ('a', 1), ('b/"?', 2) --> OK 2
            INSERT INTO $t VALUES ('a', 3) --> ERROR 23505
            INSERT INTO $t VALUES (NULL, 4) --> ERROR 23502 ~ id
            INSERT INTO $t VALUES (repeat('x', 513), 5) --> ERROR ~ 512
            SELECT _id, n FROM $t ORDER BY n --> a|1; b/"?|2
            INSERT INTO $t VALUES ('c', 6), ('c', 7) --> ERROR 23505
            INSERT INTO $plain (_id, n) VALUES ('chosen', 2) --> OK 1
            INSERT INTO $plain (_id, n) VALUES ('1', 3) --> ERROR 23505
            SELECT _id, n FROM $plain ORDER BY n --> 1|1; chosen|2"#;
        keyed
            .session()
            .await
            .with("plain", &plain)
            .check(script)
            .await;
    })
    .await;
}

#[tokio::test]
async fn id_and_source_make_a_faithful_copy() {
    on_every_cluster(async |cluster| {
        let source = cluster
            .index("source", json!({"n": {"type": "long"}}))
            .await;
        source
            .insert([r#"{"n":7.9,"o":{"tags":["a"],"none":null},"price":1.10}"#])
            .await;
        let copy = cluster.reserve("copy");
        let script = r#"
            INSERT INTO $copy (_id, _source) SELECT _id, _source FROM $t --> OK 1
            SELECT _id, _source FROM $copy --> 1|{"n": 7.9, "o": {"none": null, "tags": ["a"]}, "price": 1.10}"#;
        source
            .session()
            .await
            .with("copy", &copy)
            .check(script)
            .await;
    })
    .await;
}

#[tokio::test]
async fn insert_select_creates_a_missing_index_unless_told_not_to() {
    on_every_cluster(async |cluster| {
        let index = cluster.reserve("missing");
        let session = index.session().await;
        let script = "
            INSERT INTO $t VALUES (1) --> ERROR 42P01 ~ $t
            SET es.index.auto.create = false --> OK
            INSERT INTO $t SELECT 1 AS n --> ERROR 42P01 ~ $t
            RESET es.index.auto.create --> OK";
        session.check(script).await;
        assert!(!index.exists().await);
        let script = "
            INSERT INTO $t SELECT timestamptz '2024-03-01 10:00+00' AS ts, 1700000000123.5::float8 AS x --> OK 1
            SELECT * FROM $t --> 2024-03-01 10:00:00+00|1700000000123.5";
        session.check(script).await;
        let notices = session.take_notices();
        assert!(
            notices.iter().any(|notice| notice.contains(&index.name)),
            "{notices:?}"
        );
        let fields = &index.mapping().await["properties"];
        assert_eq!(
            [&fields["ts"]["type"], &fields["x"]["type"]],
            ["date", "double"]
        );
    })
    .await;
}

#[tokio::test]
async fn a_value_that_does_not_fit_is_refused_not_altered() {
    on_every_cluster(async |cluster| {
        let index = cluster.reserve("fit");
        let script = "
            CREATE TABLE $t (tiny byte, n int, x float8, k keyword, v varchar(3), at timestamptz, addr inet) --> OK
            INSERT INTO $t (n) VALUES (2147483648) --> ERROR 22003
            INSERT INTO $t (n) VALUES ('seven') --> ERROR 22P02 ~ seven
            INSERT INTO $t (n) VALUES (true) --> ERROR 42804 ~ HINT
            INSERT INTO $t (tiny) VALUES (128) --> ERROR 22 ~ tiny
            INSERT INTO $t (k) VALUES (repeat('x', 40000)) --> ERROR ~ k
            INSERT INTO $t (v) VALUES ('four') --> ERROR 22001
            INSERT INTO $t (at) VALUES ('2023-02-29') --> ERROR 22008
            INSERT INTO $t (at) VALUES ('infinity') --> ERROR
            INSERT INTO $t (x) VALUES ('NaN') --> ERROR 22 ~ x
            INSERT INTO $t (addr) VALUES ('192.0.2.0/24') --> ERROR 22
            SELECT count(*) FROM $t --> 0";
        index.session().await.check(script).await;
    })
    .await;
}

#[tokio::test]
async fn a_data_stream_takes_rows() {
    for cluster in [Kind::Os2, Kind::Os3].map(Cluster::new) {
        let stream = cluster
            .data_stream("stream", json!({"n": {"type": "long"}}))
            .await;
        let script = r#"
            INSERT INTO $t ("@timestamp", n) VALUES ('2024-01-01', 1), ('2024-01-02', 2) --> OK 2
            INSERT INTO $t (n) VALUES (3) --> ERROR ~ @timestamp
            SELECT count(*), sum(n) FROM $t --> 2|3"#;
        stream.session().await.check(script).await;
    }
}
