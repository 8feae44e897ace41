//! Whole documents as JSON trees, for samples and for the little that we store ourselves.

use serde_json::Value;

use crate::dsl::Search;
use crate::json::Json;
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

    /// Every hit of a search, however many pages that takes.
    pub async fn all_documents(&self, search: &Search) -> Result<Vec<StoredDocument>> {
        let (page, documents) = self.documents(search).await?;
        if page.hits < search.size {
            return Ok(documents);
        }
        let mut collector = Collector::default();
        for mut cursor in self.cursors(search, 1, "1m").await? {
            while cursor.next_page(&mut collector).await? {}
        }
        Ok(collector.done)
    }
}
