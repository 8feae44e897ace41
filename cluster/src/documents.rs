//! Whole documents as JSON trees, for samples and for the little that we store ourselves.

use reqwest::Method;
use serde_json::Value;

use crate::dsl::Search;
use crate::json::Json;
use crate::request::Request;
use crate::{Error, HitReader, Page, Result, Target};

#[derive(Debug, Clone, Default, PartialEq)]
pub struct StoredDocument {
    pub id: String,
    pub source: Value,
}

#[derive(Default)]
struct Collector {
    done: Vec<StoredDocument>,
    current: StoredDocument,
}

impl HitReader for Collector {
    type Error = Error;

    fn member(&mut self, name: &str, json: &mut Json<'_>) -> Result<()> {
        let text = json.skip()?;
        match name {
            "_id" => self.current.id = serde_json::from_str(text)?,
            "_source" => self.current.source = serde_json::from_str(text).unwrap_or_default(),
            _ => {}
        }
        Ok(())
    }

    fn end_hit(&mut self) -> Result<()> {
        self.done.push(std::mem::take(&mut self.current));
        Ok(())
    }
}

impl Target {
    /// The hits of one search. A source that is not strict JSON comes as null.
    pub async fn documents(&self, search: &Search) -> Result<(Page, Vec<StoredDocument>)> {
        let mut collector = Collector::default();
        Ok((self.search(search, &mut collector).await?, collector.done))
    }

    pub async fn get_document(&self, id: &str) -> Result<Option<StoredDocument>> {
        match self
            .cluster
            .transport
            .json::<Value>(&self.document(Method::GET, id))
            .await
        {
            Ok(mut reply) => Ok(Some(StoredDocument {
                id: id.to_owned(),
                source: reply["_source"].take(),
            })),
            Err(error) if error.status() == Some(404) => Ok(None),
            Err(error) => Err(error),
        }
    }

    pub async fn put_document(&self, id: &str, source: &Value) -> Result<()> {
        self.send(
            &self
                .document(Method::PUT, id)
                .param("refresh", "true")
                .json(source),
        )
        .await
        .map(drop)
    }

    /// False if the id is taken.
    pub async fn create_document(&self, id: &str, source: &Value) -> Result<bool> {
        let request = self
            .document(Method::PUT, id)
            .param("refresh", "true")
            .param("op_type", "create");
        self.succeeds_unless(409, request.json(source)).await
    }

    /// False if there was no such document.
    pub async fn delete_document(&self, id: &str) -> Result<bool> {
        self.succeeds_unless(
            404,
            self.document(Method::DELETE, id).param("refresh", "true"),
        )
        .await
    }

    async fn succeeds_unless(&self, status: u16, request: Request) -> Result<bool> {
        match self.send(&request.once()).await {
            Err(error) if error.status() == Some(status) => Ok(false),
            reply => reply.map(|_| true),
        }
    }

    fn document(&self, method: Method, id: &str) -> Request {
        let mapping_type = self
            .mapping_type
            .as_deref()
            .unwrap_or(crate::mapping::DEFAULT_TYPE);
        Request::new(method, [&*self.name, mapping_type, id])
    }
}
