//! PostgreSQL, MariaDB and other clusters as sources.

use elastigres_tests::{
    ClosedPort, Cluster, Kind, Launch, MariaDb, Postgres, Session, eventually, test_env,
};
use serde_json::json;

async fn postgres(setup: &str) -> (Postgres, String) {
    let database = Postgres::create().await;
    database.connect().await.run(setup).await;
    let url = database.url.replace("postgres@", "");
    (database, url)
}

fn create_source(name: &str, url: &str, more: &str) -> String {
    let (kind, _) = url.split_once(':').unwrap();
    let password = test_env("PASSWORD");
    format!(
        "CREATE DATASOURCE {name} (type = '{kind}', url = '{url}', user = 'app', password = '{password}'{more})"
    )
}

/// A session in which the source `db` is the database at `url`.
async fn session(url: &str) -> Session {
    let session = Launch::cluster(&Cluster::new(Kind::Es8)).session().await;
    session.run(&create_source("db", url, "")).await;
    session
}

#[tokio::test]
async fn postgresql_values_arrive_exactly_and_survive_an_index() {
    let (database, url) = postgres(
        r#"CREATE TYPE mood AS ENUM ('sad', 'ok');
           CREATE TYPE pair AS (a int, b text);
           CREATE TABLE exact (id bigint, price numeric, x float8, r real, s text, b bool, day date, at timestamptz,
               local timestamp, t time, span interval, u uuid, bytes bytea, doc jsonb, tags text[], ns numeric[]);
           INSERT INTO exact VALUES (9007199254740993, 12345678901234567890123456789012345678901.50, 0.30000000000000004, 0.1,
               'Zürich 🙂', true, '1899-12-31', '2024-02-29 10:00:00.123456+02', '2024-02-29 10:00:00.000001', '23:59:59.999999',
               '1 mon 2 days 00:00:03', '123e4567-e89b-12d3-a456-426614174000', '\x00ff', '{"n": 1.10, "a": [null]}', '{b,NULL,""}', '{1.50}');
           INSERT INTO exact (id) VALUES (1);
           CREATE SCHEMA "Odd";
           CREATE TABLE "Odd"."a ""b""" AS SELECT 'ok'::mood AS m, int4range(1, 3) AS r, (1, 'x')::pair AS p"#,
    )
    .await;
    let reference = database.connect().await;
    let expected = reference.run("SELECT * FROM exact ORDER BY id").await;
    let copy = Cluster::new(Kind::Es8).reserve("exact");
    let session = session(&url).await.with("t", &copy);
    assert_eq!(
        session
            .run("SELECT * FROM db.public.exact ORDER BY id")
            .await,
        expected
    );
    let script = r#"
        SHOW TABLES IN db --> HAS exact
        SELECT * FROM db."Odd"."a ""b""" --> ok|[1,3)|{"a": 1, "b": "x"}
        SELECT * FROM db.absent --> ERROR 42P01 ~ absent
        INSERT INTO db.public.exact (id) VALUES (2) --> ERROR ~ db
        CREATE TABLE $t AS SELECT * FROM db.exact --> OK 2"#;
    session.check(script).await;
    // A date field holds milliseconds, and the document keeps the rest.
    let rounding = "UPDATE exact SET at = date_trunc('milliseconds', at), local = date_trunc('milliseconds', local)";
    reference.run(rounding).await;
    let expected = reference.run("SELECT * FROM exact ORDER BY id").await;
    assert_eq!(session.run("SELECT * FROM $t ORDER BY id").await, expected);
    session
        .check("SELECT _source ->> 'at' FROM $t WHERE b --> HAS 00.123456")
        .await;
    let fields = &copy.mapping().await["properties"];
    assert!(
        fields["at"]["type"].as_str().unwrap().starts_with("date"),
        "{fields}"
    );
    assert_eq!(fields["x"]["type"], "double");
}

