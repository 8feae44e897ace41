//! A server with two worker processes. `differential` compares their answers with PostgreSQL's.

use elastigres_tests::{
    Action, Cluster, Index, Kind, Launch, Proxy, Server, Session, eventually, on_every_cluster,
    test_env,
};
use futures::future::join_all;
use serde_json::json;

const ROWS: usize = 3000;
const SUM: &str = "SELECT sum(n * n % 7) FROM $t";
const SUM_IS: &str = "6001";

fn worker() -> Launch {
    Launch::empty().env("ELASTIGRES_LOG", "elastigres_workers=info")
}

async fn numbers(cluster: &Cluster) -> Index {
    let index = cluster
        .index_with("shared", json!({"settings": {"number_of_shards": 2}}))
        .await;
    index
        .insert((1..=ROWS).map(|n| json!({"n": n, "s": format!("s{}", n % 3)})))
        .await;
    index
}

async fn connect(launch: Launch, workers: &[Server], index: &Index) -> Session {
    let session = launch.workers(workers).session().await.with("t", index);
    session
        .run("SET elastigres.worker_rows = 100; SET elastigres.max_combinations = 0")
        .await;
    session
}

#[tokio::test]
async fn scans_joins_aggregates_and_loads_run_on_both() {
    on_every_cluster(async |cluster| {
        let (index, copy) = (numbers(&cluster).await, cluster.reserve("copied"));
        let workers = join_all([worker().worker(0), worker().worker(0)]).await;
        let session = connect(Launch::cluster(&cluster), &workers, &index)
            .await
            .with("copy", &copy);
        let parts = || {
            workers
                .iter()
                .map(|worker| worker.log().matches("read a part").count())
                .collect::<Vec<_>>()
        };
        for (sql, expected, scans) in [
            (SUM, SUM_IS, 1),
            (
                "SELECT n FROM $t WHERE n * n % 1000 = 625 AND n < 200 ORDER BY 1",
                "25; 75; 125; 175",
                1,
            ),
            (
                "SELECT upper(s), count(*), max(n::numeric / 2)::int \
                 FROM $t GROUP BY 1 ORDER BY 1",
                "S0|1000|1500; S1|1000|1499; S2|1000|1500",
                1,
            ),
            (
                "SELECT count(*), count(b.n) FROM $t a LEFT JOIN $t b ON b.n = a.n * 2",
                "3000|1500",
                2,
            ),
            ("SELECT s FROM $t WHERE n = 5", "s2", 0),
            (
                "CREATE TABLE $copy AS SELECT n * 2 AS n, s FROM $t",
                "OK 3000",
                1,
            ),
            ("SELECT count(*), sum(n) FROM $copy", "3000|9003000", 0),
        ] {
            let before = parts();
            session.check(&format!("{sql} --> {expected}")).await;
            assert_eq!(
                parts(),
                [before[0] + scans, before[1] + scans],
                "{}: {sql}",
                cluster.kind
            );
        }
        session
            .check(&format!(
                "
            EXPLAIN ANALYZE {SUM} --> HAS Workers (2 of 2 took part)
            SELECT sum(1 / (n - 77)) FROM $t --> ERROR 22012
            SELECT s::int, count(*) FROM $t GROUP BY 1 --> ERROR 22P02 ~ invalid input syntax
            TRUNCATE $copy --> OK
            INSERT INTO $copy (_id, n) SELECT n, n FROM $t WHERE n <= 1000 --> OK 1000
            INSERT INTO $copy (_id, n) SELECT n, n FROM $t WHERE n <= 2000 ON CONFLICT DO NOTHING --> OK 1000
            INSERT INTO $copy (_id, n) SELECT n, n FROM $t --> ERROR 23505 ~ 1000 rows were written
            INSERT INTO $copy (n) SELECT -n FROM $copy --> OK 3000"
            ))
            .await;
    })
    .await;
}

#[tokio::test]
async fn an_aggregate_that_falls_back_to_a_scan_uses_the_workers() {
    // The cluster's aggregates are not exact above 2^53.
    const BIG: u64 = 10_000_000_000_000_000;
    on_every_cluster(async |cluster| {
        let index = cluster
            .index_with("fallback", json!({"settings": {"number_of_shards": 2}}))
            .await;
        index
            .insert((1..=300u64).map(|n| json!({"n": n, "odd": n % 2, "big": BIG + n})))
            .await;
        let workers = join_all([worker().worker(0), worker().worker(0)]).await;
        let session = connect(Launch::cluster(&cluster), &workers, &index).await;
        let parts = || {
            workers
                .iter()
                .map(|worker| worker.log().matches("read a part").count())
                .sum::<usize>()
        };
        let shared = "Fallback: workers read the documents (2 of 2 took part)";
        for (sql, expected, plan, read) in [
            ("SELECT max(big) FROM $t", "10000000000000300", shared, 2),
            (
                "SELECT odd, count(*) FILTER (WHERE n > 200), min(big) \
                 FROM $t WHERE n > 100 GROUP BY 1 ORDER BY 1",
                "0|50|10000000000000102; 1|50|10000000000000101",
                shared,
                2,
            ),
            (
                "SELECT max(big) FROM $t WHERE n < 100",
                "10000000000000099",
                "Fallback: ~ !took part",
                0,
            ),
            ("SELECT max(n) FROM $t", "300", "requests=1 ~ !took part", 0),
        ] {
            let before = parts();
            session.check(&format!("{sql} --> {expected}")).await;
            assert_eq!(parts(), before + read, "{}: {sql}", cluster.kind);
            session
                .check(&format!(
                    "EXPLAIN ANALYZE {sql} --> HAS Cluster Aggregate on ~ {plan}"
                ))
                .await;
        }
    })
    .await;
}

