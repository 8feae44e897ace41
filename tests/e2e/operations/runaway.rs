//! Statements that would compute for hours, or fill the machine, in each shape of plan.

use std::time::Duration;

use elastigres_tests::{ClosedPort, Launch, Server, Session, eventually};
use tokio::time::timeout;

use crate::wire::Request::Query;
use crate::wire::Wire;

/// Each gives a column `s`, and takes hours between two of its batches or before the first.
const ENDLESS_WORK: [&str; 10] = [
    "SELECT a::text s FROM generate_series(1, 100000) a JOIN generate_series(1, 100000) b
     ON md5(a::text || b::text) = 'x'",
    "SELECT a::text s FROM generate_series(1, 300000) a JOIN generate_series(1, 9000000) b
     ON a < b AND a > b",
    "SELECT a::text s FROM (SELECT a, 0 * a k FROM generate_series(1, 300000) a) l
     JOIN (SELECT b, 0 * b k FROM generate_series(1, 9000000) b) r
     ON l.k = r.k AND a < b AND a > b",
    r"SELECT (repeat('a', 16) || g ~ '^(a*)*\1b')::text s FROM generate_series(1, 9000000) g",
    "SELECT power(g + 0.5, 300.5::numeric(1000, 900))::text s FROM generate_series(1, 900000) g",
    "SELECT (repeat('a', 900000) || g ILIKE '%' || repeat('a', 90000) || '_b')::text s
     FROM generate_series(1, 2) g",
    "SELECT (a @> a)::text s FROM (SELECT array_agg(g) a FROM generate_series(1, 200000) g) t",
    "SELECT (sum(g::float8) OVER (ORDER BY g
     ROWS BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING))::text s
     FROM generate_series(1, 100000) g",
    "SELECT (SELECT max(h) FROM generate_series(g, 900000) h)::text s
     FROM generate_series(1, 900000) g",
    "WITH RECURSIVE r (n) AS (SELECT 1 UNION ALL SELECT n FROM r) SELECT max(n)::text s FROM r",
];

/// Each reads all of `$rows`, which has a column `s`.
const SPILLING: [&str; 8] = [
    "SELECT count(s) FROM (SELECT s FROM ($rows) t ORDER BY s OFFSET 1) o",
    "SELECT count(*) FROM (SELECT s, count(*) FROM ($rows) t GROUP BY s) g",
    "SELECT count(*) FROM (SELECT DISTINCT s FROM ($rows) t) d",
    "SELECT count(DISTINCT s) FROM ($rows) t",
    "SELECT count(s) FROM (SELECT DISTINCT ON (s) s FROM ($rows) t ORDER BY s) d",
    "SELECT count(n) FROM (SELECT count(*) OVER (PARTITION BY s) n FROM ($rows) t) w",
    "SELECT count(*) FROM ($rows) a JOIN ($rows) b USING (s)",
    "WITH w AS (SELECT s, random() FROM ($rows) t) SELECT count(s) FROM w WHERE EXISTS (TABLE w)",
];
const HOLDING: [&str; 7] = [
    "SELECT max(n) FROM (SELECT s, count(s) OVER () n FROM ($rows) t) w",
    "SELECT max(n) FROM (SELECT lag(s) OVER () n FROM ($rows) t) w",
    "SELECT jsonb_agg(ARRAY[s]) IS NULL FROM ($rows) t",
    "SELECT 'x' NOT IN ($rows)",
    "SELECT ARRAY($rows) IS NULL",
    "SELECT count(s) FROM generate_series(1, 2) g, LATERAL (SELECT s || g s FROM ($rows) t) l",
    "CREATE TEMP TABLE kept AS $rows",
];

/// Far longer than stopping takes, and far shorter than the work.
const PATIENCE: Duration = Duration::from_secs(30);

async fn server_with(memory: &str) -> Server {
    let limits = format!("[limits]\nmemory = '{memory}'\ndrain_time = '1s'");
    Launch::source(&ClosedPort::reserve().url, &limits)
        .serve()
        .await
}

fn wide_rows(count: u64) -> String {
    format!("SELECT repeat('x', 200) || n AS s FROM generate_series(1, {count}) n")
}

/// The time that the server has computed, in the kernel's units.
fn processor_ticks(server: &Server) -> String {
    let status = std::fs::read_to_string(format!("/proc/{}/stat", server.pid())).unwrap();
    status.split(' ').nth(13).unwrap().to_owned()
}

async fn busy_statements(observer: &Session) -> String {
    let others = "state = 'active' AND pid <> pg_backend_pid()";
    observer
        .text(&format!(
            "SELECT count(*) FROM pg_stat_activity WHERE {others}"
        ))
        .await
}

