//! Startup and the simple protocol: several statements, transaction status and reported parameters.

use elastigres_tests::{Cluster, Kind, Server};

use super::Pair;
use crate::wire::Wire;

#[tokio::test]
async fn several_statements_share_a_message() {
    let mut pair = Pair::start().await;
    for sql in [
        "",
        " ; ;",
        "-- nothing but a comment",
        "SELECT 1; SELECT 'a' AS b, 2.5;; SELECT 3 WHERE false;",
        "SELECT ';' AS \";\"; /* ; */ SELECT $$;$$ -- ;",
        "SELECT FROM generate_series(1, 2)",
        "SET extra_float_digits = 2; SHOW extra_float_digits",
        "CREATE TEMP TABLE t (n int); INSERT INTO t VALUES (1), (2); SELECT sum(n) FROM t",
        "SELECT pg_advisory_unlock_all(); CLOSE ALL; UNLISTEN *; RESET ALL;",
    ] {
        pair.query(sql).await;
    }
    pair.refused("SELECT 1; SELECT missing; SELECT 3", "42703")
        .await;
    pair.finish();
}

#[tokio::test]
async fn a_message_is_parsed_whole_and_is_one_transaction() {
    let mut pair = Pair::start().await;
    for (sql, code) in [
        ("SET application_name = 'unparsed'; SELEC 2", "42601"),
        ("SET application_name = 'undone'; SELECT 1 / 0", "22012"),
        (
            "BEGIN; SET application_name = 'kept'; COMMIT; SELECT 1 / 0",
            "22012",
        ),
    ] {
        pair.refused(sql, code).await;
        pair.query("SHOW application_name").await;
    }
    pair.finish();
}

#[tokio::test]
async fn ready_for_query_tells_the_transaction_status() {
    let mut pair = Pair::start().await;
    for sql in ["COMMIT", "BEGIN", "BEGIN", "SAVEPOINT s"] {
        pair.query(sql).await;
    }
    pair.refused("SELECT 1 / 0", "22012").await;
    pair.refused("SELECT 1", "25P02").await;
    pair.query("").await;
    pair.query("ROLLBACK TO s").await;
    pair.query("RELEASE s").await;
    pair.refused("SELEC 1", "42601").await;
    pair.query("COMMIT").await;
    pair.refused("START TRANSACTION; SELECT 1 / 0; COMMIT", "22012")
        .await;
    pair.query("ROLLBACK; SELECT 1; BEGIN").await;
    pair.query("END").await;
    pair.finish();
}

#[tokio::test]
async fn commands_have_their_tags_and_notices() {
    let mut pair = Pair::start().await;
    for sql in [
        "CREATE TEMP TABLE t AS SELECT generate_series(1, 3) AS n",
        "CREATE TEMP TABLE IF NOT EXISTS t (n int)",
        "CREATE TEMP VIEW v AS SELECT n FROM t",
        "PREPARE p AS SELECT n FROM v ORDER BY n; EXECUTE p; DEALLOCATE p; DEALLOCATE ALL",
        "DECLARE c CURSOR WITH HOLD FOR VALUES (1), (2), (3); MOVE c; FETCH 5 FROM c; CLOSE c",
        "DROP VIEW v; TRUNCATE t; DROP TABLE t",
        "DROP TABLE IF EXISTS no_such_table",
        "DISCARD TEMP; DISCARD PLANS",
        "DISCARD ALL",
    ] {
        pair.query(sql).await;
    }
    pair.finish();
}

#[tokio::test]
async fn changed_parameters_are_reported() {
    let mut pair = Pair::start().await;
    for sql in [
        "SET TIME ZONE 'asia/tokyo'",
        "SET TIME ZONE 'Asia/Tokyo'",
        "SET application_name = 'report'",
        "SET extra_float_digits = 3",
        "SELECT set_config('TimeZone', 'Europe/Oslo', false)",
        "BEGIN; SET LOCAL timezone = 'America/Lima'",
        "COMMIT",
        "BEGIN; SET application_name = 'undone'",
        "ROLLBACK",
        "RESET application_name",
        "SET default_transaction_read_only = on",
        "DISCARD ALL",
    ] {
        pair.query(sql).await;
    }
    pair.finish();
}

