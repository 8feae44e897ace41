//! An INSERT whose rows the workers read and write.

use datafusion::logical_expr::LogicalPlan;
use elastigres_binder::BoundInsert;
use elastigres_settings::cluster::DEAD_LETTER;
use elastigres_types::Result;
use elastigres_workers::LoadOrder;
use elastigres_writers::write::{Conflicts, Totals};
use futures::TryStreamExt;

use super::{IndexTarget, conflicts_of};
use crate::write::WriteContext;

/// Gives the number of rows written. `None` if the server has to see the rows, or they are few.
pub(super) async fn insert(
    index: &IndexTarget,
    insert: &BoundInsert,
    input: &LogicalPlan,
    context: &WriteContext<'_>,
) -> Result<Option<u64>> {
    let conflicts = conflicts_of(insert);
    if conflicts == Conflicts::HandBack
        || context.import.is_some()
        || index.settings.text(&DEAD_LETTER).is_some()
    {
        return Ok(None);
    }
    let order = || {
        Ok(LoadOrder {
            table: index.table.portable(&index.settings)?,
            listed: insert.listed.clone(),
            values: insert.values.clone(),
            zone: context.zone().name().to_owned(),
            skips_conflicts: conflicts == Conflicts::Skip,
        })
    };
    let starting = context
        .statement
        .runner()
        .load_on_workers(input, &index.table, order);
    let Some(reports) = context.statement.watch.over(starting).await? else {
        return Ok(None);
    };
    let mut reports = context.watched(reports);
    context.session().begin_progress(None);
    context.session().mark_written();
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
        None => Ok(Some(totals.written)),
    }
}
