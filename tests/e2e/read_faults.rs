//! A fault in the middle of a read gives the right answer or an error, and leaves no cursor open.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use elastigres_tests::{
    Action, Cluster, Index, Launch, ProxiedRequest, Proxy, Server, Session, on_every_cluster,
};
use serde_json::{Value, json};

const ROWS: u32 = 60;

/// A count, a narrow scan, a wide scan, a sorted read and paged groups.
const QUERIES: [&str; 5] = [
    "SELECT count(*) FROM $t WHERE n > 0",
    "SELECT n FROM $t",
    "SELECT n, body FROM $t",
    "SELECT n FROM $t ORDER BY n DESC LIMIT 50",
    "SELECT k, count(*), max(n) FROM $t GROUP BY k",
];

/// What to do to a search, or `None` to wait for one that the fault applies to.
type Fault = fn(&Cluster, &ProxiedRequest) -> Option<Action>;

#[tokio::test]
async fn a_page_that_timed_out() {
    inject_everywhere(|_, _| {
        Some(Action::rewrite(|reply| {
            overwrite(reply, "/timed_out", |_| json!(true));
            lose_results(reply);
        }))
    })
    .await;
}

#[tokio::test]
async fn a_shard_that_failed() {
    inject_everywhere(|_, _| {
        Some(Action::rewrite(|reply| {
            overwrite(reply, "/_shards/failed", |_| json!(1));
            lose_a_shard(reply);
        }))
    })
    .await;
}

#[tokio::test]
async fn a_shard_that_went_missing_without_a_failure() {
    inject_everywhere(|_, _| Some(Action::rewrite(lose_a_shard))).await;
}

#[tokio::test]
async fn a_cursor_that_expired() {
    inject_everywhere(|cluster, request| {
        let (path, body) = release_request(cluster, request)?;
        let cluster = cluster.clone();
        let release = async move { drop(cluster.send("DELETE", path, body.to_string()).await) };
        Some(Action::ForwardAfter(Box::pin(release)))
    })
    .await;
}

/// A scroll that is asked again gives the page after the lost one.
#[tokio::test]
async fn a_lost_reply_to_a_cursor() {
    inject_everywhere(|cluster, request| {
        release_request(cluster, request).map(|_| Action::DropReply)
    })
    .await;
}

#[tokio::test]
async fn a_read_that_is_abandoned_releases_its_cursor() {
    on_every_cluster(async |cluster| {
        let rig = Rig::start(&cluster).await;
        rig.session
            .check(
                "SELECT count(*) FROM (SELECT body FROM $t WHERE body LIKE 'r%' LIMIT 20) s --> 20
                 SELECT 1 / (n - 45), body FROM $t --> ERROR 22012",
            )
            .await;
        rig.require_no_open_cursor("after a limit and an error")
            .await;
    })
    .await;
}

/// Strikes each query at its first search, then at its second, and so on, on every server.
async fn inject_everywhere(fault: Fault) {
    on_every_cluster(async |cluster| {
        let rig = Rig::start(&cluster).await;
        let mut strikes = 0;
        for query in QUERIES {
            rig.proxy.forward_all();
            let expected = sorted(rig.session.run(query).await.lines());
            for spared in 0.. {
                let has_struck = rig.strike_after(spared, fault);
                let context = format!("{}: {query}, struck after {spared} searches", cluster.kind);
                match rig.session.try_run(query).await {
                    Ok(answer) => assert_eq!(sorted(answer.lines()), expected, "{context}"),
                    Err(error) => {
                        assert!(has_struck.load(Ordering::SeqCst), "{context}: {error}");
                        assert!(!["", "XX000"].contains(&&*error.code), "{context}: {error}");
                    }
                }
                rig.require_no_open_cursor(&context).await;
                if !has_struck.load(Ordering::SeqCst) {
                    break;
                }
                strikes += 1;
            }
        }
        assert!(
            strikes >= QUERIES.len(),
            "{}: the reads did not page",
            cluster.kind
        );
    })
    .await;
}

/// A server that reads an index in pages of 16 through a proxy.
struct Rig {
    index: Index,
    proxy: Proxy,
    session: Session,
    _server: Server,
}

