//! The extended protocol: statements, portals and recovery from errors.

use super::{Pair, bind};
use crate::wire::Reply;
use crate::wire::Request::{self, *};

const SERIES: &str = "SELECT n FROM generate_series(1, 5) n";

fn once<'a>(sql: &'a str, values: &'a [Option<&'a [u8]>]) -> [Request<'a>; 5] {
    Request::once(sql, &[], values, &[])
}

#[tokio::test]
async fn describe_tells_the_types_of_parameters_and_columns() {
    let mut pair = Pair::start().await;
    pair.query("CREATE TEMP TABLE t (n int, big bigint, s text, v varchar(5), at timestamptz, tags text[], j jsonb)")
        .await;
    let cases: &[(&str, &[u32])] = &[
        ("SELECT $1", &[]),
        ("SELECT $1, $2, $3", &[21, 0, 1043]),
        ("SELECT $1 + 1, $2::date, $3 || 'x', $4 * 1.5", &[]),
        ("SELECT * FROM t WHERE n = $1 AND $2 < big AND s = $3", &[]),
        ("SELECT n FROM t WHERE n = $1 AND v = $2", &[20, 705]),
        ("SELECT n FROM t WHERE at BETWEEN $1 AND $2", &[]),
        ("SELECT n FROM t WHERE at > now() - $1::interval", &[]),
        ("SELECT n FROM t WHERE n IN ($1, $2) OR s LIKE $3", &[]),
        ("SELECT n FROM t WHERE big = ANY($1) OR $2 = ANY(tags)", &[]),
        ("SELECT j ->> $1 FROM t WHERE j @> $2 AND tags && $3", &[]),
        ("SELECT coalesce($1, n), date_trunc($2, at) FROM t", &[]),
        ("SELECT CASE WHEN $1 THEN big ELSE $2 END FROM t", &[]),
        ("SELECT n FROM t WHERE $2 LIMIT $1 OFFSET $3", &[]),
        ("SELECT count(*), avg(n) FROM t HAVING sum(n) > $1", &[]),
        ("SELECT (SELECT max(n) FROM t WHERE big > $1)", &[]),
        ("SELECT 1", &[23]),
        ("INSERT INTO t (n, at, tags) VALUES ($1, $2, $3)", &[]),
        ("SHOW timezone", &[]),
        ("SET application_name = 'not yet'", &[]),
        ("BEGIN", &[]),
        ("", &[]),
    ];
    for (sql, types) in cases {
        let requests = [Parse("", sql, types), DescribeStatement(""), Sync];
        pair.exchange(&requests, &[]).await;
    }
    pair.finish();
}

#[tokio::test]
async fn every_kind_of_statement_can_be_executed() {
    let mut pair = Pair::start().await;
    for sql in [
        "",
        "SET timezone = 'Asia/Tokyo'",
        "SHOW timezone",
        "BEGIN",
        "CREATE TEMP TABLE t AS SELECT 1 AS n",
        "PREPARE p AS SELECT n FROM t",
        "EXECUTE p",
        "SELECT n FROM t WHERE false;",
        "COPY t TO STDOUT",
        "COMMIT",
        "DISCARD ALL",
    ] {
        pair.exchange(&once(sql, &[]), &[]).await;
    }
    pair.finish();
}

#[tokio::test]
async fn a_named_statement_runs_many_times_and_sees_the_present() {
    let mut pair = Pair::start().await;
    let sql = "SELECT $1::int * 2, to_timestamp($1)::date";
    pair.exchange(&[Parse("s", sql, &[]), Sync], &[]).await;
    let twice = [
        bind("", "s", &[Some(b"21")]),
        Execute("", 0),
        bind("", "s", &[None]),
        Execute("", 0),
        Sync,
    ];
    pair.exchange(&twice, &[]).await;
    pair.query("SET timezone = 'America/Lima'").await;
    pair.exchange(&twice, &[]).await;
    pair.query("EXECUTE s(4); DEALLOCATE s").await;
    pair.exchange(&twice, &["26000"]).await;
    pair.exchange(&[Parse("s", sql, &[]), Sync], &[]).await;
    pair.query("DISCARD ALL").await;
    pair.exchange(&twice, &["26000"]).await;
    pair.finish();
}

#[tokio::test]
async fn an_error_skips_everything_up_to_sync() {
    let mut pair = Pair::start().await;
    for (sql, values, code) in [
        ("SELEC 1", &[][..], "42601"),
        ("SELECT 1; SELECT 2", &[], "42601"),
        ("SELECT missing", &[], "42703"),
        ("SELECT $1::int", &[], "08P01"),
        ("SELECT $1::int", &[Some(&b"x"[..])], "22P02"),
        ("SELECT $1::text", &[Some(b"\xff")], "22021"),
        ("SELECT 1 / n FROM generate_series(0, 0) n", &[], "22012"),
    ] {
        let good = once("SELECT 'next'", &[]);
        let pipeline = [&once(sql, values)[..4], &good, &good].concat();
        pair.exchange(&pipeline, &[code]).await;
    }
    for (requests, code) in [
        (&[DescribeStatement("missing"), Sync][..], "26000"),
        (&[DescribePortal("missing"), Sync], "34000"),
        (&[Execute("missing", 0), Sync], "34000"),
        (
            &[Parse("s", SERIES, &[]), Parse("s", SERIES, &[]), Sync],
            "42P05",
        ),
        (&[bind("p", "s", &[]), bind("p", "s", &[]), Sync], "42P03"),
        (&[CloseStatement("s"), bind("", "s", &[]), Sync], "26000"),
    ] {
        pair.exchange(requests, &[code]).await;
    }
    let close_nothing = [CloseStatement("missing"), ClosePortal("missing"), Sync];
    pair.exchange(&close_nothing, &[]).await;
    pair.finish();
}

