//! A destination table that is a folder of Parquet files, with its offset beside them.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::{fs, io};

use elastigres_checkpoints::Lease;
use elastigres_types::{Column, Error, Result, SqlState};

use super::extract::{Staged, array_names};
use super::merge_rules::MergeRules;
use super::offset::{FolderOffset, Offset};
use super::spec::Keeping;
use super::{END, START, content, io_error, read_parquet};
use crate::runner::Runner;
use crate::sql;

/// The one file of a table that each run rewrites. A table that is only appended to has parts.
const WHOLE: &str = "data.parquet";

pub(super) struct FolderTable {
    path: PathBuf,
    /// Its Parquet files before this run.
    files: Vec<PathBuf>,
    /// `None` in a dry run.
    lease: Option<Lease<FolderOffset>>,
}

impl FolderTable {
    pub(super) async fn open(path: PathBuf, dry_run: bool) -> Result<Self> {
        let failed = |error| io_error(&path, &error);
        let lease = if dry_run {
            None
        } else {
            Some(Lease::acquire(FolderOffset::new(path.clone())).await?)
        };
        let entries = match fs::read_dir(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
            entries => entries.and_then(Iterator::collect).map_err(failed)?,
        };
        let files: Vec<_> = entries
            .iter()
            .map(fs::DirEntry::path)
            .filter(|file| file.extension().is_some_and(|end| end == "parquet"))
            .collect();
        let is_ours = |file: &PathBuf| file.ends_with(WHOLE) || part_number(file).is_some();
        if let Some(foreign) = files.iter().find(|file| !is_ours(file)) {
            return Err(Error::new(
                SqlState::DuplicateFile,
                format!("{} was not written by a pipeline", foreign.display()),
            )
            .with_hint("Choose a destination of its own."));
        }
        Ok(Self { path, files, lease })
    }

    pub(super) fn offset(&self) -> Result<Offset> {
        FolderOffset::load(&self.path, !self.files.is_empty())
    }

    /// Saves the offset and releases the lock. A dry run saves nothing.
    pub(super) async fn finish(self, offset: &Offset) -> Result<()> {
        match self.lease {
            Some(lease) => lease.release(Some(offset)).await,
            None => Ok(()),
        }
    }

    /// Gives the number of rows written.
    pub(super) async fn merge(
        &self,
        runner: &mut Runner<'_>,
        rules: &MergeRules,
        staged: &Staged,
    ) -> Result<u64> {
        let is_snapshot = rules.cursor.is_none() && rules.keeping == Keeping::Latest;
        if staged.rows == 0 && !self.files.is_empty() && !is_snapshot && !runner.dry_run {
            return Ok(0);
        }
        self.widen(runner, staged).await?;
        if let (Keeping::Everything, Some(cursor)) = (rules.keeping, &rules.cursor) {
            return self.append(runner, rules, cursor, staged).await;
        }
        let (columns, versions) = self.versions(runner, staged, !is_snapshot).await?;
        let keys = rules.keys.join(", ");
        let query = match &rules.sequence {
            Some(sequence) if rules.keeping == Keeping::History => {
                let distinct = format!(
                    "SELECT DISTINCT ON ({keys}, {sequence}) {columns} FROM \
                     {versions} ORDER BY {keys}, {sequence}, _is_new DESC"
                );
                format!(
                    "SELECT *, {sequence} AS {START}, lead({sequence}) OVER (PARTITION BY {keys} \
                     ORDER BY {sequence} NULLS FIRST) AS {END} FROM ({distinct}) d"
                )
            }
            _ if is_snapshot => format!("SELECT {columns} FROM {versions}"),
            sequence => {
                let mut order: Vec<_> = sequence
                    .iter()
                    .map(|sequence| format!("{sequence} DESC NULLS LAST"))
                    .collect();
                order.insert(
                    if rules.trusts_the_latest_read() {
                        0
                    } else {
                        order.len()
                    },
                    "_is_new DESC".to_owned(),
                );
                format!(
                    "SELECT DISTINCT ON ({keys}) {columns} FROM {versions} ORDER BY {keys}, {}",
                    order.join(", ")
                )
            }
        };
        let rows = self.write(runner, &query, WHOLE).await?;
        let parts = self
            .files
            .iter()
            .filter(|file| !file.ends_with(WHOLE) && !runner.dry_run);
        parts
            .into_iter()
            .try_for_each(|part| fs::remove_file(part).map_err(|error| io_error(part, &error)))
            .map(|()| rows)
    }

