//! Sends one statement's changes in parallel bulks, and accounts for every row.

use std::collections::{BTreeSet, HashMap, HashSet, VecDeque};
use std::sync::Arc;
use std::{fmt, ops};

use datafusion::execution::memory_pool::MemoryReservation;
use elastigres_catalog::{Source, cluster_error};
use elastigres_cluster::{
    BulkOutcome, Change, Document, Fate, Operation, Patience, Refusal, SentChange, Target,
};
use elastigres_settings::Settings;
use elastigres_settings::cluster::{BATCH_BYTES, DEAD_LETTER, REFRESH, RETRY_WAIT};
use elastigres_types::{Error, Result, SqlState};
use tokio::task::JoinHandle;

use super::dead_letter::{DeadLetters, Letter};
use super::queue::{Queue, Queued};

const BULKS_IN_FLIGHT: usize = 3;

pub struct Load {
    target: Target,
    source: Arc<Source>,
    queue: Queue,
    in_flight: VecDeque<InFlight>,
    most_in_flight: usize,
    patience: Patience,
    refreshes: bool,
    /// The names to refresh at the end.
    touched: BTreeSet<String>,
    dead_letters: Option<DeadLetters>,
    totals: Totals,
    on_conflict: Conflicts,
    conflicted: Vec<u64>,
    /// Kept only if asked for: each written change's row number and document.
    written: Option<(Vec<(u64, Document)>, MemoryReservation)>,
    /// By row number, the documents that deletes in flight are about.
    deleted: HashMap<u64, Document>,
    on_progress: Box<dyn Fn(Totals) + Send + Sync>,
}

/// What a version conflict or a taken id means.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Conflicts {
    Refuse,
    Skip,
    /// The caller reads the document again and makes a new change.
    HandBack,
    /// The same for a document that has changed, while a new one whose id is taken is refused.
    HandBackEdits,
}

/// Every row that a load has settled is in one of these.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Totals {
    pub written: u64,
    pub skipped: u64,
    /// Sent to the dead-letter table.
    pub refused: u64,
    pub unknown: u64,
}

struct InFlight {
    sending: JoinHandle<BulkOutcome>,
    numbers: Vec<u64>,
    ids: HashSet<u64>,
}

impl Load {
    /// A load into `target`. Single changes may name other indices of its cluster.
    pub fn new(
        source: &Arc<Source>,
        target: &Target,
        settings: &Settings,
        on_conflict: Conflicts,
    ) -> Self {
        let mut patience = Patience::default();
        (patience.retries, patience.longest_wait) =
            (settings.write_retries(), Some(settings.value(&RETRY_WAIT)));
        Self {
            target: target.clone(),
            source: Arc::clone(source),
            queue: Queue::new(
                target.capabilities(),
                settings.batch_entries(),
                settings.value(&BATCH_BYTES),
            ),
            in_flight: VecDeque::new(),
            most_in_flight: settings.parallelism().unwrap_or(BULKS_IN_FLIGHT),
            patience,
            refreshes: settings.value(&REFRESH),
            touched: BTreeSet::new(),
            dead_letters: settings
                .text(&DEAD_LETTER)
                .map(|name| DeadLetters::new(source, name, target.name())),
            totals: Totals::default(),
            on_conflict,
            conflicted: Vec::new(),
            written: None,
            deleted: HashMap::new(),
            on_progress: Box::new(|_| {}),
        }
    }

    /// Has [`Self::take_written`] give the documents that were written. They count against `memory`.
    pub fn keep_written(&mut self, memory: MemoryReservation) {
        self.written = Some((Vec::new(), memory));
    }

    /// `report` is called after each bulk.
    pub fn report_to(&mut self, report: impl Fn(Totals) + Send + Sync + 'static) {
        self.on_progress = Box::new(report);
    }

    /// For a load that may repeat an earlier one: a document that is there already, exactly as it
    /// would be written, counts as written.
    pub fn accept_identical_duplicates(&mut self) {
        self.patience.resumes = true;
    }

    /// Counts rows that needed no change.
    pub fn count_skipped(&mut self, rows: u64) {
        self.totals.skipped += rows;
    }

    /// A delete sends no document, so [`Self::take_written`] needs to be told of it.
    pub(super) fn note_deleted(&mut self, number: u64, document: &Document) {
        if self.written.is_some() {
            self.deleted.insert(number, document.clone());
        }
    }

    pub fn totals(&self) -> Totals {
        self.totals
    }

    /// Queues the change for row `number`. Call [`Self::send_full_bulks`] after it.
    pub fn add(&mut self, change: &Change<'_>, number: u64) {
        let name = change.index.unwrap_or(self.target.name());
        if !self.touched.contains(name) {
            self.touched.insert(name.to_owned());
        }
        let mut change = change.clone();
        change.index = change.index.filter(|index| *index != self.target.name());
        self.queue.add(&change, number);
    }

