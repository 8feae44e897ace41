//! What statements leave in the cluster: writes that stay, temporary objects and saved views.

use elastigres_tests::{Cluster, Kind, Launch, Proxy, Server, on_every_cluster, unique_name};
use serde_json::json;

#[tokio::test]
async fn rollback_after_a_write_says_that_the_write_stays() {
    let cluster = Cluster::new(Kind::Es8);
    let index = cluster.index("stays", json!({"n": {"type": "long"}})).await;
    let server = Server::start(&cluster).await;
    let session = server.connect().await.with("t", &index);
    let insert = "INSERT INTO $t (n) VALUES (1)";

    session.run(&format!("BEGIN; {insert}")).await;
    assert_eq!(index.count().await, 1, "a write is visible before COMMIT");
    let error = session.error("ROLLBACK").await;
    assert!(error.to_string().contains("stay"), "{error}");
    let outside = session.error("SAVEPOINT s").await;
    assert_eq!(outside.code, "25P01", "the transaction has ended");

    session.run(&format!("BEGIN; SAVEPOINT s; {insert}")).await;
    let error = session.error("ROLLBACK TO s").await;
    assert!(error.to_string().contains("stay"), "{error}");
    session.try_run("ROLLBACK").await.ok();

    // These undo no write.
    for sql in [
        format!("BEGIN; {insert}; SAVEPOINT s; SELECT 1; ROLLBACK TO s; COMMIT"),
        "BEGIN; SELECT * FROM $t; ROLLBACK".into(),
    ] {
        session.run(&sql).await;
    }

    session.run("BEGIN READ ONLY").await;
    assert_eq!(session.error(insert).await.code, "25006");
    session.run("ROLLBACK").await;
    assert_eq!(index.count().await, 3);
}

#[tokio::test]
async fn temporary_objects_never_reach_the_cluster() {
    let cluster = Cluster::new(Kind::Es8);
    let index = cluster.index("real", json!({"n": {"type": "long"}})).await;
    index.insert([json!({"n": 1}), json!({"n": 2})]).await;
    let proxy = Proxy::start(&cluster).await;
    let server = Launch::url(&proxy.url).serve().await;
    let temporary = cluster.reserve("temporary");
    let session = server.connect().await;
    let session = session.with("real", &index).with("t", &temporary);
    for sql in [
        "CREATE TEMP TABLE $t AS SELECT n FROM $real",
        "INSERT INTO $t SELECT n * 10 FROM $real",
        "SELECT n INTO TEMPORARY $t_copy FROM $t",
        "CREATE TEMP VIEW $t_view AS SELECT n FROM $real JOIN $t_copy USING (n)",
    ] {
        session.run(sql).await;
    }
    assert_eq!(session.text("SELECT sum(n) FROM $t").await, "33");
    assert_eq!(session.text("SELECT sum(n) FROM $t_view").await, "3");

    // A temporary table hides an index of its name, and writes and DROP go to it alone.
    session
        .run("CREATE TEMP TABLE $real (n int); INSERT INTO $real VALUES (7)")
        .await;
    assert_eq!(session.text("SELECT sum(n) FROM $real").await, "7");
    assert_eq!(session.text("SELECT sum(n) FROM public.$real").await, "3");
    assert_eq!(session.text("SELECT sum(n) FROM $t_view").await, "3");
    session.run("DROP TABLE $real").await;

    assert_eq!(index.count().await, 2);
    assert!(!temporary.exists().await);
    for exchange in proxy.take_log() {
        let request = exchange.request;
        let writes = request.method == "PUT" || request.path.contains("_bulk");
        assert!(!writes, "{request:?}");
    }
}

#[tokio::test]
async fn a_saved_view_outlives_its_server() {
    on_every_cluster(async |cluster: Cluster| {
        let index = cluster.index("base", json!({"n": {"type": "long"}})).await;
        index.insert([json!({"n": 1}), json!({"n": 20})]).await;
        let view = unique_name("large");
        let connect = async |server: &Server| {
            let session = server.connect().await;
            session.with("base", &index).with("view", &view)
        };
        let first = Server::start(&cluster).await;
        let create =
            "CREATE VIEW $view (twice, label) AS SELECT n * 2, 'it''s' FROM $base WHERE n > 10";
        connect(&first).await.run(create).await;
        drop(first);

        index.insert_with_ids([(3, json!({"n": 30}))]).await;
        let second = Server::start(&cluster).await;
        let session = connect(&second).await;
        let rows = session
            .text("SELECT twice, label FROM $view ORDER BY 1")
            .await;
        assert_eq!(rows, "40|it's; 60|it's");
        let kind = "SELECT relkind FROM pg_class WHERE relname = '$view'";
        assert_eq!(session.text(kind).await, "v");
        let plan = session.lines("EXPLAIN SELECT count(*) FROM $view").await;
        assert!(plan.concat().contains("Cluster Aggregate"), "{plan:#?}");
        session.run("DROP VIEW $view").await;

        let third = Server::start(&cluster).await;
        let gone = connect(&third).await.error("SELECT * FROM $view").await;
        assert_eq!(gone.code, "42P01");
    })
    .await;
}

#[tokio::test]
async fn a_held_cursor_pages_through_the_rows_it_started_with() {
    let cluster = Cluster::new(Kind::Es8);
    let index = cluster.index("held", json!({"n": {"type": "long"}})).await;
    index.insert((1..=100).map(|n| json!({"n": n}))).await;
    let server = Server::start(&cluster).await;
    let session = server.connect().await.with("t", &index);
    session
        .run("SET es.scroll.size = 7; BEGIN; DECLARE c CURSOR WITH HOLD FOR SELECT n FROM $t")
        .await;
    let mut seen = session.lines("FETCH 10 FROM c").await;
    session.run("COMMIT; INSERT INTO $t (n) VALUES (101)").await;
    seen.extend(session.lines("FETCH 25 FROM c").await);
    seen.extend(session.lines("FETCH ALL FROM c").await);
    let mut seen: Vec<u32> = seen.iter().map(|n| n.parse().unwrap()).collect();
    seen.sort_unstable();
    assert_eq!(seen, Vec::from_iter(1..=100));
}
