//! Reads what is new in a table since an offset.

use std::sync::Arc;

use elastigres_catalog::{Source, Table, TableColumn, cluster_error};
use elastigres_cluster::mapping::Index;
use elastigres_engine::Severity;
use elastigres_settings::Settings;
use elastigres_types::{Column, Name, Result, Type, Value, Zone};
use serde_json::{Value as Json, json};
use tempfile::TempDir;

use super::merge_rules::{
    INDEX, MergeRules, SEQUENCE_NUMBER, STORED_INDEX, STORED_SEQUENCE_NUMBER, cursor_column,
};
use super::offset::Offset;
use super::spec::TableSpec;
use super::{io_error, read_parquet};
use crate::runner::Runner;
use crate::sql;

pub(super) const ARRAYS: &str = "es.read.field.as.array.include";
/// A change can become visible after one with a higher sequence number, so each run reads this many
/// of a shard's latest changes again.
const UNSETTLED_CHANGES: i64 = 1000;

pub(super) struct Extraction<'a> {
    pub source: &'a Source,
    pub table: Arc<Table>,
    indices: Vec<Index>,
    spec: &'a TableSpec,
    cursor: Option<TableColumn>,
    /// The value to give the setting [`ARRAYS`], or empty to leave it alone.
    arrays: String,
    pub rules: MergeRules,
}

/// The rows that one run has read, in temporary Parquet files.
pub(super) struct Staged {
    folder: TempDir,
    /// Quoted names and types.
    pub columns: Vec<(String, Type)>,
    pub rows: u64,
    pub offset: Offset,
}

impl Staged {
    pub(super) fn relation(&self) -> String {
        read_parquet(self.folder.path())
    }

    /// Whether a column has single values in the destination, but arrays in the new rows.
    pub(super) fn widens(&self, old: &Column) -> bool {
        let is_array_now =
            |(name, ty): &(String, Type)| *name == sql::name(&old.name) && ty.element().is_some();
        old.ty.element().is_none() && self.columns.iter().any(is_array_now)
    }
}

impl<'a> Extraction<'a> {
    pub(super) async fn new(
        source: &'a Source,
        table: Arc<Table>,
        spec: &'a TableSpec,
    ) -> Result<Self> {
        let cursor = cursor_column(&table, spec)?;
        let rules = MergeRules::new(&table, spec, cursor)?;
        let indices = source
            .cluster()
            .indices(&spec.source)
            .await
            .map_err(cluster_error)?;
        Ok(Self {
            cursor: cursor.cloned(),
            arrays: String::new(),
            source,
            table,
            indices,
            spec,
            rules,
        })
    }

    /// Makes sure that the destination's array columns are read as arrays, even if the source now
    /// holds only single values in them.
    pub(super) async fn keep_arrays(&mut self, arrays: Vec<String>) -> Result<()> {
        let is_scalar = |name: &String| {
            self.table
                .column(name)
                .is_some_and(|column| column.ty.element().is_none())
        };
        if arrays.iter().any(is_scalar) {
            let mut options = Settings::default();
            self.arrays = [arrays, array_names(&self.table.sql_columns())]
                .concat()
                .join(",");
            options.set(ARRAYS, &self.arrays)?;
            self.table = self
                .source
                .table(&Name::exact(&self.spec.source), None, &options)
                .await?;
        }
        Ok(())
    }

