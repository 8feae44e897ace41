//! An INSERT whose rows the workers read and write.

use elastigres_binder::Bound;
use elastigres_catalog::Table;
use elastigres_types::Result;
use elastigres_workers::LoadOrder;
use elastigres_writers::write::{Conflicts, Totals};
use futures::TryStreamExt;

use super::Written;
use super::insert::Clauses;
use crate::write_context::WriteContext;

/// `None` if the server has to see the rows, or they are few.
pub(super) async fn insert(
    table: &Table,
    query: &Bound,
    clauses: Clauses<'_>,
    context: &WriteContext<'_>,
) -> Result<Option<Written>> {
    let options = context.options().over(&table.defaults);
    let needs_server = clauses.returning.is_some()
        || clauses.conflicts() == Conflicts::HandBack
        || context.import().is_some()
        || options.text("elastigres.dead_letter").is_some();
    if needs_server {
        return Ok(None);
    }
    let order = || {
        Ok(LoadOrder {
            table: table.portable(&options)?,
            listed: clauses.listed.to_vec(),
            values: query.columns.clone(),
            zone: context.zone().name().to_owned(),
            skips_conflicts: clauses.conflicts() == Conflicts::Skip,
        })
    };
    let Some(mut reports) = context.load_on_workers(query, table, order).await? else {
        return Ok(None);
    };
    context.mark_written();
    let (show, mut totals, mut refusal) = (context.progress_reporter(), Totals::default(), None);
    // After one worker's error the others go on, so that the count of written rows stays exact.
    while let Some(report) = reports.try_next().await.map_err(|error| {
        totals
            .added_to(error)
            .with_detail("The workers may have written more rows than they had reported.")
    })? {
        (totals, refusal) = (totals + report.totals, refusal.or(report.error));
        show(totals);
    }
    match refusal {
        Some(error) => Err(totals.added_to(error)),
        None => Ok(Some(Written {
            rows: totals.written,
            returned: None,
        })),
    }
}
