//! Saved views.

use elastigres_types::{Result, Type};
use serde::{Deserialize, Serialize};

use crate::store::{Expect, Saved};
use crate::{Source, meta};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct View {
    pub name: String,
    pub sql: String,
    /// The index that was the current database when the view was made.
    pub database: Option<String>,
    pub columns: Vec<ViewColumn>,
    /// The value of `elastigres.dialect` that it was written in; empty means PostgreSQL's.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub dialect: String,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ViewColumn {
    pub name: String,
    /// Its name in the view's query.
    pub origin: String,
    #[serde(rename = "type", with = "meta::type_name")]
    pub ty: Type,
}

impl Saved for View {
    const KIND: &'static str = "view";
}

impl Source {
    pub async fn view(&self, name: &str) -> Result<Option<View>> {
        Ok(self.load(name).await?.map(|(view, _)| view))
    }

    /// Sorted by name.
    pub async fn views(&self) -> Result<Vec<View>> {
        let mut views: Vec<View> = self.load_all().await?;
        views.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(views)
    }

    /// False if the name is taken.
    pub async fn create_view(&self, view: &View) -> Result<bool> {
        self.save(&view.name, view, Expect::Absent).await
    }

    pub async fn replace_view(&self, view: &View) -> Result<()> {
        self.save(&view.name, view, Expect::Anything)
            .await
            .map(drop)
    }

    /// False if there was no such view.
    pub async fn remove_view(&self, name: &str) -> Result<bool> {
        while let Some((_, revision)) = self.load::<View>(name).await? {
            if self.remove::<View>(name, revision).await? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::{read, stored};

    #[test]
    fn version_1_opens_whole() {
        let source = serde_json::json!({
            "name": "late", "sql": "SELECT n FROM t", "database": "dc",
            "columns": [{"name": "delay", "origin": "n", "type": "integer"}],
            "version": 1, "kind": "view",
        });
        let view: View = read("view:late", &source).unwrap();
        assert_eq!(view.columns[0].ty, Type::Int4);
        assert_eq!(stored(&view), source);
    }
}
