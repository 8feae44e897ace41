//! Past each limit comes a refusal that names it, and the connection or the server lives on.

use std::time::Duration;

use elastigres_tests::{
    Action, ClosedPort, Cluster, Kind, Launch, Proxy, Server, SqlError, eventually,
};
use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;

use crate::wire::Request::{Bind, Execute, Parse, Sync};
use crate::wire::Wire;

async fn limited(lines: &str) -> Server {
    Launch::source(&ClosedPort::reserve().url, &format!("[limits]\n{lines}"))
        .serve()
        .await
}

#[tokio::test]
async fn long_statements_and_messages_are_refused() {
    let server = limited("statement_size = '100kB'\nmessage_size = '200kB'").await;
    let session = server.connect().await;
    let select = |length| format!("SELECT length('{}')", "x".repeat(length));
    session
        .check(&format!(
            "{} --> 99000\n{} --> ERROR 54000 ~ limits.statement_size",
            select(99_000),
            select(3_000_000)
        ))
        .await;
    assert_eq!(
        SqlError::from(session.prepare(&select(150_000)).await.unwrap_err()).code,
        "54000"
    );
    let bind = async |length| {
        session
            .query_one("SELECT length($1)", &[&"x".repeat(length)])
            .await
    };
    assert!(
        SqlError::from(bind(250_000).await.unwrap_err())
            .to_string()
            .contains("limits.message_size")
    );
    assert_eq!(bind(150_000).await.unwrap().get::<_, i32>(0), 150_000);
}

#[tokio::test]
async fn deep_input_is_refused() {
    let closed = ClosedPort::reserve();
    let deep_json = "[".repeat(100_000) + &"]".repeat(100_000);
    let line = vec![b'x'; 70 << 20];
    let files: [(&str, &[u8]); 3] = [
        ("line.csv", &line),
        ("late.csv", &[b"a\nb\nc\nd\ne\n", &line[..], b"\n"].concat()),
        ("deep.json", &format!("{{\"a\": {deep_json}}}").into_bytes()),
    ];
    let session = Launch::url(&closed.url).importable(&files).session().await;
    session
        .check(&format!(
            "
        SELECT {}1{} --> ERROR 54001
        SELECT 1{} --> ERROR 54001
        SELECT 1{} --> ERROR 54001
        SELECT '{deep_json}'::jsonb --> ERROR 54001
        SELECT * FROM read_json('deep.json') --> ERROR ~ deep.json
        SELECT * FROM read_csv('line.csv') --> ERROR 54000 ~ 64 MB
        SELECT count(*) FROM read_csv('late.csv') --> ERROR 54000 ~ line 6
        SELECT 1 --> 1",
            "(".repeat(100_000),
            ")".repeat(100_000),
            " + 1".repeat(100_000),
            " UNION SELECT 1".repeat(100_000)
        ))
        .await;
}

#[tokio::test]
async fn connections_cursors_and_prepared_statements_are_counted() {
    let server =
        limited("connections = 2\ncursors = 2\nprepared_statements = 1\nlogin_time = '3s'").await;
    let (first, second) = (server.connect().await, server.connect().await);
    assert_eq!(server.connect_to("es").await.unwrap_err().code, "53300");
    drop(second);
    eventually("a seat is free again", async || {
        server.connect_to("es").await.is_ok()
    })
    .await;
    first
        .check(
            "
        DECLARE a CURSOR WITH HOLD FOR SELECT 1 --> OK
        DECLARE b CURSOR WITH HOLD FOR SELECT 2 --> OK
        DECLARE c CURSOR WITH HOLD FOR SELECT 3 --> ERROR 53400 ~ limits.cursors
        CLOSE a --> OK
        DECLARE c CURSOR WITH HOLD FOR SELECT 3 --> OK
        PREPARE p AS SELECT 1 --> OK
        PREPARE q AS SELECT 1 --> ERROR 53400 ~ limits.prepared_statements",
        )
        .await;

    let mut silent = TcpStream::connect(("127.0.0.1", server.port))
        .await
        .unwrap();
    let closed = tokio::time::timeout(Duration::from_secs(45), silent.read(&mut [0])).await;
    assert_eq!(closed.unwrap().unwrap(), 0);
}

