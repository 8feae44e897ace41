//! A scan in parts, each of which another process can read.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::execution::TaskContext;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::ExecutionPlan;
use elastigres_catalog::{Location, PortableTable, Table, TableColumn};
use elastigres_cluster::dsl::{Query, Search};
use elastigres_cluster::{NoHits, Target};
use elastigres_settings::cluster::WORKER_ROWS;
use elastigres_types::{Error, Result, SqlState};
use futures::stream::BoxStream;
use serde::{Deserialize, Serialize};

use super::scan::Scan;
use super::{ClusterExec, Documents, PageMemory, Read, ReadOutput};
use crate::expr::position;
use crate::filter::Filter;

/// A scan of all matches, taken apart into a fetch and what follows it.
#[derive(Debug)]
pub struct SplitScan {
    read: Arc<Read>,
    scan: Scan,
    /// Counts the operator's requests.
    target: Target,
}

/// What a process needs to fetch any one part.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ScanPart {
    table: PortableTable,
    /// The table's indices, for the other process to check. `None` if a whitelist hides some,
    /// because that process would see those too.
    indices: Option<BTreeSet<String>>,
    shards: usize,
    columns: Vec<String>,
    query: serde_json::Value,
}

impl SplitScan {
    /// `None` unless `plan` is such a scan, of a table that may be worth splitting.
    pub fn of(plan: &dyn ExecutionPlan) -> Option<Self> {
        let exec = plan.downcast_ref::<ClusterExec>()?;
        let read = exec.current_read();
        let ReadOutput::Documents(
            documents @ Documents {
                limit: None,
                order: None,
                ..
            },
        ) = &read.output
        else {
            return None;
        };
        if !may_be_worth_splitting(&read) {
            return None;
        }
        Some(Self {
            scan: Scan::new(&read, documents).ok()?,
            target: exec.target.clone(),
            read,
        })
    }

    pub fn table(&self) -> &Table {
        &self.read.table
    }

    /// The schema of the fetched rows: the scan's own columns, and then those that only the filter
    /// reads.
    pub fn schema(&self) -> SchemaRef {
        Arc::clone(&self.scan.fetch.schema)
    }

    /// What a fetched row must pass, in this order.
    pub fn conditions(&self) -> impl Iterator<Item = Arc<dyn PhysicalExpr>> {
        self.scan
            .recheck
            .0
            .iter()
            .map(|condition| Arc::clone(&condition.0))
    }

    pub fn part(&self) -> Result<ScanPart> {
        Ok(ScanPart {
            table: self.read.table.portable(&self.read.settings)?,
            indices: (!self.table().is_partly_hidden).then(|| indices(self.table())),
            shards: self.table().shards,
            columns: self
                .schema()
                .fields()
                .iter()
                .map(|field| field.name().clone())
                .collect(),
            query: self.scan.query.to_json(),
        })
    }

    /// Whether it has `elastigres.worker_rows` matches. `None` if the cluster does not say.
    pub async fn is_large(&self) -> Option<bool> {
        let enough = self.read.settings.value(&WORKER_ROWS) as u64;
        let search = Search {
            query: self.scan.query.clone(),
            count: true,
            ..Search::default()
        };
        Some(
            self.target
                .search(&search, &mut NoHits)
                .await
                .ok()?
                .total()
                .ok()?
                >= enough,
        )
    }
}

impl ScanPart {
    pub async fn read(
        &self,
        part: usize,
        parts: usize,
        context: &TaskContext,
    ) -> Result<BoxStream<'static, Result<RecordBatch>>> {
        let (_, table) = self.table.open().await?;
        // The shards decide what each slice holds, so all parts must see the same ones.
        if self
            .indices
            .as_ref()
            .is_some_and(|known| *known != indices(&table))
        {
            let message = format!(
                "the indices of \"{}\" changed while the statement started",
                table.name
            );
            return Err(Error::new(SqlState::SerializationFailure, message)
                .with_hint("Run the statement again in a few seconds."));
        }
        let columns = self
            .columns
            .iter()
            .filter_map(|name| position(&table, name))
            .collect();
        let documents = Documents {
            columns,
            limit: None,
            order: None,
        };
        let read = Read {
            settings: table.defaults.clone(),
            table,
            filter: Filter::of_query(Query::Written(self.query.clone())),
            output: ReadOutput::Documents(documents.clone()),
            notes: Vec::new(),
        };
        let memory = PageMemory::of(context);
        Ok(Scan::new(&read, &documents)?.read_part(&read, self.shards, part, parts, memory))
    }
}

pub(super) fn may_be_worth_splitting(read: &Read) -> bool {
    let table = &read.table;
    let is_search = |column: &TableColumn| {
        column.fields().any(|field| {
            matches!(
                field.location,
                Location::Matches(_) | Location::Highlight(_)
            )
        })
    };
    table.estimated_rows() >= read.settings.value(&WORKER_ROWS) as u64
        && !table.target.is_one_shard()
        && !table.columns.iter().any(is_search)
}

fn indices(table: &Table) -> BTreeSet<String> {
    table.indices().map(str::to_owned).collect()
}
