//! Has each worker write the rows that it has computed, so that none passes through the server.

use std::sync::Arc;

use datafusion::arrow::array::{AsArray, RecordBatch, StringArray};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::error::DataFusionError;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use elastigres_catalog::{PortableTable, Table};
use elastigres_types::{Column, Error, Name, Result, SqlState, Zone};
use elastigres_writers::write::{Conflicts, Inserter, Load, Totals};
use futures::stream::BoxStream;
use futures::{Stream, StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;

use crate::step::{Step, Work};
use crate::{PhysicalPlan, Workers, report, stages};

/// An INSERT without RETURNING or DO UPDATE.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct LoadOrder {
    pub table: PortableTable,
    pub listed: Vec<Name>,
    pub values: Vec<Column>,
    pub zone: String,
    pub skips_conflicts: bool,
}

/// What one worker has done since its last report.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct LoadReport {
    pub totals: Totals,
    /// Why the worker stopped. A report with an error is its last.
    pub error: Option<Error>,
}

impl Workers {
    /// `None` if the server should load the rows of `plan` itself.
    pub async fn load(
        &self,
        plan: &PhysicalPlan,
        (order, target): (LoadOrder, &Table),
        context: &TaskContext,
    ) -> Result<Option<BoxStream<'static, Result<LoadReport>>>> {
        // If the query reads the target, one worker could read what another has written.
        let reads_target = |table: &Table| {
            table
                .indices()
                .any(|index| target.layout_of(index).is_some())
        };
        let Some(scans) = stages::scans(plan, false)
            .filter(|scans| !scans.iter().any(|scan| reads_target(scan.table())))
        else {
            return Ok(None);
        };
        let Some(team) = self.team(&scans).await? else {
            return Ok(None);
        };
        let load = Step::new(
            Work::Load(order),
            vec![stages::shared_out(plan, team.tasks())?],
            schema(),
        );
        let batches = self
            .run(stages::gather(Arc::new(load), team.tasks())?, team, context)
            .await?;
        let reports = |batch: RecordBatch| {
            let read = |json: Option<&str>| {
                serde_json::from_str(json.unwrap_or_default())
                    .map_err(|error| Error::new(SqlState::InternalError, error.to_string()))
            };
            stream::iter(Vec::from_iter(
                batch.column(0).as_string::<i32>().iter().map(read),
            ))
        };
        Ok(Some(
            batches
                .map_err(Error::from)
                .map_ok(reports)
                .try_flatten()
                .boxed(),
        ))
    }
}

impl LoadOrder {
    /// Runs one worker's share of a load, and gives its reports. The load has a task of its own, so
    /// that it ends cleanly even if nobody reads them any more.
    pub(crate) fn run(
        self,
        rows: SendableRecordBatchStream,
    ) -> impl Stream<Item = Result<RecordBatch, DataFusionError>> {
        let start = async {
            let (reports, mut receiver) = mpsc::unbounded_channel();
            let task = elastigres_cluster::spawn(async move {
                if let Err(error) = self.write(rows, &reports).await {
                    _ = reports.send(LoadReport {
                        error: Some(error),
                        ..LoadReport::default()
                    });
                }
            });
            let panic = stream::once(task).filter_map(async |outcome| {
                outcome
                    .err()
                    .map(|error| Err(DataFusionError::External(error.into())))
            });
            stream::poll_fn(move |context| receiver.poll_recv(context))
                .map(|report| report.batch())
                .chain(panic)
        };
        stream::once(start).flatten()
    }

    async fn write(
        &self,
        mut rows: SendableRecordBatchStream,
        reports: &mpsc::UnboundedSender<LoadReport>,
    ) -> Result<()> {
        let (source, table) = self.table.open().await?;
        let conflicts = if self.skips_conflicts {
            Conflicts::Skip
        } else {
            Conflicts::Refuse
        };
        let mut load = Load::new(&source, &table.target, &table.defaults, conflicts);
        let mut inserter = Inserter::new(
            Arc::clone(&table),
            &self.listed,
            &self.values,
            &table.defaults,
            &Zone::parse(&self.zone)?,
        )?;
        let (mut read, mut reported) = (0, Totals::default());
        let mut report = |totals: Totals| {
            let totals = totals - std::mem::replace(&mut reported, totals);
            reports
                .send(LoadReport {
                    totals,
                    error: None,
                })
                .map_err(|_| Error::new(SqlState::QueryCanceled, "the server has gone"))
        };
        let writing = async {
            while let Some(batch) = rows.try_next().await.map_err(report::unpacked)? {
                let numbers = Vec::from_iter((read + 1..).take(batch.num_rows()));
                read += numbers.len() as u64;
                inserter.insert(&batch, &numbers, &mut load).await?;
                report(load.totals())?;
            }
            Ok(())
        };
        let outcome = writing.await;
        let outcome = load.settle(outcome).await;
        report(load.totals()).and(outcome)
    }
}

impl LoadReport {
    fn batch(&self) -> Result<RecordBatch, DataFusionError> {
        let json =
            serde_json::to_string(self).map_err(|error| DataFusionError::External(error.into()))?;
        Ok(RecordBatch::try_new(
            schema(),
            vec![Arc::new(StringArray::from(vec![json]))],
        )?)
    }
}

fn schema() -> SchemaRef {
    Arc::new(Schema::new(vec![Field::new(
        "report",
        DataType::Utf8,
        false,
    )]))
}