#[tokio::test]
async fn a_query_over_the_memory_limit_spills_or_fails_alone() {
    let server = limited("memory = '32MB'").await;
    let many = "1,".repeat(1_000_000);
    let wide = "(SELECT n, repeat('x', 200) || n AS s FROM generate_series(1, 240000) n)";
    server.connect().await.check(&format!("
        SELECT count(*), min(length(s)) FROM (SELECT s, count(*) FROM {wide} t GROUP BY s) g --> 240000|201
        SELECT count(s) FROM (SELECT s FROM {wide} t ORDER BY s OFFSET 1) o --> 239999
        SELECT count(*) FROM {wide} a JOIN {wide} b USING (s) --> 240000
        SELECT count(a.s || b.s) FROM {wide} a JOIN {wide} b ON a.n * 0 = b.n * 0 --> ERROR 53200 ~ 32 MB ~ HINT
        SELECT length(string_agg(s, '')) FROM {wide} t --> ERROR 53200
        DECLARE c SCROLL CURSOR WITH HOLD FOR {wide} --> ERROR 53200 ~ SCROLL cursor
        CREATE TEMP TABLE kept AS {wide} --> ERROR 53200 ~ temporary table
        SELECT ARRAY[{many}1] --> ERROR 53200 ~ statement's text
        CREATE TEMP TABLE kept AS SELECT * FROM {wide} t WHERE n <= 140000 --> OK 140000
        SELECT count(*) FROM generate_series(1, 1000) a JOIN generate_series(1, 1000) b ON a = b --> 1000")).await;
}

#[tokio::test]
async fn rows_that_wait_for_the_client_count_against_the_memory_limit() {
    let cluster = Cluster::new(Kind::Es8);
    let (index, wide) = (
        cluster.reserve("returning"),
        "SELECT repeat('x', 1000) || n AS s FROM generate_series(1, 20000) n",
    );
    let server = Launch::source(&cluster.url, "[limits]\nmemory = '8MB'")
        .serve()
        .await;
    server
        .connect()
        .await
        .with("t", &index)
        .check(&format!(
            "
        CREATE TABLE $t (s text) --> OK
        INSERT INTO $t {wide} RETURNING s --> ERROR 53200 ~ RETURNING ~ written"
        ))
        .await;

    let mut wire = Wire::connect(&server.url()).await;
    wire.query(&format!("BEGIN; DECLARE c CURSOR FOR {wide}"))
        .await;
    let bind = Bind {
        portal: "",
        statement: "",
        formats: &[],
        values: &[],
        results: &[],
    };
    let replies = wire
        .exchange(&[Parse("", "FETCH ALL c", &[]), bind, Execute("", 1), Sync])
        .await;
    assert!(format!("{replies:?}").contains("53200"), "{replies:?}");
}

#[tokio::test]
async fn requests_to_a_cluster_wait_their_turn() {
    let index = Cluster::new(Kind::Es8).numbers("turns", 3).await;
    let proxy = Proxy::start(&index.cluster).await;
    let server = Launch::source(&proxy.url, "max_requests = 2").serve().await;
    let sum = async || {
        server
            .connect()
            .await
            .with("t", &index)
            .check("SELECT sum(n) FROM $t --> 6")
            .await
    };
    sum().await;
    proxy.take_log();
    let delay = Duration::from_millis(300);
    proxy.set_rule(move |_| Action::Delay(delay));
    futures::future::join_all((0..6).map(|_| sum())).await;
    let log = proxy.take_log();
    assert!(
        log.len() >= 6
            && log
                .windows(3)
                .all(|three| three[2].at - three[0].at >= delay)
    );
}
