//! Makes a table of anything that can stream its rows.

use std::fmt::{self, Debug};
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Statistics;
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::{DataFusionError, Result as PlanResult};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties, StatisticsArgs,
};
use elastigres_types::{Column, ColumnBuilder, Error, Relation, RelationRows, Result, SqlState};
use futures::stream::{self, BoxStream, StreamExt, TryStreamExt};
use tokio::sync::mpsc;

pub(crate) const BATCH_ROWS: usize = 4096;

pub(crate) type Batches = BoxStream<'static, Result<RecordBatch>>;

/// A file, a database table or other input whose rows can be streamed.
pub(crate) trait RowReader: Debug + Send + Sync + 'static {
    fn columns(&self) -> &[Column];

    fn estimated_rows(&self) -> Option<usize> {
        None
    }

    /// Whether the reader can leave out rows that fail `filter`. The rest are checked again.
    fn narrows_by(&self, _filter: &Expr) -> bool {
        false
    }

    /// What a read does, for EXPLAIN.
    fn describe(&self, request: &ScanRequest) -> String;

    fn read(self: Arc<Self>, request: ScanRequest) -> Batches;
}

/// Which columns and rows a scan asks a [`RowReader`] for.
#[derive(Debug, Clone)]
pub(crate) struct ScanRequest {
    /// Positions in [`RowReader::columns`].
    pub columns: Vec<usize>,
    pub schema: SchemaRef,
    pub filters: Vec<Expr>,
    /// No more rows than this are needed.
    pub limit: Option<usize>,
}

impl ScanRequest {
    pub(crate) fn batch(&self, columns: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch> {
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        Ok(RecordBatch::try_new_with_options(
            Arc::clone(&self.schema),
            columns,
            &options,
        )?)
    }
}

/// Gathers rows into batches.
#[derive(Debug)]
pub(crate) struct BatchBuilder {
    request: ScanRequest,
    pub columns: Vec<ColumnBuilder>,
    rows: usize,
    bytes: usize,
}

impl BatchBuilder {
    const BATCH_BYTES: usize = 4 << 20;

    pub(crate) fn new(request: &ScanRequest, columns: &[Column]) -> Self {
        let columns = request
            .columns
            .iter()
            .map(|&at| ColumnBuilder::new(&columns[at].ty))
            .collect();
        Self {
            request: request.clone(),
            columns,
            rows: 0,
            bytes: 0,
        }
    }

    /// Counts a row of about `bytes` that has been added to each column. Gives a batch once it
    /// is full.
    pub(crate) fn end_row(&mut self, bytes: usize) -> Result<Option<RecordBatch>> {
        self.rows += 1;
        self.bytes += bytes;
        (self.rows >= BATCH_ROWS || self.bytes >= Self::BATCH_BYTES)
            .then(|| self.finish())
            .transpose()
    }

    pub(crate) fn finish(&mut self) -> Result<RecordBatch> {
        self.bytes = 0;
        self.request.batch(
            self.columns.iter_mut().map(ColumnBuilder::finish).collect(),
            std::mem::take(&mut self.rows),
        )
    }

    /// The batches of a stream of rows. `add` adds one row to the columns and gives its size.
    pub(crate) fn gather<R: Send + 'static>(
        self,
        rows: BoxStream<'static, Result<R>>,
        add: impl FnMut(R, &mut [ColumnBuilder]) -> Result<usize> + Send + 'static,
    ) -> Batches {
        let batches = stream::try_unfold(Some((self, rows, add)), |state| async {
            let Some((mut builder, mut rows, mut add)) = state else {
                return Ok(None);
            };
            while let Some(row) = rows.try_next().await? {
                let bytes = add(row, &mut builder.columns)?;
                if let Some(batch) = builder.end_row(bytes)? {
                    return Ok(Some((batch, Some((builder, rows, add)))));
                }
            }
            Ok(Some((builder.finish()?, None)))
        });
        batches.boxed()
    }
}

