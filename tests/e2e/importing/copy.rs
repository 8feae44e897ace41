//! COPY FROM STDIN, fed with what a real PostgreSQL writes.

use std::pin::pin;

use bytes::Bytes;
use elastigres_tests::{Cluster, Kind, Launch, Postgres, Session, SqlError};
use futures::{SinkExt, TryStreamExt};
use tokio::process::Command;

/// Sends `data` in pieces that end in the middle of rows and characters.
async fn copy_in(session: &Session, sql: &str, data: &[u8]) -> Result<u64, SqlError> {
    let mut sink = pin!(session.copy_in(&session.expand(sql)).await?);
    for piece in data.chunks(3) {
        sink.send(Bytes::copy_from_slice(piece)).await?;
    }
    Ok(sink.finish().await?)
}

#[tokio::test]
async fn each_format_carries_postgresqls_rows() {
    const TABLE: &str =
        "CREATE TABLE $t (n bigint, s text, x numeric, at timestamptz, tags text[], doc jsonb)";
    const ALL: &str = "SELECT * FROM $t ORDER BY n";
    let postgres = Postgres::create().await;
    let reference = postgres.connect().await.with("t", "t");
    reference.run(TABLE).await;
    let rows = r#"INSERT INTO $t VALUES (1, E'a\tb\n"c",\\é', 1.50, '2024-02-29 10:00:00.123+00', '{a,NULL}', '{"k": [1]}'),
                  (2, '', NULL, NULL, '{}', NULL), (3, NULL, -0.1, NULL, NULL, NULL), (4, '\.', 0, NULL, NULL, NULL)"#;
    reference.run(rows).await;
    for options in [
        "FORMAT text",
        "FORMAT binary",
        "FORMAT csv",
        "FORMAT csv, HEADER, DELIMITER ';', NULL 'NA'",
    ] {
        let data = reference
            .copy_out(&format!("COPY t TO STDOUT ({options})"))
            .await
            .unwrap();
        let data: Vec<Bytes> = data.try_collect().await.unwrap();
        let index = Cluster::new(Kind::Es8).reserve("copy");
        let session = index.session().await;
        session.run(TABLE).await;
        let written = copy_in(
            &session,
            &format!("COPY $t FROM STDIN ({options})"),
            &data.concat(),
        )
        .await;
        assert_eq!(written, Ok(4), "{options}");
        assert_eq!(
            session.run(ALL).await,
            reference.run(ALL).await,
            "{options}"
        );
    }
}

#[tokio::test]
async fn bad_data_is_an_error_and_the_connection_lives_on() {
    let index = Cluster::new(Kind::Es8).numbers("copy", 0).await;
    let session = index.session().await;
    for (sql, data, code, culprit) in [
        ("COPY $t (n) FROM STDIN", &b"1\noops\n"[..], "22P02", "oops"),
        ("COPY $t (n) FROM STDIN", b"1\t2\n", "22P04", "extra"),
        (
            "COPY $t (n) FROM STDIN (FORMAT csv)",
            b"\"1\n",
            "22P04",
            "unterminated",
        ),
        (
            "COPY $t (n) FROM STDIN (FORMAT binary)",
            b"not a binary copy at all",
            "22P04",
            "signature",
        ),
    ] {
        let error = copy_in(&session, sql, data).await.unwrap_err();
        assert!(
            error.code == code && error.to_string().contains(culprit),
            "{sql}: {error}"
        );
        session.check("SELECT 1 --> 1").await;
    }
    let refused = "COPY $t (m) FROM STDIN --> ERROR 42703 ~ m
                   COPY $t_absent FROM STDIN --> ERROR 42P01 ~ _absent";
    session.check(refused).await;
    // Dropping the sink sends CopyFail.
    drop(
        session
            .copy_in::<_, Bytes>(&session.expand("COPY $t (n) FROM STDIN"))
            .await
            .unwrap(),
    );
    session.check("SELECT 1 --> 1").await;
}

#[tokio::test]
async fn from_psql_and_from_the_sql_commands_input() {
    let index = Cluster::new(Kind::Es8).numbers("copy", 0).await;
    let launch = || Launch::cluster(&index.cluster).file("stdin", "n\n1\n2\n");
    let sql = format!("COPY {index} (n) FROM STDIN (FORMAT csv, HEADER)");
    let output = launch().run("sql", &["-c", &sql]).await;
    assert!(output.success, "{output:?}");

    let server = launch().serve().await;
    let command = format!(r"\copy {index} (n) from 'stdin' csv header");
    let mut psql = Command::new("psql");
    psql.args(["--no-psqlrc", "-c", &command, &server.url()])
        .current_dir(server.folder());
    let output = psql.output().await.unwrap();
    assert_eq!(output.stdout, b"COPY 2\n", "{output:?}");
    assert_eq!(index.count().await, 4);
}
