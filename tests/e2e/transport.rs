//! The cluster client: several nodes, timeouts, retries, and what it may assume of a cluster.

use std::time::{Duration, SystemTime};

use elastigres_tests::{
    Action, ClosedPort, Cluster, Exchange, Index, Kind, Launch, Proxy, Session, on_every_cluster,
};
use serde_json::json;
use tokio::net::TcpListener;

const SUM: &str = "SELECT sum(n) FROM $t --> 6";
const NEVER: Duration = Duration::from_secs(3600);

/// A proxied session that has its mapping cached, so that a query is one search.
async fn warm(lines: &str) -> (Index, Proxy, Session) {
    let index = Cluster::new(Kind::Es8).numbers("transport", 3).await;
    let (proxy, session) = index.proxied_session(lines).await;
    session.check(SUM).await;
    proxy.take_log();
    (index, proxy, session)
}

/// The first search since the last call, and its repeats; the catalog may have searched as well.
fn attempts(proxy: &Proxy) -> Vec<Exchange> {
    let mut log = proxy.take_log_of("_search");
    let first = log[0].request.body.clone();
    log.retain(|exchange| exchange.request.body == first);
    log
}

fn pauses(log: &[Exchange]) -> Vec<Duration> {
    log.windows(2).map(|pair| pair[1].at - pair[0].at).collect()
}

#[tokio::test]
async fn a_node_that_is_down_is_passed_over() {
    on_every_cluster(async |cluster| {
        let index = cluster.numbers("nodes", 3).await;
        let (first, last) = (ClosedPort::reserve(), ClosedPort::reserve());
        let urls = format!("{},{},{}", first.url, cluster.url, last.url);
        let session = Launch::url(&urls)
            .label(cluster.kind)
            .session()
            .await
            .with("t", &index);
        for _ in 0..4 {
            session.check(SUM).await;
        }
    })
    .await;
}

#[tokio::test]
async fn nodes_take_over_from_each_other() {
    let cluster = Cluster::new(Kind::Es8);
    let index = cluster.numbers("nodes", 3).await;
    let nodes = [Proxy::start(&cluster).await, Proxy::start(&cluster).await];
    let config = format!(
        "[sources.es]\nurl = [{:?}, {:?}]",
        nodes[0].url, nodes[1].url
    );
    let session = Launch::config(&config).session().await.with("t", &index);
    for (down, up) in [(0, 1), (1, 0), (0, 1)] {
        nodes[down].set_rule(|_| Action::DropRequest);
        nodes[up].forward_all();
        nodes[up].take_log();
        session.check(SUM).await;
        assert!(!nodes[up].take_log_of("_search").is_empty());
    }
}

#[tokio::test]
async fn a_read_by_id_waits_for_a_shard_that_is_starting() {
    let (_index, proxy, session) = warm("").await;
    let failure = |kind: &'static str| {
        Action::rewrite(move |reply| reply["docs"][0] = json!({"error": {"type": kind}}))
    };
    let kinds = ["no_shard_available_action_exception"; 2];
    proxy.on_next("_mget", kinds.map(failure));
    session
        .check("SELECT * FROM no_view_1 --> ERROR 42P01")
        .await;
    assert!(proxy.take_log_of("_mget").len() > kinds.len());

    proxy.on_next("_mget", [failure("index_closed_exception")]);
    session
        .check("SELECT * FROM no_view_2 --> ERROR 55000 ~ index_closed")
        .await;
}

#[tokio::test]
async fn passing_failures_are_retried() {
    let (_index, proxy, session) = warm("").await;
    let statuses = [429, 500, 502, 503, 504].map(Action::status);
    for fault in statuses
        .into_iter()
        .chain([Action::DropRequest, Action::DropReply])
    {
        proxy.on_next("_search", [fault]);
        session.check(SUM).await;
        assert_eq!(attempts(&proxy).len(), 2);
    }
}

#[tokio::test]
async fn retries_back_off_and_end() {
    for (lines, expected) in [("", 4), ("retries = 1", 2), ("retries = 0", 1)] {
        let (_index, proxy, session) = warm(lines).await;
        proxy.on_next("_search", (0..20).map(|_| Action::status(503)));
        session
            .check("SELECT sum(n) FROM $t --> ERROR ~ refused by the fault proxy")
            .await;
        let log = attempts(&proxy);
        assert_eq!(log.len(), expected, "{lines}");
        assert!(
            pauses(&log)
                .iter()
                .all(|pause| *pause >= Duration::from_millis(20))
        );
        proxy.forward_all();
        session.check(SUM).await;
    }
}