impl Rig {
    async fn start(cluster: &Cluster) -> Self {
        let fields =
            json!({"n": {"type": "long"}, "k": {"type": "keyword"}, "body": {"type": "text"}});
        let definition = json!({
            "settings": {"number_of_shards": 2},
            "mappings": {"properties": fields},
        });
        let index = cluster.index_with("faults", definition).await;
        let row = |n| json!({"n": n, "k": format!("k{}", n % 45), "body": format!("row {n}")});
        index.insert((1..=ROWS).map(row)).await;
        let proxy = Proxy::start(cluster).await;
        let server = Launch::url(&proxy.url).label(cluster.kind).serve().await;
        let session = server.connect().await.with("t", &index);
        session.run("SET es.scroll.size = 16").await;
        Rig {
            index,
            proxy,
            session,
            _server: server,
        }
    }

    /// Applies the fault once, after sparing some searches. The flag says whether it came to that.
    fn strike_after(&self, mut spared: usize, fault: Fault) -> Arc<AtomicBool> {
        let flag = Arc::new(AtomicBool::new(false));
        let (has_struck, cluster) = (Arc::clone(&flag), self.index.cluster.clone());
        self.proxy.set_rule(move |request| {
            let is_exposed = is_search(request) && !has_struck.load(Ordering::SeqCst);
            let Some(action) = fault(&cluster, request).filter(|_| is_exposed) else {
                return Action::Forward;
            };
            if spared > 0 {
                spared -= 1;
                return Action::Forward;
            }
            has_struck.store(true, Ordering::SeqCst);
            action
        });
        flag
    }

    /// Cursors are released in the background, so this waits a little.
    async fn require_no_open_cursor(&self, context: &str) {
        let path = format!("/{}/_stats/search", self.index);
        for _ in 0..400 {
            let stats = self.index.cluster.get(&path).await;
            if stats["_all"]["total"]["search"]["open_contexts"] == 0 {
                return;
            }
            tokio::time::sleep(Duration::from_millis(25)).await;
        }
        panic!(
            "{}: a cursor stayed open: {context}",
            self.index.cluster.kind
        );
    }
}

fn is_search(request: &ProxiedRequest) -> bool {
    let path = request.path.split('?').next().unwrap_or_default();
    request.method != "DELETE" && (path.ends_with("/_search") || path.ends_with("/_search/scroll"))
}

/// The DELETE that would release the scroll or point in time that a search continues.
fn release_request(cluster: &Cluster, search: &ProxiedRequest) -> Option<(&'static str, Value)> {
    let body = search.json();
    if let Some(id) = body.get("scroll_id") {
        return Some(("/_search/scroll", json!({"scroll_id": [id]})));
    }
    let id = body.pointer("/pit/id")?;
    Some(match cluster.kind.is_opensearch() {
        true => ("/_search/point_in_time", json!({"pit_id": [id]})),
        false => ("/_pit", json!({"id": id})),
    })
}

fn lose_a_shard(reply: &mut Value) {
    overwrite(reply, "/_shards/successful", |count| {
        json!(count.as_u64().unwrap() - 1)
    });
    lose_results(reply);
}

/// Halves every count and every list of hits or buckets, so that the reply agrees with itself.
fn lose_results(part: &mut Value) {
    let Value::Object(members) = part else {
        return;
    };
    for (name, value) in members {
        match (name.as_str(), value) {
            ("_shards", _) => {}
            ("hits" | "buckets", Value::Array(items)) => items.truncate(items.len() / 2),
            ("total" | "value" | "doc_count", value) if value.is_u64() => {
                *value = json!(value.as_u64().unwrap() / 2);
            }
            (_, value) => lose_results(value),
        }
    }
}

/// A member that the request filtered out of the reply stays out, as it would in a real fault.
fn overwrite(reply: &mut Value, pointer: &str, change: fn(&Value) -> Value) {
    if let Some(member) = reply.pointer_mut(pointer) {
        *member = change(member);
    }
}

fn sorted(mut lines: Vec<String>) -> Vec<String> {
    lines.sort_unstable();
    lines
}