#[tokio::test]
async fn mariadb_values_arrive_exactly() {
    let database = MariaDb::create(
        r#"SET time_zone = '+02:00', sql_mode = '';
           CREATE TABLE exact (big BIGINT UNSIGNED, flag TINYINT(1), one BIT(1), price DECIMAL(40,2), x DOUBLE, s TEXT, bytes BLOB,
               day DATE, zero DATETIME, local DATETIME(6), at TIMESTAMP(6) NULL, span TIME(1), doc JSON, e ENUM('a','b'), p POINT);
           INSERT INTO exact VALUES (18446744073709551615, 2, 1, 12345678901234567890123456789012345678.50, 0.30000000000000004e0,
               'Zürich 🙂', x'00ff', '2024-02-29', '0000-00-00', '2024-02-29 10:00:00.000001', '2024-02-29 10:00:00.123456',
               '-100:00:00.5', '{"n":1.10}', 'b', POINT(1, 2))"#,
    );
    let script = r#"
        SHOW TABLES IN db --> HAS exact
        SELECT big, flag, one, price, x FROM db.exact --> TYPES numeric|int2|bool|numeric|float8
        SELECT big, flag, one, price, x FROM db.exact --> 18446744073709551615|2|t|12345678901234567890123456789012345678.50|0.30000000000000004
        SELECT s, bytes, doc, e, p FROM db.exact --> Zürich 🙂|\x00ff|{"n": 1.10}|b|POINT(1 2)
        SELECT day, zero, local, at, span FROM db.exact --> TYPES date|timestamp|timestamp|timestamptz|interval
        SELECT day, zero, local, at, span FROM db.exact --> 2024-02-29|NULL|2024-02-29 10:00:00.000001|2024-02-29 08:00:00.123456+00|-100:00:00.5
        SELECT count(*) FROM db.exact WHERE zero IS NULL AND at = '2024-02-29 08:00:00.123456+00' --> 1
        SELECT count(*) FROM db.exact WHERE zero < '2000-01-01' --> 0
        SELECT * FROM db.absent --> ERROR 42P01 ~ absent"#;
    session(&database.url).await.check(script).await;
}

const PEOPLE: &str = "
    CREATE TABLE people (id int, name varchar(20), owed decimal(10,2), unread text);
    INSERT INTO people (id, name, owed) VALUES (1, 'ann', 1.50), (2, 'ANN', NULL), (3, 'ann ', 3), (4, 'o''b', 4), (5, NULL, 5);";

#[tokio::test]
async fn projections_and_safe_filters_are_sent_along() {
    let (_postgres, url) = postgres(PEOPLE).await;
    let mariadb = MariaDb::create(PEOPLE);
    // MariaDB's collation ignores case and trailing spaces; the answer must not.
    let script = r"
        SELECT id FROM db.people WHERE name = 'ann' --> 1
        SELECT id FROM db.people WHERE name IN ('ANN', 'o''b', '\') ORDER BY id --> 2; 4
        SELECT id FROM db.people WHERE name <> 'ann' ORDER BY id --> 2; 3; 4
        SELECT id FROM db.people WHERE name < 'a' --> 2
        SELECT id FROM db.people WHERE name = 'ANN' LIMIT 1 --> 2
        SELECT id FROM db.people WHERE owed <= 1.5 OR owed IS NULL ORDER BY id --> 1; 2
        SELECT count(*) FROM db.people WHERE id < 5000000000 --> 5
        EXPLAIN SELECT name FROM db.people WHERE id > 2 --> HAS Source Scan on db ~ WHERE ~ > ~ !unread ~ !owed
        EXPLAIN SELECT id FROM db.people WHERE name < 'a' --> HAS Source Scan on db ~ !WHERE
        EXPLAIN SELECT id FROM db.people LIMIT 2 --> HAS LIMIT 2";
    for url in [&url, &mariadb.url] {
        session(url).await.check(script).await;
    }
}

/// A view of `people` whose column `link` names the connection that reads it.
fn links(connection_id: &str) -> String {
    format!("{PEOPLE} CREATE VIEW links AS SELECT id, {connection_id} AS link FROM people;")
}

const LINK: &str = "SELECT link FROM db.links WHERE id = 1";

#[tokio::test]
async fn a_correlated_subquery_reuses_connections() {
    // More than a batch, so that the outer read is still open while the subqueries run.
    let parents = "CREATE TABLE parents AS SELECT seq % 20 + 1 AS n FROM";
    let (_postgres, url) = postgres(&format!(
        "{} {parents} generate_series(1, 20000) seq",
        links("pg_backend_pid()")
    ))
    .await;
    let mariadb = MariaDb::create(&format!(
        "{} {parents} seq_1_to_20000",
        links("CONNECTION_ID()")
    ));
    let query = "SELECT count(link), count(DISTINCT link) <= 2 FROM (
        SELECT (SELECT link FROM db.links WHERE id <= p.n ORDER BY id DESC LIMIT 1) AS link FROM db.parents p) found";
    let script = format!(
        "EXPLAIN {query} --> HAS Subquery for each distinct outer value
         {query} --> 20000|t"
    );
    for url in [&url, &mariadb.url] {
        session(url).await.check(&script).await;
    }
}