    pub async fn send_full_bulks(&mut self) -> Result<()> {
        while let Some(queued) = self.queue.pop_full() {
            self.send(queued).await?;
        }
        Ok(())
    }

    /// Sends what is queued and waits for every answer.
    pub async fn flush(&mut self) -> Result<()> {
        while let Some(queued) = self.queue.pop() {
            self.send(queued).await?;
        }
        while !self.in_flight.is_empty() {
            self.settle_oldest().await?;
        }
        Ok(())
    }

    /// Takes a row that cannot be sent. Without a dead-letter table, that fails the statement.
    pub async fn refuse(&mut self, number: u64, error: Error, row: String) -> Result<()> {
        let reply = serde_json::json!({"sqlstate": error.state().code(), "error": error.message()})
            .to_string();
        self.reject(Letter {
            number,
            batch: None,
            id: None,
            error,
            request: row,
            reply,
        })
        .await
    }

    /// The numbers of the rows whose conflicts were handed back since the last call.
    pub fn take_conflicted(&mut self) -> Vec<u64> {
        std::mem::take(&mut self.conflicted)
    }

    /// In row order, each with its row's number. Where the cluster merged or processed a document, it is read back.
    pub fn take_written(&mut self) -> Vec<(u64, Document)> {
        let mut written = self
            .written
            .as_mut()
            .map(|(written, _)| std::mem::take(written))
            .unwrap_or_default();
        written.sort_by_key(|(number, _)| *number);
        written
    }

    /// Makes what has been written visible to searches.
    async fn refresh(&self) -> Result<()> {
        for name in &self.touched {
            self.source
                .cluster()
                .refresh(name)
                .await
                .map_err(cluster_error)?;
        }
        Ok(())
    }

    /// Ends the load. After a failure nothing more is sent, and the error says how far it got.
    pub async fn finish(&mut self, outcome: Result<()>) -> Result<Totals> {
        let outcome = self.settle(outcome).await;
        outcome
            .map(|()| self.totals)
            .map_err(|error| self.totals.added_to(error))
    }

    /// The same for a part of a load, whose error does not say how far it got.
    pub async fn settle(&mut self, mut outcome: Result<()>) -> Result<()> {
        if outcome.is_ok() {
            outcome = self.flush().await;
        }
        while !self.in_flight.is_empty() {
            outcome = outcome.and(self.settle_oldest().await);
        }
        if let Some(dead_letters) = &mut self.dead_letters {
            outcome = outcome.and(dead_letters.finish().await);
        }
        if self.refreshes && self.totals.written + self.totals.unknown > 0 {
            outcome = outcome.and(self.refresh().await);
        }
        outcome
    }

    async fn send(&mut self, Queued { bulk, numbers, ids }: Queued) -> Result<()> {
        let must_wait =
            |earlier: &InFlight| earlier.sending.is_finished() || !earlier.ids.is_disjoint(&ids);
        while self.in_flight.len() >= self.most_in_flight || self.in_flight.iter().any(must_wait) {
            self.settle_oldest().await?;
        }
        let (target, patience) = (self.target.clone(), self.patience);
        self.in_flight.push_back(InFlight {
            sending: elastigres_cluster::spawn(async move { target.write(bulk, patience).await }),
            numbers,
            ids,
        });
        self.patience.expects_cluster = true;
        Ok(())
    }

    /// Counts all of the bulk's rows, and then gives the first error among them.
    async fn settle_oldest(&mut self) -> Result<()> {
        let Some(InFlight {
            sending, numbers, ..
        }) = self.in_flight.pop_front()
        else {
            return Ok(());
        };
        let outcome = sending
            .await
            .map_err(|error| Error::new(SqlState::InternalError, error.to_string()))?;
        let batch = uuid::Uuid::new_v4();
        let mut result = outcome
            .failure
            .clone()
            .map_or(Ok(()), |failure| Err(cluster_error(failure)));
        for (at, (fate, &number)) in outcome.fates.iter().zip(&numbers).enumerate() {
            match fate {
                Fate::Applied => self.totals.written += 1,
                Fate::Unsent => {}
                Fate::Unknown => {
                    self.totals.unknown += 1;
                    result = result.and_then(|()| Err(unknown_fate(number)));
                }
                Fate::Refused(refused) => match (refused.0.status, self.on_conflict) {
                    (409, Conflicts::Skip) => self.totals.skipped += 1,
                    (409, Conflicts::HandBack) => self.conflicted.push(number),
                    (409, Conflicts::HandBackEdits)
                        if outcome.change(at).operation != Operation::Create =>
                    {
                        self.conflicted.push(number)
                    }
                    _ => {
                        let change = outcome.change(at);
                        let (error, id) =
                            (refusal_error(&refused.0, &change), Some(change.document.id));
                        let letter = Letter {
                            number,
                            batch: Some(batch),
                            id,
                            error,
                            request: change.request.to_owned(),
                            reply: refused.1.clone(),
                        };
                        result = result.and(self.reject(letter).await);
                    }
                },
            }
        }
        (self.on_progress)(self.totals);
        result?;
        self.remember_written(&outcome, &numbers).await
    }

