//! A query that runs at most once, however many scans read its rows.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, LogicalPlan, TableType};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, execute_stream,
};
use futures::{StreamExt, TryStreamExt, stream};
use tokio::sync::OnceCell;

use crate::{KeptRows, rebuilt, single_partition, tuned};

#[derive(Debug)]
pub struct Shared {
    plan: LogicalPlan,
    schema: SchemaRef,
    planned: OnceCell<Arc<dyn ExecutionPlan>>,
    rows: Arc<OnceCell<Arc<KeptRows>>>,
}

impl Shared {
    /// `schema` has the plan's types, and is nullable throughout.
    pub fn new(plan: LogicalPlan, schema: SchemaRef) -> Self {
        Self {
            plan,
            schema,
            planned: OnceCell::new(),
            rows: Arc::default(),
        }
    }
}

#[async_trait]
impl TableProvider for Shared {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let columns = projection
            .cloned()
            .unwrap_or_else(|| (0..self.schema.fields().len()).collect());
        let properties = single_partition(Arc::new(self.schema.project(&columns)?));
        let is_first = !self.planned.initialized();
        let plan = || session.create_physical_plan(&self.plan);
        Ok(Arc::new(SharedExec {
            query: Arc::clone(self.planned.get_or_try_init(plan).await?),
            is_first,
            rows: Arc::clone(&self.rows),
            columns,
            properties,
        }))
    }
}

#[derive(Clone, Debug)]
pub(crate) struct SharedExec {
    /// It runs only if no other scan of the same query has been read yet.
    query: Arc<dyn ExecutionPlan>,
    /// Only the first scan has the query as a child, or a chain of such would double at each link.
    is_first: bool,
    rows: Arc<OnceCell<Arc<KeptRows>>>,
    columns: Vec<usize>,
    properties: Arc<PlanProperties>,
}

impl DisplayAs for SharedExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("Shared")
    }
}

impl ExecutionPlan for SharedExec {
    fn name(&self) -> &str {
        "SharedExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        Vec::from_iter(self.is_first.then_some(&self.query))
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self {
            query: children.pop().unwrap_or_else(|| Arc::clone(&self.query)),
            ..Self::clone(&self)
        }))
    }

    fn execute(
        &self,
        _partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let exec = self.clone();
        let batches = stream::once(async move {
            let run = async || {
                let rows = execute_stream(tuned(&exec.query, &context)?, Arc::clone(&context))?;
                let holder = "A query whose rows are read more than once";
                KeptRows::collect(rows, holder, &context)
                    .await
                    .map(Arc::new)
            };
            let rows = Arc::clone(exec.rows.get_or_try_init(run).await?);
            let projected = move |batch: Result<RecordBatch>| {
                let batch = batch?.project(&exec.columns)?;
                rebuilt(&exec.schema(), batch.num_rows(), batch.columns().to_vec())
            };
            Result::<_>::Ok(rows.read()?.map(projected))
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            batches.try_flatten(),
        )))
    }
}
