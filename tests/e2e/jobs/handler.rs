//! The import handler's jobs: sources, SQL, targets and mistakes.

use elastigres_tests::{
    ClosedPort, Cluster, Kind, Launch, MariaDb, Postgres, on_every_cluster, test_env,
};
use serde_json::json;

use super::{documents, job};

const SHOP: &str = "
    CREATE TABLE teams (id int, title varchar(20));
    CREATE TABLE people (id int, nick varchar(20), active boolean, balance decimal(10,2), changed timestamp(0) NULL);
    CREATE TABLE seats (person int, team int);
    INSERT INTO teams VALUES (7, 'red');
    INSERT INTO seats VALUES (1, 7);
    INSERT INTO people VALUES (1, 'one', true, 10.50, '2024-01-01 00:00:00'), (2, NULL, false, NULL, '2024-01-02 00:00:00')";

const NESTED: &str = r#"
    WITH members AS (SELECT s.person, t.title AS teamTitle FROM Seats s JOIN Teams t ON t.id = s.team),
    pairs AS (SELECT p.id, struct(p.*) AS user, struct(m.*) AS membership FROM People p LEFT OUTER JOIN members m ON m.person = p.id),
    changed AS (SELECT id, first(user) AS user, collect_list(membership) AS memberShips FROM pairs
                WHERE user.changed BETWEEN "{lastRun}" AND "{thisRun}" GROUP BY id)
    SELECT 'people' AS type, user.id, user.nick, user.active = 1 AS isActive, user.balance, user.changed, memberShips FROM changed"#;

fn jdbc(url: &str, schema: &str) -> String {
    let tables = ["People", "Teams", "Seats"].map(|name| {
        format!(
            "{{ sparkTable = {name}, sourceTable = {} }}",
            name.to_lowercase()
        )
    });
    format!(
        r#"jdbc = [{{ jdbcUrl = "jdbc:{url}", driverClass = any, defaultSchema = "{schema}"
            auth {{ username = app, password = "{}" }}, tables = [{}] }}]"#,
        test_env("PASSWORD"),
        tables.join(", ")
    )
}

