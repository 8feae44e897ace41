//! Saved views, stored as documents of the hidden index `.elastigres`.

use elastigres_cluster::dsl::{Query, Search};
use elastigres_cluster::{StoredDocument, Target};
use elastigres_dialect::{Error, Result, SqlState, Type};
use serde::{Deserialize, Serialize};
use serde_json::{Map, json};

use crate::{Source, cluster_error, meta};

const INDEX: &str = ".elastigres";
const KIND: &str = "view";
const MOST_VIEWS: usize = 10_000;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct View {
    pub name: String,
    pub sql: String,
    /// The index that was the current database when the view was made.
    pub database: Option<String>,
    pub columns: Vec<ViewColumn>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ViewColumn {
    pub name: String,
    /// Its name in the view's query.
    pub origin: String,
    #[serde(rename = "type", with = "meta::type_name")]
    pub ty: Type,
}

impl Source {
    pub async fn view(&self, name: &str) -> Result<Option<View>> {
        let document = none_if_unreadable(self.store().await?.get_document(&id(name)).await)?;
        document.flatten().map(read).transpose()
    }

    /// Sorted by name.
    pub async fn views(&self) -> Result<Vec<View>> {
        let query = Query::terms("kind", vec![KIND.into()]);
        let search = Search {
            query,
            size: MOST_VIEWS,
            source: true,
            count: true,
            ..Search::default()
        };
        let Some((page, documents)) =
            none_if_unreadable(self.store().await?.documents(&search).await)?
        else {
            return Ok(Vec::new());
        };
        if page.total().map_err(cluster_error)? > MOST_VIEWS as u64 {
            let message = format!("cannot list more than {MOST_VIEWS} saved views");
            return Err(
                Error::new(SqlState::ProgramLimitExceeded, message).with_hint("Drop some of them.")
            );
        }
        let mut views = documents
            .into_iter()
            .map(read)
            .collect::<Result<Vec<_>>>()?;
        views.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(views)
    }

    /// False if the name is taken.
    pub async fn create_view(&self, view: &View) -> Result<bool> {
        self.writable_store()
            .await?
            .create_document(&id(&view.name), &stored(view))
            .await
            .map_err(cluster_error)
    }

    pub async fn replace_view(&self, view: &View) -> Result<()> {
        self.writable_store()
            .await?
            .put_document(&id(&view.name), &stored(view))
            .await
            .map_err(cluster_error)
    }

    /// False if there was no such view.
    pub async fn remove_view(&self, name: &str) -> Result<bool> {
        // On old clusters a delete would create the missing index.
        if self.view(name).await?.is_none() {
            return Ok(false);
        }
        self.store()
            .await?
            .delete_document(&id(name))
            .await
            .map_err(cluster_error)
    }

    async fn store(&self) -> Result<Target> {
        let capabilities = self.cluster().capabilities().await.map_err(cluster_error)?;
        self.cluster()
            .target(INDEX, Some(capabilities.default_type()))
            .await
            .map_err(cluster_error)
    }

    async fn writable_store(&self) -> Result<Target> {
        let store = self.store().await?;
        if !self
            .cluster()
            .indices(INDEX)
            .await
            .map_err(cluster_error)?
            .is_empty()
        {
            return Ok(store);
        }
        let mut settings = Map::new();
        settings.insert("number_of_shards".to_owned(), 1.into());
        settings.insert("auto_expand_replicas".to_owned(), "0-1".into());
        if store.capabilities().has_hidden_indices() {
            settings.insert("hidden".to_owned(), true.into());
        }
        let mapping = json!({"dynamic": false, "properties": {"kind": {"type": "keyword"}, "name": {"type": "keyword"}}});
        let mapping = Some((store.capabilities().default_type(), mapping));
        match self
            .cluster()
            .create_index(INDEX, settings, mapping)
            .await
            .map_err(cluster_error)
        {
            Err(error) if error.state() != SqlState::DuplicateTable => Err(error),
            _ => Ok(store),
        }
    }
}

fn id(name: &str) -> String {
    format!("{KIND}:{name}")
}

fn stored(view: &View) -> serde_json::Value {
    let mut source = meta::versioned(view);
    source["kind"] = KIND.into();
    source
}

fn read(document: StoredDocument) -> Result<View> {
    meta::read_versioned(
        &document.source,
        &format!("document \"{}\" of index \"{INDEX}\"", document.id),
    )
}

/// There are no views until the index exists, and none for a user who may not read it.
fn none_if_unreadable<T>(result: elastigres_cluster::Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if matches!(error.status(), Some(403 | 404)) => Ok(None),
        result => result.map(Some).map_err(cluster_error),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_1_opens_whole() {
        let source = json!({
            "name": "late", "sql": "SELECT n FROM t", "database": "dc",
            "columns": [{"name": "delay", "origin": "n", "type": "integer"}],
            "version": 1, "kind": "view",
        });
        let view = read(StoredDocument {
            id: "view:late".into(),
            source: source.clone(),
        })
        .unwrap();
        assert_eq!(view.columns[0].ty, Type::Int4);
        assert_eq!(stored(&view), source);
    }
}