#[tokio::test]
async fn startup_reports_what_drivers_read() {
    let pair = Pair::start().await;
    let (want, got) = (&pair.reference.parameters, &pair.product.parameters);
    for name in [
        "client_encoding",
        "server_encoding",
        "DateStyle",
        "IntervalStyle",
        "TimeZone",
        "integer_datetimes",
        "standard_conforming_strings",
        "application_name",
        "default_transaction_read_only",
        "in_hot_standby",
    ] {
        assert_eq!(got.get(name), Some(&want[name]), "{name}");
    }
    assert_eq!(got["session_authorization"], "tester");
    let major = got["server_version"].split('.').next().unwrap();
    assert!(major.parse::<u32>().unwrap() >= 15, "{got:?}");
}

#[tokio::test]
async fn startup_parameters_are_the_defaults_of_a_connection() {
    let mut pair = Pair::start().await;
    let startup = [
        ("timezone", "Europe/Oslo"),
        ("DateStyle", "ISO"),
        ("client_encoding", "'utf-8'"),
        ("options", r"-c statement_timeout=90s -c app.who=a\ b"),
    ];
    let connect = async |url: &str| Wire::connect_with(url, &startup).await.unwrap();
    pair.reference = connect(&pair.postgres.url).await;
    pair.product = connect(&pair.server.url()).await;
    assert_eq!(pair.product.parameters["TimeZone"], "Europe/Oslo");
    pair.query("SHOW statement_timeout; SHOW app.who").await;
    pair.query("SET timezone = 'UTC'").await;
    pair.query("RESET ALL; SELECT to_timestamp(0)").await;

    let bad_zone = Wire::connect_with(&pair.server.url(), &[("TimeZone", "Mars/Olympus")]).await;
    assert_eq!(bad_zone.err().unwrap().code, "22023");
    let no_database = Wire::connect_with(&pair.server.url_of("no_such_database"), &[]).await;
    assert_eq!(no_database.err().unwrap().code, "3D000");
    pair.finish();
}

#[tokio::test]
async fn connections_share_no_state() {
    let server = Server::start(&Cluster::new(Kind::Es8)).await;
    let (first, second) = (server.connect().await, server.connect().await);
    for sql in [
        "SET timezone = 'Asia/Tokyo'",
        "CREATE TEMP TABLE mine (n int)",
        "PREPARE mine AS SELECT 1",
        "DECLARE mine CURSOR WITH HOLD FOR SELECT 1",
        "BEGIN",
    ] {
        first.run(sql).await;
    }
    first.error("SELECT 1 / 0").await;
    let epoch = second.text("SELECT to_timestamp(0)").await;
    assert_eq!(epoch, "1970-01-01 00:00:00+00");
    assert_eq!(second.error("SELECT * FROM mine").await.code, "42P01");
    assert_eq!(second.error("EXECUTE mine").await.code, "26000");
    assert_eq!(second.error("FETCH mine").await.code, "34000");
    first.run("ROLLBACK").await;
    let pid = "SELECT pg_backend_pid()";
    assert_ne!(first.text(pid).await, second.text(pid).await);
}

#[tokio::test]
async fn an_error_points_into_the_message_and_hints_at_a_near_miss() {
    let server = Server::start(&Cluster::new(Kind::Es8)).await;
    let session = server.connect().await;
    session.run("CREATE TEMP TABLE staff (salary int)").await;
    for (sql, position, meant) in [
        ("SELECT salry FROM staff", 8, "salary"),
        ("SELECT 'é';\nSELECT salry FROM staff", 20, "salary"),
        ("SELECT * FROM staf", 15, "staff"),
        ("SELECT uper('a')", 8, "upper"),
    ] {
        let error = session.error(sql).await;
        assert_eq!(error.position, Some(position), "{sql}: {error}");
        let hint = error.hint.as_deref().unwrap_or_default();
        assert!(hint.contains(meant), "{sql}: {error}");
    }
}
