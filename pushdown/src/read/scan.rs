//! Reads matching documents: in one request if they are few, else in parallel slices.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::execution::memory_pool::MemoryReservation;
use elastigres_cluster::Cursor;
use elastigres_cluster::dsl::{Query, Search};
use elastigres_settings::cluster::{KEEP_ALIVE, PUSHDOWN};
use elastigres_types::{Error, Result, SqlState};
use futures::stream::{self, StreamExt, TryStreamExt};
use tokio::sync::oneshot;

use super::page_memory::{ORDINARY_REPLY_BYTES, PAGE_BYTES, PageMemory};
use super::{Batches, Documents, Failure, Read, Run, ready};
use crate::decode::{Fetch, HitDecoder};
use crate::filter::Recheck;

/// Small, because the scan starts over if this page does not hold every match.
const FIRST_PAGE_ROWS: usize = 1000;
const PAGE_ROWS: usize = 10_000;
const MOST_SLICES: usize = 8;

#[derive(Debug, Clone)]
pub(super) struct Scan {
    /// The wanted columns first, then those that only the filter reads.
    pub fetch: Arc<Fetch>,
    wanted: Vec<usize>,
    pub recheck: Recheck,
    pub query: Query,
    limit: Option<usize>,
    is_exact: bool,
    largest_page: usize,
}

impl Scan {
    pub(super) fn new(read: &Read, documents: &Documents) -> Result<Self> {
        let mut columns = documents.columns.clone();
        for column in read.filter.columns_read(&read.table) {
            if !columns.contains(&column) {
                columns.push(column);
            }
        }
        let fetch = if read.settings.value(&PUSHDOWN) {
            Fetch::fastest(&read.table, columns)
        } else {
            Fetch::whole_documents(&read.table, columns)
        }?;
        let document_bytes = if fetch.search.source {
            read.table.estimated_document_bytes()
        } else {
            0
        };
        let fitting = (PAGE_BYTES / document_bytes.max(1)).max(1) as usize;
        Ok(Self {
            recheck: Recheck::new(&read.filter.conditions, &fetch.schema)?,
            fetch,
            wanted: (0..documents.columns.len()).collect(),
            query: read.filter.query(),
            limit: documents.limit,
            is_exact: read.filter.is_exact(),
            largest_page: read
                .settings
                .page_size()
                .unwrap_or(PAGE_ROWS)
                .min(read.table.max_result_window)
                .min(fitting),
        })
    }

    pub(super) fn first_search(&self) -> Search {
        let rows = self
            .limit
            .filter(|_| self.is_exact)
            .unwrap_or(FIRST_PAGE_ROWS);
        self.page_search(rows.clamp(1, self.largest_page))
    }

    /// A search that is repeated with fewer hits if the documents prove far larger than expected.
    fn page_search(&self, size: usize) -> Search {
        Search {
            most_reply_bytes: Some(ORDINARY_REPLY_BYTES),
            ..self.search(size)
        }
    }

    pub(super) fn search(&self, size: usize) -> Search {
        Search {
            query: self.query.clone(),
            size,
            ..self.fetch.search.clone()
        }
    }

    /// The wanted columns of the fetched rows that pass the filter.
    pub(super) fn keep(&self, fetched: RecordBatch) -> Result<RecordBatch> {
        Ok(self.recheck.apply(fetched)?.project(&self.wanted)?)
    }

    pub(super) async fn read(mut self, run: &Run) -> Result<Batches> {
        if self.query == Query::Nothing {
            return Ok(ready(Vec::new()));
        }
        let (search, page, mut decoder) = loop {
            let (search, mut decoder) = (self.first_search(), HitDecoder::new(&self.fetch));
            match run.target.search(&search, &mut decoder).await {
                Ok(page) => break (search, page, decoder),
                Err(failure) if failure.is_reply_too_large() => {
                    self.largest_page = search.smaller_size().ok_or(failure)?;
                }
                Err(failure) => {
                    // The filter is checked here anyway, so a query that the cluster rejects can
                    // go.
                    let objection = failure
                        .objection()
                        .filter(|_| self.query != Query::All && !failure.is_overload());
                    run.fallbacks.add(objection.ok_or(failure)?);
                    (self.query, self.is_exact) = (Query::All, false);
                }
            }
        };
        let rows = self.keep(decoder.finish()?)?;
        if page.hits < search.size || self.limit.is_some_and(|limit| rows.num_rows() >= limit) {
            return Ok(ready(vec![rows]));
        }
        let fitting = PAGE_BYTES * page.hits as u64 / page.bytes.max(1);
        let size = (fitting as usize).clamp(1, self.largest_page);
        self.read_slices(run, size).await
    }