#[tokio::test]
async fn a_killed_idle_connection_is_replaced() {
    let (database, url) = postgres(&links("pg_backend_pid()")).await;
    let (admin, reader) = (database.connect().await, session(&url).await);
    let killed = reader.text(LINK).await;
    admin
        .check(&format!(
            "SELECT pg_terminate_backend({killed}, 30000) --> t"
        ))
        .await;
    assert_ne!(reader.text(LINK).await, killed);

    let mariadb = MariaDb::create(&links("CONNECTION_ID()"));
    let reader = session(&mariadb.url).await;
    let killed = reader.text(LINK).await;
    mariadb.run(&format!("KILL {killed}"));
    assert_ne!(reader.text(LINK).await, killed);
}

#[tokio::test]
async fn a_reused_connection_keeps_nothing_of_the_last_read() {
    let (_postgres, url) = postgres(&format!(
        "{} CREATE VIEW soil AS SELECT set_config('application_name', 'soiled', false) AS done;
         CREATE VIEW state AS SELECT (current_setting('application_name') = 'elastigres')::int AS clean",
        links("pg_backend_pid()")
    ))
    .await;
    let mariadb = MariaDb::create(&format!(
        "{} CREATE VIEW soil AS SELECT GET_LOCK(DATABASE(), 0) AS done;
         CREATE VIEW state AS SELECT IS_FREE_LOCK(DATABASE()) AS clean",
        links("CONNECTION_ID()")
    ));
    for url in [&url, &mariadb.url] {
        let reader = session(url).await;
        let link = reader.text(LINK).await;
        let script = format!(
            "SELECT done FROM db.soil --> OK
             SELECT clean FROM db.state --> 1
             {LINK} --> {link}"
        );
        reader.check(&script).await;
    }
}

#[tokio::test]
async fn failed_half_read_and_idle_connections_are_closed() {
    let (database, url) = postgres(&format!(
        "{} CREATE VIEW failing AS SELECT 1 / (id - 3) AS n FROM people;
         CREATE VIEW many AS SELECT generate_series(1, 10000000) AS n",
        links("pg_backend_pid()")
    ))
    .await;
    let (admin, reader) = (database.connect().await, session(&url).await);
    for unfinished in [
        "SELECT n FROM db.failing --> ERROR ~ division by zero",
        "SELECT n FROM db.many WHERE n % 2 = 0 LIMIT 1 --> 2",
    ] {
        let link = reader.text(LINK).await;
        reader.check(unfinished).await;
        assert_ne!(reader.text(LINK).await, link, "{unfinished}");
    }
    let open = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND usename = 'app'";
    eventually("every connection is closed", async || {
        admin.text(open).await == "0"
    })
    .await;
}

#[tokio::test]
async fn tls_modes_and_logins() {
    let (_postgres, url) = postgres(
        "CREATE VIEW link AS SELECT ssl::int AS tls FROM pg_stat_ssl WHERE pid = pg_backend_pid()",
    )
    .await;
    let mariadb = MariaDb::create(
        "CREATE VIEW link AS SELECT variable_value <> '' AS tls \
         FROM information_schema.session_status
         WHERE variable_name = 'Ssl_cipher'",
    );
    let (closed, password) = (ClosedPort::reserve(), test_env("PASSWORD"));
    let (trusted, authority) = (
        ", ca_file = 'ca.pem'",
        std::fs::read(test_env("CA")).unwrap(),
    );
    let server = Launch::url(&closed.url)
        .env("ELASTIGRES_LOG", "debug")
        .importable(&[("ca.pem", &authority)])
        .serve()
        .await;
    let session = server.connect().await.with("secret", &password);
    for url in [&url, &mariadb.url] {
        let (scheme, _) = url.split_once(':').unwrap();
        let source = |query: &str, more: &str| create_source("db", &format!("{url}{query}"), more);
        for (create, expected) in [
            (source("", ""), "1"),
            (source("?sslmode=disable", ""), "0"),
            (source("?sslmode=require", ""), "1"),
            (source("", ", verify_ssl = false"), "1"),
            (source("?sslmode=verify-ca", trusted), "1"),
            (source("?sslmode=verify-full", trusted), "1"),
            (
                source("?sslmode=verify-full", ""),
                "ERROR 08 ~ certificate ~ HINT ~ !$secret",
            ),
            (
                source("", "").replace(&password, "wrong-secret"),
                "ERROR 28 ~ db ~ HINT ~ !wrong-secret",
            ),
            (
                create_source(
                    "db",
                    &format!("{}/x", closed.url.replace("http", scheme)),
                    "",
                ),
                "ERROR 08 ~ db ~ !$secret",
            ),
        ] {
            let script = format!(
                "{create} --> OK\nSELECT tls FROM db.link --> {expected}\nDROP DATASOURCE db --> OK"
            );
            session.check(&script).await;
        }
    }
    let log = server.log();
    let leak = log
        .lines()
        .find(|line| line.contains(&password) || line.contains("wrong-secret"));
    assert_eq!(leak, None);
}

