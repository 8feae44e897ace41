//! Listing, describing, creating and deleting indices.
//!
//! The reading calls need only the rights `read` and `view_index_metadata`.

use std::collections::BTreeMap;

use reqwest::Method;
use serde_json::{Map, Value, json};

use crate::mapping::Index;
use crate::request::HttpRequest;
use crate::{Cluster, Error, Result};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ListedName {
    pub name: String,
    pub kind: NameKind,
    pub hidden: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum NameKind {
    Index,
    Alias,
    DataStream,
}

impl Cluster {
    /// Every open index, alias and data stream that the user may see, sorted by name.
    pub async fn names(&self) -> Result<Vec<ListedName>> {
        let mut names = Vec::new();
        let mut add = |name: &str, kind, hidden: bool| {
            names.push(ListedName {
                name: name.to_owned(),
                kind,
                hidden: hidden || name.starts_with('.'),
            });
        };
        if self.capabilities().await?.resolves_names() {
            let request = HttpRequest::new(Method::GET, ["_resolve", "index", "*"]);
            let reply: Value = self
                .transport
                .json(&request.param("expand_wildcards", "open,hidden"))
                .await?;
            let lists = [
                ("indices", NameKind::Index),
                ("aliases", NameKind::Alias),
                ("data_streams", NameKind::DataStream),
            ];
            for (list, kind) in lists {
                for entry in reply[list].as_array().into_iter().flatten() {
                    let mut attributes = entry["attributes"].as_array().into_iter().flatten();
                    add(
                        entry["name"].as_str().unwrap_or_default(),
                        kind,
                        attributes.any(|attribute| attribute == "hidden"),
                    );
                }
            }
        } else {
            let request =
                HttpRequest::new(Method::GET, ["_alias"]).param("expand_wildcards", "open");
            for (index, entry) in self.entries(&request).await?.unwrap_or_default() {
                add(&index, NameKind::Index, false);
                for alias in entry["aliases"].as_object().into_iter().flat_map(Map::keys) {
                    add(alias, NameKind::Alias, false);
                }
            }
        }
        names.sort_by(|a, b| a.name.cmp(&b.name));
        names.dedup();
        Ok(names)
    }

    /// The indices behind a name or pattern, sorted; none if there is no such name.
    pub async fn indices(&self, name: &str) -> Result<Vec<Index>> {
        let capabilities = self.capabilities().await?;
        // Such a path is an API or date arithmetic, never a name.
        if name.starts_with(['_', '<']) {
            return Ok(Vec::new());
        }
        let request = HttpRequest::new(Method::GET, [name]).param("flat_settings", "true");
        let entries = self.entries(&request).await?.unwrap_or_default();
        entries
            .into_iter()
            .map(|(name, entry)| Index::read(name, entry, capabilities))
            .collect()
    }

    /// The `_meta` of each type of each index. Where the cluster can, it sends only the dotted
    /// `paths` within it, and leaves out the indices that have none of them.
    pub async fn metas(&self, paths: &[&str]) -> Result<BTreeMap<String, BTreeMap<String, Value>>> {
        let capabilities = self.capabilities().await?;
        let mut request = HttpRequest::new(Method::GET, ["*", "_mapping"]);
        if !capabilities.has_types() {
            let paths: Vec<_> = paths
                .iter()
                .map(|path| format!("*.mappings._meta.{path}"))
                .collect();
            request = request.param("filter_path", &paths.join(","));
        }
        let mut metas = BTreeMap::new();
        for (name, entry) in self.entries(&request).await?.unwrap_or_default() {
            let index = Index::read(name, entry, capabilities)?;
            let types = index
                .types
                .into_iter()
                .map(|(name, mapping)| (name, mapping.meta));
            metas.insert(index.name, types.collect());
        }
        Ok(metas)
    }

    /// `mapping` pairs a type name, which a cluster without types ignores, with a mapping.
    pub async fn create_index(
        &self,
        name: &str,
        settings: Map<String, Value>,
        mapping: Option<(&str, Value)>,
    ) -> Result<()> {
        let mut body = json!({"settings": settings});
        if let Some((mapping_type, mapping)) = mapping {
            let has_types = self.capabilities().await?.has_types();
            body["mappings"] = if has_types {
                json!({mapping_type: mapping})
            } else {
                mapping
            };
        }
        self.create_index_from(name, &body).await
    }

    /// `body` is the whole request, in this cluster's own form.
    pub async fn create_index_from(&self, name: &str, body: &Value) -> Result<()> {
        self.transport
            .send(&HttpRequest::new(Method::PUT, [name]).json(body).once())
            .await
            .map(drop)
    }

    pub async fn put_mapping(
        &self,
        index: &str,
        mapping_type: &str,
        mapping: &Value,
    ) -> Result<()> {
        let mapping_type = self
            .capabilities()
            .await?
            .has_types()
            .then_some(mapping_type);
        let request = HttpRequest::new(
            Method::PUT,
            [index, "_mapping"].into_iter().chain(mapping_type),
        );
        self.transport.send(&request.json(mapping)).await.map(drop)
    }

    pub async fn delete_index(&self, name: &str) -> Result<()> {
        self.transport
            .send(&HttpRequest::new(Method::DELETE, [name]).once())
            .await
            .map(drop)
    }

    /// Needs an index template for the name.
    pub async fn create_data_stream(&self, name: &str) -> Result<()> {
        self.transport
            .send(&HttpRequest::new(Method::PUT, ["_data_stream", name]).once())
            .await
            .map(drop)
    }

    pub async fn delete_data_stream(&self, name: &str) -> Result<()> {
        self.transport
            .send(&HttpRequest::new(Method::DELETE, ["_data_stream", name]).once())
            .await
            .map(drop)
    }

    /// Makes what was written visible to searches.
    pub async fn refresh(&self, name: &str) -> Result<()> {
        let reply: Value = self
            .transport
            .json(&HttpRequest::new(Method::POST, [name, "_refresh"]))
            .await?;
        // Unassigned replicas count in `total`, so only failures tell.
        match reply["_shards"]["failed"].as_u64() {
            Some(failed @ 1..) => Err(Error::Incomplete(format!(
                "{failed} shards failed to refresh"
            ))),
            _ => Ok(()),
        }
    }

    async fn entries(&self, request: &HttpRequest) -> Result<Option<BTreeMap<String, Value>>> {
        match self.transport.json(request).await {
            Ok(entries) => Ok(Some(entries)),
            Err(Error::Refused(refusal))
                if refusal.status == 404 || refusal.kind == "invalid_index_name_exception" =>
            {
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }
}
