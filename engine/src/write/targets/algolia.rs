//! INSERT and DELETE on an Algolia index. Values go by name.

use std::ops::Range;
use std::sync::Arc;

use async_trait::async_trait;
use elastigres_algolia::{Algolia, AlgoliaLoad};
use elastigres_binder::{BoundWrite, RowIdentity, WriteAction, WrittenTable};
use elastigres_settings::Settings;
use elastigres_settings::cluster::{DEAD_LETTER, OPERATION};
use elastigres_syntax::{Change, Insert, Write};
use elastigres_types::{Column, Error, InsertPlace, Name, Relation, Result, Type};

use super::by_name::named;
use super::{RowSink, Stored, WriteTarget};
use crate::context::dotted;
use crate::write::WriteContext;
use crate::write::input::NumberedRows;

const ID: &str = "_id";

pub(super) struct AlgoliaTarget {
    algolia: Arc<Algolia>,
    index: Vec<Name>,
    /// Only a DELETE reads them. An INSERT may go to an index that is not there yet.
    records: Option<StoredRecords>,
}

struct StoredRecords(Relation);

impl AlgoliaTarget {
    pub(super) fn for_insert(
        algolia: &Arc<Algolia>,
        index: &[Name],
        statement: &Write<Insert>,
    ) -> Result<Self> {
        if statement.action.on_conflict.is_some() || !statement.returning.is_empty() {
            return Err(Error::unsupported("ON CONFLICT or RETURNING with Algolia")
                .with_hint("Leave it out. A row replaces the record with its objectID."));
        }
        Ok(Self {
            algolia: Arc::clone(algolia),
            index: index.to_vec(),
            records: None,
        })
    }

    pub(super) async fn for_change(
        algolia: &Arc<Algolia>,
        index: &[Name],
        statement: &Write<Change>,
    ) -> Result<Self> {
        let refused = match statement.action {
            Change::Delete { .. } if statement.returning.is_empty() => None,
            Change::Delete { .. } | Change::Update { .. } => Some("UPDATE or RETURNING"),
            Change::Merge { .. } => Some("MERGE"),
        };
        if let Some(refused) = refused {
            return Err(Error::unsupported(format!("{refused} with Algolia"))
                .with_hint("INSERT the changed columns, with the objectID and 'update' AS _op."));
        }
        let records = Some(StoredRecords(algolia.relation(index).await?));
        Ok(Self {
            algolia: Arc::clone(algolia),
            index: index.to_vec(),
            records,
        })
    }
}

/// The fields of the input that make a record, where they are, and the settings to write them with.
fn layout(
    write: &BoundWrite,
    context: &WriteContext<'_>,
) -> Result<(Vec<Column>, Range<usize>, Settings)> {
    match &write.action {
        WriteAction::Insert(_) if context.settings().text(&DEAD_LETTER).is_some() => {
            Err(Error::unsupported("a dead-letter table with Algolia")
                .with_hint("RESET elastigres.dead_letter."))
        }
        WriteAction::Insert(insert) => Ok((
            named(insert)?.values,
            0..insert.values.len(),
            context.settings().clone(),
        )),
        WriteAction::Change(change) => {
            let mut settings = Settings::default();
            settings.set(OPERATION.name(), "delete")?;
            Ok((
                vec![Column::new(ID, Type::Text)],
                change.key.clone(),
                settings,
            ))
        }
    }
}

impl WrittenTable for StoredRecords {
    fn relation(&self) -> Result<Relation> {
        Ok(self.0.clone())
    }

    fn identity(&self) -> RowIdentity {
        RowIdentity {
            key: &[ID],
            version: &[],
        }
    }

    fn assigned_types(&self, _: &[Name]) -> Result<Vec<Type>> {
        Err(Error::unsupported("UPDATE with Algolia"))
    }

    fn insert_places(&self, _: &[Name]) -> Result<Vec<InsertPlace>> {
        Ok(Vec::new())
    }
}

#[async_trait]
impl WriteTarget for AlgoliaTarget {
    fn name(&self) -> String {
        dotted(&self.index)
    }

    fn description(&self) -> String {
        format!("an Algolia index of data source {}", self.algolia.name())
    }

    fn table(&self) -> Option<&dyn WrittenTable> {
        Some(self.records.as_ref()?)
    }

    fn check(&self, write: &BoundWrite, context: &WriteContext<'_>) -> Result<()> {
        layout(write, context).map(drop)
    }

    async fn open<'a>(
        &'a self,
        write: &'a BoundWrite,
        context: &'a WriteContext<'a>,
    ) -> Result<Box<dyn RowSink + 'a>> {
        let (columns, fields, settings) = layout(write, context)?;
        let index = self.algolia.index(&self.index).await?;
        Ok(Box::new(AlgoliaSink {
            load: AlgoliaLoad::new(&self.algolia, index, &columns, &settings, context.zone())?,
            fields: fields.collect(),
            most_rows: settings.batch_entries(),
            context,
        }))
    }
}

struct AlgoliaSink<'a> {
    load: AlgoliaLoad<'a>,
    fields: Vec<usize>,
    most_rows: usize,
    context: &'a WriteContext<'a>,
}

#[async_trait]
impl RowSink for AlgoliaSink<'_> {
    fn most_rows(&self) -> usize {
        self.most_rows
    }

    async fn write(&mut self, rows: &NumberedRows) -> Result<()> {
        self.load
            .write(&rows.batch.project(&self.fields)?, &rows.numbers)
            .await?;
        self.context.progress_reporter()(self.load.totals());
        Ok(())
    }

    async fn finish(mut self: Box<Self>, outcome: Result<()>) -> Result<Stored> {
        let outcome = self.load.finish(outcome).await;
        if self.load.totals().written + self.load.totals().unknown > 0 {
            self.context.session().mark_written();
        }
        Ok(Stored::counted(outcome?.written))
    }
}