#[tokio::test]
async fn an_error_fails_the_transaction() {
    let mut pair = Pair::start().await;
    pair.query("BEGIN").await;
    pair.exchange(&once("SELECT missing", &[]), &["42703"])
        .await;
    pair.exchange(&once("SELECT 1", &[]), &["25P02"]).await;
    pair.exchange(&once("ROLLBACK", &[]), &[]).await;
    pair.finish();
}

#[tokio::test]
async fn portals_are_suspended_and_resumed() {
    let mut pair = Pair::start().await;
    pair.query("BEGIN").await;
    for requests in [
        &[Parse("s", SERIES, &[]), bind("a", "s", &[]), Sync][..],
        &[Execute("a", 2), bind("b", "s", &[]), Execute("b", 1), Sync],
        &[Query("SELECT 'in between'")],
        &[DescribePortal("a"), Execute("a", 2), Execute("b", 0), Sync],
        &[Execute("a", 2), DescribePortal("a"), Execute("a", 2), Sync],
        &[ClosePortal("a"), bind("a", "s", &[]), Execute("a", 1), Sync],
        &[Query("FETCH 2 FROM a; COMMIT")],
    ] {
        pair.exchange(requests, &[]).await;
    }
    pair.exchange(&[Execute("a", 1), Sync], &["34000"]).await;

    // Outside a transaction, Sync ends the portal.
    let outside = [bind("a", "s", &[]), Execute("a", 1), Execute("a", 1), Sync];
    pair.exchange(&outside, &[]).await;
    pair.exchange(&[Execute("a", 1), Sync], &["34000"]).await;
    pair.finish();
}

#[tokio::test]
async fn row_limits_cut_across_batches() {
    let mut pair = Pair::start().await;
    let sql = "SELECT generate_series(1, 20000)";
    let start = [Parse("", sql, &[]), bind("", "", &[])];
    let requests = [&start[..], &[Execute("", 7001); 3], &[Sync]].concat();
    pair.exchange(&requests, &[]).await;
    pair.finish();
}

#[tokio::test]
async fn a_cursor_takes_parameters_and_describes_its_fetch() {
    let mut pair = Pair::start().await;
    pair.query("BEGIN").await;
    let declare = "DECLARE c CURSOR WITH HOLD FOR SELECT n, $1::text AS tag FROM generate_series(1, $2::int) n";
    pair.exchange(&once(declare, &[Some(b"x"), Some(b"5")]), &[])
        .await;
    pair.exchange(&[DescribePortal("c"), Sync], &[]).await;
    let prepare = [Parse("f", "FETCH 2 c", &[]), DescribeStatement("f"), Sync];
    pair.exchange(&prepare, &[]).await;
    let fetch = [bind("", "f", &[]), Execute("", 0), Sync];
    pair.exchange(&fetch, &[]).await;
    pair.query("COMMIT").await;
    for _ in 0..3 {
        pair.exchange(&fetch, &[]).await;
    }
    pair.finish();
}

#[tokio::test]
async fn flush_delivers_replies_without_sync() {
    let mut pair = Pair::start().await;
    for wire in [&mut pair.reference, &mut pair.product] {
        wire.send(&[
            Parse("", SERIES, &[]),
            bind("", "", &[]),
            Execute("", 1),
            Flush,
        ])
        .await;
        for expected in [
            Reply::Other("ParseComplete".into()),
            Reply::Other("BindComplete".into()),
            Reply::Row(vec![Some("1".into())]),
            Reply::Other("PortalSuspended".into()),
        ] {
            assert_eq!(wire.receive().await, expected);
        }
    }
    pair.exchange(&[Execute("", 0), Sync], &[]).await;
    pair.finish();
}

#[tokio::test]
async fn a_bound_write_sees_what_was_written_before_it_runs() {
    let mut pair = Pair::start().await;
    pair.query("CREATE TEMP TABLE t AS SELECT 1 AS n").await;
    let bind = |portal, statement| Bind {
        portal,
        statement,
        formats: &[],
        values: &[],
        results: &[],
    };
    let requests = [
        Parse("add", "INSERT INTO t VALUES (2)", &[]),
        Parse("double", "UPDATE t SET n = n * 2 RETURNING n", &[]),
        bind("first", "add"),
        bind("second", "double"),
        Execute("first", 0),
        Execute("second", 0),
        Sync,
    ];
    pair.exchange(&requests, &[]).await;
    pair.query("SELECT n FROM t").await;
    pair.finish();
}

#[tokio::test]
async fn describe_tells_the_types_of_a_write() {
    let mut pair = Pair::start().await;
    pair.query("CREATE TEMP TABLE t (id int PRIMARY KEY, big bigint, s text)")
        .await;
    for sql in [
        "UPDATE t SET big = $2, s = $3 WHERE id = $1 RETURNING id + $4, s",
        "UPDATE t SET big = $1 WHERE id = $1",
        "DELETE FROM t WHERE big > $1 RETURNING *",
        "INSERT INTO t VALUES ($2) ON CONFLICT (id) DO UPDATE SET big = $1 WHERE t.s = $3",
        "MERGE INTO t USING (SELECT 1) v ON id = $1 WHEN MATCHED AND $2 THEN UPDATE SET s = $3
         WHEN NOT MATCHED THEN INSERT VALUES ($1, $4)",
        "EXPLAIN UPDATE t SET big = $1",
    ] {
        pair.exchange(&[Parse("", sql, &[]), DescribeStatement(""), Sync], &[])
            .await;
    }
    pair.finish();
}