#[tokio::test]
async fn databases_give_nested_documents_on_every_cluster() {
    let mariadb = MariaDb::create(&format!("SET time_zone = '+00:00'; {SHOP}"));
    let postgres = Postgres::create().await;
    postgres.connect().await.run(SHOP).await;
    let sources = [
        jdbc(&mariadb.url, &mariadb.database),
        jdbc(&postgres.url.replace("postgres@", ""), "public"),
    ];
    let expected = [
        json!({"type": "people", "id": 1, "nick": "one", "isActive": true, "balance": 10.5, "changed": 1704067200000_i64, "memberShips": [{"person": 1, "teamTitle": "red"}]}),
        json!({"type": "people", "id": 2, "isActive": false, "changed": 1704153600000_i64, "memberShips": [{}]}),
    ];
    on_every_cluster(async |cluster| {
        for sources in &sources {
            let index = cluster.reserve("nested");
            let text = job(&index, sources, "", r#"settings { "es.mapping.id" = id }"#)
                .replace(r#"sqlQuery = """""""#, r#"sqlFile = "nested.sql""#)
                .replace("indexType = thing", r#"indexType = "{type}""#);
            let launch = Launch::empty()
                .env("TZ", "UTC")
                .file("jobs/job.conf", text)
                .file("jobs/nested.sql", NESTED);
            let output = launch.run("import", &["jobs/job.conf"]).await;
            assert!(output.succeeded().contains("2 rows"), "{output:?}");
            assert_eq!(
                output.stderr.contains("one type"),
                cluster.kind != Kind::Es5,
                "{output:?}"
            );
            assert_eq!(
                documents(&cluster, &index.name).await,
                expected,
                "{}",
                cluster.kind
            );
            let again = launch.run("import", &["jobs/job.conf"]).await;
            assert!(again.succeeded().contains(" 0 rows"), "{again:?}");
        }
    })
    .await;
}

#[tokio::test]
async fn a_cluster_is_a_source_under_its_query_and_rows_can_be_deleted() {
    let from = Cluster::new(Kind::Es6).numbers("from", 5).await;
    let to = Cluster::new(Kind::Os2).reserve("to");
    let source = |query: &str| {
        format!(
            r#"elasticsearch = [{{ nodes = ["{}"], tables = [{{ sparkTable = t, indexName = {from}, indexType = _doc, esQuery = {query} }}] }}]"#,
            from.cluster.url
        )
    };
    let launch = Launch::empty()
        .file(
            "add.conf",
            job(
                &to,
                &source("{ query { range { n { gt = 2 } } } }"),
                "SELECT n FROM t",
                "idField = n",
            ),
        )
        .file(
            "delete.conf",
            job(
                &to,
                &source(r#""?q=n:4""#),
                "SELECT n FROM t UNION ALL SELECT NULL",
                "idField = n, action = DELETE",
            ),
        );
    launch.run("import", &["add.conf"]).await.succeeded();
    launch.run("import", &["delete.conf"]).await.succeeded();
    assert_eq!(
        documents(&to.cluster, &to.name).await,
        [json!({"n": 3}), json!({"n": 5})]
    );
}

#[tokio::test]
async fn a_secured_target_takes_a_login_and_tls() {
    let index = Cluster::secured(Kind::Es8).reserve("secured");
    let password = test_env("PASSWORD");
    let text = |password: &str| {
        let login = format!(
            r#"enableSsl = true, basicAuth {{ username = admin, password = "{password}" }}, settings {{ "es.net.ssl.truststore.location" = "{}" }}, nodes"#,
            test_env("CA")
        );
        job(&index, "", "SELECT 1 AS n", "")
            .replace("nodes", &login)
            .replace("https://", "")
    };
    let launch = Launch::empty()
        .file("good.conf", text(&password))
        .file("bad.conf", text("not-the-password"));
    let refused = launch.run("import", &["bad.conf"]).await;
    refused.failed_with(&["bad.conf, line"]);
    assert!(!refused.stderr.contains("not-the-password"), "{refused:?}");
    launch.run("import", &["good.conf"]).await.succeeded();
    assert_eq!(index.count().await, 1);
}

#[tokio::test]
async fn a_dry_run_prints_the_sql_checks_connections_and_changes_nothing() {
    let index = Cluster::new(Kind::Es8).reserve("dry");
    let more = r#"settings { "es.nodes.wan.only" = true }"#;
    let launch = Launch::empty().file(
        "job.conf",
        job(&index, "", "SELECT '{lastRun}' AS since", more),
    );
    let output = launch.run("import", &["job.conf", "--dry-run"]).await;
    assert!(
        output.succeeded().contains("INSERT INTO")
            && output.stdout.contains("'1900-01-01 00:00:00.0'"),
        "{output:?}"
    );
    assert_eq!(
        output.stderr.matches("es.nodes.wan.only").count(),
        1,
        "{output:?}"
    );
    assert!(!index.exists().await);
    let closed = ClosedPort::reserve();
    let elsewhere = launch
        .run("import", &["job.conf", "--dry-run", "--url", &closed.url])
        .await;
    elsewhere.failed_with(&[closed.url.trim_start_matches("http://")]);
}

#[tokio::test]
async fn a_mistake_names_file_line_and_key() {
    let index = Cluster::new(Kind::Es8).reserve("mistake");
    let launch = Launch::empty().env("HOME", "/nowhere");
    for (sql, more, parts) in [
        (
            "SELECT 1 AS n",
            "idFeld = n",
            &[
                "job.conf, line 8, key importSteps[0].statements[0].idFeld",
                "idField",
            ][..],
        ),
        (
            "SELECT 1 AS n",
            "idField = ${HOME}",
            &["line 8", "${HOME} is not defined"],
        ),
        (
            "SELECT 1 AS n",
            r#"settings { "es.ser.writer.value.class" = x }"#,
            &["line 8", "not supported"],
        ),
        (
            "SELECT 1 AS n",
            r#"sqlFile = "x.sql""#,
            &["exactly one of sqlQuery and sqlFile"],
        ),
        ("SELECT 1 AS n", "action = delete", &["line 8", "idField"]),
        (
            "SELECT 1 AS n",
            r#"idField = "open"#,
            &["line 8", "not closed"],
        ),
        (
            "SELECT 1 AS n,\n\n absent",
            "",
            &["line 9", "sqlQuery", "absent"],
        ),
    ] {
        launch.write("job.conf", job(&index, "", sql, more));
        launch.run("import", &["job.conf"]).await.failed_with(parts);
    }
    assert!(!index.exists().await);
}

#[tokio::test]
async fn files_load_as_other_systems_save_them() {
    let index = Cluster::new(Kind::Es8).reserve("saved");
    let text = job(&index, "", "SELECT 'Zürich' AS city", "").replace('\n', "\r\n");
    let latin_1 = Vec::from_iter(text.chars().map(|letter| letter as u8));
    let utf_16 = format!("\u{feff}{text}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    for bytes in [format!("\u{feff}{text}").into_bytes(), latin_1, utf_16] {
        Launch::empty()
            .file("job.conf", bytes)
            .run("import", &["job.conf"])
            .await
            .succeeded();
    }
    assert_eq!(
        documents(&index.cluster, &index.name).await,
        vec![json!({"city": "Zürich"}); 3]
    );
}