#[tokio::test]
async fn a_bad_request_is_not_retried() {
    let (_index, proxy, session) = warm("").await;
    proxy.on_next("_search", (0..20).map(|_| Action::status(400)));
    session
        .check("SELECT sum(n) FROM $t --> ERROR ~ refused by the fault proxy")
        .await;
    assert_eq!(attempts(&proxy).len(), 1);
}

#[tokio::test]
async fn retry_after_is_honoured_as_seconds_and_as_a_date() {
    let (_index, proxy, session) = warm("").await;
    proxy.on_next("_search", [Action::retry_after(429, 2)]);
    session.check(SUM).await;
    assert!(pauses(&attempts(&proxy))[0] >= Duration::from_secs(2));

    let soon = SystemTime::now() + Duration::from_secs(3);
    proxy.on_next(
        "_search",
        [Action::retry_after(503, httpdate::fmt_http_date(soon))],
    );
    session.check(SUM).await;
    // The header drops the fraction of a second.
    assert!(SystemTime::now() + Duration::from_secs(1) >= soon);

    proxy.on_next("_search", [Action::retry_after(429, "whenever")]);
    session.check(SUM).await;
}

#[tokio::test]
async fn a_slow_reply_ends_at_the_read_timeout() {
    let (_index, proxy, session) = warm("read_timeout = '3s'\nretries = 0").await;
    // Under the default timeout this would succeed.
    proxy.on_next("_search", [Action::Delay(Duration::from_secs(10))]);
    session
        .check("SELECT sum(n) FROM $t --> ERROR ~ read_timeout")
        .await;
    session.check(SUM).await;
}

#[tokio::test]
async fn a_silent_node_ends_at_the_connect_timeout() {
    // It never accepts, so the TLS handshake gets no answer.
    let silent = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = silent.local_addr().unwrap();
    let lines = format!(
        "connect_timeout = '200ms'\nread_timeout = '{}s'",
        NEVER.as_secs()
    );
    let session = Launch::source(&format!("https://{address}"), &lines)
        .session()
        .await;
    session
        .with("node", address)
        .check("SELECT * FROM t --> ERROR 08 ~ $node ~ HINT")
        .await;
}

#[tokio::test]
async fn no_monitoring_endpoint_is_needed() {
    on_every_cluster(async |cluster| {
        let index = cluster.numbers("modest", 25).await;
        let proxy = Proxy::start(&cluster).await;
        proxy.set_rule(|request| {
            let path = request.path.split('?').next().unwrap();
            let monitoring = ["/_nodes", "/_cat", "/_cluster", "/_stats", "/_xpack"];
            if path == "/" || monitoring.iter().any(|part| path.contains(part)) {
                Action::status(403)
            } else {
                Action::Forward
            }
        });
        let session = Launch::url(&proxy.url).label(cluster.kind).session().await;
        let script = "
            SHOW TABLES LIKE '$t' --> HAS $t
            SET es.scroll.size = 4 --> OK
            SELECT n % 2, count(*) FROM $t GROUP BY 1 ORDER BY 1 --> 0|12; 1|13
            SELECT n FROM $t ORDER BY n DESC LIMIT 6 --> 25; 24; 23; 22; 21; 20
            SELECT n FROM $t --> OK
            INSERT INTO $t (n) VALUES (100) --> OK 1
            SELECT count(*), max(n) FROM $t --> 26|100";
        session.with("t", &index).check(script).await;
    })
    .await;
}

#[tokio::test]
async fn a_partial_page_is_never_an_answer() {
    on_every_cluster(async |cluster| {
        let index = cluster.numbers("partial", 3).await;
        let (proxy, session) = index.proxied_session("retries = 0").await;
        session.check(SUM).await;
        let faults = [
            ("timed_out", json!(true)),
            ("_shards", json!({"total": 2, "successful": 1, "failed": 1})),
            ("_shards", json!({"total": 2, "successful": 1, "failed": 0})),
        ];
        for (key, value) in faults {
            proxy.set_rule(move |request| {
                let value = value.clone();
                if request.method == "DELETE" || !request.path.contains("_search") {
                    return Action::Forward;
                }
                Action::rewrite(move |reply| reply[key] = value)
            });
            let script = "
                SELECT n FROM $t --> ERROR
                SELECT count(*) FROM $t --> ERROR
                SELECT n, count(*) FROM $t GROUP BY n --> ERROR";
            session.check(script).await;
        }
    })
    .await;
}
