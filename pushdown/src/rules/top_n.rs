//! Gives ORDER BY ... LIMIT on a table's own columns to the cluster.
//!
//! The sort stays in the plan: it then orders only the few rows fetched, or all of them if the
//! read has to fall back.

use std::sync::Arc;

use datafusion::error::Result;
use datafusion::logical_expr::{Expr, LogicalPlan, Sort};
use elastigres_catalog::{Support, Table};

use super::path::Path;
use crate::expr::{plain_column, without_sort_key};
use crate::read::{Note, Order, SortKey};

pub(super) fn rewrite(sort: &Sort) -> Result<Option<LogicalPlan>> {
    let Some(path) =
        Path::to_largest(&sort.input).filter(|path| path.keeps_rows() || sort.fetch.is_some())
    else {
        return Ok(None);
    };
    let input = match order(sort, &path)? {
        Ok(order) => {
            let mut table = path.table.clone();
            table.order = Some(order);
            path.with_table(table)?
        }
        Err(note) => path.with_note(note)?,
    };
    Ok(Some(LogicalPlan::Sort(Sort {
        input: Arc::new(input),
        ..sort.clone()
    })))
}

fn order(sort: &Sort, path: &Path<'_>) -> Result<Result<Order, Note>> {
    let table = &path.table.table;
    let note = |expr, reason| {
        Ok(Err(Note {
            clause: "ORDER BY",
            expr,
            reason,
        }))
    };
    let limit = match sort.fetch {
        None => return note(None, "without a LIMIT, sorting here is faster"),
        Some(_) if !path.keeps_rows() => {
            return note(
                None,
                "the rows are joined or filtered here before they are sorted",
            );
        }
        Some(limit) if limit > table.max_result_window => {
            return note(None, "the LIMIT exceeds the index's max_result_window");
        }
        Some(limit) => limit,
    };
    let mut keys: Vec<SortKey> = Vec::new();
    for key in &sort.expr {
        let expr = path.lower(&key.expr)?;
        match sortable_column(&expr, table) {
            Ok(column) if keys.iter().any(|earlier| earlier.column == column) => {}
            Ok(column) => keys.push(SortKey {
                column,
                descending: !key.asc,
                nulls_first: key.nulls_first,
            }),
            Err(reason) => return note(Some(expr), reason),
        }
    }
    Ok(Ok(Order { keys, limit }))
}

fn sortable_column(expr: &Expr, table: &Table) -> Support<usize> {
    let column =
        plain_column(without_sort_key(expr), table).ok_or("the cluster sorts only by columns")?;
    table.columns[column]
        .facts
        .as_ref()
        .map_err(|reason| *reason)?
        .sorting
        .map(|()| column)
}
