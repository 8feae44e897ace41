//! Documents that are at hand, as a table with the columns of the table that they belong to.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::datasource::MemTable;
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;
use elastigres_catalog::Table;
use elastigres_cluster::json::Json;
use elastigres_cluster::{Document, HitReader};
use elastigres_types::{Relation, RelationRows, Result};
use serde_json::json;

use crate::decode::{Fetch, HitDecoder};
use crate::expr::schema_of;

/// The rows of `documents`, which need not be in the cluster. Each value is read from the source.
pub fn relation_of_documents(table: &Arc<Table>, documents: Vec<Document>) -> Relation {
    let schema = schema_of(table, &(0..table.columns.len()).collect::<Vec<_>>());
    Relation {
        columns: table.sql_columns(),
        rows: RelationRows::Table(Arc::new(DocumentTable {
            table: Arc::clone(table),
            documents,
            schema,
        })),
    }
}

#[derive(Debug)]
struct DocumentTable {
    table: Arc<Table>,
    documents: Vec<Document>,
    schema: SchemaRef,
}

impl DocumentTable {
    fn decode(&self, columns: Vec<usize>) -> Result<RecordBatch> {
        let mut decoder = HitDecoder::new(&Fetch::source_alone(&self.table, columns)?);
        for Document {
            key,
            revision,
            source,
        } in &self.documents
        {
            let members = [
                ("_index", json!(key.index)),
                ("_id", json!(key.id)),
                ("_routing", json!(key.routing)),
                (
                    "_version",
                    json!(Some(revision.version).filter(|version| *version > 0)),
                ),
                (
                    "_seq_no",
                    json!(revision.sequence.map(|(number, _)| number)),
                ),
            ];
            for (name, value) in members {
                decoder.member(name, &mut Json::new(&value.to_string()))?;
            }
            if !source.is_empty() {
                decoder.member("_source", &mut Json::new(source))?;
            }
            decoder.end_hit()?;
        }
        decoder.finish()
    }
}

#[async_trait]
impl TableProvider for DocumentTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> PlanResult<Arc<dyn ExecutionPlan>> {
        let rows = self.decode(
            projection
                .cloned()
                .unwrap_or_else(|| (0..self.table.columns.len()).collect()),
        )?;
        MemTable::try_new(rows.schema(), vec![vec![rows]])?
            .scan(state, None, &[], None)
            .await
    }
}
