//! A cluster's table as DataFusion sees it.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::TableReference;
use datafusion::common::tree_node::TreeNode;
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::error::Result;
use datafusion::logical_expr::{
    Expr, LogicalPlan, LogicalPlanBuilder, TableProviderFilterPushDown, TableScan, TableType,
    ident, lit, when,
};
use datafusion::physical_plan::ExecutionPlan;
use elastigres_catalog::{Table, TableColumn};
use elastigres_operators::scans_with_subqueries;
use elastigres_settings::Settings;
use elastigres_settings::cluster::{EMPTY_AS_NULL, PUSHDOWN};
use elastigres_types::{Relation, RelationRows, Type};

use crate::expr::schema_of;
use crate::filter::Filter;
use crate::read::{ClusterExec, Documents, Note, Order, Read, ReadOutput};

/// The table for the binder, to be read under a connection's settings.
pub fn relation(table: Arc<Table>, settings: &Settings) -> elastigres_types::Result<Relation> {
    let provider = ClusterTable::new(Arc::clone(&table), settings.over(&table.defaults));
    let mut columns = table.sql_columns();
    columns
        .iter_mut()
        .for_each(|column| column.hidden |= !provider.settings.reads_column(&column.name));
    let rows = if provider.settings.value(&EMPTY_AS_NULL) {
        RelationRows::Plan(without_empty_strings(provider)?)
    } else {
        RelationRows::Table(Arc::new(provider))
    };
    Ok(Relation { columns, rows })
}

/// How many of a bound plan's scans, in subqueries too, read an index of `table`.
pub fn count_scans_of(table: &Table, plan: &LogicalPlan) -> usize {
    let overlaps = |scanned: &ClusterTable| {
        let mut indices = scanned.table.indices();
        indices.any(|index| table.layout_of(index).is_some())
    };
    let scans = scans_with_subqueries(plan).into_iter();
    scans
        .filter_map(ClusterTable::of_any_scan)
        .filter(overlaps)
        .count()
}

fn without_empty_strings(provider: ClusterTable) -> Result<LogicalPlan> {
    let table = Arc::clone(&provider.table);
    let value = |column: &TableColumn| match (ident(&column.name), &column.ty) {
        (text, Type::Text | Type::Varchar(_)) if !column.hidden => {
            Ok(when(text.clone().not_eq(lit("")), text)
                .end()?
                .alias(format!("{}\0", column.name)))
        }
        (other, _) => Ok(other),
    };
    let values = table
        .columns
        .iter()
        .map(value)
        .collect::<Result<Vec<_>>>()?;
    let scan = LogicalPlanBuilder::scan(
        TableReference::bare(&*table.name),
        provider_as_source(Arc::new(provider)),
        None,
    )?;
    scan.project(values)?.build()
}

/// Reads documents. It takes every filter that it can evaluate, and checks each fetched row
/// against all of them, so a filter's DSL only ever has to match enough.
#[derive(Debug, Clone)]
pub(crate) struct ClusterTable {
    pub table: Arc<Table>,
    pub settings: Settings,
    schema: SchemaRef,
    /// Set when only the first rows in an order are needed.
    pub order: Option<Order>,
    pub notes: Vec<Note>,
}

impl ClusterTable {
    pub(crate) fn new(table: Arc<Table>, settings: Settings) -> Self {
        let every_column: Vec<usize> = (0..table.columns.len()).collect();
        Self {
            schema: schema_of(&table, &every_column),
            table,
            settings,
            order: None,
            notes: Vec::new(),
        }
    }

    pub(crate) fn of_any_scan(scan: &TableScan) -> Option<Self> {
        source_as_provider(&scan.source)
            .ok()?
            .downcast_ref()
            .cloned()
    }

    /// The provider of a scan of all matching rows that rules may change.
    pub(crate) fn of_scan(scan: &TableScan) -> Option<Self> {
        Self::of_any_scan(scan).filter(|table| {
            table.settings.value(&PUSHDOWN) && table.order.is_none() && scan.fetch.is_none()
        })
    }

    /// `scan` with this as its provider.
    pub(crate) fn into_scan(self, scan: &TableScan) -> TableScan {
        TableScan {
            source: provider_as_source(Arc::new(self)),
            ..scan.clone()
        }
    }

    pub(crate) fn read(&self, filter: Filter, output: ReadOutput) -> Read {
        Read {
            table: Arc::clone(&self.table),
            settings: self.settings.clone(),
            filter,
            output,
            notes: self.notes.clone(),
        }
    }
}

#[async_trait]
impl TableProvider for ClusterTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>> {
        let support = |filter: &&Expr| {
            let has_subquery = filter.exists(|part| {
                Ok(matches!(
                    part,
                    Expr::ScalarSubquery(_)
                        | Expr::Exists(_)
                        | Expr::InSubquery(_)
                        | Expr::OuterReferenceColumn(..)
                ))
            })?;
            Ok(if has_subquery || filter.is_volatile() {
                TableProviderFilterPushDown::Unsupported
            } else {
                TableProviderFilterPushDown::Exact
            })
        };
        filters.iter().map(support).collect()
    }

    async fn scan(
        &self,
        _: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let columns = projection
            .cloned()
            .unwrap_or_else(|| (0..self.table.columns.len()).collect());
        let filter = if self.settings.value(&PUSHDOWN) {
            Filter::new(filters, &self.table)
        } else {
            Filter::local(filters)
        };
        let documents = Documents {
            columns,
            limit,
            order: self.order.clone(),
        };
        Ok(Arc::new(ClusterExec::new(
            self.read(filter, ReadOutput::Documents(documents)),
        )))
    }
}

/// A table whose read a rule has planned in full, such as one of groups.
#[derive(Debug)]
pub(crate) struct PlannedRead(pub Read);

#[async_trait]
impl TableProvider for PlannedRead {
    fn schema(&self) -> SchemaRef {
        self.0.schema()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    /// Rules run after the optimizer, so nothing is pushed into this scan.
    async fn scan(
        &self,
        _: &dyn Session,
        _: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let mut read = self.0.clone();
        if let ReadOutput::Groups(groups) = &mut read.output {
            groups.measure_keys(&read.table).await;
        }
        Ok(Arc::new(ClusterExec::new(read)))
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{plan, plan_with};

    #[test]
    fn a_limit_sets_the_size_only_if_the_filter_is_exact() {
        let size = |condition| {
            plan(&format!("SELECT id FROM t WHERE {condition} LIMIT 3")).request()["size"].take()
        };
        assert_eq!(size("tag = 'a'"), 3);
        assert_eq!(size("folded = 'a'"), 1000);
    }

    #[test]
    fn without_pushdown_whole_documents_are_read() {
        let request = plan_with(
            &[("elastigres.pushdown", "off")],
            "SELECT count(*) FROM t WHERE n = 1",
        )
        .request();
        for member in ["query", "aggs", "docvalue_fields"] {
            assert!(request[member].is_null(), "{request}");
        }
    }
}
