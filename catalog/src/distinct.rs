//! Rough counts of a column's distinct values, for the planner. They are measured on first need.

use dashmap::DashMap;
use elastigres_cluster::NoHits;
use elastigres_cluster::dsl::{Aggregation, Search};

use crate::Table;

/// On a smaller table no route is slow enough to be worth a request.
const LEAST_ROWS: u64 = 100_000;
const SAMPLED_DOCUMENTS: usize = 2_000_000;

/// By field: the count, and the table's rows when it was taken.
#[derive(Debug, Default)]
pub(crate) struct DistinctValues(DashMap<String, (u64, u64)>);

impl Table {
    /// `None` if the column has not been measured since the table was half its size.
    pub fn distinct_values(&self, column: usize) -> Option<u64> {
        let (values, rows) = *self.observed.distinct.0.get(self.grouped_field(column)?)?;
        (self.estimated_rows() < 2 * rows).then_some(values)
    }

    /// A failure is left for the query itself to report.
    pub async fn measure_distinct_values(&self, mut columns: Vec<usize>) {
        columns.retain(|&column| self.distinct_values(column).is_none());
        let fields = Vec::from_iter(
            columns
                .into_iter()
                .filter_map(|column| self.grouped_field(column)),
        );
        let rows = self.estimated_rows();
        if fields.is_empty() || rows < LEAST_ROWS {
            return;
        }
        let sketch = |(at, field): (usize, &&str)| {
            (
                format!("d{at}"),
                Aggregation::EstimatedDistinct((*field).to_owned()),
            )
        };
        let search = Search {
            terminate_after: Some(SAMPLED_DOCUMENTS.div_ceil(self.shards.max(1))),
            aggregations: fields.iter().enumerate().map(sketch).collect(),
            ..Search::default()
        };
        let Ok(page) = self.target.search(&search, &mut NoHits).await else {
            return;
        };
        let reply = page.aggregations().unwrap_or_default();
        for (at, field) in fields.into_iter().enumerate() {
            if let Ok(sketch) = reply.child(&format!("d{at}")) {
                self.observed
                    .distinct
                    .0
                    .insert(field.to_owned(), (sketch.count, rows));
            }
        }
    }

    fn grouped_field(&self, column: usize) -> Option<&str> {
        let facts = self.columns[column].facts.as_ref().ok()?;
        facts.grouping.is_ok().then_some(&facts.field)
    }
}
