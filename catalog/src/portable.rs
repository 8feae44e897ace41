//! A table as another process needs it, to read or write the same columns with the same rights.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use elastigres_cluster::ClusterConfig;
use elastigres_cluster::dsl::Query;
use elastigres_types::{Column, Error, Result, SqlState};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::table_cache::Cached;
use crate::{Source, SourceConfig, Table, cluster_error};
use elastigres_settings::Settings;

/// Serialising it exposes the cluster's login.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PortableTable {
    cluster: ClusterConfig,
    name: String,
    mapping_type: Option<String>,
    restriction: Value,
    settings: BTreeMap<String, String>,
    arrays: BTreeSet<String>,
    document_bytes: u64,
    columns: Vec<Column>,
}

impl Table {
    /// `settings` are all that hold for the table.
    pub fn portable(&self, settings: &Settings) -> Result<PortableTable> {
        Ok(PortableTable {
            cluster: self
                .target
                .cluster()
                .config()
                .portable()
                .map_err(cluster_error)?,
            name: self.target.name().to_owned(),
            mapping_type: self.target.mapping_type().map(str::to_owned),
            restriction: self.target.restriction().to_json(),
            settings: settings.given(),
            arrays: self.arrays.clone(),
            document_bytes: self.estimated_document_bytes(),
            columns: self.sql_columns(),
        })
    }
}

impl PortableTable {
    /// Loads the mapping, and keeps nothing. The table's `defaults` hold the settings.
    pub async fn open(&self) -> Result<(Arc<Source>, Arc<Table>)> {
        let config = SourceConfig {
            cluster: self.cluster.clone(),
            settings: self.settings.clone(),
            ..SourceConfig::default()
        };
        let (source, mut cached) = (Source::new(config)?, Cached::default());
        cached.check(&source, &self.name).await?;
        let mapping_type = self.mapping_type.as_deref();
        cached.assume_arrays(mapping_type, &self.arrays, self.document_bytes);
        let mut table = Arc::unwrap_or_clone(
            cached
                .table(&source, &self.name, mapping_type, source.settings())
                .await?,
        );
        let differs = |known: &&Column| {
            table
                .column(&known.name)
                .is_none_or(|found| found.ty != known.ty)
        };
        if let Some(column) = self.columns.iter().find(differs) {
            let message = format!(
                "column \"{}\" of \"{}\" changed while the statement started",
                column.name, self.name
            );
            return Err(Error::new(SqlState::SerializationFailure, message)
                .with_hint("Run the statement again."));
        }
        if self.restriction != Query::All.to_json() {
            table
                .target
                .restrict(Query::Written(self.restriction.clone()));
        }
        table.defaults = source.settings().clone();
        Ok((Arc::new(source), Arc::new(table)))
    }
}
