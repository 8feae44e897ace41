//! The current state of documents, by id. Unlike a search, it sees writes before a refresh.

use reqwest::Method;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Value, json};

use crate::request::HttpRequest;
use crate::transport::backoff;
use crate::{Error, Refusal, Result, Target};

/// About four seconds, for the shard of an index that someone has just created to start.
const SHARD_RETRIES: u32 = 4;

#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct DocumentKey {
    #[serde(rename = "_id")]
    pub id: String,
    /// `None` for the target's own index.
    #[serde(rename = "_index", skip_serializing_if = "Option::is_none")]
    pub index: Option<String>,
    #[serde(rename = "_type", skip_serializing_if = "Option::is_none")]
    pub mapping_type: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub routing: Option<String>,
}

/// What tells one state of a document from the next.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Revision {
    pub version: i64,
    /// Sequence number and primary term, where the cluster has them.
    pub sequence: Option<(i64, i64)>,
}

#[derive(Debug, Clone, Default)]
pub struct Document {
    pub key: DocumentKey,
    pub revision: Revision,
    /// As it was sent; empty if the index keeps none.
    pub source: String,
}

#[derive(Deserialize)]
struct Reply {
    docs: Vec<Found>,
}

#[derive(Deserialize)]
struct Found {
    #[serde(default)]
    found: bool,
    #[serde(default)]
    error: Value,
    _index: Option<String>,
    _version: Option<i64>,
    _seq_no: Option<i64>,
    _primary_term: Option<i64>,
    _source: Option<Box<RawValue>>,
}

impl Target {
    /// One entry for each key, `None` where there is no such document.
    pub async fn get_documents(&self, keys: &[DocumentKey]) -> Result<Vec<Option<Document>>> {
        if keys.is_empty() {
            return Ok(Vec::new());
        }
        let has_types = self.capabilities.has_types();
        let docs: Vec<_> = keys
            .iter()
            .map(|key| DocumentKey {
                mapping_type: key.mapping_type.clone().filter(|_| has_types),
                ..key.clone()
            })
            .collect();
        let request =
            HttpRequest::new(Method::POST, self.path("_mget")).json(&json!({"docs": docs}));
        let docs = self.look_up(&request).await?;
        if docs.len() != keys.len() {
            return Err(Error::Malformed(format!(
                "it covers {} of {} documents",
                docs.len(),
                keys.len()
            )));
        }
        let document = |(found, key): (Found, &DocumentKey)| {
            if !found.error.is_null() {
                let refusal = Refusal::from_error(503, &found.error);
                let status = match &*refusal.kind {
                    "index_not_found_exception" => 404,
                    "security_exception" => 403,
                    _ => refusal.status,
                };
                return Err(Error::Refused(Refusal { status, ..refusal }));
            }
            Ok(found.found.then(|| Document {
                key: DocumentKey {
                    index: found._index,
                    ..key.clone()
                },
                revision: Revision {
                    version: found._version.unwrap_or(0),
                    sequence: found._seq_no.zip(found._primary_term),
                },
                source: found
                    ._source
                    .map(|source| source.get().to_owned())
                    .unwrap_or_default(),
            }))
        };
        docs.into_iter().zip(keys).map(document).collect()
    }

    /// A shard's failure comes inside a successful reply, so the transport does not retry it.
    async fn look_up(&self, request: &HttpRequest) -> Result<Vec<Found>> {
        let mut attempt = 0;
        loop {
            let Reply { docs } = serde_json::from_slice(&self.send(request).await?)?;
            match backoff(attempt, None, None) {
                Some(wait) if attempt < SHARD_RETRIES && docs.iter().any(Found::is_premature) => {
                    tokio::time::sleep(wait).await
                }
                _ => return Ok(docs),
            }
            attempt += 1;
        }
    }
}

impl Found {
    /// Whether its shard is starting, moving or busy.
    fn is_premature(&self) -> bool {
        const SIGNS: [&str; 4] = [
            "no_shard_available",
            "illegal_index_shard_state",
            "shard_not_found",
            "rejected_execution",
        ];
        let kind = self.error["type"].as_str().unwrap_or_default();
        SIGNS.iter().any(|sign| kind.contains(sign))
    }
}
