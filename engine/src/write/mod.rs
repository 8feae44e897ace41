//! Statements that change a cluster.

mod insert;
mod tables;

use elastigres_catalog::Address;
use elastigres_dialect::{Error, Result, SqlState};
use elastigres_import::write::{Load, Totals};

use crate::write_context::WriteContext;
pub(crate) use insert::{insert, insert_targets};
pub(crate) use tables::{create_database, create_table};

/// Ends a load, and tells the connection what it should know of it.
async fn finish(
    load: &mut Load,
    outcome: Result<()>,
    context: &WriteContext<'_>,
) -> Result<Totals> {
    let outcome = load.finish(outcome).await;
    let Totals {
        written,
        refused,
        unknown,
        ..
    } = load.totals();
    if written + refused + unknown > 0 {
        context.mark_written();
    }
    if outcome.is_ok() && refused > 0 {
        context.notice(format!(
            "rows written: {written}; refused and saved in the dead-letter table: {refused}"
        ));
    }
    outcome
}

/// A saved view and an index cannot share a name.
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
