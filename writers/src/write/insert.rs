//! Turns the rows of an INSERT into changes to one table.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use elastigres_catalog::{Table, TableKind};
use elastigres_cluster::{Change, Document, DocumentKey, Operation};
use elastigres_settings::Settings;
use elastigres_settings::cluster::{RETRY_ON_CONFLICT, RowOperation, SCHEMALESS, WRITE_NULL};
use elastigres_types::{Column, Error, Name, Result, SqlState, Value, Zone};

use super::directives::{Directives, Origin, null_in};
use super::document::{DocumentShape, Leaf, Schemaless, write_json};
use super::ids::Ids;
use super::{Load, Placement};

#[derive(Debug)]
pub struct Inserter {
    table: Arc<Table>,
    /// The rows' columns as they arrive.
    values: Vec<Column>,
    placements: Vec<Placement>,
    directives: Directives,
    body: Body,
    /// Each NOT NULL column, and its position in the rows if they have it.
    required: Vec<(String, Option<usize>)>,
    writes_nulls: bool,
    retries_on_conflict: usize,
    /// `None` if every row must have its own.
    ids: Option<Ids>,
    buffers: Buffers,
}

#[derive(Debug)]
enum Body {
    Columns(DocumentShape),
    /// The position of `_source`, which is the whole document.
    Source(usize),
}

#[derive(Debug, Default)]
struct Buffers {
    id: String,
    document: Vec<u8>,
    update: Vec<u8>,
}

/// Rows of a batch that have the table's types.
#[derive(Debug)]
pub struct Converted {
    /// One for each placement.
    pub columns: Vec<ArrayRef>,
    /// Each row's number in the statement, from 1.
    pub numbers: Vec<u64>,
}

impl Inserter {
    /// `listed` is the statement's column list, which may be empty, and `values` are the query's columns.
    pub fn new(
        table: Arc<Table>,
        listed: &[Name],
        values: &[Column],
        settings: &Settings,
        zone: &Zone,
    ) -> Result<Self> {
        check_writable(&table)?;
        let style = settings.value(&SCHEMALESS).then(|| Schemaless {
            zone: zone.clone(),
            writes_nulls: settings.value(&WRITE_NULL),
        });
        let placements = if style.is_some() {
            Placement::by_name(listed, values, zone)?
        } else {
            Placement::of_row(
                &table,
                listed,
                values,
                |name| !settings.writes_column(name),
                zone,
            )?
        };
        let position = |name: &str| {
            placements
                .iter()
                .position(|placement| placement.name == name)
        };
        let stored = placements.iter().enumerate().filter(|(_, placement)| {
            !Placement::is_directive(&placement.name) && settings.writes_column(&placement.name)
        });
        let leaves: Vec<_> = stored
            .filter_map(|(at, placement)| {
                let mapped = table.column(&placement.name);
                match &style {
                    Some(style) => Some(Leaf::schemaless(
                        at,
                        &Column::new(&placement.name, placement.ty.clone()),
                        mapped,
                        style,
                    )),
                    None => Some(Leaf::new(at, mapped?, &placement.ty)),
                }
            })
            .collect();
        let body = match position("_source") {
            Some(source) if leaves.is_empty() => Body::Source(source),
            Some(_) => {
                let error = Error::new(
                    SqlState::DuplicateColumn,
                    "_source is the whole document, so no other column can go with it",
                );
                let hint = "Add the value to the document instead: \
                            _source || jsonb_build_object('name', value).";
                return Err(error.with_hint(hint));
            }
            None => Body::Columns(DocumentShape::new(leaves)?),
        };
        let required = table
            .columns
            .iter()
            .filter(|column| column.not_null && matches!(body, Body::Columns(_)));
        Ok(Self {
            required: required
                .map(|column| (column.name.clone(), position(&column.name)))
                .collect(),
            directives: Directives::new(&table, &placements, settings)?,
            values: values.to_vec(),
            writes_nulls: settings.value(&WRITE_NULL),
            retries_on_conflict: settings.value(&RETRY_ON_CONFLICT),
            ids: Some(Ids::default()),
            buffers: Buffers::default(),
            table,
            placements,
            body,
        })
    }

    pub fn generates_ids(&self) -> bool {
        self.directives.id_columns().is_none()
    }

    /// With `None`, a row without an id is refused.
    pub fn use_ids(&mut self, ids: Option<Ids>) {
        self.ids = ids;
    }

    /// Refuses rows that choose their own operation or version, for a `clause` that decides both.
    pub fn check_only_creates(&self, clause: &str) -> Result<()> {
        if self.directives.only_creates() {
            return Ok(());
        }
        let message = format!("{clause} cannot go with _op, _version or es.write.operation");
        Err(Error::new(SqlState::FeatureNotSupported, message)
            .with_hint("Leave out those columns, and reset the setting."))
    }

