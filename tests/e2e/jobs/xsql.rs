//! XSQL's configuration, and its whitelist on every route to an index.

use elastigres_tests::{Cluster, Kind, Launch, on_every_cluster, unique_name};
use serde_json::json;

fn source(name: &str, cluster: &Cluster, keys: &[&str]) -> String {
    let url = format!("url {}", cluster.url);
    let keys = ["type elasticsearch", &url]
        .into_iter()
        .chain(keys.iter().copied());
    keys.map(|key| format!("spark.xsql.datasource.{name}.{key}\r\n"))
        .collect()
}

fn launch(conf: String) -> Launch {
    Launch::empty()
        .file("conf/xsql.conf", conf)
        .args(["--config", "conf/xsql.conf"])
}

#[tokio::test]
async fn the_whitelist_holds_on_every_route() {
    on_every_cluster(async |cluster| {
        let stem = unique_name("listed");
        let [open, secret] =
            ["open", "secret"].map(|name| cluster.reserve_exactly(format!("{stem}_{name}")));
        for (index, field) in [(&open, "n"), (&secret, "hidden_field")] {
            let aliases = json!({format!("{stem}_both"): {}, format!("{index}_alias"): {}});
            index
                .create(json!({
                    "aliases": aliases,
                    "mappings": {"properties": {field: {"type": "long"}}},
                }))
                .await;
            index.insert([json!({field: 1})]).await;
        }
        let session = launch(format!(
            "spark.xsql.datasources default\n{}",
            source("default", &cluster, &["whitelist list.json"])
        ))
        .file("conf/list.json", json!({&open.name: {}}).to_string())
        .label(cluster.kind)
        .session()
        .await;
        session
            .with("s", &stem)
            .check(
                r#"
            SELECT * FROM $s_open --> 1
            SELECT * FROM "$s*" --> 1
            SELECT count(*) FROM "$s_open,$s_secret" --> 1
            SELECT * FROM $s_both --> 1
            SELECT * FROM $s_secret --> ERROR 42P01
            SELECT * FROM $s_secret_alias --> ERROR 42P01
            DESCRIBE $s_secret --> ERROR 42P01
            SELECT n FROM $s_open WHERE es_query('{"terms": {"n": {"index": "$s_secret", "id": "1", "path": "hidden_field"}}}') --> ERROR 42501
            SET es.query = '{"terms": {"n": {"index": "$s_secret", "id": "1", "path": "hidden_field"}}}' --> OK
            SELECT n FROM $s_open --> ERROR 42501
            RESET es.query --> OK
            USE $s_secret --> ERROR
            SHOW TABLES LIKE '$s*' --> HAS $s_open ~ !secret
            SHOW DATABASES --> HAS $s_open ~ !secret
            SELECT table_name, column_name FROM information_schema.columns WHERE table_name LIKE '$s%' --> HAS $s_open|n ~ !secret ~ !hidden_field
            INSERT INTO $s_secret SELECT 2 AS n --> ERROR 42501
            INSERT INTO "$s_{part}" SELECT 'secret' AS part --> ERROR 42501
            CREATE TABLE $s_new (n int) --> ERROR 42501
            DELETE FROM $s_secret --> ERROR 42P01
            DROP TABLE $s_secret --> ERROR 42P01
            DELETE FROM $s_both --> OK 1"#,
            )
            .await;
        assert_eq!(secret.count().await, 1);
    })
    .await;
}

#[tokio::test]
async fn types_are_included_and_excluded() {
    let cluster = Cluster::new(Kind::Es5);
    let index = cluster.reserve("types");
    for name in ["a", "b", "c"] {
        cluster
            .call(
                "PUT",
                &format!("/{index}/{name}/1?refresh=true"),
                json!({"s": name}),
            )
            .await;
    }
    let session = launch(format!(
        "spark.xsql.datasources default\n{}",
        source("default", &cluster, &["whitelist list.json"])
    ))
    .file(
        "conf/list.json",
        json!({&index.name: {"includes": ["a", "b"], "excludes": ["b"]}}).to_string(),
    )
    .session()
    .await;
    session
        .with("t", &index)
        .check(
            "
        SELECT s FROM $t.a --> a
        SELECT s FROM public.$t --> a
        SELECT s FROM $t.b --> ERROR 42P01
        INSERT INTO $t.c SELECT 'x' AS s --> ERROR 42501",
        )
        .await;
}

#[tokio::test]
async fn several_sources_with_their_settings() {
    let (old, new) = (Cluster::new(Kind::Es6), Cluster::new(Kind::Os3));
    let (words, numbers) = (
        old.index("words", json!({"s": {"type": "keyword"}})).await,
        new.numbers("numbers", 30).await,
    );
    words.insert([json!({"s": ""})]).await;
    let conf = [
        "\u{feff}spark.xsql.datasources old, new, plain, lake\nspark.xsql.default.datasource new\n"
            .to_owned(),
        "spark.xsql.datasource.lake.type hive\n".to_owned(),
        source(
            "old",
            &old,
            &[
                "schemas.discover true",
                "schemas.discover.config arrays.json",
            ],
        ),
        source("new", &new, &["pushdown false"]),
        source("plain", &old, &["es.field.read.empty.as.null yes"]),
    ];
    let arrays = format!(r#"{{"{words}": {{"_doc": "s",}},}}"#);
    let server = launch(conf.concat())
        .file("conf/arrays.json", arrays)
        .serve()
        .await;
    let session = server
        .connect()
        .await
        .with("words", &words)
        .with("numbers", &numbers)
        .with("url", &new.url);
    session
        .check(
            r#"
        SHOW DATASOURCES --> ANY ORDER old; new; plain
        SELECT s FROM old.public.$words --> {""}
        SELECT s FROM plain.public.$words --> NULL
        EXPLAIN SELECT max(n) FROM $numbers --> HAS !"aggs"
        ADD DATASOURCE more (type = 'elasticsearch', url = '$url', es.scroll.limit = '5') --> OK
        SELECT count(*) FROM more.public.$numbers --> 30"#,
        )
        .await;
    assert_eq!(session.run("SELECT n FROM $numbers").await.rows.len(), 30);
    assert_eq!(
        session
            .run("SELECT n FROM more.public.$numbers")
            .await
            .rows
            .len(),
        5
    );
    session.check("REMOVE DATASOURCE more --> OK").await;
    assert!(server.log().contains("hive"), "{}", server.log());
}

#[tokio::test]
async fn a_mistake_names_file_line_and_key() {
    for (key, parts) in [
        (
            "whitelst x.json",
            ["xsql.conf, line 4", "Perhaps you meant whitelist"],
        ),
        (
            "whitelist absent.json",
            [
                "line 4, key spark.xsql.datasource.default.whitelist",
                "absent.json",
            ],
        ),
        ("es.scroll.size many", ["line 4", "es.scroll.size"]),
    ] {
        let conf = format!(
            "spark.xsql.datasources default\n{}",
            source("default", &Cluster::new(Kind::Es8), &[key])
        );
        launch(conf)
            .run("sql", &["-c", "SELECT 1"])
            .await
            .failed_with(&parts);
    }
}
