//! Algolia as a data source: its indices are read by browsing, and written in batches.

mod client;
mod load;

use std::sync::Arc;

use client::Client;
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{LogicalPlanBuilder, ident, lit};
use elastigres_catalog::PUBLIC_SCHEMA;
use elastigres_cluster::Secret;
use elastigres_readers::read_json_copy;
use elastigres_types::{
    Column, Error, Name, Relation, RelationRows, Result, SqlState, Type, Value,
};
pub use load::AlgoliaLoad;
use reqwest::Method;
use serde::Deserialize;
use serde_json::json;
use serde_json::value::RawValue;
use tokio::io::AsyncWriteExt;

const OBJECT_ID: &str = "objectID";

#[derive(Debug, Clone)]
pub struct AlgoliaConfig {
    pub name: String,
    pub application_id: String,
    pub api_key: Secret,
    /// In place of the application's own hosts.
    pub urls: Vec<String>,
}

#[derive(Debug)]
pub struct Algolia {
    name: String,
    client: Client,
}

#[derive(Deserialize)]
struct Browsed {
    hits: Vec<Box<RawValue>>,
    cursor: Option<String>,
}

#[derive(Deserialize)]
struct Listing {
    items: Vec<serde_json::Value>,
    #[serde(default, rename = "nbPages")]
    pages: usize,
}

impl Algolia {
    /// Checks the configuration without connecting.
    pub fn new(config: &AlgoliaConfig) -> Result<Arc<Self>> {
        Ok(Arc::new(Self {
            name: config.name.clone(),
            client: Client::new(config)?,
        }))
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub async fn tables(&self) -> Result<Vec<(String, String)>> {
        let mut tables = Vec::new();
        for page in 0.. {
            let Listing { items, pages } = self.client.list(page).await?;
            tables.extend(items.iter().filter_map(|item| {
                Some((PUBLIC_SCHEMA.to_owned(), item["name"].as_str()?.to_owned()))
            }));
            if page + 1 >= pages {
                break;
            }
        }
        Ok(tables)
    }

    /// The index that `table` or `public.table` names. A quoted name needs no listing.
    pub async fn index(&self, name: &[Name]) -> Result<String> {
        let table = match name {
            [table] => table,
            [schema, table] if schema.folded() == PUBLIC_SCHEMA => table,
            _ => {
                return Err(Error::new(
                    SqlState::InvalidSchemaName,
                    format!("data source \"{}\" has only the schema public", self.name),
                )
                .with_hint("Put a name that holds dots in double quotes."));
            }
        };
        // The listing only improves the answer, and a key may lack the right to it.
        let listed = if table.quoted {
            Vec::new()
        } else {
            self.tables().await.unwrap_or_default()
        };
        Ok(table
            .find(listed.iter().map(|(_, name)| &**name))
            .map_or_else(|| table.to_string(), str::to_owned))
    }

    /// Algolia has no schema, so the whole index is fetched to find its columns.
    pub async fn relation(&self, name: &[Name]) -> Result<Relation> {
        let index = self.index(name).await?;
        let no_room = |error: std::io::Error| {
            Error::new(
                SqlState::IoError,
                format!("could not keep a copy of \"{index}\": {error}"),
            )
            .with_hint("TMPDIR must have room for the index.")
        };
        let (copy, path) = tempfile::NamedTempFile::new()
            .map_err(no_room)?
            .into_parts();
        let mut copy = tokio::io::BufWriter::new(tokio::fs::File::from_std(copy));
        let mut request = json!({
            "hitsPerPage": 1000,
            "attributesToHighlight": [],
            "attributesToSnippet": [],
            "distinct": false,
        });
        loop {
            let page: Browsed = self
                .client
                .read(Method::POST, &[&index, "browse"], Some(&request))
                .await?;
            for hit in page.hits {
                copy.write_all(&[hit.get().as_bytes(), b"\n"].concat())
                    .await
                    .map_err(no_room)?;
            }
            let Some(cursor) = page.cursor else { break };
            request = json!({"cursor": cursor});
        }
        copy.flush().await.map_err(no_room)?;
        with_identity(read_json_copy(format!("{}.{index}", self.name), path, OBJECT_ID).await?)
    }

    /// One record as it is now, if it and its index exist.
    pub async fn get(&self, index: &str, id: &str) -> Result<Option<serde_json::Value>> {
        match self.client.read_current(&[index, id]).await {
            Err(error) if error.state() == SqlState::UndefinedTable => Ok(None),
            record => record.map(Some),
        }
    }

    /// Adds, replaces or, without a `record`, deletes one record, and waits until that is done.
    pub async fn put(
        &self,
        index: &str,
        id: &str,
        record: Option<serde_json::Value>,
    ) -> Result<()> {
        let action = if record.is_some() {
            "updateObject"
        } else {
            "deleteObject"
        };
        let mut body = record.unwrap_or_default();
        body[OBJECT_ID] = id.into();
        let batch = json!({"requests": [{"action": action, "body": body}]});
        let task = self.client.batch(index, batch.to_string().into()).await?;
        self.client.await_task(index, task).await
    }
}

/// Adds the hidden columns by which DELETE identifies a row.
fn with_identity(Relation { mut columns, rows }: Relation) -> Result<Relation> {
    let RelationRows::Table(table) = rows else {
        return Ok(Relation { columns, rows });
    };
    let mut values: Vec<_> = columns.iter().map(|column| ident(&column.name)).collect();
    for (name, ty) in [
        ("_id", Type::Text),
        ("_index", Type::Text),
        ("_routing", Type::Text),
        ("_version", Type::Int8),
        ("_seq_no", Type::Int8),
    ] {
        if columns.iter().all(|column| column.name != name) {
            values.push(
                if name == "_id" {
                    ident(OBJECT_ID)
                } else {
                    lit(Value::Null.to_scalar(&ty)?)
                }
                .alias(name),
            );
            columns.push(Column {
                hidden: true,
                ..Column::new(name, ty)
            });
        }
    }
    let plan = LogicalPlanBuilder::scan("records", provider_as_source(table), None)?
        .project(values)?
        .build()?;
    Ok(Relation {
        columns,
        rows: RelationRows::Plan(plan),
    })
}
