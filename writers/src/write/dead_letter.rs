//! The table that takes refused rows, so that a load can go on without losing them.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use elastigres_catalog::{Address, Source};
use elastigres_settings::Settings;
use elastigres_types::{Column, ColumnBuilder, Error, Name, Result, SqlState, Type, Value, Zone};
use futures::FutureExt;
use futures::future::BoxFuture;

use super::{Conflicts, Inserter, Load};
use crate::define::NewTable;

const LETTERS_PER_WRITE: usize = 500;
const BYTES_PER_WRITE: usize = 4 << 20;

#[derive(Debug)]
pub(super) struct DeadLetters {
    address: Address,
    /// The table that refused the rows.
    target: String,
    /// Stands in as the batch of rows that were refused before they were sent.
    statement: uuid::Uuid,
    waiting: Vec<Letter>,
    waiting_bytes: usize,
    writer: Option<Box<(Inserter, Load)>>,
}

#[derive(Debug)]
pub(super) struct Letter {
    pub number: u64,
    pub batch: Option<uuid::Uuid>,
    pub id: Option<String>,
    pub error: Error,
    pub request: String,
    pub reply: String,
}

impl DeadLetters {
    pub(super) fn new(source: &Arc<Source>, name: &str, target: &str) -> Self {
        Self {
            address: Address::new(
                Arc::clone(source),
                Name {
                    text: name.to_owned(),
                    quoted: false,
                },
                None,
            ),
            target: target.to_owned(),
            statement: uuid::Uuid::new_v4(),
            waiting: Vec::new(),
            waiting_bytes: 0,
            writer: None,
        }
    }

    pub(super) async fn add(&mut self, letter: Letter) -> Result<()> {
        self.waiting_bytes += letter.request.len();
        self.waiting.push(letter);
        if self.waiting.len() < LETTERS_PER_WRITE && self.waiting_bytes < BYTES_PER_WRITE {
            return Ok(());
        }
        self.write(false).await
    }

    pub(super) async fn finish(&mut self) -> Result<()> {
        if self.waiting.is_empty() && self.writer.is_none() {
            return Ok(());
        }
        self.write(true).await
    }

    /// Boxed, because it is a load within a load.
    fn write(&mut self, is_last: bool) -> BoxFuture<'_, Result<()>> {
        let name = self.address.index.to_string();
        let writing = async move {
            let (rows, numbers) = self.take_rows()?;
            let writer = match self.writer.take() {
                Some(writer) => writer,
                None => self.open().await?,
            };
            let (inserter, load) = &mut **self.writer.insert(writer);
            inserter.insert(&rows, &numbers, load).await?;
            if is_last {
                load.finish(Ok(())).await.map(drop)
            } else {
                load.flush().await
            }
        };
        let explain = move |error: Error| {
            let why = error.message();
            let message = format!("refused rows could not be saved in \"{name}\" ({why})");
            let hint = "SET elastigres.dead_letter to the name of a new table, \
                        or of an earlier dead-letter table.";
            Error::new(error.state(), message).with_hint(hint)
        };
        writing.map(|outcome| outcome.map_err(explain)).boxed()
    }

    async fn open(&self) -> Result<Box<(Inserter, Load)>> {
        // None of the statement's settings, such as its pipeline, is meant for this table.
        let (columns, settings) = (columns(), Settings::default());
        let table = match self.address.table(&settings).await {
            Err(error) if error.state() == SqlState::UndefinedTable => {
                NewTable::of_query(&columns)?
                    .create_or_open(&self.address, &settings)
                    .await?
            }
            table => table?,
        };
        let listed: Vec<_> = columns
            .iter()
            .map(|column| Name::exact(&*column.name))
            .collect();
        let load = Load::new(
            &self.address.source,
            &table.target,
            &settings,
            Conflicts::Refuse,
        );
        Ok(Box::new((
            Inserter::new(table, &listed, &columns, &settings, &Zone::utc())?,
            load,
        )))
    }

    fn take_rows(&mut self) -> Result<(RecordBatch, Vec<u64>)> {
        self.waiting_bytes = 0;
        let (columns, now) = (columns(), jiff::Timestamp::now().as_microsecond());
        let mut builders: Vec<_> = columns
            .iter()
            .map(|column| ColumnBuilder::new(&column.ty))
            .collect();
        let numbers = self.waiting.iter().map(|letter| letter.number).collect();
        for Letter {
            number,
            batch,
            id,
            error,
            request,
            reply,
        } in self.waiting.drain(..)
        {
            let batch = batch.unwrap_or(self.statement).to_string();
            let row: [Value; 9] = [
                Value::Timestamptz(now),
                self.target.as_str().into(),
                batch.into(),
                Value::Int8(number as i64),
                id.into(),
                error.state().code().into(),
                error.message().into(),
                request.into(),
                reply.into(),
            ];
            builders
                .iter_mut()
                .zip(row)
                .try_for_each(|(builder, value)| builder.push(value))?;
        }
        let arrays = columns
            .iter()
            .zip(&mut builders)
            .map(|(column, builder)| (&column.name, builder.finish()));
        Ok((RecordBatch::try_from_iter(arrays)?, numbers))
    }
}

fn columns() -> Vec<Column> {
    let texts = |names: &'static [&str]| names.iter().map(|name| Column::new(*name, Type::Text));
    let head = [Column::new("refused_at", Type::Timestamptz)]
        .into_iter()
        .chain(texts(&["target", "batch_id"]));
    head.chain([Column::new("row_number", Type::Int8)])
        .chain(texts(&[
            "document_id",
            "sqlstate",
            "reason",
            "request",
            "reply",
        ]))
        .collect()
}
