//! Scans, and the filters, limits, sorts and aggregates that must reach the cluster.

use std::time::Duration;

use elastigres_tests::{Cluster, Exchange, Index, Kind, Launch, on_every_cluster};
use serde_json::json;

/// 60 rows on 3 shards: `n` counts from 1, `g` is a, b, c or NULL in turn, `v` is `n % 7` but NULL for 0.
async fn rows(cluster: &Cluster) -> Index {
    let properties = json!({"g": {"type": "keyword"}, "n": {"type": "long"}, "note": {"type": "text"}, "v": {"type": "integer"}});
    let body = json!({"settings": {"number_of_shards": 3}, "mappings": {"properties": properties}});
    let index = cluster.index_with("reads", body).await;
    let document = |n: usize| {
        let group = [None, Some("a"), Some("b"), Some("c")][n % 4];
        json!({"n": n, "g": group, "v": Some(n % 7).filter(|v| *v > 0), "note": format!("Row {n}")})
    };
    index.insert((1..=60).map(document)).await;
    index
}

/// Each of these is computed by the cluster alone.
const PUSHED: &str = "
    SELECT * FROM $t WHERE n = 5 --> a|5|Row 5|5
    SELECT count(*), count(v), count(g) FROM $t --> 60|52|45
    SELECT count(*) FROM $t WHERE g = 'a' AND n > 30 --> 7
    SELECT count(*) FROM $t WHERE g <> 'a' OR v IS NULL --> 34
    SELECT count(*) FROM $t WHERE n BETWEEN 10 AND 19 AND g IN ('a', 'b') --> 5
    SELECT count(*) FROM (SELECT n FROM $t LIMIT 25) first --> 25
    SELECT n FROM $t LIMIT 0 --> NO ROWS
    SELECT n FROM $t ORDER BY n DESC LIMIT 3 OFFSET 8 --> 52; 51; 50
    SELECT v, n FROM $t ORDER BY v DESC, n LIMIT 2 --> NULL|7; NULL|14
    SELECT v, n FROM $t ORDER BY v, n DESC LIMIT 2 --> 1|57; 1|50
    SELECT sum(n), min(n), max(n), avg(n) FROM $t --> 1830|1|60|30.5000000000000000
    SELECT count(*), sum(n), min(n), avg(n) FROM $t WHERE n > 60 --> 0|NULL|NULL|NULL
    SELECT g, count(*), sum(n), max(n) FROM $t GROUP BY g ORDER BY g --> a|15|435|57; b|15|450|58; c|15|465|59; NULL|15|480|60
    SELECT g, sum(n) FROM $t GROUP BY g ORDER BY 2 DESC LIMIT 2 --> NULL|480; c|465
    SELECT count(*) FROM (SELECT g FROM $t GROUP BY g LIMIT 3) groups --> 3
    SELECT count(*) FROM (SELECT g, v FROM $t GROUP BY g, v) groups --> 28
    SELECT count(DISTINCT v) FROM $t --> 6
    SELECT g, count(DISTINCT v) FROM $t WHERE n < 9 GROUP BY g ORDER BY g --> a|2; b|2; c|1; NULL|2";

const LOCAL: &str = "
    SELECT n FROM $t WHERE note = 'Row 17' --> 17
    SELECT n FROM $t WHERE note = 'row 17' --> NO ROWS
    SELECT n FROM $t WHERE note LIKE '%w 6_' LIMIT 1 --> 60
    SELECT note FROM $t ORDER BY note DESC LIMIT 2 --> Row 9; Row 8
    SELECT count(DISTINCT note), sum(length(note) * n) FROM $t --> 60|10935";

#[tokio::test]
async fn answers_are_the_same_pushed_paged_and_local() {
    on_every_cluster(async |cluster| {
        let index = rows(&cluster).await;
        let session = index.session().await;
        for setting in [
            "es.scroll.size = 1000",
            "es.scroll.size = 7",
            "elastigres.pushdown = off",
        ] {
            session
                .check(&format!("SET {setting} --> OK\n{PUSHED}\n{LOCAL}"))
                .await;
        }
    })
    .await;
}

#[tokio::test]
async fn the_cluster_does_the_work() {
    on_every_cluster(async |cluster| {
        let index = rows(&cluster).await;
        let session = index.session().await;
        for (sql, _) in PUSHED.lines().filter_map(|line| line.split_once("-->")) {
            let script = format!("EXPLAIN ANALYZE {sql} --> HAS !Local: ~ !Recheck: ~ !Fallback:");
            session.check(&script).await;
        }
        let script = r#"
            EXPLAIN SELECT n FROM $t --> HAS Cluster Scan on ~ docvalue_fields
            EXPLAIN SELECT note FROM $t --> HAS Cluster Scan on ~ !docvalue_fields
            EXPLAIN ANALYZE SELECT n FROM $t WHERE g = 'a' --> HAS hits=15
            EXPLAIN ANALYZE SELECT n FROM $t ORDER BY n LIMIT 3 --> HAS Cluster Top-N on ~ requests=1 hits=3
            EXPLAIN ANALYZE SELECT count(*) FROM $t WHERE v = 1 --> HAS Cluster Aggregate on ~ requests=1 hits=0
            EXPLAIN ANALYZE SELECT count(DISTINCT v) FROM $t --> HAS Cluster Aggregate on ~ hits=0
            EXPLAIN ANALYZE SELECT g, count(*), avg(v) FROM $t WHERE v > 1 GROUP BY 1 ORDER BY 2 DESC LIMIT 5 --> HAS "query" ~ "aggs" ~ requests=1 hits=0
            EXPLAIN SELECT n FROM $t WHERE note = 'Row 1' --> HAS Local: ~ note"#;
        session.check(script).await;
    })
    .await;
}

