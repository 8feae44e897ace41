//! Reads and writes states, locks and log entries where the import handler keeps them, so that
//! either tool can continue from the other's run.

use std::sync::Arc;

use elastigres_algolia::Algolia;
use elastigres_catalog::store::{Expect, change_document};
use elastigres_catalog::{Source, cluster_error};
use elastigres_cluster::{Cluster, DocumentKey, Operation, Revision, Target};
use elastigres_types::{Result, SqlState};
use serde_json::{Map, Value, json};

const INDEX: &str = ".kohesive-dih-state-v2";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum DocumentKind {
    State,
    Lock,
    Log,
}

pub(super) enum StateIndex {
    /// Each kind of document has a mapping type of its own, unless the index can have only one.
    /// Then `only_type` names that type.
    Cluster {
        cluster: Cluster,
        only_type: Option<String>,
    },
    Algolia(Arc<Algolia>),
}

impl DocumentKind {
    const ALL: [Self; 3] = [Self::State, Self::Lock, Self::Log];

    fn name(self) -> &'static str {
        match self {
            Self::State => "state",
            Self::Lock => "lock",
            Self::Log => "log",
        }
    }
}

impl StateIndex {
    pub(super) async fn of_cluster(source: &Source) -> Result<Self> {
        let cluster = source.cluster().clone();
        let capabilities = cluster.capabilities().await.map_err(cluster_error)?;
        let types = cluster
            .indices(INDEX)
            .await
            .map_err(cluster_error)?
            .pop()
            .map(|index| index.types)
            .unwrap_or_default();
        // Elasticsearch 6 still serves an index with several types that version 5 made.
        let has_room = capabilities.has_several_types() || types.len() > 1;
        let only_type = (!has_room).then(|| {
            types
                .into_keys()
                .next()
                .unwrap_or_else(|| capabilities.default_type().to_owned())
        });
        Ok(Self::Cluster { cluster, only_type })
    }

    pub(super) async fn create(&self) -> Result<()> {
        let Self::Cluster { cluster, only_type } = self else {
            return Ok(());
        };
        if !cluster
            .indices(INDEX)
            .await
            .map_err(cluster_error)?
            .is_empty()
        {
            return Ok(());
        }
        let fields = [
            (
                "keyword",
                &[
                    "type",
                    "targetIndex",
                    "statementId",
                    "status",
                    "runId",
                    "lastRunId",
                ][..],
            ),
            ("date", &["lastRunDate", "lockDate", "runDate"]),
            ("long", &["lastRowCount", "rowCount"]),
            ("text", &["lastErrorMesasge", "errorMsg"]),
        ];
        let properties: Map<_, _> = fields
            .iter()
            .flat_map(|(ty, names)| {
                names
                    .iter()
                    .map(move |name| ((*name).to_owned(), json!({"type": ty})))
            })
            .collect();
        let mapping = json!({"properties": properties});
        let mappings = match only_type {
            None => DocumentKind::ALL
                .map(|kind| (kind.name(), mapping.clone()))
                .into_iter()
                .collect(),
            Some(name)
                if cluster
                    .capabilities()
                    .await
                    .map_err(cluster_error)?
                    .has_types() =>
            {
                json!({name: mapping})
            }
            Some(_) => mapping,
        };
        let body = json!({
            "settings": {"number_of_shards": 1, "auto_expand_replicas": "0-1"},
            "mappings": mappings,
        });
        match cluster
            .create_index_from(INDEX, &body)
            .await
            .map_err(cluster_error)
        {
            Err(error) if error.state() != SqlState::DuplicateTable => Err(error),
            _ => Ok(()),
        }
    }

    pub(super) async fn get(
        &self,
        kind: DocumentKind,
        key: &str,
    ) -> Result<Option<(Value, Revision)>> {
        let (target, id) = match self {
            Self::Algolia(algolia) => {
                return Ok(algolia
                    .get(&algolia_index(kind), key)
                    .await?
                    .map(|record| (record, Revision::default())));
            }
            Self::Cluster { cluster, only_type } => address(cluster, only_type, kind, key).await?,
        };
        // The index may have been reindexed from several types into one. That keeps an id as it
        // was, or prefixes it with the old type, so try each form.
        let keys = [id, format!("{}-{key}", kind.name()), key.to_owned()].map(|id| DocumentKey {
            id,
            ..DocumentKey::default()
        });
        let found = match target.get_documents(&keys).await {
            Err(error) if error.status() == Some(404) => Vec::new(),
            found => found.map_err(cluster_error)?,
        };
        let documents = found.into_iter().flatten().map(|document| {
            (
                serde_json::from_str::<Value>(&document.source).unwrap_or_default(),
                document.revision,
            )
        });
        Ok(documents
            .into_iter()
            .find(|(document, _)| document["lockDate"].is_null() != (kind == DocumentKind::Lock)))
    }

    /// Writes a document, or deletes it if `document` is `None`. False if `expect` does not hold.
    /// Algolia has no conditional writes, and ignores `expect`.
    pub(super) async fn put(
        &self,
        kind: DocumentKind,
        key: &str,
        document: Option<Value>,
        expect: Expect,
    ) -> Result<bool> {
        let (cluster, only_type) = match self {
            Self::Algolia(algolia) => {
                return algolia
                    .put(&algolia_index(kind), key, document)
                    .await
                    .map(|()| true);
            }
            Self::Cluster { cluster, only_type } => (cluster, only_type),
        };
        let (target, id) = address(cluster, only_type, kind, key).await?;
        let (operation, body) = match document {
            None => (Operation::Delete, String::new()),
            Some(mut document) => {
                if only_type.is_some() {
                    document["type"] = kind.name().into();
                }
                (
                    if matches!(expect, Expect::Absent) {
                        Operation::Create
                    } else {
                        Operation::Index
                    },
                    document.to_string(),
                )
            }
        };
        change_document(&target, (operation, &id, body.as_bytes()), expect).await
    }
}

/// The target and id of a document. A lock and its state have the same key, so where they share a
/// type, the lock's id gets a prefix.
async fn address(
    cluster: &Cluster,
    only_type: &Option<String>,
    kind: DocumentKind,
    key: &str,
) -> Result<(Target, String)> {
    let target = cluster
        .target(INDEX, Some(only_type.as_deref().unwrap_or(kind.name())))
        .await
        .map_err(cluster_error)?;
    Ok((
        target,
        if only_type.is_some() && kind == DocumentKind::Lock {
            format!("lock-{key}")
        } else {
            key.to_owned()
        },
    ))
}

fn algolia_index(kind: DocumentKind) -> String {
    format!("kohesive-dih-{}", kind.name())
}