    pub(super) async fn stage(&self, runner: &mut Runner<'_>, offset: Offset) -> Result<Staged> {
        if !self.arrays.is_empty() {
            runner.prepare(&sql::set(ARRAYS, &self.arrays)).await?;
        }
        let cursor_field = self.cursor.as_ref().map(|cursor| cursor.name.clone());
        let offset = if offset.cursor_field == cursor_field {
            offset
        } else {
            Offset {
                cursor_field,
                ..Offset::default()
            }
        };
        let folder = tempfile::Builder::new()
            .prefix("elastigres")
            .tempdir()
            .map_err(|error| io_error(&std::env::temp_dir(), &error))?;
        let columns = self.columns().map(|(name, _, ty)| (name, ty)).collect();
        let mut staged = Staged {
            folder,
            columns,
            rows: 0,
            offset,
        };
        for (setting, entry) in &self.spec.settings {
            runner
                .prepare(&sql::set(setting, &entry.text))
                .await
                .map_err(|error| entry.place.error(&error, error.hint().unwrap_or_default()))?;
        }
        match &self.cursor {
            Some(cursor) if cursor.name == SEQUENCE_NUMBER => {
                self.stage_by_shard(runner, &mut staged).await?
            }
            Some(cursor) => self.stage_by_cursor(runner, cursor, &mut staged).await?,
            None => staged.rows = self.copy(runner, &staged, "all", "").await?,
        }
        runner.prepare("RESET ALL").await?;
        self.warn_of_shared_ids(runner, &staged).await?;
        Ok(staged)
    }

    async fn warn_of_shared_ids(&self, runner: &mut Runner<'_>, staged: &Staged) -> Result<()> {
        if self.indices.len() < 2 || !self.spec.primary_keys.is_empty() || runner.dry_run {
            return Ok(());
        }
        let shared = format!(
            "SELECT _id FROM {} GROUP BY 1 HAVING count(*) > 1 LIMIT 1",
            staged.relation()
        );
        if let Some(id) = runner
            .ask(&shared)
            .await?
            .rows
            .first()
            .and_then(|row| row[0].as_str())
        {
            let message = format!(
                "several indices of \"{}\" have the _id \"{id}\", and it counts as one row; \
                 to keep each, give \"primary_keys\": [\"_index\", \"_id\"]",
                self.spec.source
            );
            runner.tell(Severity::Warning, message);
        }
        Ok(())
    }

    /// Also reads the rows whose cursor equals the offset or is NULL, since those may be new too.
    async fn stage_by_cursor(
        &self,
        runner: &mut Runner<'_>,
        cursor: &TableColumn,
        staged: &mut Staged,
    ) -> Result<()> {
        let (name, is_time) = (
            sql::name(&cursor.name),
            matches!(cursor.ty, Type::Timestamp | Type::Timestamptz),
        );
        let start = match &staged.offset.cursor {
            Json::Null => None,
            millis if is_time && let Some(millis) = millis.as_i64() => Some(
                Value::Timestamptz(millis.saturating_mul(1000))
                    .to_text(&Type::Timestamptz, &Zone::utc()),
            ),
            Json::String(text) => Some(text.clone()),
            number => Some(number.to_string()),
        };
        let condition = start.map(|start| {
            format!(
                " WHERE {name} >= {} OR {name} IS NULL",
                sql::literal(&start)
            )
        });
        staged.rows = self
            .copy(runner, staged, "new", &condition.unwrap_or_default())
            .await?;
        if runner.dry_run {
            return Ok(());
        }
        let greatest = runner
            .ask(&format!(
                "SELECT {name} FROM {} WHERE {name} IS NOT NULL ORDER BY 1 DESC LIMIT 1",
                staged.relation()
            ))
            .await?;
        staged.offset.cursor = match greatest.rows.first().map(|row| &row[0]) {
            None => return Ok(()),
            Some(Value::Timestamp(micros) | Value::Timestamptz(micros)) => {
                micros.div_euclid(1000).into()
            }
            Some(Value::Int8(number)) => (*number).into(),
            Some(Value::Float8(number)) => (*number).into(),
            Some(other) => other.to_text(&cursor.ty, &Zone::utc()).into(),
        };
        Ok(())
    }

