//! Reads partial groups: rows of keys, a weight and metrics, which an aggregate above combines.
//!
//! A key may come more than once. That is what lets a single document stand in as a group of one,
//! so that every fallback has the same output as the route it replaces.

mod cost;
mod paged;
mod reply;
mod request;
mod route;
mod singles;

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use elastigres_catalog::Table;

use crate::expr::arrow_field;
use crate::filter::Filter;
use crate::grain::Grain;

/// The column with the number of documents in each group. A NUL keeps it apart from users' names.
pub(crate) const WEIGHT: &str = "count\0";

#[derive(Debug, Clone)]
pub(crate) struct Groups {
    pub keys: Vec<Key>,
    /// Positions in `keys`. The first set carries weights and metrics. The others only list their
    /// combinations, with weight 0 and NULL for the keys that they lack.
    pub sets: Vec<Vec<usize>>,
    pub metrics: Vec<Metric>,
    /// Empty unless the cluster's groups are exactly the query's, as estimates cannot be combined.
    pub estimates: Vec<Estimate>,
    /// Keys that make the groups finer than the query's own.
    pub extra_columns: Vec<usize>,
    /// Repeat each row by its weight, and leave the weight out.
    pub expands: bool,
    pub feeds_join: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Key {
    pub column: usize,
    /// With a grain, the cluster forms buckets, and the key is some value from its bucket.
    pub grain: Option<Grain>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Metric {
    pub measure: Measure,
    /// `None` counts rows.
    pub column: Option<usize>,
    /// The aggregate's FILTER clause, whose query is always exact.
    pub condition: Filter,
}

/// A value that the cluster estimates for a column. If the read falls back to single documents,
/// each has the column's own value instead, from which the exact answer is computed.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Estimate {
    pub column: usize,
    /// The fraction of a percentile; `None` for a count of distinct values.
    pub fraction: Option<f64>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Measure {
    Count,
    Sum,
    Min,
    Max,
}

impl Groups {
    pub(crate) fn schema(&self, table: &Table) -> SchemaRef {
        if self.expands {
            return Arc::new(Schema::new(self.key_fields(table).collect::<Vec<_>>()));
        }
        self.weighted_schema(table)
    }

    /// Whether the groups are finer than the answer needs. If there are too many of those, a scan
    /// is better than paging through them.
    fn is_speculative(&self) -> bool {
        !self.extra_columns.is_empty()
    }

    pub(crate) fn metric_name(at: usize) -> String {
        format!("partial{at}\0")
    }

    pub(crate) fn estimate_name(at: usize) -> String {
        format!("estimate{at}\0")
    }

    /// The columns that are estimated, each once.
    fn estimated_columns(&self) -> BTreeSet<usize> {
        self.estimates
            .iter()
            .map(|estimate| estimate.column)
            .collect()
    }

    fn weighted_schema(&self, table: &Table) -> SchemaRef {
        let metrics =
            self.metrics.iter().enumerate().map(|(at, metric)| {
                Field::new(Self::metric_name(at), metric.data_type(table), true)
            });
        let fields = self
            .key_fields(table)
            .chain([Field::new(WEIGHT, DataType::Int64, true)])
            .chain(metrics)
            .chain(
                (0..self.estimates.len())
                    .map(|at| Field::new(Self::estimate_name(at), DataType::Float64, true)),
            )
            .chain(
                self.estimated_columns()
                    .into_iter()
                    .map(|column| arrow_field(&table.columns[column])),
            );
        Arc::new(Schema::new(fields.collect::<Vec<_>>()))
    }

    fn key_fields(&self, table: &Table) -> impl Iterator<Item = Field> {
        self.keys
            .iter()
            .map(|key| arrow_field(&table.columns[key.column]))
    }
}

impl Metric {
    fn data_type(&self, table: &Table) -> DataType {
        match (
            self.measure,
            self.column.map(|column| table.columns[column].ty.arrow()),
        ) {
            (Measure::Min | Measure::Max, Some(data_type)) => data_type,
            (Measure::Sum, Some(data_type)) if data_type.is_floating() => DataType::Float64,
            _ => DataType::Int64,
        }
    }
}
