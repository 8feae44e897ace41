//! Mappings do not declare arrays: each other place that knowledge of them comes from.

use elastigres_tests::{Cluster, Index, Launch, on_every_cluster};
use serde_json::{Value, json};

/// Holds single values only, so that no probe can take a field for an array.
async fn scalars(cluster: &Cluster, meta: Value) -> Index {
    let keyword = json!({"type": "keyword"});
    let properties = json!({"o": {"properties": {"p": keyword}}, "plain": keyword, "tag": keyword});
    let body = json!({"mappings": {"_meta": meta, "properties": properties}});
    let index = cluster.index_with("arrays", body).await;
    index
        .insert([json!({"o": {"p": "a"}, "plain": "b", "tag": "c"})])
        .await;
    index
}

const DECLARED: &str = "SELECT * FROM $t --> TYPES _text|text|_text
                        SELECT * FROM $t --> {a}|b|{c}";

#[tokio::test]
async fn from_the_meta_of_trino_and_doris() {
    on_every_cluster(async |cluster| {
        for meta in [
            json!({"trino": {"tag": {"isArray": true}, "o": {"p": {"isArray": true}}}}),
            json!({"doris": {"array_fields": ["tag", "o.p"]}}),
        ] {
            scalars(&cluster, meta)
                .await
                .session()
                .await
                .check(DECLARED)
                .await;
        }
    })
    .await;
}

#[tokio::test]
async fn from_a_discover_file_or_a_setting() {
    on_every_cluster(async |cluster| {
        let index = scalars(&cluster, json!({})).await;
        // XSQL's files have trailing commas.
        let discover = format!(
            r#"{{"{index}": {{"{}": "tag,o.p",}},}}"#,
            cluster.kind.type_name()
        );
        let setting = "[sources.es.settings]\n'es.read.field.as.array.include' = 'tag, o.*'";
        for launch in [
            Launch::source(&cluster.url, "discover_file = 'discover.json'")
                .file("discover.json", discover),
            Launch::source(&cluster.url, setting),
        ] {
            launch
                .label(cluster.kind)
                .session()
                .await
                .with("t", &index)
                .check(DECLARED)
                .await;
        }
        let script = "
            SELECT * FROM $t --> a|b|c
            SET es.read.field.as.array.include = 'plain,tag' --> OK
            SELECT * FROM $t --> a|{b}|{c}
            SET es.read.field.as.array.exclude = 'plain' --> OK
            SELECT * FROM $t --> a|b|{c}
            RESET ALL --> OK
            SELECT * FROM $t --> a|b|c";
        index.session().await.check(script).await;
    })
    .await;
}

#[tokio::test]
async fn from_a_probe_of_the_data() {
    on_every_cluster(async |cluster| {
        let properties = json!({
            "id": {"type": "long"}, "n": {"type": "long"}, "tag": {"type": "keyword"},
        });
        let index = cluster.index("probe", properties).await;
        let plain = (1..=2000).map(|id| json!({"id": id, "n": 1, "tag": "a", "dynamic": "a"}));
        let last = [
            json!({"id": 2001, "n": [3, 1, 3], "tag": ["b", null, "a b"], "dynamic": ["y", "x"]}),
            json!({"id": 2002, "n": [], "tag": null}),
        ];
        index.insert(plain.chain(last)).await;
        let script = r#"
            SELECT id, n, tag, dynamic FROM $t --> TYPES int8|_int8|_text|_text
            SELECT n, tag, dynamic FROM $t WHERE id >= 2000 ORDER BY id --> {1}|{a}|{a}; {3,1,3}|{b,NULL,"a b"}|{y,x}; {}|NULL|NULL
            SELECT id FROM $t WHERE 'b' = ANY (tag) --> 2001
            SELECT count(*), count(tag) FROM $t --> 2002|2001"#;
        index.session().await.check(script).await;
    })
    .await;
}

#[tokio::test]
async fn an_array_in_a_scalar_column_is_an_error_until_a_refresh() {
    on_every_cluster(async |cluster| {
        let index = scalars(&cluster, json!({})).await;
        let session = index.session().await;
        session.check("SELECT tag FROM $t --> c").await;
        index
            .insert_with_ids([(2, json!({"tag": ["d", "e"]}))])
            .await;
        let script = "
            SELECT tag FROM $t --> ERROR ~ tag ~ REFRESH DATASOURCE ~ es.read.field.as.array.include
            SELECT tag, count(*) FROM $t GROUP BY tag --> ERROR ~ tag ~ REFRESH DATASOURCE
            SELECT tag FROM $t --> TYPES text
            SELECT plain FROM $t ORDER BY 1 --> b; NULL
            REFRESH DATASOURCE es --> OK
            SELECT tag FROM $t ORDER BY _id --> {c}; {d,e}";
        session.check(script).await;
    })
    .await;
}