    /// Checks an ON CONFLICT clause: the only unique thing in an index is the document id.
    pub fn check_conflict_key(&self, key: &[Name], updates: bool) -> Result<()> {
        if updates {
            self.check_only_creates("ON CONFLICT DO UPDATE")?;
        }
        if updates && self.table.kind == TableKind::DataStream {
            return Err(Error::unsupported("ON CONFLICT DO UPDATE on a data stream")
                .with_hint("Use UPDATE, or ON CONFLICT DO NOTHING."));
        }
        let id: Vec<&str> = self
            .directives
            .id_columns()
            .into_iter()
            .flatten()
            .map(|at| &*self.placements[at].name)
            .collect();
        let names_id = |name: &&str| key.iter().any(|part| part.find([*name]).is_some());
        if key.is_empty()
            || (key.len() == id.len() && id.iter().all(names_id))
            || matches!(key, [only] if only.folded() == "_id")
        {
            return Ok(());
        }
        let error = Error::new(
            SqlState::InvalidColumnReference,
            "there is no unique or exclusion constraint matching the ON CONFLICT specification",
        );
        Err(error.with_hint(
            "Name the primary key or _id. For a table without a key, \
             SET es.mapping.id to the column that its ids come from.",
        ))
    }

    /// Writes a batch whose rows have these numbers.
    pub async fn insert(
        &mut self,
        batch: &RecordBatch,
        numbers: &[u64],
        load: &mut Load,
    ) -> Result<()> {
        let rows = self.convert(batch, numbers, load).await?;
        for row in 0..rows.numbers.len() {
            self.insert_row(&rows, row, load).await?;
        }
        Ok(())
    }

    /// Refuses the rows that have a value of the wrong type, and gives the others.
    pub async fn convert(
        &self,
        batch: &RecordBatch,
        numbers: &[u64],
        load: &mut Load,
    ) -> Result<Converted> {
        let convert = |batch: &RecordBatch| {
            self.placements
                .iter()
                .zip(batch.columns())
                .map(|(placement, values)| placement.convert(values))
                .collect::<Result<Vec<_>>>()
        };
        if let Ok(columns) = convert(batch) {
            return Ok(Converted {
                columns,
                numbers: numbers.to_vec(),
            });
        }
        let mut fits = Vec::new();
        for (row, number) in numbers.iter().enumerate() {
            let outcome = convert(&batch.slice(row, 1));
            fits.push(outcome.is_ok());
            if let Err(error) = outcome {
                load.refuse(
                    *number,
                    error,
                    describe_row(&self.values, batch.columns(), row),
                )
                .await?;
            }
        }
        let numbers = numbers
            .iter()
            .zip(&fits)
            .filter(|(_, fits)| **fits)
            .map(|(number, _)| *number)
            .collect();
        Ok(Converted {
            columns: convert(&datafusion::arrow::compute::filter_record_batch(
                batch,
                &fits.into(),
            )?)?,
            numbers,
        })
    }

    pub async fn insert_row(
        &mut self,
        rows: &Converted,
        row: usize,
        load: &mut Load,
    ) -> Result<()> {
        let number = rows.numbers[row];
        match self.with_change(&rows.columns, row, |change| load.add(change, number)) {
            Ok(()) => load.send_full_bulks().await,
            Err(error) => load.refuse(number, error, self.describe(rows, row)).await,
        }
    }

