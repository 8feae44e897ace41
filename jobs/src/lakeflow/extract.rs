//! Reads what is new in a table since an offset.

use std::collections::BTreeMap;
use std::sync::Arc;

use elastigres_catalog::store::Saved;
use elastigres_catalog::{Options, Source, Table, TableColumn, cluster_error};
use elastigres_cluster::mapping::Index;
use elastigres_engine::Severity;
use elastigres_types::{Column, Name, Result, Type, Value, Zone, near_miss};
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};
use tempfile::TempDir;

use super::spec::{Keeping, TableSpec};
use super::{io_error, read_parquet};
use crate::place::Entry;
use crate::runner::Runner;
use crate::sql;

const SEQUENCE_NUMBER: &str = "_seq_no";
const INDEX: &str = "_index";
/// A cluster reserves the names `_seq_no` and `_index`.
const STORED_SEQUENCE_NUMBER: &str = "source_seq_no";
const STORED_INDEX: &str = "source_index";
pub(super) const ARRAYS: &str = "es.read.field.as.array.include";
/// A change can become visible after one with a higher number, so the latest are read again.
const UNSETTLED_CHANGES: i64 = 1000;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Offset {
    /// The greatest value so far; epoch milliseconds for a time.
    cursor: Json,
    cursor_field: Option<String>,
    /// For `_seq_no`: by an index's UUID, and then by shard.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    shards: BTreeMap<String, BTreeMap<String, i64>>,
}

impl Saved for Offset {
    const KIND: &'static str = "pipeline_offset";
}

/// How rows go into the destination. Names are in quotes.
pub(super) struct Plan {
    /// Without one, each run reads the whole table.
    pub cursor: Option<String>,
    pub keeping: Keeping,
    pub keys: Vec<String>,
    pub sequence: Option<String>,
}

pub(super) struct Extraction<'a> {
    pub source: &'a Source,
    pub table: Arc<Table>,
    indices: Vec<Index>,
    spec: &'a TableSpec,
    cursor: Option<TableColumn>,
    /// The value for `ARRAYS`, if the source's own does not do.
    arrays: String,
    pub plan: Plan,
}

/// The rows of one run.
pub(super) struct Staged {
    folder: TempDir,
    /// With their types.
    pub columns: Vec<(String, Type)>,
    pub rows: u64,
    pub offset: Offset,
}

impl Staged {
    pub(super) fn relation(&self) -> String {
        read_parquet(self.folder.path())
    }

    /// Whether a column of the destination now holds arrays.
    pub(super) fn widens(&self, old: &Column) -> bool {
        let is_array_now =
            |(name, ty): &(String, Type)| *name == sql::name(&old.name) && ty.element().is_some();
        old.ty.element().is_none() && self.columns.iter().any(is_array_now)
    }
}

impl Plan {
    /// Each read has a document's present state, whatever its cursor says.
    pub(super) fn trusts_the_latest_read(&self) -> bool {
        self.keys
            .iter()
            .filter(|key| **key != sql::name(STORED_INDEX))
            .eq([&sql::name("_id")])
            && self.sequence == self.cursor
    }

    /// The columns that tell one document from another.
    pub(super) fn document(&self) -> Vec<String> {
        let index = self
            .keys
            .iter()
            .filter(|key| **key == sql::name(STORED_INDEX));
        index.cloned().chain([sql::name("_id")]).collect()
    }
}