    /// The names of the array columns. Each file is asked, because a run may have stopped after it
    /// turned a column into an array in only some of them.
    pub(super) async fn arrays(&self, runner: &mut Runner<'_>) -> Result<Vec<String>> {
        let mut arrays = BTreeSet::new();
        for file in &self.files {
            arrays.extend(array_names(&columns_of(runner, file).await?));
        }
        Ok(Vec::from_iter(arrays))
    }

    /// Rewrites the files that have single values where there are arrays now.
    async fn widen(&self, runner: &mut Runner<'_>, staged: &Staged) -> Result<()> {
        for file in &self.files {
            let columns = columns_of(runner, file).await?;
            let value = |column: &Column| match sql::name(&column.name) {
                name if staged.widens(column) => {
                    format!("CASE WHEN {name} IS NOT NULL THEN ARRAY[{name}] END AS {name}")
                }
                name => name,
            };
            if columns.iter().any(|column| staged.widens(column)) {
                let query = format!(
                    "SELECT {} FROM {}",
                    sql::list(columns.iter().map(value)),
                    read_parquet(file)
                );
                self.write(
                    runner,
                    &query,
                    &file.file_name().unwrap_or_default().to_string_lossy(),
                )
                .await?;
            }
        }
        Ok(())
    }

    async fn append(
        &self,
        runner: &mut Runner<'_>,
        rules: &MergeRules,
        cursor: &str,
        staged: &Staged,
    ) -> Result<u64> {
        let mut query = format!("SELECT * FROM {} n", staged.relation());
        if !self.files.is_empty() {
            let same: Vec<_> = rules
                .document()
                .iter()
                .map(|key| format!("o.{key} = n.{key}"))
                .collect();
            let version = |row| format!("coalesce(to_jsonb({row}.{cursor}), {})", content(row));
            query += &format!(
                " WHERE NOT EXISTS (SELECT FROM {} o WHERE {} AND {} = {})",
                read_parquet(&self.path),
                same.join(" AND "),
                version("o"),
                version("n")
            );
        }
        let part = format!(
            "part-{:06}.parquet",
            self.files.iter().filter_map(part_number).max().unwrap_or(0) + 1
        );
        let rows = self.write(runner, &query, &part).await?;
        if rows == 0 && !self.files.is_empty() && !runner.dry_run {
            fs::remove_file(self.path.join(part)).map_err(|error| io_error(&self.path, &error))?;
        }
        Ok(rows)
    }

    /// Gives a list of all columns, and a subquery of the new and the old rows, in which `_is_new`
    /// tells them apart.
    async fn versions(
        &self,
        runner: &mut Runner<'_>,
        staged: &Staged,
        with_old: bool,
    ) -> Result<(String, String)> {
        let new: Vec<_> = staged
            .columns
            .iter()
            .map(|(name, _)| name.clone())
            .collect();
        let mut sides = vec![(staged.relation(), true, new)];
        if with_old && !self.files.is_empty() {
            let old = columns_of(runner, &self.path).await?;
            let old = old
                .iter()
                .map(|column| sql::name(&column.name))
                .filter(|name| name != START && name != END);
            sides.push((read_parquet(&self.path), false, old.collect()));
        }
        let mut all = sides[0].2.clone();
        all.extend(
            sides
                .iter()
                .skip(1)
                .flat_map(|(.., names)| names)
                .filter(|name| !sides[0].2.contains(name))
                .cloned(),
        );
        let select = |(relation, is_new, names): &(String, bool, Vec<String>)| {
            let values = all.iter().map(|name| {
                if names.contains(name) {
                    name.clone()
                } else {
                    format!("NULL AS {name}")
                }
            });
            format!(
                "SELECT {}, {is_new} AS _is_new FROM {relation}",
                sql::list(values)
            )
        };
        Ok((
            all.join(", "),
            format!(
                "({}) v",
                sides
                    .iter()
                    .map(select)
                    .collect::<Vec<_>>()
                    .join(" UNION ALL ")
            ),
        ))
    }

    async fn write(&self, runner: &mut Runner<'_>, query: &str, file: &str) -> Result<u64> {
        runner
            .change(&format!(
                "COPY ({query}) TO {}",
                sql::literal(&self.path.join(file).to_string_lossy())
            ))
            .await
    }
}

async fn columns_of(runner: &mut Runner<'_>, path: &Path) -> Result<Vec<Column>> {
    let query = format!("SELECT * FROM {} LIMIT 0", read_parquet(path));
    Ok(runner.ask(&query).await?.columns)
}

fn part_number(file: impl AsRef<Path>) -> Option<u64> {
    file.as_ref()
        .file_stem()?
        .to_str()?
        .strip_prefix("part-")?
        .parse()
        .ok()
}
