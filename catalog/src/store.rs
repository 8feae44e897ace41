//! The hidden index `.elastigres`, which holds saved views and imports.

use elastigres_cluster::dsl::{Query, Search};
use elastigres_cluster::{
    Bulk, Change, Condition, DocumentKey, Fate, Operation, Patience, Revision, Target,
};
use elastigres_types::{Error, Result, SqlState};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};

use crate::{Source, cluster_error, meta};

const INDEX: &str = ".elastigres";
const PAGE: usize = 1000;

/// Something that is saved under a name.
pub trait Saved: Serialize + DeserializeOwned {
    /// The prefix of the document's id, and the value of its field `kind`.
    const KIND: &'static str;
}

/// What must be true of a saved item for a change to it to be applied.
#[derive(Debug, Clone, Copy)]
pub enum Expect {
    Absent,
    Unchanged(Revision),
    Anything,
}

impl Source {
    /// The item as it is now, with the revision that [`Expect::Unchanged`] takes.
    pub async fn load<T: Saved>(&self, name: &str) -> Result<Option<(T, Revision)>> {
        let key = DocumentKey {
            id: id::<T>(name),
            ..DocumentKey::default()
        };
        let Some(document) = none_if_unreadable(self.store().await?.get_documents(&[key]).await)?
            .and_then(|mut found| found.pop()?)
        else {
            return Ok(None);
        };
        let source = serde_json::from_str(&document.source).unwrap_or_default();
        Ok(Some((read(&document.key.id, &source)?, document.revision)))
    }

    /// Every item of a kind, in no order.
    pub async fn load_all<T: Saved>(&self) -> Result<Vec<T>> {
        let search = Search {
            query: Query::terms("kind", vec![T::KIND.into()]),
            size: PAGE,
            source: true,
            ..Search::default()
        };
        let documents = none_if_unreadable(self.store().await?.all_documents(&search).await)?
            .unwrap_or_default();
        documents
            .iter()
            .map(|document| read(&document.id, &document.source))
            .collect()
    }

    /// Saves an item. False if `expect` does not hold.
    pub async fn save<T: Saved>(&self, name: &str, item: &T, expect: Expect) -> Result<bool> {
        if !matches!(expect, Expect::Unchanged(_)) {
            self.create_store().await?;
        }
        let operation = if matches!(expect, Expect::Absent) {
            Operation::Create
        } else {
            Operation::Index
        };
        self.change(
            operation,
            &id::<T>(name),
            stored(item).to_string().as_bytes(),
            expect,
        )
        .await
    }

    /// Removes an item that was loaded at `revision`. False if it has changed since.
    pub async fn remove<T: Saved>(&self, name: &str, revision: Revision) -> Result<bool> {
        self.change(
            Operation::Delete,
            &id::<T>(name),
            &[],
            Expect::Unchanged(revision),
        )
        .await
    }

    async fn change(
        &self,
        operation: Operation,
        id: &str,
        body: &[u8],
        expect: Expect,
    ) -> Result<bool> {
        let store = self.store().await?;
        change_document(&store, (operation, id, body), expect).await
    }

    async fn store(&self) -> Result<Target> {
        let capabilities = self.cluster().capabilities().await.map_err(cluster_error)?;
        self.cluster()
            .target(INDEX, Some(capabilities.default_type()))
            .await
            .map_err(cluster_error)
    }

    async fn create_store(&self) -> Result<()> {
        if !self
            .cluster()
            .indices(INDEX)
            .await
            .map_err(cluster_error)?
            .is_empty()
        {
            return Ok(());
        }
        let capabilities = self.cluster().capabilities().await.map_err(cluster_error)?;
        let mut settings = Map::new();
        settings.insert("number_of_shards".to_owned(), 1.into());
        settings.insert("auto_expand_replicas".to_owned(), "0-1".into());
        if capabilities.has_hidden_indices() {
            settings.insert("hidden".to_owned(), true.into());
        }
        let mapping = json!({
            "dynamic": false,
            "properties": {"kind": {"type": "keyword"}, "name": {"type": "keyword"}},
        });
        match self
            .cluster()
            .create_index(
                INDEX,
                settings,
                Some((capabilities.default_type(), mapping)),
            )
            .await
            .map_err(cluster_error)
        {
            Err(error) if error.state() != SqlState::DuplicateTable => Err(error),
            _ => Ok(()),
        }
    }
}

/// Changes one document and refreshes its index. False if the expectation does not hold.
pub async fn change_document(
    store: &Target,
    (operation, id, body): (Operation, &str, &[u8]),
    expect: Expect,
) -> Result<bool> {
    let change = Change {
        operation,
        id,
        body,
        condition: match expect {
            Expect::Unchanged(revision) => Some(Condition::Unchanged(revision)),
            Expect::Absent | Expect::Anything => None,
        },
        ..Change::default()
    };
    let mut bulk = Bulk::new(store.capabilities());
    bulk.add(&change);
    let mut outcome = store.write(bulk, Patience::default()).await;
    let failure = match outcome.fates.pop() {
        Some(Fate::Applied) => {
            return store.refresh().await.map(|()| true).map_err(cluster_error);
        }
        Some(Fate::Refused(refused)) if refused.0.status == 409 => return Ok(false),
        Some(Fate::Refused(refused)) => Some(elastigres_cluster::Error::Refused(refused.0)),
        _ => outcome.failure,
    };
    Err(failure.map(cluster_error).unwrap_or_else(|| {
        Error::new(
            SqlState::StatementCompletionUnknown,
            format!("the cluster's reply was lost, and \"{id}\" may or may not have been saved"),
        )
        .with_hint("Run the statement again.")
    }))
}

fn id<T: Saved>(name: &str) -> String {
    format!("{}:{name}", T::KIND)
}

/// The document that stores an item, with its kind and format version.
pub fn stored<T: Saved>(item: &T) -> Value {
    let mut source = meta::versioned(item);
    source["kind"] = T::KIND.into();
    source
}

/// The item that a document stores. Fails if its format version is a later one.
pub fn read<T: Saved>(id: &str, source: &Value) -> Result<T> {
    meta::read_versioned(source, &format!("the saved {} \"{id}\"", T::KIND))
}

/// Treats a missing index, or one that the user may not read, as holding nothing.
fn none_if_unreadable<T>(result: elastigres_cluster::Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if matches!(error.status(), Some(403 | 404)) => Ok(None),
        result => result.map(Some).map_err(cluster_error),
    }
}