/// Runs a blocking reader on a thread of its own, a batch ahead of the consumer. `send` fails
/// once nobody is listening.
pub(crate) fn from_blocking(
    read: impl FnOnce(&dyn Fn(RecordBatch) -> Result<()>) -> Result<()> + Send + 'static,
) -> Batches {
    let start = async move {
        let (sender, mut receiver) = mpsc::channel(1);
        let send = move |batch| {
            sender
                .blocking_send(batch)
                .map_err(|_| Error::new(SqlState::QueryCanceled, "the rows are no longer wanted"))
        };
        let reading = blocking(move || read(&send));
        let outcome = stream::once(reading).try_filter_map(|()| async { Ok(None) });
        stream::poll_fn(move |context| receiver.poll_recv(context))
            .map(Ok)
            .chain(outcome)
    };
    stream::once(start).flatten().boxed()
}

/// Starts `work` at once, on a thread where it may block.
pub(crate) fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> impl Future<Output = Result<T>> {
    let task = tokio::task::spawn_blocking(work);
    async {
        task.await
            .map_err(|error| Error::new(SqlState::InternalError, error.to_string()))?
    }
}

pub(crate) fn relation(reader: Arc<dyn RowReader>) -> Relation {
    let fields = reader
        .columns()
        .iter()
        .map(|column| Field::new(&column.name, column.ty.arrow(), true));
    let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
    Relation {
        columns: reader.columns().to_vec(),
        rows: RelationRows::Table(Arc::new(ReaderTable { reader, schema })),
    }
}

#[derive(Debug)]
struct ReaderTable {
    reader: Arc<dyn RowReader>,
    schema: SchemaRef,
}

#[async_trait]
impl TableProvider for ReaderTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> PlanResult<Vec<TableProviderFilterPushDown>> {
        let support = |filter: &&Expr| {
            if self.reader.narrows_by(filter) {
                TableProviderFilterPushDown::Inexact
            } else {
                TableProviderFilterPushDown::Unsupported
            }
        };
        Ok(filters.iter().map(support).collect())
    }

    async fn scan(
        &self,
        _: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> PlanResult<Arc<dyn ExecutionPlan>> {
        let columns = projection
            .cloned()
            .unwrap_or_else(|| (0..self.schema.fields().len()).collect());
        let schema = Arc::new(self.schema.project(&columns)?);
        let equivalences = EquivalenceProperties::new(Arc::clone(&schema));
        Ok(Arc::new(ReaderExec {
            reader: Arc::clone(&self.reader),
            request: ScanRequest {
                columns,
                schema,
                filters: filters.to_vec(),
                limit,
            },
            properties: PlanProperties::new(
                equivalences,
                Partitioning::UnknownPartitioning(1),
                EmissionType::Incremental,
                Boundedness::Bounded,
            )
            .into(),
        }))
    }
}

#[derive(Debug)]
struct ReaderExec {
    reader: Arc<dyn RowReader>,
    request: ScanRequest,
    properties: Arc<PlanProperties>,
}

impl DisplayAs for ReaderExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Source Scan on {}", self.reader.describe(&self.request))
    }
}

impl ExecutionPlan for ReaderExec {
    fn name(&self) -> &str {
        "SourceExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        Vec::new()
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> PlanResult<TreeNodeRecursion>,
    ) -> PlanResult<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(
        self: Arc<Self>,
        _: Vec<Arc<dyn ExecutionPlan>>,
    ) -> PlanResult<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn statistics_from_inputs(
        &self,
        _: &[Arc<Statistics>],
        _: &StatisticsArgs,
    ) -> PlanResult<Arc<Statistics>> {
        let rows = self
            .reader
            .estimated_rows()
            .map_or(Precision::Absent, Precision::Inexact);
        Ok(Arc::new(
            Statistics::new_unknown(&self.request.schema).with_num_rows(rows),
        ))
    }

    fn execute(
        &self,
        _partition: usize,
        _: Arc<TaskContext>,
    ) -> PlanResult<SendableRecordBatchStream> {
        let batches = Arc::clone(&self.reader)
            .read(self.request.clone())
            .map_err(DataFusionError::from);
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            Arc::clone(&self.request.schema),
            batches,
        )))
    }
}
