//! Starts and ends the [`Load`] that sends a statement's changes to a cluster.

use std::sync::Arc;

use elastigres_binder::Returning;
use elastigres_catalog::Source;
use elastigres_cluster::Target;
use elastigres_pushdown::decode_documents;
use elastigres_settings::Settings;
use elastigres_types::Result;
use elastigres_writers::write::{Conflicts, Load, Totals};

use super::IndexTarget;
use crate::lock::lock;
use crate::write::WriteContext;
use crate::write::input::NumberedRows;
use crate::write::targets::Stored;

pub(in crate::write::targets) fn start_load(
    source: &Arc<Source>,
    target: &Target,
    settings: &Settings,
    conflicts: Conflicts,
    context: &WriteContext<'_>,
) -> Load {
    let mut load = Load::new(source, target, settings, conflicts);
    load.report_to(context.progress_reporter());
    if conflicts == Conflicts::Refuse
        && context
            .import
            .as_ref()
            .is_some_and(|import| import.repeats_rows)
    {
        load.accept_identical_duplicates();
    }
    load
}

/// Gives the number of rows written, and tells the session what it should know of them.
pub(in crate::write::targets) async fn finish_load(
    load: &mut Load,
    outcome: Result<()>,
    context: &WriteContext<'_>,
) -> Result<u64> {
    let outcome = load.finish(outcome).await;
    let totals @ Totals {
        written,
        refused,
        unknown,
        ..
    } = load.totals();
    if let Some(import) = &context.import {
        *lock(&import.totals) = totals;
    }
    if written + refused + unknown > 0 {
        context.session().mark_written();
    }
    if outcome.is_ok() && refused > 0 {
        context.session().notice(format!(
            "rows written: {written}; refused and saved in the dead-letter table: {refused}"
        ));
    }
    outcome.map(|_| written)
}

impl IndexTarget {
    /// A load into this table, which keeps the written documents if RETURNING needs them.
    pub(super) fn start_load(
        &self,
        conflicts: Conflicts,
        returning: Option<&Returning>,
        context: &WriteContext<'_>,
    ) -> Load {
        let mut load = start_load(
            &self.source,
            &self.table.target,
            &self.settings,
            conflicts,
            context,
        );
        if returning.is_some() {
            load.keep_written(context.reserve("RETURNING"));
        }
        load
    }

    pub(super) async fn finish_load(
        &self,
        mut load: Load,
        outcome: Result<()>,
        returning: Option<&Returning>,
        context: &WriteContext<'_>,
    ) -> Result<Stored> {
        let mut stored = Stored::counted(finish_load(&mut load, outcome, context).await?);
        if let Some(returning) = returning {
            let (numbers, documents): (_, Vec<_>) = load.take_written().into_iter().unzip();
            let batch = decode_documents(&self.table, returning.query.table_columns(), &documents)?;
            stored.returned = Some(NumberedRows { batch, numbers });
        }
        Ok(stored)
    }
}
