//! What a cluster can do. This is the only file that knows versions.

use reqwest::Method;
use serde_json::{Value, json};

use crate::request::HttpRequest;
use crate::transport::Transport;
use crate::{Error, Result};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Capabilities {
    product: Product,
    /// Major and minor; where the cluster does not tell, the oldest that behaves as it does.
    version: (u32, u32),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Product {
    Elasticsearch,
    OpenSearch,
}

impl Capabilities {
    /// Those of this version of Elasticsearch.
    pub fn elasticsearch(major: u32, minor: u32) -> Self {
        Self {
            product: Product::Elasticsearch,
            version: (major, minor),
        }
    }

    /// Mappings and requests name a type.
    pub fn has_types(self) -> bool {
        !self.since((7, 0), (0, 0))
    }

    pub fn has_several_types(self) -> bool {
        !self.since((6, 0), (0, 0))
    }

    /// Composite aggregations, with a bucket for missing values.
    pub fn has_composite(self) -> bool {
        self.since((6, 4), (0, 0))
    }

    /// How many buckets to ask for at once, within the default `search.max_buckets`.
    pub fn buckets_per_page(self) -> usize {
        if self.since((7, 9), (0, 0)) {
            32_768
        } else {
            10_000
        }
    }

    /// A search that makes too many buckets fails, instead of filling the heap.
    pub fn limits_buckets(self) -> bool {
        !self.has_types()
    }

    pub fn has_snapshots(self) -> bool {
        self.since((7, 10), (2, 4))
    }

    /// Hits can be paged in slices inside a [`crate::Snapshot`]. OpenSearch's `_shard_doc` ties
    /// across indices, which loses rows.
    pub fn pages_hits_in_snapshots(self) -> bool {
        !self.is_opensearch() && self.version >= (7, 12)
    }

    /// `dense_vector` fields with a kNN index, and the `knn` query.
    pub fn has_vector_index(self) -> bool {
        !self.is_opensearch() && self.version >= (8, 12)
    }

    pub fn has_hidden_indices(self) -> bool {
        self.since((7, 7), (0, 0))
    }

    /// Date patterns follow Joda-Time, not java.time.
    pub fn has_joda_dates(self) -> bool {
        self.has_types()
    }

    /// The type that an index gets when the user names none.
    pub fn default_type(self) -> &'static str {
        if self.since((6, 2), (0, 0)) {
            crate::mapping::DEFAULT_TYPE
        } else {
            "doc"
        }
    }

    pub fn has_sequence_numbers(self) -> bool {
        self.since((6, 7), (0, 0))
    }

    /// Any string other than `false`, `0`, `no` and `off` is true.
    pub fn has_lenient_booleans(self) -> bool {
        self.has_several_types()
    }

    /// Float fields take NaN and the infinities.
    pub fn holds_non_finite_floats(self) -> bool {
        self.has_several_types()
    }

    /// An integer that is sent as a string and is too large is indexed as the largest there is.
    pub fn clips_integer_strings(self) -> bool {
        self.has_several_types()
    }

    /// A sort fails or hangs if the field's format cannot print the stand-in for a missing date.
    pub fn prints_sort_values(self) -> bool {
        self.is_opensearch()
    }

    /// Whether an index with this `index.version.created` lists over-long keywords in `_ignored`.
    pub fn records_over_long_keywords(self, created: u64) -> bool {
        self.product == Product::Elasticsearch && created >= 7_140_000
    }

    /// A search stops when its connection is closed.
    pub(crate) fn cancels_on_disconnect(self) -> bool {
        self.since((7, 5), (0, 0))
    }

    /// A task shows the X-Opaque-Id of its request.
    pub(crate) fn has_task_headers(self) -> bool {
        self.since((6, 2), (0, 0))
    }

    pub(crate) fn has_search_options(self) -> bool {
        self.since((6, 4), (0, 0))
    }

    pub(crate) fn has_interval_kinds(self) -> bool {
        self.since((7, 2), (0, 0))
    }

    pub(crate) fn resolves_names(self) -> bool {
        self.since((7, 9), (0, 0))
    }

    pub(crate) fn is_opensearch(self) -> bool {
        self.product == Product::OpenSearch
    }

    fn since(self, elasticsearch: (u32, u32), opensearch: (u32, u32)) -> bool {
        self.version
            >= if self.is_opensearch() {
                opensearch
            } else {
                elasticsearch
            }
    }

    fn new(opensearch: bool, version: &Value) -> Option<Self> {
        let mut numbers = version
            .as_str()?
            .split(['.', '-'])
            .map(|part| part.parse().ok());
        let version = (numbers.next()??, numbers.next()??);
        Some(match (opensearch, version) {
            // OpenSearch 1 can pose as Elasticsearch 7.10.2.
            (true, (7, 10)) => Self {
                product: Product::OpenSearch,
                version: (1, 0),
            },
            (true, _) => Self {
                product: Product::OpenSearch,
                version,
            },
            (false, _) => Self {
                product: Product::Elasticsearch,
                version,
            },
        })
    }
}

