//! Indices with unique names, made the same way on every server and deleted on drop.

use std::fmt::{self, Display, Write};

use serde_json::{Value, json};

use crate::cluster::{Cleanup, Cluster};
use crate::support::unique_name;

/// Displays as its name.
#[derive(Debug)]
pub struct Index {
    pub name: String,
    pub cluster: Cluster,
    _cleanup: Cleanup,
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
            _cleanup: cleanup,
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

    pub async fn refresh(&self) {
        self.cluster
            .call("POST", &format!("/{self}/_refresh"), Value::Null)
            .await;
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
