//! Deletes documents whatever their state, changed since they were found or not.

use std::sync::Arc;

use elastigres_binder::{Bound, WrittenTable};
use elastigres_catalog::cluster_error;
use elastigres_settings::cluster::DEAD_LETTER;
use elastigres_types::Result;
use elastigres_writers::write::{Conflicts, Editor};

use super::documents::{IDENTITY, document_key};
use super::{IndexTarget, finish_load, start_load};
use crate::write::WriteContext;
use crate::write::input::Numbering;

impl IndexTarget {
    /// Deletes the documents and keeps the index, with its settings and aliases.
    pub(crate) async fn truncate(&self, context: &WriteContext<'_>) -> Result<()> {
        self.delete_ids(|_| true, context).await
    }

    /// Deletes what unfinished runs of an import wrote under ids of their own, since the same rows
    /// are about to be written under new ones.
    pub(super) async fn delete_by_id_prefix(
        &self,
        prefixes: &[String],
        context: &WriteContext<'_>,
    ) -> Result<()> {
        if prefixes.is_empty() {
            return Ok(());
        }
        self.delete_ids(
            |id| prefixes.iter().any(|prefix| id.starts_with(prefix)),
            context,
        )
        .await
    }

    async fn delete_ids(
        &self,
        is_doomed: impl Fn(&str) -> bool,
        context: &WriteContext<'_>,
    ) -> Result<()> {
        let Self { source, table, .. } = self;
        source
            .cluster()
            .refresh(table.target.name())
            .await
            .map_err(cluster_error)?;
        let keys = Bound::of_relation(self.relation()?, Some(IDENTITY.key))?;
        let mut settings = self.settings.clone();
        settings.force_default(&DEAD_LETTER)?;
        let mut load = start_load(source, &table.target, &settings, Conflicts::Refuse, context);
        let editor = Editor::new(Arc::clone(table), &[], &[], context.zone())?;
        let deleting = async {
            let (_, batches) = context.run_input(&keys.plan, true).await?;
            let mut numbering = Numbering::new(batches, usize::MAX);
            while let Some(rows) = numbering.next().await? {
                for (row, number) in rows.numbers.iter().enumerate() {
                    let key = document_key(rows.batch.columns(), row);
                    if is_doomed(&key.id) {
                        editor.delete(&key, *number, &mut load).await?;
                    }
                }
            }
            Ok(())
        };
        let outcome = deleting.await;
        finish_load(&mut load, outcome, context).await.map(drop)
    }
}
