//! Two hundred loads through seeded faults and a real restart: each row must arrive exactly once.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use elastigres_tests::{Action, Cluster, Launch, Proxy};
use fastrand::Rng;
use futures::{StreamExt, stream};

const LOADS: u64 = 200;
const ROWS: u64 = 30;
const SEED: u64 = 6;

#[tokio::test]
async fn each_row_is_written_exactly_once() {
    let cluster = Cluster::spare();
    let (plain, keyed) = (cluster.reserve("storm"), cluster.reserve("storm_keyed"));
    let proxy = Proxy::start(&cluster).await;
    let patient = "read_timeout = '3m'\nretries = 1000\n[sources.es.settings]\n'es.batch.size.entries' = 12\n'es.batch.write.retry.wait' = '200ms'";
    let server = Launch::source(&proxy.url, patient).serve().await;
    let connect = async || {
        server
            .connect()
            .await
            .with("plain", &plain)
            .with("keyed", &keyed)
    };
    let tables = "CREATE TABLE $plain (n bigint) OPTIONS (number_of_replicas 0) --> OK
                  CREATE TABLE $keyed (n bigint PRIMARY KEY) OPTIONS (number_of_replicas 0) --> OK";
    connect().await.check(tables).await;

    let faults = Arc::new(AtomicUsize::new(0));
    let (counter, mut rng) = (Arc::clone(&faults), Rng::with_seed(SEED));
    let (halfway, is_halfway) = tokio::sync::oneshot::channel();
    let mut halfway = Some(halfway);
    proxy.set_rule(move |request| {
        let is_bulk = request.path.contains("_bulk");
        let action = match rng.u8(..24) {
            0 => Action::status(429),
            1 => Action::status(503),
            2 => Action::DropRequest,
            3 | 4 => Action::DropReply,
            5 if is_bulk => Action::reject_first_item(request, 429),
            6 if is_bulk => Action::reject_first_item(request, 503),
            _ => return Action::Forward,
        };
        if counter.fetch_add(1, Ordering::Relaxed) == 100 {
            halfway.take().unwrap().send(()).unwrap();
        }
        action
    });
    let load = async |number: u64| {
        let (table, first) = (
            ["$plain", "$keyed"][number as usize % 2],
            number / 2 * ROWS + 1,
        );
        let rows = format!("SELECT generate_series({first}, {})", first + ROWS - 1);
        connect()
            .await
            .check(&format!("INSERT INTO {table} {rows} --> OK {ROWS}"))
            .await;
    };
    let restart = async {
        is_halfway.await.unwrap();
        Cluster::control("restart", "es7-spare").await;
    };
    let loads = async {
        stream::iter(0..LOADS).for_each_concurrent(8, load).await;
        // Also ends the wait for the restart, should too few faults have happened.
        proxy.forward_all();
    };
    tokio::join!(loads, restart);

    assert!(
        faults.load(Ordering::Relaxed) > 200,
        "too few faults came after the restart"
    );
    let total = LOADS / 2 * ROWS;
    let script = ["$plain", "$keyed"].map(|table| {
        format!(
            "SELECT count(*), count(DISTINCT n), min(n), max(n) FROM {table} \
             --> {total}|{total}|1|{total}"
        )
    });
    connect().await.check(&script.join("\n")).await;
}
