//! `elastigres.imports` and `elastigres.import_runs`.

use std::sync::Arc;

use datafusion::datasource::MemTable;
use elastigres_catalog::{Source, system};
use elastigres_checkpoints::saved_import::{Import, Run};
use elastigres_types::{Column, Interval, Relation, RelationRows, Result, Type, Value};

pub(crate) const IMPORTS_SCHEMA: &str = "elastigres";

/// The table of that name in the schema `elastigres` of `source`, if there is one.
pub(super) async fn table(source: &Source, name: &str) -> Result<Option<Relation>> {
    use Type::{Bool, Int8, Jsonb, Text, Timestamptz};
    let time = |micros: Option<i64>| micros.map_or(Value::Null, Value::Timestamptz);
    let count = |rows: u64| Value::Int8(rows as i64);
    let (columns, rows): (&[(&str, Type)], Vec<Vec<Value>>) = match name {
        "imports" => {
            let mut imports: Vec<Import> = source.load_all().await?;
            imports.sort_by(|a, b| a.name.cmp(&b.name));
            let row = |import: Import| {
                let settings = elastigres_types::canonical_jsonb(
                    &serde_json::json!(import.settings).to_string(),
                )?;
                let overlap = Interval {
                    months: 0,
                    days: 0,
                    micros: import.overlap_micros,
                };
                Ok(vec![
                    import.name.into(),
                    import.sql.into(),
                    time(import.last_run),
                    import.lock.is_some().into(),
                    overlap.into(),
                    settings.into(),
                ])
            };
            let columns = &[
                ("name", Text),
                ("statement", Text),
                ("last_run", Timestamptz),
                ("locked", Bool),
                ("overlap", Type::Interval),
                ("settings", Jsonb),
            ];
            (
                columns,
                imports.into_iter().map(row).collect::<Result<_>>()?,
            )
        }
        "import_runs" => {
            let mut runs: Vec<Run> = source.load_all().await?;
            runs.sort_by_key(|run| run.started_at);
            let row = |run: Run| {
                let times = [
                    Some(run.started_at),
                    run.finished_at,
                    Some(run.last_run),
                    Some(run.this_run),
                ]
                .map(time);
                let head = [run.name.into(), run.run_id.into(), run.status.into()]
                    .into_iter()
                    .chain(times);
                head.chain([run.written, run.skipped, run.refused].map(count))
                    .chain([run.error.into()])
                    .collect()
            };
            let columns = &[
                ("name", Text),
                ("run_id", Text),
                ("status", Text),
                ("started_at", Timestamptz),
                ("finished_at", Timestamptz),
                ("last_run", Timestamptz),
                ("this_run", Timestamptz),
                ("written", Int8),
                ("skipped", Int8),
                ("refused", Int8),
                ("error", Text),
            ];
            (columns, runs.into_iter().map(row).collect())
        }
        _ => return Ok(None),
    };
    let columns: Vec<_> = columns
        .iter()
        .map(|(name, ty)| Column::new(*name, ty.clone()))
        .collect();
    let batch = system::batch(&columns, rows)?;
    Ok(Some(Relation {
        columns,
        rows: RelationRows::Table(Arc::new(MemTable::try_new(
            batch.schema(),
            vec![vec![batch]],
        )?)),
    }))
}
