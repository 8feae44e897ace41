//! Documents as groups of one, and groups as repeated rows.

use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, AsArray, BooleanArray, Int64Array, RecordBatch, UInt32Array, new_null_array,
};
use datafusion::arrow::compute::{cast, is_not_null, nullif, take_arrays};
use datafusion::arrow::datatypes::{DataType, Int64Type, SchemaRef};
use datafusion::logical_expr::utils::conjunction;
use elastigres_cluster::Snapshot;
use elastigres_cluster::dsl::Query;
use elastigres_types::Result;
use futures::{StreamExt, stream};

use super::reply::Shortfall;
use super::{Groups, Measure};
use crate::decode::{HitDecoder, batch};
use crate::expr::{Compiled, schema_of};
use crate::read::scan::Scan;
use crate::read::{Batches, Documents, Read, Run};

const EXPANDED_BATCH_ROWS: usize = 65_536;

pub(super) struct Singles {
    pub scan: Scan,
    /// The table's columns that are scanned.
    columns: Vec<usize>,
    keys: usize,
    metrics: Vec<SingleMetric>,
    estimates: usize,
    /// The positions of the estimated columns among those scanned.
    estimated: Vec<usize>,
    schema: SchemaRef,
}

struct SingleMetric {
    measure: Measure,
    /// The position of its column among those scanned.
    column: Option<usize>,
    condition: Option<Compiled>,
}

impl Singles {
    pub(super) fn new(read: &Read, groups: &Groups) -> Result<Self> {
        let mut columns: Vec<usize> = groups.keys.iter().map(|key| key.column).collect();
        for metric in &groups.metrics {
            for column in metric
                .column
                .into_iter()
                .chain(metric.condition.columns_read(&read.table))
            {
                if !columns.contains(&column) {
                    columns.push(column);
                }
            }
        }
        let mut estimated = Vec::new();
        for column in groups.estimated_columns() {
            estimated.push(
                columns
                    .iter()
                    .position(|known| *known == column)
                    .unwrap_or(columns.len()),
            );
            columns.extend((!columns.contains(&column)).then_some(column));
        }
        let scanned = schema_of(&read.table, &columns);
        let mut metrics = Vec::new();
        for metric in &groups.metrics {
            let condition = conjunction(
                metric
                    .condition
                    .conditions
                    .iter()
                    .map(|condition| condition.expr.clone()),
            );
            metrics.push(SingleMetric {
                measure: metric.measure,
                column: columns
                    .iter()
                    .position(|column| Some(*column) == metric.column),
                condition: condition
                    .map(|condition| Compiled::new(&condition, &scanned))
                    .transpose()?,
            });
        }
        let scan = Scan::new(
            read,
            &Documents {
                columns: columns.clone(),
                limit: None,
                order: None,
            },
        )?;
        Ok(Self {
            scan,
            columns,
            keys: groups.keys.len(),
            metrics,
            estimates: groups.estimates.len(),
            estimated,
            schema: groups.weighted_schema(&read.table),
        })
    }

    /// Every matching document.
    pub(super) async fn read(self, run: &Run) -> Result<Batches> {
        let scanned = match run.scan_on_workers(&self.columns).await? {
            Some(scanned) => scanned,
            None => self.scan.clone().read(run).await?,
        };
        Ok(scanned
            .map(move |documents| self.as_groups(&documents?))
            .boxed())
    }

    /// The matching documents that `among` also matches, if one page holds them.
    pub(super) async fn read_few(
        mut self,
        read: &Read,
        snapshot: &Snapshot,
        among: Query,
    ) -> Result<RecordBatch, Shortfall> {
        self.scan.query = Query::and([self.scan.query, among]);
        let (search, mut decoder) = (
            self.scan.search(read.table.max_result_window.min(10_000)),
            HitDecoder::new(&self.scan.fetch),
        );
        if snapshot.search(&search, &mut decoder).await?.hits == search.size {
            return Err(Shortfall::Strays);
        }
        Ok(self.as_groups(&self.scan.keep(decoder.finish()?)?)?)
    }

    fn as_groups(&self, documents: &RecordBatch) -> Result<RecordBatch> {
        let ones: ArrayRef = Arc::new(Int64Array::from_value(1, documents.num_rows()));
        let mut columns = documents.columns()[..self.keys].to_vec();
        columns.push(Arc::clone(&ones));
        for metric in &self.metrics {
            let mut values = match (metric.measure, metric.column.map(|at| documents.column(at))) {
                (_, None) => Arc::clone(&ones),
                (Measure::Count, Some(values)) => cast(&is_not_null(values)?, &DataType::Int64)?,
                (_, Some(values)) => cast(values, self.schema.field(columns.len()).data_type())?,
            };
            if let Some(condition) = &metric.condition {
                let left_out: BooleanArray = condition
                    .truths(documents)?
                    .iter()
                    .map(|truth| Some(truth != Some(true)))
                    .collect();
                values = nullif(&values, &left_out)?;
            }
            columns.push(values);
        }
        columns.extend(
            (0..self.estimates).map(|_| new_null_array(&DataType::Float64, documents.num_rows())),
        );
        columns.extend(
            self.estimated
                .iter()
                .map(|&at| Arc::clone(documents.column(at))),
        );
        batch(&self.schema, columns, documents.num_rows())
    }
}

/// Repeats the keys of each group by its weight, which is the last column.
pub(super) fn expand(mut groups: RecordBatch) -> Batches {
    let weights = groups
        .remove_column(groups.num_columns() - 1)
        .as_primitive::<Int64Type>()
        .clone();
    let mut rows = (0..weights.len())
        .flat_map(move |row| std::iter::repeat_n(row as u32, weights.value(row) as usize));
    let batches = std::iter::from_fn(move || {
        let taken = UInt32Array::from_iter_values(
            rows.by_ref().take(EXPANDED_BATCH_ROWS).collect::<Vec<_>>(),
        );
        (!taken.is_empty()).then(|| {
            batch(
                groups.schema_ref(),
                take_arrays(groups.columns(), &taken, None)?,
                taken.len(),
            )
        })
    });
    stream::iter(batches).boxed()
}
