//! Columns and `es.*` settings that say what to do with a row, and where it goes.

use elastigres_tests::{Cluster, Index, Kind, on_every_cluster};
use serde_json::json;

pub(super) async fn table(cluster: &Cluster) -> Index {
    cluster
        .index(
            "directed",
            json!({"n": {"type": "long"}, "s": {"type": "keyword"}}),
        )
        .await
}

#[tokio::test]
async fn each_row_carries_its_operation_and_one_ids_rows_apply_in_order() {
    on_every_cluster(async |cluster| {
        let index = table(&cluster).await;
        let script = "
            INSERT INTO $t (_id, n, s) VALUES ('a', 1, 'kept'), ('b', 2, 'lost'), ('c', 3, 'gone') --> OK 3
            INSERT INTO $t (_op, _id, n) VALUES ('update', 'a', 10), ('index', 'b', 20), ('delete', 'c', NULL),
                ('upsert', 'd', 40), ('create', 'e', 50) --> OK 5
            SELECT _id, n, s FROM $t ORDER BY 1 --> a|10|kept; b|20|NULL; d|40|NULL; e|50|NULL
            SELECT _source FROM $t WHERE _id = 'e' --> {\"n\": 50}
            INSERT INTO $t (_op, _id, n) VALUES ('update', 'absent', 1) --> ERROR ~ absent
            INSERT INTO $t (_op, _id, n) VALUES ('merge', 'a', 1) --> ERROR 22 ~ merge
            INSERT INTO $t (_op, n) VALUES ('delete', 1) --> ERROR ~ _id
            SET es.batch.size.entries = 2 --> OK
            INSERT INTO $t (_op, _id, n) SELECT (ARRAY['delete', 'create', 'update', 'index'])[g % 4 + 1], 'z', g
                FROM generate_series(1, 14) g --> OK 14
            SELECT n FROM $t WHERE _id = 'z' --> 14";
        index.session().await.check(script).await;
    })
    .await;
}

#[tokio::test]
async fn routing_and_external_versions() {
    on_every_cluster(async |cluster| {
        let index = table(&cluster).await;
        let script = "
            INSERT INTO $t (_id, _routing, _version, n) VALUES ('a', 'r', 5, 1) --> OK 1
            INSERT INTO $t (_id, _routing, _version, n) VALUES ('a', 'r', 7, 2) --> OK 1
            INSERT INTO $t (_id, _routing, _version, n) VALUES ('a', 'r', 6, 3) --> ERROR ~ version
            SELECT _routing, _version, n FROM $t --> r|7|2
            SET es.mapping.id = 's' --> OK
            SET es.mapping.routing = '<r>' --> OK
            SET es.mapping.version = 'n' --> OK
            SET es.mapping.version.type = 'external_gte' --> OK
            INSERT INTO $t (s, n) VALUES ('a', 7) --> OK 1
            SELECT _id, _routing, _version, s, n FROM $t --> a|r|7|a|7
            SET es.mapping.id = 'absent' --> OK
            INSERT INTO $t (s, n) VALUES ('b', 1) --> ERROR ~ absent";
        index.session().await.check(script).await;
    })
    .await;
}

#[tokio::test]
async fn settings_choose_the_operation_and_the_fields() {
    let cluster = Cluster::new(Kind::Es8);
    let (index, optioned) = (table(&cluster).await, cluster.reserve("optioned"));
    let script = r#"
        SET es.write.operation = 'index' --> OK
        INSERT INTO $t (_id, n, s) VALUES ('1', 1, NULL), ('1', 2, NULL) --> OK 2
        SET es.spark.dataframe.write.null = off --> OK
        INSERT INTO $t (_id, n, s) VALUES ('2', 2, NULL) --> OK 1
        SET es.mapping.exclude = 'n*' --> OK
        INSERT INTO $t (_id, n, s) VALUES ('3', 3, 'x') --> OK 1
        SELECT _source FROM $t ORDER BY _id --> {"n": 2, "s": null}; {"n": 2}; {"s": "x"}
        SET es.write.operation = 'merge' --> ERROR 22023 ~ merge
        RESET ALL --> OK
        CREATE TABLE $optioned (k keyword, n int) OPTIONS (es.mapping.id 'k', es.write.operation 'upsert') --> OK
        INSERT INTO $optioned VALUES ('a', 1), ('a', 2) --> OK 2
        SELECT _id, n FROM $optioned --> a|2"#;
    index
        .session()
        .await
        .with("optioned", &optioned)
        .check(script)
        .await;
}

#[tokio::test]
async fn pipelines_and_update_scripts() {
    // The other builds have no ingest processors and no scripting language.
    for cluster in [Kind::Es5, Kind::Es6, Kind::Os3].map(Cluster::new) {
        let index = table(&cluster).await;
        let path = format!("/_ingest/pipeline/{index}");
        let processors = json!([{"set": {"field": "s", "value": "piped"}}]);
        cluster
            .call(
                "PUT",
                &path,
                json!({"description": "", "processors": processors}),
            )
            .await;
        let _pipeline = cluster.delete_on_drop(path);
        let script = "
            INSERT INTO $t (_id, _pipeline, n) VALUES ('a', '$t', 1), ('b', NULL, 2) --> OK 2
            INSERT INTO $t (_pipeline, n) VALUES ('absent', 0) --> ERROR ~ absent
            SET es.ingest.pipeline = '$t' --> OK
            INSERT INTO $t (_id, n) VALUES ('c', 3) --> OK 1
            RESET ALL --> OK
            SET es.write.operation = 'upsert' --> OK
            SET es.update.script = 'ctx._source.n += params.by' --> OK
            SET es.update.script.params = 'by:n' --> OK
            INSERT INTO $t (_id, n) VALUES ('a', 10), ('a', 100), ('d', 4) --> OK 3
            SELECT _id, n, s FROM $t ORDER BY 1 --> a|111|piped; b|2|NULL; c|3|piped; d|4|NULL";
        index.session().await.check(script).await;
    }
}

#[tokio::test]
async fn the_target_may_depend_on_the_row() {
    on_every_cluster(async |cluster| {
        let stem = cluster.reserve("routed");
        let _targets = ["web-2024.01", "web-2024.02", "db-2024.01"]
            .map(|end| cluster.reserve_exactly(format!("{stem}-{end}")));
        let script = r#"
            SET TIME ZONE 'Asia/Tokyo' --> OK
            INSERT INTO "$t-{kind}-{at|yyyy.MM}" SELECT kind, at::timestamptz, n FROM (VALUES
                ('Web', '2024-01-31 23:00+00', 1), ('web', '2024-02-01 00:00+00', 2), ('db', '2024-01-05 00:00+00', 3)) v (kind, at, n) --> OK 3
            SELECT _index, kind FROM "$t-*" ORDER BY n --> $t-web-2024.01|Web; $t-web-2024.02|web; $t-db-2024.01|db
            INSERT INTO "$t-{kind}" SELECT NULL::text AS kind --> ERROR ~ kind
            INSERT INTO "$t-{kind}" SELECT 'a/b' AS kind --> ERROR ~ a/b
            INSERT INTO "$t-{kind}" SELECT '*' AS kind --> ERROR ~ *
            INSERT INTO "$t-{absent}" SELECT 1 AS n --> ERROR 42703 ~ absent
            SELECT count(*) FROM "$t-*" --> 3"#;
        stem.session().await.check(script).await;
    })
    .await;
}

#[tokio::test]
async fn a_template_makes_a_missing_target_a_data_stream() {
    for cluster in [Kind::Os2, Kind::Os3].map(Cluster::new) {
        let stream = cluster.data_stream("stream", json!({})).await;
        let path = format!("/_data_stream/{stream}");
        cluster.send("DELETE", &path, "").await;
        let script = r#"INSERT INTO $t SELECT timestamptz '2024-01-01' AS "@timestamp", 1 AS n --> OK 1
                        SELECT n, _index LIKE '.ds-%' FROM $t --> 1|t"#;
        stream.session().await.check(script).await;
        assert_eq!(
            cluster.get(&path).await["data_streams"][0]["name"],
            stream.name
        );
    }
}