    /// Starts again from the first row, now in one snapshot.
    async fn read_slices(self, run: &Run, size: usize) -> Result<Batches> {
        let cores = cores(&run.read);
        // A scroll is slow with more slices than shards.
        let slices = if run.target.capabilities().pages_hits_in_snapshots() {
            cores
        } else {
            cores.min(run.read.table.shards)
        };
        let cursors = run
            .target
            .cursors(
                &self.page_search(size),
                slices,
                run.read.settings.shown(&KEEP_ALIVE),
            )
            .await
            .map_err(Failure::from)?;
        Ok(self.read_cursors(cursors, &run.memory))
    }

    /// Reads part number `part` of `parts`, which together give each match once.
    pub(super) fn read_part(
        self,
        read: &Read,
        shards: usize,
        part: usize,
        parts: usize,
        memory: Arc<PageMemory>,
    ) -> Batches {
        // Every part must count the same slices, whatever its machine.
        let each = read
            .settings
            .parallelism()
            .unwrap_or((shards / parts).clamp(1, MOST_SLICES));
        let slices = (part * each..(part + 1) * each, parts * each);
        let target = read.table.target.clone().holding_replies_in(memory.clone());
        let cursors = target.scrolls(
            &self.search(self.largest_page),
            slices,
            read.settings.shown(&KEEP_ALIVE),
        );
        self.read_cursors(cursors, &memory)
    }

    fn read_cursors(self, cursors: Vec<Cursor>, memory: &Arc<PageMemory>) -> Batches {
        let scan = Arc::new(self);
        let pages = |cursor| {
            let slice = Slice {
                cursor,
                decoder: HitDecoder::new(&scan.fetch),
                scan: Arc::clone(&scan),
                memory: Arc::clone(memory),
            };
            stream::try_unfold(slice.prefetch(), |fetching| async {
                let next = fetching.await.map_err(|_| {
                    Error::new(SqlState::InternalError, "the reader of a page panicked")
                })??;
                Ok(next.map(|(page, slice)| (page.rows, slice.prefetch())))
            })
            .boxed()
        };
        let batches = stream::select_all(cursors.into_iter().map(pages));
        batches
            .try_filter(|rows| std::future::ready(rows.num_rows() > 0))
            .boxed()
    }
}

fn cores(read: &Read) -> usize {
    let own = || {
        std::thread::available_parallelism()
            .map_or(1, usize::from)
            .clamp(2, MOST_SLICES)
    };
    read.settings.parallelism().unwrap_or_else(own)
}

struct Slice {
    cursor: Cursor,
    decoder: HitDecoder,
    scan: Arc<Scan>,
    memory: Arc<PageMemory>,
}

/// Rows that count in the memory pool until the reader takes them.
struct WaitingPage {
    rows: RecordBatch,
    _held: MemoryReservation,
}

impl Slice {
    /// Fetches and decodes one page ahead of the reader, and stops if the reader goes away.
    fn prefetch(mut self) -> oneshot::Receiver<Result<Option<(WaitingPage, Self)>>> {
        let (mut sender, receiver) = oneshot::channel();
        let patience = self.cursor.patience_when_abandoned();
        let fetch = async move {
            let page = self.next_page().await?;
            Ok(page.map(|page| (page, self)))
        };
        elastigres_cluster::spawn(async move {
            let abandoned = async {
                sender.closed().await;
                tokio::time::sleep(patience).await
            };
            tokio::select! {
                page = fetch => drop(sender.send(page)),
                () = abandoned => {}
            }
        });
        receiver
    }

    async fn next_page(&mut self) -> Result<Option<WaitingPage>> {
        loop {
            match self.cursor.next_page(&mut self.decoder).await {
                Ok(true) => break,
                Ok(false) => return Ok(None),
                Err(failure) => {
                    if !(failure.is_reply_too_large() && self.cursor.shorten_pages()) {
                        return Err(failure.into());
                    }
                }
            }
        }
        let rows = self.scan.keep(self.decoder.finish()?)?;
        Ok(Some(WaitingPage {
            _held: self.memory.hold_rows(&rows),
            rows,
        }))
    }
}