    /// Reads by `_seq_no`. Each shard numbers its own changes, so each has its own offset.
    async fn stage_by_shard(&self, runner: &mut Runner<'_>, staged: &mut Staged) -> Result<()> {
        staged.offset.shards.retain(|uuid, _| {
            self.indices
                .iter()
                .any(|index| index.settings.uuid == *uuid)
        });
        for index in &self.indices {
            let latest_of = |staged: &Staged, shard: &str| {
                staged
                    .offset
                    .shards
                    .get(&index.settings.uuid)
                    .and_then(|shards| shards.get(shard))
                    .copied()
            };
            for shard in (0..index.settings.shards).map(|shard| shard.to_string()) {
                let after = latest_of(staged, &shard)
                    .map_or(-1, |latest| (latest - UNSETTLED_CHANGES).max(-1));
                let query = json!({"bool": {"filter": [
                    {"term": {"_index": index.name}},
                    {"range": {SEQUENCE_NUMBER: {"gt": after}}},
                ]}});
                runner
                    .prepare(&sql::set("elastigres.shard", &shard))
                    .await?;
                runner
                    .prepare(&sql::set("es.query", &query.to_string()))
                    .await?;
                let part = format!("shard-{shard}-{}", index.settings.uuid);
                let rows = self.copy(runner, staged, &part, "").await?;
                if rows > 0 {
                    let file = read_parquet(&staged.folder.path().join(format!("{part}.parquet")));
                    let latest = runner
                        .ask(&format!("SELECT max({STORED_SEQUENCE_NUMBER}) FROM {file}"))
                        .await?
                        .rows[0][0]
                        .as_i64();
                    let latest = latest.max(latest_of(staged, &shard)).unwrap_or(0);
                    staged
                        .offset
                        .shards
                        .entry(index.settings.uuid.clone())
                        .or_default()
                        .insert(shard, latest);
                    staged.rows += rows;
                }
            }
        }
        Ok(())
    }

    async fn copy(
        &self,
        runner: &mut Runner<'_>,
        staged: &Staged,
        part: &str,
        condition: &str,
    ) -> Result<u64> {
        let values = self.columns().map(|(name, value, _)| {
            if name == value {
                name
            } else {
                format!("{value} AS {name}")
            }
        });
        let table = [self.source.name(), "public", &self.spec.source]
            .map(sql::name)
            .join(".");
        let file = sql::literal(
            &staged
                .folder
                .path()
                .join(format!("{part}.parquet"))
                .to_string_lossy(),
        );
        runner
            .change(&format!(
                "COPY (SELECT {} FROM {table}{condition}) TO {file}",
                sql::list(values)
            ))
            .await
    }

    /// The name, SQL expression and type of each column to copy. Numbers get the widest type, so
    /// that the destination still fits if the source's mapping is widened.
    fn columns(&self) -> impl Iterator<Item = (String, String, Type)> {
        let widened = |column: &TableColumn| {
            let name = sql::name(&column.name);
            let like_it = |element: Type| {
                if column.ty.element().is_some() {
                    element.array()
                } else {
                    element
                }
            };
            let (through, ty) = match column.ty.element().unwrap_or(&column.ty) {
                Type::Int2 | Type::Int4 => ("", like_it(Type::Int8)),
                // A direct cast would turn 0.1 into 0.10000000149011612.
                Type::Float4 => ("::text", like_it(Type::Float8)),
                _ => return (name.clone(), name, column.ty.clone()),
            };
            (name.clone(), format!("{name}{through}::{ty}"), ty)
        };
        let has_numbers = self
            .cursor
            .as_ref()
            .is_some_and(|cursor| cursor.name == SEQUENCE_NUMBER);
        let numbers = has_numbers.then(|| {
            (
                sql::name(STORED_SEQUENCE_NUMBER),
                SEQUENCE_NUMBER.to_owned(),
                Type::Int8,
            )
        });
        let index = self
            .rules
            .keys
            .contains(&sql::name(STORED_INDEX))
            .then(|| (sql::name(STORED_INDEX), INDEX.to_owned(), Type::Text));
        self.table
            .columns
            .iter()
            .filter(|column| !column.hidden)
            .map(widened)
            .chain(numbers)
            .chain(index)
            .chain([(sql::name("_id"), sql::name("_id"), Type::Text)])
    }
}

pub(super) fn array_names(columns: &[Column]) -> Vec<String> {
    let arrays = columns
        .iter()
        .filter(|column| column.ty.element().is_some());
    arrays.map(|column| column.name.clone()).collect()
}