#[tokio::test]
async fn a_cursor_is_opened_only_for_a_second_page_and_is_closed() {
    on_every_cluster(async |cluster| {
        let index = rows(&cluster).await;
        let (proxy, session) = index.proxied_session("").await;
        let opens = |exchange: &&Exchange| {
            let path = &exchange.request.path;
            path.contains(&index.name) && (path.contains("scroll=") || path.contains("keep_alive="))
        };
        assert_eq!(session.run("SELECT n FROM $t").await.rows.len(), 60);
        assert_eq!(
            proxy.take_log().iter().filter(opens).count(),
            0,
            "{}",
            cluster.kind
        );

        session.run("SET es.scroll.size = 4").await;
        let mut numbers = session.lines("SELECT n FROM $t").await;
        numbers.sort_by_key(|n| n.parse::<u32>().unwrap());
        assert_eq!(
            numbers,
            Vec::from_iter((1..=60).map(|n| n.to_string())),
            "{}",
            cluster.kind
        );
        let log = proxy.take_log();
        assert!(log.iter().filter(opens).count() > 0, "{}", cluster.kind);
        let parts = log.iter().map(|exchange| &exchange.request);
        let parts = parts.filter(|r| r.path.contains("_shards") || r.body.contains("\"slice\""));
        assert!(
            parts.count() > 1,
            "{}: the scan was not split",
            cluster.kind
        );
        await_no_cursors(&index).await;

        session
            .check("SELECT n FROM $t WHERE note LIKE '%7' LIMIT 1 --> HAS 7")
            .await;
        await_no_cursors(&index).await;
    })
    .await;
}

#[tokio::test]
async fn rows_and_groups_pass_the_result_window() {
    for cluster in [Kind::Es5, Kind::Es8].map(Cluster::new) {
        let index = cluster.numbers("window", 10_500).await;
        let session = index.session().await;
        let script = "
            SELECT count(*), count(DISTINCT n) FROM $t --> 10500|10500
            SELECT n FROM $t ORDER BY n LIMIT 2 OFFSET 10400 --> 10401; 10402";
        session.check(script).await;
        for sql in ["SELECT n FROM $t", "SELECT n, count(*) FROM $t GROUP BY n"] {
            assert_eq!(
                session.run(sql).await.rows.len(),
                10_500,
                "{}: {sql}",
                cluster.kind
            );
        }
    }
}

/// A cursor may be closed after the statement has returned, but long before it would expire.
async fn await_no_cursors(index: &Index) {
    for _ in 0..100 {
        let stats = index.cluster.get(&format!("/{index}/_stats/search")).await;
        if stats["_all"]["total"]["search"]["open_contexts"] == 0 {
            return;
        }
        tokio::time::sleep(Duration::from_millis(200)).await;
    }
    panic!("{}: a cursor was left open", index.cluster.kind);
}

#[tokio::test]
async fn a_page_of_unexpectedly_large_documents_is_shortened_or_refused() {
    const SMALL: usize = 1100;
    const LARGE: usize = 34;
    const MB: usize = 1 << 20;
    // Only a point in time can give a page again.
    for (kind, expected) in [
        (Kind::Es8, (SMALL + LARGE * MB).to_string()),
        (Kind::Es6, "ERROR 53200 ~ es.scroll.size".to_owned()),
    ] {
        let cluster = Cluster::new(kind);
        let properties = json!({"body": {"type": "text", "index": false}});
        let body =
            json!({"settings": {"number_of_shards": 1}, "mappings": {"properties": properties}});
        let index = cluster.index_with("large", body).await;
        // The sample and the first page see only these.
        index.insert((0..SMALL).map(|_| json!({"body": "x"}))).await;
        let large = json!({"body": "x".repeat(MB)});
        index
            .insert_with_ids((0..LARGE).map(|n| (format!("large{n}"), &large)))
            .await;
        let launch = Launch::source(&cluster.url, "[limits]\nmemory = '8MB'");
        let session = launch.session().await.with("t", &index);
        session
            .check(&format!(
                "
            SET elastigres.parallelism = 1 --> OK
            SELECT sum(length(body)) FROM $t --> {expected}
            SET es.scroll.size = 16 --> OK
            SELECT count(body) FROM $t --> 1134"
            ))
            .await;
    }
}
