//! A destination table that is an index, with its offset in that cluster.

use std::sync::Arc;

use elastigres_catalog::{Source, Table, cluster_error};
use elastigres_checkpoints::Lease;
use elastigres_settings::Settings;
use elastigres_types::{Column, Error, Name, Result, SqlState};
use elastigres_writers::define::widen_to_arrays;

use super::extract::{ARRAYS, Extraction, Staged, array_names};
use super::merge_rules::MergeRules;
use super::offset::{ClusterOffset, Offset};
use super::spec::Keeping;
use super::{END, START, content};
use crate::runner::Runner;
use crate::sql;

pub(super) struct ClusterTable {
    source: Arc<Source>,
    index: String,
    /// The table as it was before this run, if the index existed.
    existing: Option<Arc<Table>>,
    lease: Lease<ClusterOffset>,
}

impl ClusterTable {
    pub(super) async fn open(
        source: Arc<Source>,
        name: &str,
        from: &Extraction<'_>,
    ) -> Result<Self> {
        let index = name.to_lowercase();
        let uuids = async |source: &Source, name: &str| {
            source
                .cluster()
                .indices(name)
                .await
                .map_err(cluster_error)
                .map(|found| {
                    found
                        .into_iter()
                        .map(|index| index.settings.uuid)
                        .collect::<Vec<_>>()
                })
        };
        let (own, read) = (
            uuids(&source, &index).await?,
            uuids(from.source, from.table.target.name()).await?,
        );
        if own.iter().any(|uuid| read.contains(uuid)) {
            return Err(Error::new(
                SqlState::InvalidParameterValue,
                format!("\"{index}\" is both read and written"),
            )
            .with_hint("Give another destination_table."));
        }
        let existing = if own.is_empty() {
            None
        } else {
            Some(
                source
                    .table(&Name::exact(&index), None, &Settings::default())
                    .await?,
            )
        };
        let offset = ClusterOffset {
            source: Arc::clone(&source),
            key: format!("{index}:{}:{}", from.source.name(), from.table.name),
        };
        Ok(Self {
            lease: Lease::acquire(offset).await?,
            source,
            index,
            existing,
        })
    }

    pub(super) async fn offset(&self) -> Result<Offset> {
        let has_data = self
            .existing
            .as_ref()
            .is_some_and(|table| table.estimated_rows() > 0);
        self.lease.store().load(has_data).await
    }

    pub(super) fn columns(&self) -> Vec<Column> {
        self.existing
            .iter()
            .flat_map(|table| table.sql_columns())
            .collect()
    }

    /// Saves the offset.
    pub(super) async fn finish(self, offset: &Offset) -> Result<()> {
        self.lease.release(Some(offset)).await
    }

    /// Makes arrays of the columns that have come to hold them.
    async fn widen(&self, runner: &mut Runner<'_>, staged: &Staged) -> Result<()> {
        let old = self.columns();
        let widened = old.iter().filter(|column| staged.widens(column));
        let names: Vec<_> = widened.map(|column| column.name.clone()).collect();
        let Some(table) = self.existing.as_ref().filter(|_| !names.is_empty()) else {
            return Ok(());
        };
        if !runner.dry_run {
            widen_to_arrays(&self.source, table, &names).await?;
        }
        // An index that we did not create has no declared types, so name its arrays in the setting.
        let arrays = [names, array_names(&old)].concat().join(",");
        runner.prepare(&sql::set(ARRAYS, &arrays)).await
    }

    /// Gives the number of rows written.
    pub(super) async fn merge(
        &self,
        runner: &mut Runner<'_>,
        rules: &MergeRules,
        staged: &Staged,
    ) -> Result<u64> {
        let (target, rows) = (
            [self.source.name(), "public", &self.index]
                .map(sql::name)
                .join("."),
            staged.relation(),
        );
        let source_id = sql::name("_id");
        // If the destination's `_id` is computed, the source's `_id` is kept as `source_id`.
        let renamed = |name: &String| {
            if *name == source_id {
                sql::name("source_id")
            } else {
                name.clone()
            }
        };
        let version = rules
            .sequence
            .iter()
            .filter(|_| rules.keeping == Keeping::History);
        let identity: Vec<_> = match (rules.keeping, &rules.cursor) {
            (Keeping::Everything, Some(cursor)) => {
                let version = format!("coalesce(to_jsonb({cursor}), {})", content("n"));
                [rules.document(), vec![version]].concat()
            }
            _ => rules.keys.iter().chain(version).cloned().collect(),
        };
        let keeps_id = identity == [source_id.clone()];
        let id = if keeps_id {
            source_id.clone()
        } else {
            format!("md5(jsonb_build_array({})::text)", identity.join(", "))
        };

        let stored = staged
            .columns
            .iter()
            .filter(|(name, _)| !keeps_id || *name != source_id);
        let mut columns: Vec<_> = stored
            .map(|(name, ty)| (renamed(name), name.clone(), ty.clone()))
            .collect();
        let history = rules
            .sequence
            .as_ref()
            .filter(|_| rules.keeping == Keeping::History);
        if let Some((sequence, ty)) = staged
            .columns
            .iter()
            .find(|(name, _)| Some(name) == history)
        {
            columns.extend([
                (START.to_owned(), sequence.clone(), ty.clone()),
                (END.to_owned(), format!("NULL::{ty}"), ty.clone()),
            ]);
        }
        let is_missing = |name: &String| {
            self.existing.as_ref().is_some_and(|table| {
                table.has_columns()
                    && table
                        .columns
                        .iter()
                        .all(|column| sql::name(&column.name) != *name)
            })
        };
        for (name, _, ty) in columns.iter().filter(|(name, ..)| is_missing(name)) {
            runner
                .change(&format!("ALTER TABLE {target} ADD COLUMN {name} {ty}"))
                .await?;
        }

        self.widen(runner, staged).await?;

        let (names, values) = (
            sql::list(columns.iter().map(|(name, ..)| name.clone())),
            sql::list(columns.iter().map(|(_, value, _)| value.clone())),
        );
        let insert = format!("INSERT INTO {target} (_id, _op, {names}) SELECT {id} AS _document");
        let written = match rules.keeping {
            Keeping::Latest => {
                let order = rules
                    .sequence
                    .as_ref()
                    .map(|sequence| format!(" ORDER BY n.{sequence} NULLS FIRST"));
                runner
                    .change(&format!(
                        "{insert}, 'index', {values} FROM {rows} n{}",
                        order.unwrap_or_default()
                    ))
                    .await?
            }
            _ => {
                runner
                    .change(&format!(
                        "{insert}, 'create', {values} FROM {rows} n ON CONFLICT DO NOTHING"
                    ))
                    .await?
            }
        };
        if history.is_some() {
            let next = format!(
                "SELECT _id AS id, lead({START}) OVER (PARTITION BY {} \
                 ORDER BY {START} NULLS FIRST) AS until FROM {target}",
                sql::list(rules.keys.iter().map(renamed))
            );
            runner
                .change(&format!(
                    "UPDATE {target} t SET {END} = n.until FROM ({next}) n \
                     WHERE n.id = t._id AND t.{END} IS DISTINCT FROM n.until"
                ))
                .await?;
        } else if rules.cursor.is_none() && self.existing.is_some() {
            runner
                .change(&format!(
                    "DELETE FROM {target} t WHERE NOT EXISTS \
                     (SELECT FROM (SELECT {id} AS id FROM {rows}) n WHERE n.id = t._id)"
                ))
                .await?;
        }
        runner.ask(&format!("RESET {ARRAYS}")).await?;
        Ok(written)
    }
}