    /// The document that a row would be created as. It refuses a row that gives none.
    pub async fn proposal(
        &mut self,
        rows: &Converted,
        row: usize,
        load: &mut Load,
    ) -> Result<Option<Document>> {
        let owned = |text: Option<&str>| text.map(str::to_owned);
        let copy = |change: &Change<'_>| {
            let key = DocumentKey {
                id: change.id.to_owned(),
                index: owned(change.index),
                mapping_type: None,
                routing: owned(change.routing),
            };
            Document {
                key,
                source: String::from_utf8_lossy(change.body).into_owned(),
                ..Document::default()
            }
        };
        match self.with_change(&rows.columns, row, copy) {
            Ok(proposal) => Ok(Some(proposal)),
            Err(error) => load
                .refuse(rows.numbers[row], error, self.describe(rows, row))
                .await
                .map(|()| None),
        }
    }

    fn describe(&self, rows: &Converted, row: usize) -> String {
        let columns: Vec<_> = self
            .placements
            .iter()
            .map(|placement| Column::new(&*placement.name, placement.ty.clone()))
            .collect();
        describe_row(&columns, &rows.columns, row)
    }

    fn with_change<T>(
        &mut self,
        columns: &[ArrayRef],
        row: usize,
        take: impl FnOnce(&Change<'_>) -> T,
    ) -> Result<T> {
        let action = self.directives.action(columns, row)?;
        if !matches!(action, RowOperation::Delete | RowOperation::Update)
            && let Some((name, _)) = self
                .required
                .iter()
                .find(|(_, position)| position.is_none_or(|at| columns[at].is_null(row)))
        {
            return Err(null_in(&self.table, name));
        }
        let Buffers {
            id,
            document,
            update,
        } = &mut self.buffers;
        id.clear();
        document.clear();
        update.clear();
        let has_id = self.directives.write_id(columns, row, id)?;
        match &self.ids {
            _ if has_id => {}
            Some(ids) if matches!(action, RowOperation::Create | RowOperation::Index) => {
                ids.next(id)
            }
            _ => {
                let error = Error::new(
                    SqlState::NotNullViolation,
                    "the row needs an id, and has none",
                );
                return Err(
                    error.with_hint("Give it the primary key or an _id, or set es.mapping.id.")
                );
            }
        }
        match &self.body {
            _ if action == RowOperation::Delete => {}
            Body::Columns(shape) => shape.write(columns, row, self.writes_nulls, document)?,
            Body::Source(at) => write_json(whole_document(&columns[*at], row)?, document),
        }
        let [routing, parent, pipeline] = [
            &self.directives.routing,
            &self.directives.parent,
            &self.directives.pipeline,
        ]
        .map(|origin| Origin::text_of(origin, columns, row));
        let mut change = Change::default();
        change.condition = self.directives.condition(columns, row)?;
        change.has_default_pipeline = self.table.has_default_pipeline;
        change.operation = match action {
            RowOperation::Create | RowOperation::Index if !has_id && change.condition.is_none() => {
                Operation::Create
            }
            // A version decides by itself whether the document is replaced.
            RowOperation::Create if change.condition.is_none() => Operation::Create,
            RowOperation::Create | RowOperation::Index => Operation::Index,
            RowOperation::Delete => Operation::Delete,
            RowOperation::Update | RowOperation::Upsert if change.condition.is_some() => {
                let error = Error::new(
                    SqlState::FeatureNotSupported,
                    "the cluster does not take a _version with update or upsert",
                );
                return Err(error.with_hint("Write the whole document, with the operation index."));
            }
            RowOperation::Update | RowOperation::Upsert => {
                change.retry_on_conflict =
                    Some(self.retries_on_conflict).filter(|retries| *retries > 0);
                self.directives.write_update(
                    document,
                    action == RowOperation::Upsert,
                    (columns, row),
                    update,
                )?
            }
        };
        change.body = if update.is_empty() { document } else { update };
        (change.id, change.is_own_id) = (id, !has_id);
        (change.index, change.mapping_type) = (
            Some(self.table.target.name()),
            self.table.types.first().map(String::as_str),
        );
        (change.routing, change.parent) = (
            routing.as_deref().filter(|routing| !routing.is_empty()),
            parent.as_deref(),
        );
        change.pipeline = pipeline.as_deref().filter(|name| {
            !name.is_empty() && matches!(change.operation, Operation::Create | Operation::Index)
        });
        Ok(take(&change))
    }
}

fn check_writable(table: &Table) -> Result<()> {
    let (why, hint) = match table.kind {
        TableKind::Pattern => (
            "it is a pattern",
            "Name one index, or put {column} in the name to choose one for each row.".to_owned(),
        ),
        _ if table.is_partly_hidden => (
            "the whitelist hides a part of it",
            "Name one index, and one type if it has several.".to_owned(),
        ),
        _ if table.types.len() > 1 => (
            "it has several types",
            format!("Name one, as in {}.{}.", table.name, table.types[0]),
        ),
        _ => return Ok(()),
    };
    Err(Error::new(
        SqlState::WrongObjectType,
        format!("cannot insert into \"{}\": {why}", table.name),
    )
    .with_hint(hint))
}

pub(super) fn whole_document(sources: &ArrayRef, row: usize) -> Result<&str> {
    let source = sources
        .as_string_opt::<i32>()
        .filter(|sources| sources.is_valid(row))
        .map(|sources| sources.value(row));
    source
        .filter(|source| source.trim_start().starts_with('{'))
        .ok_or_else(|| {
            Error::new(
                SqlState::InvalidParameterValue,
                "_source is not a JSON object",
            )
            .with_hint("Give a json or jsonb value such as {\"name\": 1}.")
        })
}

/// A row that never became a request, as a JSON object of texts.
pub fn describe_row(columns: &[Column], values: &[ArrayRef], row: usize) -> String {
    let member = |(Column { name, ty, .. }, values): (&Column, &ArrayRef)| {
        let value = Some(Value::at(values, row, ty)).filter(|value| !value.is_null());
        (
            name.clone(),
            value.map(|value| value.to_text(ty, &Zone::utc())).into(),
        )
    };
    serde_json::Value::Object(columns.iter().zip(values).map(member).collect()).to_string()
}
