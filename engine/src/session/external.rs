//! The data sources that are not clusters.

use std::sync::Arc;

use elastigres_algolia::Algolia;
use elastigres_readers::database::Database;
use elastigres_types::{Name, Relation, Result};

#[derive(Debug, Clone)]
pub enum External {
    Database(Arc<Database>),
    Algolia(Arc<Algolia>),
}

impl External {
    pub fn name(&self) -> &str {
        match self {
            Self::Database(database) => database.name(),
            Self::Algolia(algolia) => algolia.name(),
        }
    }

    /// The `type` that it is declared with.
    pub fn type_name(&self) -> &'static str {
        match self {
            Self::Database(database) => database.kind().name(),
            Self::Algolia(_) => "algolia",
        }
    }

    /// Each table with its schema.
    pub async fn tables(&self) -> Result<Vec<(String, String)>> {
        match self {
            Self::Database(database) => database.tables().await,
            Self::Algolia(algolia) => algolia.tables().await,
        }
    }

    /// `name` is `table` or `schema.table`.
    pub async fn relation(&self, name: &[Name]) -> Result<Relation> {
        match self {
            Self::Database(database) => database.relation(name).await,
            Self::Algolia(algolia) => algolia.relation(name).await,
        }
    }
}
