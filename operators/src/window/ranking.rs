//! `row_number`, `rank` and `dense_rank`, which keep no rows.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, UInt64Array};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::functions_window::rank::{dense_rank_udwf, rank_udwf};
use datafusion::functions_window::row_number::row_number_udwf;
use datafusion::physical_plan::windows::{StandardWindowExpr, WindowExpr, WindowUDFExpr};
use elastigres_types::stopping;

use super::KeyChanges;
use crate::rebuilt;

pub(super) struct Ranking {
    /// For each call, the position of its number in `numbers`.
    wanted: Vec<usize>,
    /// The row number, the rank and the dense rank of the last row so far.
    numbers: [u64; 3],
    partitions: KeyChanges,
    peers: KeyChanges,
}

impl Ranking {
    /// `None` if some call is of another function. All have the same window.
    pub(super) fn new(calls: &[Arc<dyn WindowExpr>]) -> Option<Self> {
        let functions = [row_number_udwf(), rank_udwf(), dense_rank_udwf()];
        let position = |call: &Arc<dyn WindowExpr>| {
            let call = call.as_any().downcast_ref::<StandardWindowExpr>()?;
            let call = call
                .get_standard_func_expr()
                .as_any()
                .downcast_ref::<WindowUDFExpr>()?;
            functions.iter().position(|function| function == call.fun())
        };
        let wanted = calls.iter().map(position).collect::<Option<Vec<_>>>()?;
        let minds_peers = wanted.iter().any(|position| *position > 0);
        let order = calls[0].order_by().iter().filter(|_| minds_peers);
        Some(Self {
            wanted,
            numbers: [0; 3],
            partitions: KeyChanges::new(calls[0].partition_by().to_vec()),
            peers: KeyChanges::new(order.map(|key| Arc::clone(&key.expr))),
        })
    }

    /// Whether a call is `row_number` or `rank`.
    pub(super) fn counts_rows(&self, call: usize) -> bool {
        self.wanted[call] < 2
    }

    pub(super) fn number(
        &mut self,
        batch: &RecordBatch,
        schema: &SchemaRef,
    ) -> Result<RecordBatch> {
        stopping::check_now()?;
        let mut partitions = self.partitions.find(batch)?.into_iter().peekable();
        let mut peers = self.peers.find(batch)?.into_iter().peekable();
        let rows = Vec::from_iter((0..batch.num_rows()).map(|row| {
            let [number, rank, dense] = self.numbers;
            let is_first = partitions.next_if_eq(&row).is_some() || number == 0;
            self.numbers = match (is_first, peers.next_if_eq(&row)) {
                (true, _) => [1; 3],
                (false, Some(_)) => [number + 1, number + 1, dense + 1],
                (false, None) => [number + 1, rank, dense],
            };
            self.numbers
        }));
        let added = self.wanted.iter().map(|position| -> ArrayRef {
            Arc::new(UInt64Array::from_iter_values(
                rows.iter().map(|row| row[*position]),
            ))
        });
        let columns = batch.columns().iter().cloned().chain(added);
        rebuilt(schema, batch.num_rows(), columns.collect())
    }
}