/// Asks for the version, and where that is not offered or not allowed, tries features out.
pub(crate) async fn learn(transport: &Transport) -> Result<Capabilities> {
    let root = optional(transport, HttpRequest::new(Method::GET, [])).await?;
    let version = &root["version"];
    // 7.10.2 is also what OpenSearch says in its compatibility mode.
    if version["number"] != "7.10.2"
        && let Some(known) =
            Capabilities::new(version["distribution"] == "opensearch", &version["number"])
    {
        return Ok(known);
    }
    let request = HttpRequest::new(Method::GET, ["_nodes", "_local", "plugins"]).param(
        "filter_path",
        "nodes.*.version,nodes.*.modules.opensearch_version",
    );
    let nodes = optional(transport, request).await?;
    if let Some(node) = nodes["nodes"]
        .as_object()
        .and_then(|nodes| nodes.values().next())
        && let Some(known) = Capabilities::new(node["modules"].is_array(), &node["version"])
    {
        return Ok(known);
    }
    try_features(transport).await
}

async fn optional(transport: &Transport, request: HttpRequest) -> Result<Value> {
    match transport.json(&request).await {
        Err(error) if matches!(error.status(), Some(400 | 403..=405 | 410)) => Ok(Value::Null),
        Err(Error::Malformed(_)) => Ok(Value::Null),
        reply => reply,
    }
}

/// A request is parsed before rights are checked, so any user can tell which features it may name.
async fn try_features(transport: &Transport) -> Result<Capabilities> {
    let search =
        |body| HttpRequest::new(Method::POST, ["elastigres-no-index-*", "_search"]).json(&body);
    let understands = async |request: HttpRequest| match transport.json::<Value>(&request).await {
        Ok(_) => Ok(true),
        Err(error) => match error.status() {
            Some(403) => Ok(true),
            Some(400 | 404 | 405) => Ok(false),
            _ => Err(error),
        },
    };
    let newest_first = [
        (
            (7, 13),
            json!({"query": {"combined_fields": {"query": "q", "fields": ["f"]}}, "runtime_mappings": {}}),
        ),
        ((7, 9), json!({"fields": []})),
        (
            (7, 0),
            json!({"query": {"intervals": {"f": {"match": {"query": "q"}}}}}),
        ),
        ((6, 7), json!({"seq_no_primary_term": true})),
        ((6, 0), json!({"track_total_hits": true})),
        ((5, 0), json!({})),
    ];
    for (version, body) in newest_first {
        if !understands(search(body)).await? {
            continue;
        }
        let list_snapshots = HttpRequest::new(Method::GET, ["_search", "point_in_time", "_all"]);
        if version == (7, 9) && understands(list_snapshots).await? {
            return Ok(Capabilities {
                product: Product::OpenSearch,
                version: (2, 4),
            });
        }
        return Ok(Capabilities {
            product: Product::Elasticsearch,
            version,
        });
    }
    Err(Error::Malformed(
        "the server at this URL is not Elasticsearch or OpenSearch".to_owned(),
    ))
}
