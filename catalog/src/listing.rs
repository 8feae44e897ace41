//! The names in a source, without their mappings.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use elastigres_cluster::NameKind;
use elastigres_types::Result;
use serde_json::Value;

use crate::meta::{Definition, LISTED_PATHS};
use crate::source::Age;
use crate::{Source, TableKind, cluster_error};

/// How long a type that another server adds to an existing index may go unlisted.
const DEFINITIONS_FRESH_FOR: Duration = Duration::from_secs(10);

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Entry {
    pub name: String,
    pub kind: TableKind,
    /// Listed only on request.
    pub hidden: bool,
    pub primary_key: Vec<String>,
    /// The index's mapping types, other than the default one.
    pub named_types: Vec<NamedType>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct NamedType {
    pub name: String,
    pub primary_key: Vec<String>,
}

/// The cached `_meta` of each type of each index.
#[derive(Debug, Default)]
pub(crate) struct Definitions {
    metas: BTreeMap<String, BTreeMap<String, Value>>,
    fetched: Option<(Age, Instant)>,
}

impl Source {
    /// The indices, aliases and data streams that exist now, sorted by name.
    pub async fn listing(&self) -> Result<Vec<Entry>> {
        let mut names = self.cluster().names().await.map_err(cluster_error)?;
        names.retain(|listed| self.whitelist().shows_database(&listed.name));
        let default_type = self
            .cluster()
            .capabilities()
            .await
            .map_err(cluster_error)?
            .default_type();
        let indices = || names.iter().filter(|listed| listed.kind == NameKind::Index);
        let (mut definitions, age) = (self.definitions.lock().await, self.age());
        let is_fresh = definitions.fetched.is_some_and(|(fetched_at, time)| {
            fetched_at == age && time.elapsed() < DEFINITIONS_FRESH_FOR
        });
        if !is_fresh || indices().any(|listed| !definitions.metas.contains_key(&listed.name)) {
            let mut metas = self
                .cluster()
                .metas(&LISTED_PATHS)
                .await
                .map_err(cluster_error)?;
            for listed in indices() {
                metas.entry(listed.name.clone()).or_default();
            }
            *definitions = Definitions {
                metas,
                fetched: Some((age, Instant::now())),
            };
        }
        let entry = |listed: elastigres_cluster::ListedName| {
            let types = definitions
                .metas
                .get(&listed.name)
                .into_iter()
                .flatten()
                .map(|(name, meta)| {
                    // One unreadable definition must not hide every table; a query on it says what
                    // is wrong.
                    let definition = Definition::from_meta(&listed.name, meta)
                        .ok()
                        .flatten()
                        .unwrap_or_default();
                    NamedType {
                        name: definition.type_name.unwrap_or_else(|| name.clone()),
                        primary_key: definition.primary_key,
                    }
                });
            let mut named_types: Vec<_> = types.collect();
            let is_shown = |table: &str| {
                listed.kind != NameKind::Index || self.whitelist().shows_table(&listed.name, table)
            };
            let has_shown_table = named_types.iter().any(|named| is_shown(&named.name))
                || (named_types.is_empty() && is_shown(default_type));
            has_shown_table.then_some(())?;
            named_types.retain(|named| is_shown(&named.name));
            let primary_key = if let [only] = &named_types[..] {
                only.primary_key.clone()
            } else {
                Vec::new()
            };
            named_types.retain(|named| named.name != default_type);
            let kind = match listed.kind {
                NameKind::Index => TableKind::Index,
                NameKind::Alias => TableKind::Alias,
                NameKind::DataStream => TableKind::DataStream,
            };
            Some(Entry {
                hidden: listed.hidden || listed.name == "searchguard",
                name: listed.name,
                kind,
                primary_key,
                named_types,
            })
        };
        Ok(names.into_iter().filter_map(entry).collect())
    }
}
