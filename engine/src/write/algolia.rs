//! INSERT and DELETE on an Algolia index. Values go by name.

use elastigres_algolia::{Algolia, AlgoliaLoad};
use elastigres_binder::Bound;
use elastigres_catalog::Options;
use elastigres_syntax::{Insert, Modify};
use elastigres_types::{Error, Name, Result};

use super::insert::bind_renamed;
use super::{Numbered, Written};
use crate::write_context::WriteContext;

pub(crate) async fn insert(
    algolia: &Algolia,
    index: &[Name],
    statement: &Insert,
    context: &WriteContext<'_>,
) -> Result<Written> {
    if statement.on_conflict.is_some() || statement.returning.is_some() {
        return Err(Error::unsupported("ON CONFLICT or RETURNING with Algolia")
            .with_hint("Leave it out. A row replaces the record with its objectID."));
    }
    load(
        algolia,
        index,
        &bind_renamed(statement, context).await?,
        context.options(),
        context,
    )
    .await
}

pub(crate) async fn delete(
    algolia: &Algolia,
    index: &[Name],
    statement: &Modify,
    context: &WriteContext<'_>,
) -> Result<Written> {
    if !statement.revise.columns.is_empty() || statement.returning.is_some() {
        return Err(Error::unsupported("UPDATE or RETURNING with Algolia")
            .with_hint("INSERT the changed columns, with the objectID and 'update' AS _op."));
    }
    let mut query = context.bind(&statement.rows, &[]).await?;
    // Of the columns that identify a document, a record has only this one.
    query
        .columns
        .iter_mut()
        .filter(|column| column.name != "_id")
        .for_each(|column| column.name.insert_str(0, "unused"));
    let mut options = Options::default();
    options.set("es.write.operation", "delete")?;
    load(algolia, index, &query, &options, context).await
}

async fn load(
    algolia: &Algolia,
    index: &[Name],
    query: &Bound,
    options: &Options,
    context: &WriteContext<'_>,
) -> Result<Written> {
    if options.text("elastigres.dead_letter").is_some() {
        return Err(Error::unsupported("a dead-letter table with Algolia")
            .with_hint("RESET elastigres.dead_letter."));
    }
    let mut load = AlgoliaLoad::new(
        algolia,
        algolia.index(index).await?,
        &query.columns,
        options,
        context.zone(),
    )?;
    let report = context.progress_reporter();
    let writing = async {
        let mut rows = Numbered::run(query, options.batch_entries(), context).await?;
        while let Some((batch, numbers)) = rows.next().await? {
            load.write(&batch, &numbers).await?;
            report(load.totals());
        }
        Ok(())
    };
    let outcome = writing.await;
    let outcome = load.finish(outcome).await;
    if load.totals().written + load.totals().unknown > 0 {
        context.mark_written();
    }
    outcome.map(|totals| Written {
        rows: totals.written,
        returned: None,
    })
}
