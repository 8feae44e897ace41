//! Sends one statement's rows to an Algolia index, in order.

use datafusion::arrow::array::RecordBatch;
use elastigres_settings::Settings;
use elastigres_settings::cluster::{BATCH_BYTES, RowOperation};
use elastigres_types::{Column, Error, Result, SqlState, Zone};
use elastigres_writers::write::{Ids, Records, Totals, reworded};
use serde_json::json;

use crate::client::Refusal;
use crate::{Algolia, OBJECT_ID};

#[derive(Debug)]
pub struct AlgoliaLoad<'a> {
    algolia: &'a Algolia,
    index: String,
    records: Records,
    ids: Ids,
    most_entries: usize,
    most_bytes: usize,
    /// The requests of the next batch, with commas between them.
    requests: Vec<u8>,
    /// The row number of each of those requests.
    numbers: Vec<u64>,
    tasks: Vec<i64>,
    totals: Totals,
}

impl<'a> AlgoliaLoad<'a> {
    pub fn new(
        algolia: &'a Algolia,
        index: String,
        columns: &[Column],
        settings: &Settings,
        zone: &Zone,
    ) -> Result<Self> {
        Ok(Self {
            algolia,
            index,
            records: Records::new(columns, OBJECT_ID, settings, zone)?,
            ids: Ids::default(),
            most_entries: settings.batch_entries(),
            most_bytes: settings.value(&BATCH_BYTES),
            requests: Vec::new(),
            numbers: Vec::new(),
            tasks: Vec::new(),
            totals: Totals::default(),
        })
    }

    pub fn totals(&self) -> Totals {
        self.totals
    }

    pub async fn write(&mut self, rows: &RecordBatch, numbers: &[u64]) -> Result<()> {
        for (row, &number) in numbers.iter().enumerate() {
            let Some(request) = self
                .request(rows, row)
                .map_err(|error| in_row(number, &error))?
            else {
                self.totals.skipped += 1;
                continue;
            };
            self.requests
                .extend((!self.numbers.is_empty()).then_some(b','));
            self.requests.extend(request);
            self.numbers.push(number);
            if self.numbers.len() >= self.most_entries || self.requests.len() >= self.most_bytes {
                self.send().await?;
            }
        }
        Ok(())
    }

    /// Waits until what was accepted is visible. An error says how far the load got.
    pub async fn finish(&mut self, mut outcome: Result<()>) -> Result<Totals> {
        if outcome.is_ok() && !self.numbers.is_empty() {
            outcome = self.send().await;
        }
        let published = async {
            // Tasks mostly finish in order, so after the last one the others need no waiting.
            for task in self.tasks.iter().rev() {
                self.algolia.client.await_task(&self.index, *task).await?;
            }
            Ok(())
        };
        outcome
            .and(published.await)
            .map(|()| self.totals)
            .map_err(|error| self.totals.added_to(error))
    }

    /// The batch request for a row. `None` for a deletion without an id.
    fn request(&self, rows: &RecordBatch, row: usize) -> Result<Option<Vec<u8>>> {
        let action = self.records.action(rows, row)?;
        let id = match (self.records.id(rows, row), action) {
            (Some(id), _) => id,
            (None, RowOperation::Delete) => return Ok(None),
            (None, RowOperation::Create | RowOperation::Index) => {
                let mut id = String::new();
                self.ids.next(&mut id);
                id
            }
            (None, _) => {
                return Err(Error::new(
                    SqlState::NotNullViolation,
                    "the row needs an id, and has none",
                )
                .with_hint("Give it an objectID."));
            }
        };
        let name = match action {
            RowOperation::Create | RowOperation::Index => "addObject",
            RowOperation::Update => "partialUpdateObjectNoCreate",
            RowOperation::Upsert => "partialUpdateObject",
            RowOperation::Delete => "deleteObject",
        };
        let mut request = format!(
            r#"{{"action":"{name}","body":{{"{OBJECT_ID}":{}"#,
            json!(id)
        )
        .into_bytes();
        let mut record = Vec::new();
        if action != RowOperation::Delete {
            self.records.write(rows, row, &mut record)?;
        }
        if let [b'{', members @ .., b'}'] = &record[..]
            && !members.is_empty()
        {
            request.push(b',');
            request.extend(members);
        }
        request.extend(b"}}");
        Ok(Some(request))
    }

    async fn send(&mut self) -> Result<()> {
        let (requests, numbers) = (
            std::mem::take(&mut self.requests),
            std::mem::take(&mut self.numbers),
        );
        let body = [br#"{"requests":["#, &requests[..], b"]}"].concat();
        match self.algolia.client.batch(&self.index, body.into()).await {
            Ok(task) => self.tasks.push(task),
            Err(Refusal { error, position }) => {
                if error.state() == SqlState::ConnectionFailure {
                    self.totals.unknown += numbers.len() as u64;
                }
                return Err(position
                    .and_then(|at| numbers.get(at as usize))
                    .map_or(error.clone(), |number| in_row(*number, &error)));
            }
        }
        self.totals.written += numbers.len() as u64;
        Ok(())
    }
}

fn in_row(number: u64, error: &Error) -> Error {
    reworded(error, format!("row {number}: {}", error.message()))
}