impl<'a> Extraction<'a> {
    pub(super) async fn new(
        source: &'a Source,
        table: Arc<Table>,
        spec: &'a TableSpec,
    ) -> Result<Self> {
        let cursor = match &spec.cursor {
            _ if spec.is_snapshot => None,
            Some(name) => Some(column(&table, name, SEQUENCE_NUMBER)?),
            None => ["timestamp", "updated_at"]
                .into_iter()
                .find_map(|name| table.column(name)),
        };
        if let (Some(name), Some(cursor)) = (&spec.cursor, cursor)
            && cursor.name == SEQUENCE_NUMBER
            && !table.target.capabilities().has_sequence_numbers()
        {
            return Err(name.place.error(
                "this cluster has no sequence numbers",
                "Name a date or a number that grows.",
            ));
        }
        if let Some(cursor) =
            cursor.filter(|cursor| cursor.ty.element().is_some() || cursor.ty == Type::Jsonb)
        {
            return Err(spec.place.error(
                format!("the cursor \"{}\" holds several values", cursor.name),
                "Give cursor_field a date or a number that grows.",
            ));
        }
        let stored = |column: &TableColumn| {
            sql::name(match &*column.name {
                SEQUENCE_NUMBER => STORED_SEQUENCE_NUMBER,
                INDEX => STORED_INDEX,
                name => name,
            })
        };
        let keys = spec
            .primary_keys
            .iter()
            .map(|key| {
                column(&table, key, if key.text == INDEX { INDEX } else { "_id" }).map(stored)
            })
            .collect::<Result<Vec<_>>>()?;
        let sequence = spec
            .sequence
            .as_ref()
            .map(|name| column(&table, name, cursor.map_or("", |cursor| &cursor.name)))
            .transpose()?
            .or(cursor);
        if spec.keeping == Keeping::History && sequence.is_none() {
            return Err(spec.place.error(
                "SCD_TYPE_2 needs a column that orders a row's versions",
                "Give cursor_field or sequence_by.",
            ));
        }
        let plan = Plan {
            cursor: cursor.map(stored),
            keeping: if cursor.is_none() && spec.keeping == Keeping::Everything {
                Keeping::Latest
            } else {
                spec.keeping
            },
            keys: if keys.is_empty() {
                vec![sql::name("_id")]
            } else {
                keys
            },
            sequence: sequence.map(stored),
        };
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
            plan,
        })
    }

    /// Reads as arrays the fields that are arrays in the destination, though none is in the source now.
    pub(super) async fn keep_arrays(&mut self, arrays: Vec<String>) -> Result<()> {
        let is_scalar = |name: &String| {
            self.table
                .column(name)
                .is_some_and(|column| column.ty.element().is_none())
        };
        if arrays.iter().any(is_scalar) {
            let mut options = Options::default();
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
                r#"several indices of "{}" have the _id "{id}", and it counts as one row; to keep each, give "primary_keys": ["_index", "_id"]"#,
                self.spec.source
            );
            runner.tell(Severity::Warning, message);
        }
        Ok(())
    }

    /// Rows that tie the offset may have come late, and rows without a cursor at any time.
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

    /// Each shard numbers its own changes.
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
                let query = json!({"bool": {"filter": [{"term": {"_index": index.name}}, {"range": {SEQUENCE_NUMBER: {"gt": after}}}]}});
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

    /// Name, value and type. Numbers are as wide as they come, so that a mapping may widen later.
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
                // Through its text, 0.1 stays 0.1.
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
            .plan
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

/// A column that is copied, or the one hidden column that is allowed too.
fn column<'t>(table: &'t Table, name: &Entry, hidden: &str) -> Result<&'t TableColumn> {
    table
        .column(&name.text)
        .filter(|column| !column.hidden || column.name == hidden)
        .ok_or_else(|| {
            let near = near_miss(
                &name.text,
                table
                    .columns
                    .iter()
                    .filter(|column| !column.hidden)
                    .map(|column| &*column.name),
            );
            name.place.error(
                format!("\"{}\" has no such field as \"{}\"", table.name, name.text),
                near.map_or("Name a mapped field.".to_owned(), |near| {
                    format!("Perhaps you meant {near}.")
                }),
            )
        })
}

#[cfg(test)]
mod tests {
    use elastigres_catalog::store::{read, stored};

    use super::*;

    #[test]
    fn an_offset_of_version_1_opens_whole() {
        let text = r#"{"version": 1, "kind": "pipeline_offset", "cursor": 1704067200000,
            "cursor_field": "at", "shards": {"uuid": {"0": 7}}}"#;
        let saved: Json = serde_json::from_str(text).unwrap();
        let offset: Offset = read("offset", &saved).unwrap();
        assert_eq!(
            (&offset.cursor, offset.shards["uuid"]["0"]),
            (&json!(1_704_067_200_000_i64), 7)
        );
        assert_eq!(stored(&offset), saved);
    }
}
