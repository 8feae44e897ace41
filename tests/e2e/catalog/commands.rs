//! XSQL's catalog commands, and psql's `\dt` and `\d`.

use elastigres_tests::{Server, on_every_cluster};
use serde_json::json;
use tokio::process::Command;

#[tokio::test]
async fn show_describe_use_and_refresh() {
    on_every_cluster(async |cluster| {
        let index = cluster
            .index(
                "show",
                json!({"n": {"type": "long"}, "s": {"type": "keyword"}}),
            )
            .await;
        let session = index.session().await.with("type", cluster.kind.type_name());
        let script = "
            SHOW DATASOURCES --> COLUMNS dataSourceName
            SHOW DATASOURCES --> es
            SHOW DATASOURCES LIKE 'e*' --> es
            SHOW DATASOURCES 'x*' --> NO ROWS
            SHOW DATABASES --> COLUMNS databaseName|dataSourceName|dataSourceType
            SHOW DATABASES LIKE '$t' --> HAS $t|es|
            SHOW DATABASES IN es '$t*' --> HAS $t|es|
            SHOW DATABASES FROM nowhere --> ERROR ~ nowhere
            SHOW TABLES --> COLUMNS tableName|database|dataSourceName|isTemporary
            SHOW TABLES LIKE '$t' --> $t|public|es|f
            SHOW TABLES IN $t --> $type|$t|es|f
            SHOW TABLES FROM es.$t LIKE '*doc' --> $type|$t|es|f
            SHOW TABLES IN $t 'x*' --> NO ROWS
            SHOW TABLES IN $t_missing --> ERROR ~ $t_missing
            DESCRIBE $t --> COLUMNS col_name|data_type|comment
            DESCRIBE $t --> HAS n|bigint| ~ s|text| ~ !_id
            DESC TABLE EXTENDED $t.$type --> HAS n|bigint| ~ s|text|
            SHOW COLUMNS IN $t --> HAS n|bigint| ~ s|text|
            DESCRIBE $t_missing --> ERROR 42P01 ~ $t_missing
            USE $t_missing --> ERROR 3 ~ $t_missing
            REFRESH DATASOURCE nowhere --> ERROR ~ nowhere";
        session.check(script).await;

        index
            .put_mapping(json!({"properties": {"added": {"type": "ip"}}}))
            .await;
        let late = cluster.index("late", json!({})).await;
        let script = "REFRESH DATASOURCE es --> OK
                      DESCRIBE $t --> HAS added|inet|
                      SHOW TABLES LIKE '$late' --> HAS $late";
        session.with("late", &late).check(script).await;
    })
    .await;
}

#[tokio::test]
async fn psql_lists_and_describes_tables() {
    on_every_cluster(async |cluster| {
        let index = cluster
            .index(
                "psql",
                json!({"at": {"type": "date"}, "n": {"type": "integer"}}),
            )
            .await;
        let server = Server::start(&cluster).await;
        let psql = async |command: String| {
            let args = [
                "--no-psqlrc",
                "--no-align",
                "--tuples-only",
                "-c",
                &command,
                &server.url(),
            ];
            let output = Command::new("psql").args(args).output().await.unwrap();
            assert!(
                output.status.success(),
                "{}: {command}: {output:?}",
                cluster.kind
            );
            String::from_utf8(output.stdout).unwrap()
        };
        let tables = psql(r"\dt".into()).await;
        assert!(
            tables.contains(&format!("public|{index}|table|")),
            "{tables}"
        );
        assert_eq!(
            psql(format!(r"\d {index}")).await,
            "at|timestamp with time zone|||\nn|integer|||\n"
        );
    })
    .await;
}
