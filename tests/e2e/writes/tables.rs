//! CREATE DATABASE, CREATE TABLE [AS] and DROP TABLE.

use elastigres_tests::{Action, Cluster, Kind, on_every_cluster};
use serde_json::{Value, json};

/// A type in DDL, its mapping type, its column type, a literal, and that value read back.
#[rustfmt::skip]
const TYPES: &[(&str, &str, &str, &str, &str)] = &[
    ("keyword", "keyword", "text", "''", ""),
    ("String", "keyword", "text", "'a\"\\b'", "a\"\\b"),
    ("varchar(5)", "keyword", "varchar", "'ünï'", "ünï"),
    ("text", "text", "text", "'The Quick fox'", "The Quick fox"),
    ("byte", "byte", "int2", "-128", "-128"),
    ("tinyint", "byte", "int2", "127", "127"),
    ("short", "short", "int2", "1", "1"),
    ("smallint", "short", "int2", "-32768", "-32768"),
    ("int", "integer", "int4", "2147483647", "2147483647"),
    ("long", "long", "int8", "9007199254740993", "9007199254740993"),
    ("bigint", "long", "int8", "-9223372036854775807", "-9223372036854775807"),
    ("half_float", "half_float", "float4", "0.5", "0.5"),
    ("real", "float", "float4", "0.1", "0.1"),
    ("double", "double", "float8", "0.30000000000000004", "0.30000000000000004"),
    ("double precision", "double", "float8", "1e300", "1e+300"),
    ("boolean", "boolean", "bool", "false", "f"),
    ("timestamptz", "date", "timestamptz", "'1969-12-31 23:59:59.5+01'", "1969-12-31 22:59:59.5+00"),
    ("timestamp", "date", "timestamp", "'2024-02-29 10:00'", "2024-02-29 10:00:00"),
    ("ip", "ip", "inet", "'192.0.2.1'", "192.0.2.1"),
    ("inet", "ip", "inet", "'2001:db8::1'", "2001:db8::1"),
    ("binary", "binary", "bytea", r"'\x00ff'", r"\x00ff"),
    ("bytea", "binary", "bytea", "''", r"\x"),
    ("jsonb", "object", "jsonb", r#"'{"b":1.10,"a":[null]}'"#, r#"{"a": [null], "b": 1.10}"#),
    ("int[]", "integer", "_int4", "ARRAY[3,1,3]", "{3,1,3}"),
    ("array<string>", "keyword", "_text", "'{only}'", "{only}"),
];

#[tokio::test]
async fn declared_types_are_mapped_and_survive_a_restart() {
    on_every_cluster(async |cluster| {
        let index = cluster.reserve("declared");
        let columns = TYPES
            .iter()
            .enumerate()
            .map(|(i, case)| format!("c{i} {}", case.0));
        let values = Vec::from_iter(TYPES.iter().map(|case| case.3)).join(", ");
        let script = format!(
            "CREATE TABLE $t ({}) USING es --> OK
             INSERT INTO $t VALUES ({values}) --> OK 1",
            Vec::from_iter(columns).join(", ")
        );
        index.session().await.check(&script).await;

        let mapping = index.mapping().await;
        let names = Vec::from_iter((0..TYPES.len()).map(|i| format!("c{i}"))).join("|");
        let mut script = format!("SELECT * FROM $t --> COLUMNS {names}\n");
        for (i, (declared, mapped, column_type, _, text)) in TYPES.iter().enumerate() {
            let field = &mapping["properties"][format!("c{i}")];
            assert_eq!(field["type"], *mapped, "{}: {declared}", cluster.kind);
            assert_eq!(
                field["ignore_above"],
                Value::Null,
                "{}: {declared}",
                cluster.kind
            );
            script += &format!(
                "SELECT c{i} FROM $t --> TYPES {column_type}
                 SELECT 0, c{i} FROM $t --> 0|{text}\n"
            );
        }
        index.session().await.check(&script).await;
    })
    .await;
}

#[tokio::test]
async fn create_table_takes_the_spellings_of_xsql_and_spark() {
    on_every_cluster(async |cluster| {
        let (index, spark) = (cluster.reserve("create"), cluster.reserve("spark"));
        let script = "
            CREATE TABLE $t (key keyword PRIMARY KEY, value text, other String) USING es OPTIONS (number_of_shards 2) --> OK
            SELECT * FROM $t --> COLUMNS key|value|other
            SELECT * FROM $t --> NO ROWS
            SHOW TABLES LIKE '$t' --> HAS $t
            CREATE TABLE $t (n int) --> ERROR 42P07 ~ $t
            CREATE TABLE IF NOT EXISTS $t (n int) --> OK
            INSERT INTO $t VALUES ('k', repeat('long ', 10000), 'o') --> OK 1
            SELECT _id, key, length(value) FROM $t WHERE value = repeat('long ', 10000) --> k|k|50000
            CREATE TABLE $spark (n int, n int) --> ERROR 42701
            CREATE TABLE $spark (n nonsense) --> ERROR 42704 ~ nonsense
            CREATE TABLE $spark (n int) USING parquet --> ERROR ~ parquet
            CREATE TABLE $spark (n int, s struct<a:int>) USING org.elasticsearch.spark.sql --> OK
            INSERT INTO $spark (n, \"s.a\") VALUES (1, 2) --> OK 1
            SELECT n, s.a FROM $spark --> 1|2";
        index
            .session()
            .await
            .with("spark", &spark)
            .check(script)
            .await;
        let settings = cluster
            .get(&format!("/{index}/_settings?flat_settings=true"))
            .await;
        assert_eq!(
            settings[&index.name]["settings"]["index.number_of_shards"],
            "2"
        );
        let keyword = &index.mapping().await["properties"]["value"]["fields"]["keyword"];
        assert!(keyword["ignore_above"].is_number(), "{keyword}");
    })
    .await;
}

#[tokio::test]
async fn a_database_is_an_index_and_its_table_a_type() {
    on_every_cluster(async |cluster| {
        let index = cluster.reserve("database");
        let script = "
            CREATE DATABASE $t --> OK
            CREATE DATABASE $t --> ERROR 42P04 ~ $t
            CREATE DATABASE IF NOT EXISTS es.$t --> OK
            SHOW DATABASES LIKE '$t' --> HAS $t
            CREATE TABLE $t.sr311 (n int) USING es --> OK
            INSERT INTO $t.sr311 VALUES (1) --> OK 1";
        index.session().await.check(script).await;
        let second = if cluster.kind == Kind::Es5 {
            "OK"
        } else {
            "ERROR ~ sr311 ~ HINT"
        };
        let script = format!(
            "SHOW TABLES IN $t --> sr311|$t|es|f
             SELECT n FROM $t.sr311 --> 1
             SELECT n FROM $t --> 1
             SELECT nspname FROM pg_namespace WHERE nspname = '$t' --> $t
             CREATE TABLE $t.second (m int) --> {second}"
        );
        index.session().await.check(&script).await;
    })
    .await;
}

#[tokio::test]
async fn create_table_as_keeps_order_types_and_values() {
    on_every_cluster(async |cluster| {
        let (source, copy) = (cluster.numbers("source", 30).await, cluster.reserve("copy"));
        let script = "
            CREATE TABLE $copy USING es AS
                SELECT n AS z, n::int2 AS y, repeat('x', 40000 * (n = 30)::int) AS s, ARRAY[n] AS a FROM $t --> OK 30
            SELECT * FROM $copy --> COLUMNS z|y|s|a
            SELECT * FROM $copy --> TYPES int8|int2|text|_int8
            SELECT * FROM $copy WHERE z = 1 --> 1|1||{1}
            SELECT length(s), count(*) FROM $copy GROUP BY s ORDER BY 1 --> 0|29; 40000|1
            CREATE TABLE $copy AS SELECT 1 AS n --> ERROR 42P07
            DROP TABLE $copy --> OK
            CREATE TABLE $copy AS SELECT n FROM $t WHERE n < 0 --> OK 0
            SELECT * FROM $copy --> TYPES int8";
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
async fn drop_table_removes_one_index_and_refuses_more() {
    on_every_cluster(async |cluster| {
        let index = cluster.numbers("drop", 2).await;
        cluster
            .call("PUT", &format!("/{index}/_alias/{index}_alias"), json!({}))
            .await;
        let session = index.session().await;
        let refused = r#"
            DROP TABLE "$t*" --> ERROR ~ $t* ~ HINT
            DROP TABLE "$t,$t" --> ERROR
            DROP TABLE $t_alias --> ERROR ~ $t_alias ~ alias
            DROP TABLE IF EXISTS $t_alias --> ERROR ~ alias
            DROP TABLE $t.other --> ERROR 42P01
            DROP TABLE $t, $t_missing --> ERROR 42P01 ~ $t_missing
            DROP TABLE IF EXISTS $t_missing --> OK
            SELECT count(*) FROM $t --> 2"#;
        session.check(refused).await;
        assert_eq!(index.count().await, 2);
        let script = "
            DROP TABLE $t --> OK
            SELECT * FROM $t --> ERROR 42P01
            SHOW TABLES LIKE '$t*' --> NO ROWS";
        session.check(script).await;
        assert!(!index.exists().await);
        let script = "CREATE TABLE $t (other boolean) --> OK
                      SELECT * FROM $t --> COLUMNS other";
        session.check(script).await;
    })
    .await;
}

#[tokio::test]
async fn drop_table_never_sends_a_name_that_means_every_index() {
    let index = Cluster::new(Kind::Es6).numbers("drop", 1).await;
    let (proxy, session) = index.proxied_session("").await;
    // Should the guard fail, the proxy still keeps the request from the shared server.
    proxy.set_rule(|request| match request.method.as_str() {
        "DELETE" => Action::status(400),
        _ => Action::Forward,
    });
    let script = r#"DROP TABLE _all --> ERROR
                    DROP TABLE "*" --> ERROR
                    DROP TABLE "$t/.." --> ERROR
                    DROP TABLE "$t?" --> ERROR"#;
    session.check(script).await;
    assert!(
        proxy
            .take_log()
            .iter()
            .all(|exchange| exchange.request.method != "DELETE")
    );
}
