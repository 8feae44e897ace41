//! Indices with unique names, made the same way on every server and deleted on drop.

use std::fmt::{self, Display, Write};

use serde_json::{Value, json};

use crate::cluster::{Cleanup, Cluster};
use crate::proxy::Proxy;
use crate::server::Launch;
use crate::session::Session;
use crate::support::unique_name;

/// Displays as its name.
#[derive(Debug)]
pub struct Index {
    pub name: String,
    pub cluster: Cluster,
    /// Run in order.
    _cleanups: Vec<Cleanup>,
}

impl Cluster {
    /// An index of one shard with these mapping `properties`.
    pub async fn index(&self, stem: &str, properties: Value) -> Index {
        self.index_with(stem, json!({"mappings": {"properties": properties}}))
            .await
    }

    /// An index made from a whole request body; see [`Index::create`].
    pub async fn index_with(&self, stem: &str, body: Value) -> Index {
        let index = self.reserve(stem);
        index.create(body).await;
        index
    }

    /// An index whose documents have `n` from 1 to `count`.
    pub async fn numbers(&self, stem: &str, count: u64) -> Index {
        let index = self.index(stem, json!({"n": {"type": "long"}})).await;
        index.insert((1..=count).map(|n| json!({"n": n}))).await;
        index
    }

    /// An empty data stream, with `@timestamp` beside these `properties`.
    pub async fn data_stream(&self, stem: &str, properties: Value) -> Index {
        let name = unique_name(stem);
        let (stream, template) = (
            format!("/_data_stream/{name}"),
            format!("/_index_template/{name}"),
        );
        let body = json!({
            "index_patterns": [name],
            "data_stream": {},
            "template": {"settings": {"number_of_replicas": 0}, "mappings": {"properties": properties}},
        });
        self.call("PUT", &template, body).await;
        self.call("PUT", &stream, Value::Null).await;
        let cleanups = vec![self.delete_on_drop(stream), self.delete_on_drop(template)];
        Index {
            name,
            cluster: self.clone(),
            _cleanups: cleanups,
        }
    }

    /// A unique name for an index that does not exist yet.
    pub fn reserve(&self, stem: &str) -> Index {
        self.reserve_exactly(unique_name(stem))
    }

    /// The same for a name that the caller has made unique.
    pub fn reserve_exactly(&self, name: String) -> Index {
        let cleanup = self.delete_on_drop(format!("/{name}"));
        Index {
            name,
            cluster: self.clone(),
            _cleanups: vec![cleanup],
        }
    }
}

impl Index {
    /// `body` has `mappings` without a type level, and flat `settings` [one shard, no replica].
    pub async fn create(&self, mut body: Value) {
        let kind = self.cluster.kind;
        if kind.is_typed() && body.get("mappings").is_some() {
            body["mappings"] = json!({kind.type_name(): body["mappings"].take()});
        }
        let defaults = [
            ("number_of_shards", json!(1)),
            ("number_of_replicas", json!(0)),
            ("translog.durability", json!("async")),
        ];
        for (key, value) in defaults {
            if body["settings"].get(key).is_none() {
                body["settings"][key] = value;
            }
        }
        self.cluster.call("PUT", &format!("/{self}"), body).await;
    }

    /// Indexes documents (JSON text, sent as it is, or values) with the ids 1, 2, 3..., and refreshes.
    pub async fn insert(&self, documents: impl IntoIterator<Item = impl Display>) {
        self.insert_with_ids((1_u64..).zip(documents)).await;
    }

    pub async fn insert_with_ids(
        &self,
        documents: impl IntoIterator<Item = (impl Display, impl Display)>,
    ) {
        let mut lines = String::new();
        for (id, document) in documents {
            let action = json!({"index": {"_id": id.to_string()}});
            writeln!(
                lines,
                "{action}\n{}",
                document.to_string().replace('\n', " ")
            )
            .unwrap();
        }
        if !lines.is_empty() {
            self.cluster
                .bulk(&self.typed_path("_bulk?refresh=true"), lines)
                .await;
        }
    }

    /// Adds to the mapping, given without a type level.
    pub async fn put_mapping(&self, mapping: Value) {
        self.cluster
            .call("PUT", &self.typed_path("_mapping"), mapping)
            .await;
    }

    /// The mapping without its type level.
    pub async fn mapping(&self) -> Value {
        let mut reply = self.cluster.get(&format!("/{self}/_mapping")).await;
        let mappings = reply[&self.name]["mappings"].take();
        if !self.cluster.kind.is_typed() {
            return mappings;
        }
        mappings
            .as_object()
            .unwrap()
            .values()
            .next()
            .cloned()
            .unwrap_or_default()
    }

    pub async fn exists(&self) -> bool {
        self.cluster
            .send("GET", &format!("/{self}/_settings"), "")
            .await
            .status
            == 200
    }

    /// The number of documents that a search sees now.
    pub async fn count(&self) -> u64 {
        self.cluster.get(&format!("/{self}/_count")).await["count"]
            .as_u64()
            .unwrap()
    }

    /// Scrolls, points in time and running searches.
    pub async fn open_contexts(&self) -> u64 {
        let stats = self.cluster.get(&format!("/{self}/_stats/search")).await;
        stats["_all"]["total"]["search"]["open_contexts"]
            .as_u64()
            .unwrap()
    }

    pub async fn refresh(&self) {
        self.cluster
            .call("POST", &format!("/{self}/_refresh"), Value::Null)
            .await;
    }

    /// A connection to a new server on this index's cluster, in which `$t` is this index.
    pub async fn session(&self) -> Session {
        Launch::cluster(&self.cluster)
            .session()
            .await
            .with("t", self)
    }

    /// The same through a fault proxy, with more lines for the source's TOML table.
    pub async fn proxied_session(&self, lines: &str) -> (Proxy, Session) {
        let proxy = Proxy::start(&self.cluster).await;
        let launch = Launch::source(&proxy.url, lines).label(self.cluster.kind);
        (proxy, launch.session().await.with("t", self))
    }

    /// The path of an endpoint of this index, with the type where the server needs one.
    pub fn typed_path(&self, endpoint: &str) -> String {
        match self.cluster.kind {
            kind if kind.is_typed() => format!("/{self}/{}/{endpoint}", kind.type_name()),
            _ => format!("/{self}/{endpoint}"),
        }
    }
}

impl Display for Index {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}
