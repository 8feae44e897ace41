//! Statements that change a cluster.

pub(crate) mod algolia;
mod insert;
mod modify;
mod on_workers;
mod revise;
mod routed;
mod tables;
mod upsert;

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use elastigres_binder::Bound;
use elastigres_catalog::{Address, Options, Source, Table};
use elastigres_cluster::{Document, Target};
use elastigres_syntax::ROWS;
use elastigres_types::{Error, Name, Result, SqlState};
use elastigres_writers::write::{Conflicts, Load, Totals};
use futures::TryStreamExt;
pub(crate) use insert::{copy_columns, describe_insert, insert};
pub(crate) use modify::{describe_modify, modify, truncate};
use sqlparser::ast::Query;
pub(crate) use tables::{add_columns, create_database, create_table};

use crate::query::{Batches, held, hold};
use crate::write_context::WriteContext;

/// What a statement that changes rows has done.
pub(crate) struct Written {
    pub(crate) rows: u64,
    /// The result of RETURNING.
    pub(crate) returned: Option<Batches>,
}

/// The table of a write, by its present mapping. A cached one may be of an index that is gone,
/// which the cluster would create again without any.
async fn target(name: &[Name], context: &WriteContext<'_>) -> Result<(Arc<Source>, Arc<Table>)> {
    let address = context.catalog().locate(context.namespace(), name)?;
    address.source.expire_table(&address.index.folded()).await;
    match context
        .catalog()
        .resolve(context.namespace(), name, context.options())
        .await
    {
        Err(error) if error.state() == SqlState::UndefinedTable => {
            refuse_view(&address, SqlState::WrongObjectType)
                .await
                .and(Err(error))
        }
        table => Ok((address.source, table?)),
    }
}

fn start_load(
    source: &Arc<Source>,
    target: &Target,
    options: &Options,
    conflicts: Conflicts,
    context: &WriteContext<'_>,
) -> Load {
    let mut load = Load::new(source, target, options, conflicts);
    load.report_to(context.progress_reporter());
    if conflicts == Conflicts::Refuse && context.import().is_some_and(|import| import.repeats_rows)
    {
        load.accept_identical_duplicates();
    }
    load
}

/// Ends a load, and tells the connection what it should know of it.
async fn finish(load: &mut Load, outcome: Result<()>, context: &WriteContext<'_>) -> Result<u64> {
    let outcome = load.finish(outcome).await;
    let totals @ Totals {
        written,
        refused,
        unknown,
        ..
    } = load.totals();
    context.record(totals);
    if written + refused + unknown > 0 {
        context.mark_written();
    }
    if outcome.is_ok() && refused > 0 {
        context.notice(format!(
            "rows written: {written}; refused and saved in the dead-letter table: {refused}"
        ));
    }
    outcome.map(|_| written)
}

/// Binds a query that reads `documents` as the rows at hand.
async fn bind_over(
    query: &Query,
    table: &Arc<Table>,
    documents: Vec<Document>,
    context: &WriteContext<'_>,
) -> Result<Bound> {
    context
        .bind_with(
            query,
            &[],
            &[(
                ROWS,
                elastigres_pushdown::relation_of_documents(table, documents),
            )],
        )
        .await
}

/// Checks RETURNING before anything is written, and has the load keep what it needs.
async fn prepare_returning(
    query: Option<&Query>,
    table: &Arc<Table>,
    load: &mut Load,
    context: &WriteContext<'_>,
) -> Result<()> {
    if let Some(query) = query {
        drop(
            context
                .run(&bind_over(query, table, Vec::new(), context).await?)
                .await?,
        );
        load.keep_written(context.reserve("RETURNING"));
    }
    Ok(())
}

async fn returned(
    query: Option<&Query>,
    table: &Arc<Table>,
    load: &mut Load,
    context: &WriteContext<'_>,
) -> Result<Option<Batches>> {
    let Some(query) = query else { return Ok(None) };
    let bound = bind_over(query, table, load.take_written(), context).await?;
    let (mut batches, memory) = (context.run(&bound).await?, context.reserve("RETURNING"));
    let mut rows = Vec::new();
    while let Some(batch) = batches.try_next().await? {
        hold(&memory, &batch)?;
        rows.push(batch);
    }
    Ok(Some(held(rows, memory)))
}

/// Numbers a statement's rows from 1, and cuts its batches to at most `most` rows.
struct Numbered {
    batches: Batches,
    rest: Option<RecordBatch>,
    most: usize,
    read: u64,
}

impl Numbered {
    async fn run(query: &Bound, most: usize, context: &WriteContext<'_>) -> Result<Self> {
        Ok(Self {
            batches: context.run_as_input(query).await?,
            rest: None,
            most,
            read: 0,
        })
    }

    async fn next(&mut self) -> Result<Option<(RecordBatch, Vec<u64>)>> {
        let batch = match self.rest.take() {
            None => self.batches.try_next().await?,
            rest => rest,
        };
        let Some(batch) = batch else { return Ok(None) };
        let rows = batch.num_rows().min(self.most);
        self.rest = (rows < batch.num_rows()).then(|| batch.slice(rows, batch.num_rows() - rows));
        let numbers = (self.read + 1..).take(rows).collect();
        self.read += rows as u64;
        Ok(Some((batch.slice(0, rows), numbers)))
    }
}

/// A saved view and an index cannot share a name, and a view cannot be written to.
async fn refuse_view(address: &Address, state: SqlState) -> Result<()> {
    if address.mapping_type.is_some()
        || address
            .source
            .view(&address.index.folded())
            .await?
            .is_none()
    {
        return Ok(());
    }
    Err(Error::new(
        state,
        format!("\"{}\" already exists as a view", address.index),
    )
    .with_hint("Name a table, or drop the view first."))
}