#[tokio::test]
async fn a_killed_worker_gives_an_error_and_is_then_left_out() {
    let cluster = Cluster::new(Kind::Es8);
    let (index, copy) = (numbers(&cluster).await, cluster.reserve("copied"));
    let proxy = Proxy::start(&cluster).await;
    let mut workers = join_all([worker().worker(0), worker().worker(0)]).await;
    let session = connect(Launch::url(&proxy.url), &workers, &index)
        .await
        .with("copy", &copy);
    session
        .run("SET es.scroll.size = 100; CREATE TABLE $copy (n bigint)")
        .await;
    for sql in [
        SUM,
        "SELECT n FROM $t",
        "SELECT n % 9, count(*) FROM $t WHERE n * n > 0 GROUP BY 1",
        "INSERT INTO $copy SELECT n FROM $t",
    ] {
        proxy.take_log();
        proxy.set_rule(|request| {
            if request.body.contains("\"scroll\"") {
                Action::Delay(std::time::Duration::from_millis(300))
            } else {
                Action::Forward
            }
        });
        let kill = async {
            eventually("the workers are paging", async || {
                !proxy.take_log_of("/_search/scroll").is_empty()
            })
            .await;
            workers[1].signal("KILL").await;
        };
        let error = tokio::join!(session.error(sql), kill).0;
        assert!(
            error.code == "08006" && error.message.contains("worker"),
            "{sql}: {error}"
        );
        proxy.forward_all();
        assert!(!workers[1].ended().await);
        session
            .check(&format!(
                "{SUM} --> {SUM_IS}\nEXPLAIN ANALYZE {SUM} --> HAS 1 of 2 took part"
            ))
            .await;
        workers[1] = worker().worker(workers[1].port).await;
        eventually("it is back", async || {
            session
                .text(&format!("EXPLAIN ANALYZE {SUM}"))
                .await
                .contains("2 of 2")
        })
        .await;
    }
}

#[tokio::test]
async fn a_cancel_reaches_the_workers() {
    let index = numbers(&Cluster::new(Kind::Es8)).await;
    let workers = join_all([worker().worker(0), worker().worker(0)]).await;
    let (proxy, cluster) = (Proxy::start(&index.cluster).await, &index.cluster);
    let session = connect(
        Launch::url(&proxy.url).label(cluster.kind),
        &workers,
        &index,
    )
    .await;
    proxy.set_rule(|request| {
        if request.body.contains("\"scroll\"") {
            Action::Delay(std::time::Duration::from_secs(600))
        } else {
            Action::Forward
        }
    });
    session.run("SET es.scroll.size = 100").await;
    let cancel = async {
        let mut paging = 0;
        eventually("both are paging", async || {
            paging += proxy.take_log_of("/_search/scroll").len();
            paging == 2
        })
        .await;
        assert!(index.open_contexts().await > 0);
        session
            .cancel_token()
            .cancel_query(tokio_postgres::NoTls)
            .await
            .unwrap();
    };
    assert_eq!(
        tokio::join!(
            session.error("SELECT n % 9, count(*) FROM $t WHERE n * n > 0 GROUP BY 1"),
            cancel
        )
        .0
        .code,
        "57014"
    );
    eventually("the cursors are closed", async || {
        index.open_contexts().await == 0
    })
    .await;
}

#[tokio::test]
async fn workers_take_only_a_server_with_their_secret_and_use_its_login() {
    let (ca, password) = (test_env("CA"), test_env("PASSWORD"));
    let index = numbers(&Cluster::secured(Kind::Es8)).await;
    let start = || worker().tls().args(["--ca-file", &ca]).worker(0);
    let workers = join_all([start(), start()]).await;
    let lines = format!(
        "ca_file = {ca:?}\nuser = 'reader'\npassword = {password:?}\n[workers]\nca_file = {ca:?}"
    );
    let launch = || Launch::source(&index.cluster.url, &lines);
    connect(launch(), &workers, &index)
        .await
        .check(&format!(
            "
        SELECT n % 2, count(*) FROM $t WHERE n * n > 0 GROUP BY 1 ORDER BY 1 --> 0|1500; 1|1500
        EXPLAIN ANALYZE {SUM} --> HAS 2 of 2 took part ~ !{password}"
        ))
        .await;

    let stranger = launch()
        .workers(&workers)
        .env("ELASTIGRES_WORKER_SECRET", "another secret altogether")
        .session()
        .await;
    stranger
        .with("t", &index)
        .check(&format!(
            "
        SET elastigres.worker_rows = 0; SET elastigres.max_combinations = 0 --> OK
        {SUM} --> ERROR 28000 ~ secret ~ !another"
        ))
        .await;
    assert!(
        workers
            .iter()
            .all(|worker| worker.log().contains("refused") && !worker.log().contains(&password))
    );

    let listen = ["--listen", "127.0.0.1:0"];
    Launch::empty()
        .run("worker", &listen)
        .await
        .failed_with(&["ELASTIGRES_WORKER_SECRET"]);
    Launch::empty()
        .env("ELASTIGRES_WORKER_SECRET", "short")
        .run("worker", &listen)
        .await
        .failed_with(&["shorter"]);
    // An address that is reserved for documentation; both refuse before they use it.
    Launch::empty()
        .workers(&[])
        .run("worker", &["--listen", "192.0.2.1:7001"])
        .await
        .failed_with(&["--tls-cert"]);
    Launch::empty()
        .workers(&[])
        .run("serve", &["--workers", "192.0.2.1:7001"])
        .await
        .failed_with(&["without TLS"]);
}