#[tokio::test]
async fn a_file_two_databases_and_a_cluster_join_in_one_import() {
    let (_postgres, url) = postgres(PEOPLE).await;
    let mariadb = MariaDb::create(PEOPLE);
    let cluster = Cluster::new(Kind::Es8);
    let (numbers, joined) = (
        cluster.numbers("joined", 4).await,
        cluster.reserve("joined"),
    );
    let password = test_env("PASSWORD");
    let config = format!(
        "[sources.shop]\ntype = 'postgresql'\nurl = 'jdbc:{}'
         [sources.crm]\ntype = 'mariadb'\nurl = '{}'\nuser = 'app'\npassword_env = 'CRM'",
        url.replace("://", &format!("://app:{password}@")),
        mariadb.url
    );
    let launch = Launch::source(&cluster.url, &config).env("CRM", &password);
    let server = launch
        .importable(&[("towns.csv", b"id,town\n1,Oslo\n4,Lima\n5,Rome\n")])
        .serve()
        .await;
    let script = format!(
        "INSERT INTO $joined SELECT s.name, c.owed, f.town AS \"home.town\" \
         FROM shop.public.people s
             JOIN crm.people c USING (id) JOIN read_csv('towns.csv') f USING (id) JOIN $t ON n = id --> OK 2
         SELECT name, owed, _source -> 'home' FROM $joined ORDER BY 1 --> ann|1.50|{{\"town\": \"Oslo\"}}; o'b|4.00|{{\"town\": \"Lima\"}}
         EXPLAIN SELECT * FROM shop.people, crm.people c --> HAS shop ~ crm ~ !{password}
         DROP DATASOURCE shop --> ERROR ~ configured
         CREATE DATASOURCE x (type = 'hive', url = 'x') --> ERROR 0A000 ~ hive
         CREATE DATASOURCE x (type = 'mysql') --> ERROR 22023 ~ url
         {0} --> OK
         {0} --> ERROR 42710
         SHOW DATASOURCES --> ANY ORDER es; shop; crm; mine",
        create_source("mine", &url, "")
    );
    let session = server
        .connect()
        .await
        .with("t", &numbers)
        .with("joined", &joined);
    session.check(&script).await;
    server
        .connect()
        .await
        .check("SHOW DATASOURCES --> ANY ORDER es; shop; crm")
        .await;
}

#[tokio::test]
async fn whole_documents_are_copied_from_each_version_to_the_next() {
    let first = Cluster::new(Kind::Es5)
        .index("copied", json!({"n": {"type": "long"}}))
        .await;
    first
        .insert(
            (1..=25)
                .map(|n| format!(r#"{{"n":"{n}","o":{{"a":["x"],"none":null}},"price":1.10}}"#)),
        )
        .await;
    let copies = Vec::from_iter(
        Cluster::all()[1..]
            .iter()
            .map(|cluster| cluster.reserve("copied")),
    );
    let all = "SELECT _id, _source FROM $t ORDER BY 1";
    let expected = first.session().await.run(all).await;
    for (from, to) in std::iter::once(&first).chain(&copies).zip(&copies) {
        let session = to
            .session()
            .await
            .with("from", from)
            .with("url", &from.cluster.url);
        let script = "
            CREATE DATASOURCE old (type = 'elasticsearch', url = '$url') --> OK
            SET es.scroll.size = 10 --> OK
            INSERT INTO $t (_id, _source) SELECT _id, _source FROM old.public.$from --> OK 25";
        session.check(script).await;
        assert_eq!(session.run(all).await, expected, "{}", to.cluster.kind);
    }
}