#[tokio::test]
async fn a_timeout_stops_any_work_under_any_operator() {
    let server = server_with("1GB").await;
    let session = server.connect().await;
    session.run("SET statement_timeout = 250").await;
    // Each kind of work meets some operators, and each operator some kinds of work.
    let shapes = SPILLING
        .iter()
        .chain(&HOLDING)
        .cycle()
        .take(3 * ENDLESS_WORK.len());
    for (shape, work) in shapes.zip(ENDLESS_WORK.iter().cycle()) {
        let sql = shape.replace("$rows", work);
        let error = timeout(PATIENCE, session.error(&sql)).await.expect(&sql);
        assert_eq!(error.code, "57014", "{sql}: {error}");
    }
    eventually("no task computes on", async || {
        let before = processor_ticks(&server);
        tokio::time::sleep(Duration::from_millis(200)).await;
        processor_ticks(&server) == before
    })
    .await;
}

#[tokio::test]
async fn what_cannot_spill_fails_at_the_memory_limit_and_gives_all_back() {
    let server = server_with("32MB").await;
    let session = server.connect().await;
    for shape in HOLDING {
        let error = session
            .error(&shape.replace("$rows", &wide_rows(300_000)))
            .await;
        assert_eq!(error.code, "53200", "{shape}: {error}");
    }
    let nearly_all = format!(
        "CREATE TEMP TABLE kept AS {} --> OK 140000",
        wide_rows(140_000)
    );
    session.check(&nearly_all).await;
    let small_sort = "SELECT n FROM generate_series(1, 3) n ORDER BY n DESC --> 3; 2; 1";
    server.connect().await.check(small_sort).await;
}

#[tokio::test]
async fn what_spills_leaves_no_file_even_if_the_server_is_killed() {
    let folder = tempfile::tempdir().unwrap();
    let launch = Launch::source(&ClosedPort::reserve().url, "[limits]\nmemory = '32MB'");
    let server = launch
        .env("TMPDIR", folder.path().to_str().unwrap())
        .serve()
        .await;
    let session = server.connect().await;
    let counts = std::iter::once("299999").chain(std::iter::repeat("300000"));
    for (shape, count) in SPILLING.iter().zip(counts) {
        assert_eq!(
            session
                .text(&shape.replace("$rows", &wide_rows(300_000)))
                .await,
            count
        );
    }

    let documents = "SELECT repeat('x', 1000000) || n AS s FROM generate_series(1, 100) n";
    assert_eq!(
        session.text(&SPILLING[0].replace("$rows", documents)).await,
        "99"
    );

    let mut wire = Wire::connect(&server.url()).await;
    wire.send(&[Query(
        &SPILLING[0].replace("$rows", &wide_rows(1_000_000_000)),
    )])
    .await;
    eventually("it spills", async || {
        let handles = std::fs::read_dir(format!("/proc/{}/fd", server.pid())).unwrap();
        let mut files = handles.filter_map(|handle| std::fs::read_link(handle.ok()?.path()).ok());
        files.any(|file| file.starts_with(folder.path()))
    })
    .await;
    server.signal("KILL").await;
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 0);
}

#[tokio::test]
async fn others_are_served_while_more_statements_compute_than_there_are_cores() {
    let mut server = server_with("1GB").await;
    let count = std::thread::available_parallelism().unwrap().get() + 3;
    let mut wires = Vec::new();
    for at in (0..count).rev() {
        // Every second one is shared among the cores.
        let shape = [SPILLING[1], "$rows"][at % 2];
        let mut wire = Wire::connect(&server.url()).await;
        wire.send(&[Query(&shape.replace("$rows", ENDLESS_WORK[[3, 0][at % 2]]))])
            .await;
        wires.push(wire);
    }
    let observer = timeout(PATIENCE, server.connect()).await.unwrap();
    let leaves = async |left: usize, what| {
        let settles = eventually(what, async || {
            busy_statements(&observer).await == left.to_string()
        });
        timeout(PATIENCE, settles).await.expect(what)
    };
    leaves(count, "all run").await;
    wires.pop();
    leaves(count - 1, "a lost client stops its statement").await;
    observer
        .run(&format!("SELECT pg_cancel_backend({})", wires[0].key.0))
        .await;
    observer
        .run(&format!("SELECT pg_terminate_backend({})", wires[1].key.0))
        .await;
    leaves(count - 3, "two more are stopped").await;
    server.signal("TERM").await;
    assert!(timeout(PATIENCE, server.ended()).await.unwrap());
}

#[tokio::test]
async fn nesting_and_unnesting_cost_in_proportion() {
    let nested = |wrap: fn(String, usize) -> String| (1..=40).fold("g".to_owned(), wrap);
    let coalesces = nested(|inner, at| format!("coalesce(nullif({inner}, {at}), {at} + 1)"));
    let cases =
        nested(|inner, at| format!("CASE {inner} WHEN -1 THEN 0 WHEN {at} THEN {at} + 1 END"));
    let script = format!(
        "SET statement_timeout = '30s' --> OK
         SELECT {coalesces} FROM generate_series(1, 50, 49) g --> 41; 50
         SELECT {cases} FROM generate_series(1, 2) g --> 41; NULL
         SELECT count(*) FROM unnest(ARRAY(SELECT generate_series(1, 300000))) --> 300000
         SELECT count(*) FROM (SELECT jsonb_agg(g) j FROM generate_series(1, 300000) g) t,
         jsonb_array_elements(j) --> 300000"
    );
    server_with("128MB")
        .await
        .connect()
        .await
        .check(&script)
        .await;
}
