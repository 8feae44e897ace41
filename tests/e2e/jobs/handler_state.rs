//! The import handler's state index, which either tool may have written.

use elastigres_tests::{Cluster, Index, Kind, Launch, on_every_cluster};
use serde_json::{Value, json};

use super::{documents, job};

const STATE: &str = ".kohesive-dih-state-v2";
const SOURCES: &str = r#"filesystem = [{ directory = ".", tables = [{ sparkTable = t, format = csv
    filespecs = ["t.csv"], settings { header = true, inferSchema = true } }] }]"#;
const ROWS: &str = "n,at\n1,2019-12-31 23:59:59\n2,2020-01-01 00:00:00\n3,2021-01-01 00:00:00\n";

/// Writes a document where the handler, or a reindex of its state, puts it.
async fn put(index: &Index, kind: &str, mut document: Value) {
    let Cluster { kind: server, .. } = index.cluster;
    let path = match (server, kind) {
        (Kind::Es5, _) => format!("{kind}/{index}-load"),
        (_, "lock") => format!("_doc/lock-{index}-load"),
        _ => format!("_doc/{index}-load"),
    };
    (document["targetIndex"], document["statementId"]) = (json!(index.name), json!("load"));
    index
        .cluster
        .call("PUT", &format!("/{STATE}/{path}?refresh=true"), document)
        .await;
}

#[tokio::test]
async fn a_job_resumes_respects_a_lock_and_logs_its_runs() {
    on_every_cluster(async |cluster| {
        let index = cluster.reserve("resume");
        let sql = "SELECT n FROM t WHERE at BETWEEN '{lastRun}' AND '{thisRun}'";
        let launch = Launch::empty()
            .env("TZ", "UTC")
            .file("t.csv", ROWS)
            .file("job.conf", job(&index, SOURCES, sql, "idField = n"))
            .file(
                "broken.conf",
                job(&index, SOURCES, "SELECT absent FROM t", ""),
            );
        launch
            .run("import", &["broken.conf"])
            .await
            .failed_with(&["absent"]);

        let now = jiff::Timestamp::now().as_millisecond();
        put(
            &index,
            "state",
            json!({"lastRunDate": 1577836800000_i64, "status": "success"}),
        )
        .await;
        put(
            &index,
            "lock",
            json!({"runId": "other", "lockDate": now - 14 * 60_000}),
        )
        .await;
        launch
            .run("import", &["job.conf"])
            .await
            .failed_with(&["another run holds the lock"]);
        assert!(!index.exists().await);

        put(
            &index,
            "lock",
            json!({"runId": "other", "lockDate": now - 16 * 60_000}),
        )
        .await;
        launch
            .run("import", &["broken.conf"])
            .await
            .failed_with(&["absent"]);
        launch.run("import", &["job.conf"]).await.succeeded();
        assert_eq!(
            documents(&cluster, &index.name).await,
            [json!({"n": 2}), json!({"n": 3})],
            "{}",
            cluster.kind
        );

        index
            .session()
            .await
            .check(&format!(
                r#"
            SELECT status, "rowCount" FROM "{STATE}" WHERE "targetIndex" = '$t' AND "runDate" IS NOT NULL --> ANY ORDER error|0; error|0; success|2
            SELECT "lastRowCount", "lastRunDate" > now() - interval '1 hour' FROM "{STATE}" WHERE "targetIndex" = '$t' AND "runDate" IS NULL --> 2|t"#
            ))
            .await;
    })
    .await;
}

#[tokio::test]
async fn the_window_is_in_the_local_zone() {
    let index = Cluster::new(Kind::Es5).reserve("zone");
    let launch = Launch::empty().env("TZ", "Asia/Tokyo").file(
        "job.conf",
        job(&index, "", "SELECT 'at {lastRun}' AS since", ""),
    );
    launch.run("import", &["job.conf"]).await.succeeded();
    assert_eq!(
        documents(&index.cluster, &index.name).await,
        [json!({"since": "at 1900-01-01 09:00:00.0"})]
    );
}