    async fn remember_written(&mut self, outcome: &BulkOutcome, numbers: &[u64]) -> Result<()> {
        let Some((written, memory)) = &mut self.written else {
            return Ok(());
        };
        let applied = (0..numbers.len()).filter(|at| matches!(outcome.fates[*at], Fate::Applied));
        let changes: Vec<_> = applied
            .map(|at| (numbers[at], outcome.change(at)))
            .collect();
        let is_reworked = |change: &SentChange<'_>| {
            change.has_pipeline || matches!(change.operation, Operation::Merge | Operation::Script)
        };
        let keys: Vec<_> = changes
            .iter()
            .filter(|(_, change)| is_reworked(change))
            .map(|(_, change)| change.document.clone())
            .collect();
        let mut read_back = self
            .target
            .get_documents(&keys)
            .await
            .map_err(cluster_error)?
            .into_iter();
        for (number, change) in changes {
            let stored = is_reworked(&change)
                .then(|| read_back.next())
                .flatten()
                .flatten();
            let mut document = stored
                .or_else(|| self.deleted.remove(&number))
                .unwrap_or_else(|| Document {
                    source: change.body.to_owned(),
                    key: change.document,
                    ..Document::default()
                });
            document
                .key
                .index
                .get_or_insert_with(|| self.target.name().to_owned());
            memory.try_grow(size_of::<Document>() + document.source.len())?;
            written.push((number, document));
        }
        Ok(())
    }

    async fn reject(&mut self, letter: Letter) -> Result<()> {
        let Some(dead_letters) = &mut self.dead_letters else {
            return Err(reworded(
                &letter.error,
                format!("row {}: {}", letter.number, letter.error.message()),
            ));
        };
        self.totals.refused += 1;
        dead_letters.add(letter).await
    }
}

impl fmt::Debug for Load {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Load")
            .field("target", &self.target.name())
            .field("totals", &self.totals)
            .finish_non_exhaustive()
    }
}

impl ops::Add for Totals {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        self.zip(other, u64::saturating_add)
    }
}

impl ops::Sub for Totals {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.zip(other, u64::saturating_sub)
    }
}

impl Totals {
    fn zip(self, other: Self, combine: fn(u64, u64) -> u64) -> Self {
        Self {
            written: combine(self.written, other.written),
            skipped: combine(self.skipped, other.skipped),
            refused: combine(self.refused, other.refused),
            unknown: combine(self.unknown, other.unknown),
        }
    }

    /// The error, saying how far the load got.
    pub fn added_to(self, error: Error) -> Error {
        let rows = |count: u64| {
            if count == 1 {
                "1 row was".to_owned()
            } else {
                format!("{count} rows were")
            }
        };
        let mut message = format!("{}; {} written", error.message(), rows(self.written));
        if self.refused > 0 {
            message += &format!(" and {} refused", self.refused);
        }
        if self.unknown > 0 {
            message += &format!(", and the outcome of {} more is unknown", self.unknown);
        }
        reworded(&error, message)
    }
}

pub fn reworded(error: &Error, message: String) -> Error {
    let mut new = Error::new(error.state(), message);
    if let Some(detail) = error.detail() {
        new = new.with_detail(detail);
    }
    error.hint().into_iter().fold(new, Error::with_hint)
}

fn unknown_fate(number: u64) -> Error {
    let message = format!(
        "row {number}: the cluster's reply was lost, and the change was not sent again because it may have been applied"
    );
    Error::new(SqlState::StatementCompletionUnknown, message)
        .with_hint("Look at the row's document before you repeat the statement.")
}

fn refusal_error(refusal: &Refusal, change: &SentChange<'_>) -> Error {
    const DEAD_LETTER: &str =
        "Correct the row, or SET elastigres.dead_letter to a table that collects such rows.";
    let (state, hint) = match (refusal.status, change.operation) {
        (409, Operation::Create) => {
            let message = format!(
                "duplicate key value violates unique constraint: a document with _id \"{}\" exists",
                change.document.id
            );
            return Error::new(SqlState::UniqueViolation, message)
                .with_hint("Add ON CONFLICT DO NOTHING or ON CONFLICT ... DO UPDATE.");
        }
        (409, _) => (
            SqlState::SerializationFailure,
            "The document has a newer version. ON CONFLICT DO NOTHING skips such rows.",
        ),
        (404, Operation::Merge | Operation::Script) => (
            SqlState::DataException,
            "The operation upsert creates a missing document.",
        ),
        (413, _) => (
            SqlState::ProgramLimitExceeded,
            "Raise the cluster's http.max_content_length, or shorten the row.",
        ),
        (400, _) => (SqlState::DataException, DEAD_LETTER),
        _ => return cluster_error(elastigres_cluster::Error::Refused(refusal.clone())),
    };
    Error::new(state, refusal.to_string()).with_hint(hint)
}
