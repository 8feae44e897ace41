//! Scans of the system relations that depend on the cluster. A scan first picks relations by what
//! the listing tells of them, and loads only those relations' mappings.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::datasource::TableType;
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::error::Result as DataFusionResult;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Expr, LogicalPlan, TableProviderFilterPushDown, ident, lit};
use datafusion::physical_plan::{ExecutionPlan, collect};
use elastigres_types::{Relation, RelationRows, Result};

use super::definition::{Row, schema};
use super::directory::{Columns, Directory, Object};
use super::objects::{self, Contents};
use super::{Attribute, SystemCatalog, SystemRelation, server};
use crate::Table;

pub(super) fn relation(
    catalog: &SystemCatalog,
    relation: &'static SystemRelation,
) -> Result<Relation> {
    let contents = Contents::of(relation.name);
    if contents.is_none() && !server::lists_schemas(relation.name) {
        return relation.holding(&server::rows(relation.name, &catalog.viewpoint));
    }
    let columns = relation.columns();
    let scan = SystemTable {
        catalog: catalog.clone(),
        relation,
        contents,
        schema: schema(&columns),
        bounds: Vec::new(),
    };
    Ok(Relation {
        columns,
        rows: RelationRows::Table(Arc::new(scan)),
    })
}

#[derive(Debug, Clone)]
pub(super) struct SystemTable {
    catalog: SystemCatalog,
    relation: &'static SystemRelation,
    /// `None` for a list of schemas.
    contents: Option<Contents>,
    schema: SchemaRef,
    /// Columns, each with a plan that gives all the values of it that matter to the query.
    pub(super) bounds: Vec<(String, LogicalPlan)>,
}

impl SystemTable {
    pub(super) fn needs_mappings<'a>(&self, columns: impl Iterator<Item = &'a str>) -> bool {
        self.contents
            .is_some_and(|contents| contents.needs_mappings(columns))
    }

    /// Whether a condition on this column can rule relations out before their mappings are loaded.
    pub(super) fn selects_by(&self, column: &str) -> bool {
        self.contents
            .is_some_and(|contents| contents.is_listed(column))
    }

    async fn read(
        &self,
        state: &dyn Session,
        positions: &[usize],
        filters: &[Expr],
    ) -> Result<RecordBatch> {
        let directory = self.catalog.directory().await?;
        let Some(contents) = self.contents else {
            return self
                .relation
                .batch(positions, &server::schema_rows(&directory));
        };
        let mut conditions: Vec<_> = filters.iter().cloned().map(unnormalize_col).collect();
        for (column, plan) in &self.bounds {
            conditions.push(among_values(column, plan, state).await?);
        }
        let candidates = directory
            .objects
            .iter()
            .filter(|object| (contents.includes)(object))
            .collect();
        let selected = self.select(&directory, candidates, conditions, state)?;

        let names = positions
            .iter()
            .map(|&position| self.schema.field(position).name().as_str());
        let tables = if contents.needs_mappings(names) {
            self.attributes(&selected).await?
        } else {
            vec![Arc::default(); selected.len()]
        };
        let rows = selected
            .iter()
            .zip(&tables)
            .flat_map(|(object, table)| contents.rows(&directory, object, table));
        self.relation.batch(positions, &rows.collect::<Vec<_>>())
    }

    fn select<'a>(
        &self,
        directory: &Directory,
        candidates: Vec<&'a Object>,
        conditions: Vec<Expr>,
        state: &dyn Session,
    ) -> Result<Vec<&'a Object>> {
        let Some(condition) = conjunction(conditions) else {
            return Ok(candidates);
        };
        let positions = condition
            .column_refs()
            .into_iter()
            .map(|column| self.schema.index_of(&column.name));
        let positions = positions.collect::<Result<Vec<_>, _>>()?;
        let rows: Vec<Row<'_>> = candidates
            .iter()
            .map(|object| Box::new(|column: &str| objects::cell(directory, object, column)) as _)
            .collect();
        let batch = self.relation.batch(&positions, &rows)?;
        let condition =
            state.create_physical_expr(condition, &DFSchema::try_from(batch.schema())?)?;
        let passed = condition.evaluate(&batch)?.into_array(batch.num_rows())?;
        let kept = candidates
            .iter()
            .zip(passed.as_boolean())
            .filter(|(_, passed)| *passed == Some(true));
        Ok(kept.map(|(object, _)| *object).collect())
    }

    /// The columns of each object. A table that has gone since the listing has none.
    async fn attributes(&self, objects: &[&Object]) -> Result<Vec<Arc<[Attribute]>>> {
        let mapped = |object: &Object| match &object.columns {
            Columns::Mapped(index, mapping_type) => Some((index.clone(), mapping_type.clone())),
            Columns::Known(_) => None,
        };
        let names = Vec::from_iter(
            objects
                .iter()
                .filter_map(|object| mapped(object))
                .collect::<BTreeSet<_>>(),
        );
        let viewpoint = &self.catalog.viewpoint;
        if !names.is_empty() {
            tracing::debug!(
                relation = self.relation.name,
                tables = names.len(),
                "loading mappings"
            );
            viewpoint.source.expire();
        }
        let tables = viewpoint.source.tables(&names, &viewpoint.settings).await?;
        let loaded: HashMap<_, _> = names
            .into_iter()
            .zip(tables)
            .filter_map(|(name, table)| Some((name, visible_columns(&*table?))))
            .collect();
        let attributes = objects.iter().map(|object| match &object.columns {
            Columns::Known(attributes) => Arc::clone(attributes),
            Columns::Mapped(..) => mapped(object)
                .and_then(|name| loaded.get(&name).cloned())
                .unwrap_or_default(),
        });
        Ok(attributes.collect())
    }
}

fn visible_columns(table: &Table) -> Arc<[Attribute]> {
    let columns = table
        .sql_columns()
        .into_iter()
        .zip(&table.columns)
        .filter(|(column, _)| !column.hidden);
    columns
        .map(|(column, mapped)| Attribute {
            column,
            not_null: mapped.not_null,
        })
        .collect()
}

/// `column IN (plan)`, with the plan run now.
async fn among_values(column: &str, plan: &LogicalPlan, state: &dyn Session) -> Result<Expr> {
    let mut values = Vec::new();
    for batch in collect(state.create_physical_plan(plan).await?, state.task_ctx()).await? {
        for row in 0..batch.num_rows() {
            values.push(lit(ScalarValue::try_from_array(batch.column(0), row)?));
        }
    }
    Ok(if values.is_empty() {
        lit(false)
    } else {
        ident(column).in_list(values, false)
    })
}

#[async_trait]
impl TableProvider for SystemTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::View
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> DataFusionResult<Vec<TableProviderFilterPushDown>> {
        let support = |filter: &&Expr| {
            let needs_more = filter.exists(|part| {
                Ok(match part {
                    Expr::Column(column) => !self.selects_by(&column.name),
                    other => other.is_volatile_node(),
                })
            })?;
            Ok(if needs_more || self.contents.is_none() {
                TableProviderFilterPushDown::Unsupported
            } else {
                TableProviderFilterPushDown::Exact
            })
        };
        filters.iter().map(support).collect()
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        _limit: Option<usize>,
    ) -> DataFusionResult<Arc<dyn ExecutionPlan>> {
        let positions = projection
            .cloned()
            .unwrap_or_else(|| (0..self.schema.fields().len()).collect());
        let batch = self.read(state, &positions, filters).await?;
        let schema = batch.schema();
        Ok(MemorySourceConfig::try_new_exec(
            &[vec![batch]],
            schema,
            None,
        )?)
    }
}
