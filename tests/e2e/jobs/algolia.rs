//! Algolia as a job's target and as a data source, against a local server with its API.

use elastigres_tests::{Algolia, ClosedPort, Cluster, Kind, Launch};
use serde_json::json;

fn job(hosts: &str, sql: &str, more: &str) -> String {
    format!(
        r#"sparkConfig {{ "algolia.hosts" = "{hosts}" }}
        sources {{ filesystem = [{{ directory = ".", tables = [{{ sparkTable = t, format = json, filespecs = ["t.json"] }}] }}] }}
        importSteps = [{{
          description = step
          targetAlgolia {{ applicationId = {}, apiKey = "{}" }}
          statements = [{{ description = rows, indexName = items, idField = n, sqlQuery = "{sql}", {more} }}]
        }}]"#,
        Algolia::APPLICATION,
        Algolia::KEY
    )
}

#[tokio::test]
async fn a_job_adds_and_deletes_past_a_dead_host_and_keeps_its_state() {
    let (algolia, closed) = (Algolia::start().await, ClosedPort::reserve());
    let hosts = format!("{},{}", closed.url, algolia.url);
    let rows: String = (1..=120)
        .map(|n| format!("{}\n", json!({"n": n, "tags": ["a"]})))
        .collect();
    let launch = Launch::empty()
        .file("t.json", rows)
        .file(
            "add.conf",
            job(
                &hosts,
                "SELECT * FROM t WHERE '{lastRun}' < '2000'",
                "id = add",
            ),
        )
        .file(
            "delete.conf",
            job(
                &hosts,
                "SELECT nullif(n, 120) AS n FROM t WHERE n > 1",
                "id = delete, action = Delete",
            ),
        );
    for _ in 0..2 {
        launch.run("import", &["add.conf"]).await.succeeded();
        assert_eq!(algolia.batch_sizes("items"), [50, 50, 20]);
    }
    launch.run("import", &["delete.conf"]).await.succeeded();
    let record = |n: u32| json!({"objectID": n.to_string(), "n": n, "tags": ["a"]});
    assert_eq!(algolia.records("items"), [record(1), record(120)]);
    assert_eq!(algolia.records("kohesive-dih-state").len(), 2);
    assert_eq!(algolia.records("kohesive-dih-log").len(), 3);
    assert!(algolia.records("kohesive-dih-lock").is_empty());
}

#[tokio::test]
async fn a_data_source_is_written_and_browsed() {
    let algolia = Algolia::start().await;
    let session = Launch::cluster(&Cluster::new(Kind::Es8)).session().await;
    let source = |name: &str, key: &str| {
        format!(
            "CREATE DATASOURCE {name} (type = 'algolia', application_id = '{}', api_key = '{key}', url = '{1}, {1}')",
            Algolia::APPLICATION,
            algolia.url
        )
    };
    session.run(&source("search", Algolia::KEY)).await;
    session.run(&source("locked", "wrong-key")).await;
    algolia.fail_next([503, 429]);
    session.check(r#"
        INSERT INTO search."items" SELECT n::text AS "objectID", n, 'x' AS s FROM generate_series(1, 20) n --> OK 20
        SHOW TABLES IN search --> HAS items
        SELECT count(*), sum(n) FROM search.items --> 20|210
        INSERT INTO search.items ("objectID", s, _op) VALUES ('1', 'y', 'update') --> OK 1
        DELETE FROM search.items WHERE n > 2 --> OK 18
        SELECT "objectID", n, s FROM search.items ORDER BY n --> 1|1|y; 2|2|x
        INSERT INTO search.items (s) VALUES ('a'), (repeat('a', 10001)) --> ERROR 22000 ~ row 2 ~ too big
        SELECT count(*) FROM search.items --> 2
        SELECT * FROM search.absent --> ERROR 42P01
        SELECT * FROM locked.items --> ERROR 28000 ~ !wrong-key"#).await;
    algolia.fail_next([500, 502]);
    session
        .check(r#"SELECT * FROM search."items" --> ERROR 08006 ~ 500 ~ 502"#)
        .await;
}
