//! Reads that take several requests: points in time and scrolls. Both close when dropped.

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use reqwest::Method;
use serde_json::{Value, json};

use crate::dsl::Search;
use crate::page::check_shards;
use crate::request::HttpRequest;
use crate::search::trimmed;
use crate::{Error, HitReader, Page, Result, Target};

/// Most first pages arrive within this time.
const FIRST_PAGE_GRACE: Duration = Duration::from_millis(500);

/// A point in time: every search in it sees the same documents.
#[derive(Debug)]
pub struct Snapshot {
    target: Target,
    keep_alive: String,
    /// A reply may replace the id.
    id: Mutex<String>,
}

/// The pages of one slice of a search, in no order.
#[derive(Debug)]
pub struct Cursor {
    target: Target,
    search: Search,
    /// The size of a page, unless large documents have shortened it.
    full_size: usize,
    slice: Option<Value>,
    position: Position,
    received: u64,
    /// Known from the first page on.
    total: Option<u64>,
}

#[derive(Debug)]
enum Position {
    Snapshot {
        snapshot: Arc<Snapshot>,
        after: Option<Value>,
    },
    Scroll {
        keep_alive: String,
        id: Option<String>,
    },
}

impl Target {
    /// Needs [`crate::Capabilities::has_snapshots`].
    pub async fn snapshot(&self, keep_alive: &str) -> Result<Snapshot> {
        let request = if self.capabilities.is_opensearch() {
            HttpRequest::new(Method::POST, [&*self.name, "_search", "point_in_time"])
                .param("allow_partial_pit_creation", "false")
        } else {
            HttpRequest::new(Method::POST, [&*self.name, "_pit"])
        };
        let (target, keep_alive) = (self.clone(), keep_alive.to_owned());
        let request = self
            .on_every_index(request)
            .param("keep_alive", &keep_alive);
        // Opened on a task of its own, so that it is closed again even if the caller stops waiting
        // for it.
        let opening = crate::spawn(async move {
            let reply: Value = serde_json::from_slice(&target.send(&request).await?)?;
            let id = reply["id"].as_str().or(reply["pit_id"].as_str());
            let id = id.ok_or_else(|| Error::Malformed("it names no point in time".to_owned()))?;
            let snapshot = Snapshot {
                target,
                keep_alive,
                id: Mutex::new(id.to_owned()),
            };
            check_shards(&reply["_shards"]).map(|()| snapshot)
        });
        opening
            .await
            .map_err(|error| Error::Incomplete(error.to_string()))?
    }

    /// Cursors that together give each hit once, and may be read at the same time.
    pub async fn cursors(
        &self,
        search: &Search,
        slices: usize,
        keep_alive: &str,
    ) -> Result<Vec<Cursor>> {
        let slices = if self.is_one_shard() { 1 } else { slices };
        let snapshot = if self.capabilities.pages_hits_in_snapshots() {
            Some(Arc::new(self.snapshot(keep_alive).await?))
        } else {
            None
        };
        Ok(self.slices(search, (0..slices, slices), snapshot, keep_alive))
    }

    /// Opens some slices of a scroll that has `of` slices in all. A scroll is sliced by shard and
    /// id, so unlike with a point in time, another process may open the other slices.
    pub fn scrolls(
        &self,
        search: &Search,
        (wanted, of): (Range<usize>, usize),
        keep_alive: &str,
    ) -> Vec<Cursor> {
        self.slices(search, (wanted, of), None, keep_alive)
    }

    fn slices(
        &self,
        search: &Search,
        (wanted, slices): (Range<usize>, usize),
        snapshot: Option<Arc<Snapshot>>,
        keep_alive: &str,
    ) -> Vec<Cursor> {
        let cursor = |slice| Cursor {
            target: self.clone(),
            search: search.clone(),
            full_size: search.size,
            slice: (slices > 1).then(|| json!({"id": slice, "max": slices})),
            position: match &snapshot {
                Some(snapshot) => Position::Snapshot {
                    snapshot: Arc::clone(snapshot),
                    after: None,
                },
                None => Position::Scroll {
                    keep_alive: keep_alive.to_owned(),
                    id: None,
                },
            },
            received: 0,
            total: None,
        };
        wanted.map(cursor).collect()
    }

    fn close_later(&self, request: HttpRequest) {
        if tokio::runtime::Handle::try_current().is_err() {
            return;
        }
        let transport = Arc::clone(&self.cluster.transport);
        crate::spawn(async move {
            if let Err(error) = transport.send(&request.urgent()).await {
                tracing::debug!(%error, "a cursor is left to expire");
            }
        });
    }
}

impl Snapshot {
    pub async fn search<R: HitReader>(
        &self,
        search: &Search,
        reader: &mut R,
    ) -> Result<Page, R::Error> {
        self.send(search, self.target.body(search), reader).await
    }

    async fn send<R: HitReader>(
        &self,
        search: &Search,
        mut body: Value,
        reader: &mut R,
    ) -> Result<Page, R::Error> {
        body["pit"] = json!({"id": *self.id(), "keep_alive": self.keep_alive});
        let request = trimmed(HttpRequest::new(Method::POST, ["_search"]), search);
        let request = self
            .target
            .whole_or_nothing(request)
            .json(&body)
            .reply_within(search.reply_bound());
        self.target
            .read_page(request, reader, |id| id.clone_into(&mut self.id()))
            .await
    }

    fn id(&self) -> std::sync::MutexGuard<'_, String> {
        self.id.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Snapshot {
    fn drop(&mut self) {
        let id = self.id().clone();
        self.target
            .close_later(if self.target.capabilities.is_opensearch() {
                HttpRequest::new(Method::DELETE, ["_search", "point_in_time"])
                    .json(&json!({"pit_id": [id]}))
            } else {
                HttpRequest::new(Method::DELETE, ["_pit"]).json(&json!({"id": id}))
            });
    }
}

impl Cursor {
    /// How long the next page is worth waiting for if nobody wants it any more. The first reply of
    /// a scroll holds the id that closes it, unless hanging up cancels the search.
    pub fn patience_when_abandoned(&self) -> Duration {
        match self.position {
            Position::Scroll { id: None, .. }
                if self.target.capabilities.cancels_on_disconnect() =>
            {
                FIRST_PAGE_GRACE
            }
            Position::Scroll { id: None, .. } => self.target.cluster.transport.read_timeout,
            _ => Duration::ZERO,
        }
    }

    /// After [`Error::ReplyTooLarge`], has the same page asked for with fewer hits. False if that
    /// cannot be done: a scroll has moved on, and keeps its first size.
    pub fn shorten_pages(&mut self) -> bool {
        let can_repeat = matches!(self.position, Position::Snapshot { .. });
        let Some(size) = self.search.smaller_size().filter(|_| can_repeat) else {
            return false;
        };
        self.search.size = size;
        true
    }

    /// Gives the next page to `reader`; false once every hit has been read.
    pub async fn next_page<R: HitReader>(&mut self, reader: &mut R) -> Result<bool, R::Error> {
        if self.total == Some(self.received) {
            return Ok(false);
        }
        self.search.count = self.total.is_none();
        let mut body = self.target.body(&self.search);
        if let Some(slice) = &self.slice {
            body["slice"] = slice.clone();
        }
        let page = match &mut self.position {
            Position::Snapshot { snapshot, after } => {
                body["sort"] = json!(["_shard_doc"]);
                if let Some(after) = after.clone() {
                    body["search_after"] = after;
                }
                let page = snapshot.send(&self.search, body, reader).await?;
                *after = page
                    .last_sort
                    .as_deref()
                    .map(serde_json::from_str)
                    .transpose()
                    .map_err(Error::from)?;
                // Shortened pages grow back once the documents are small again.
                if self
                    .search
                    .most_reply_bytes
                    .is_some_and(|most| page.bytes < most as u64 / 8)
                {
                    self.search.size = (self.search.size * 2).min(self.full_size);
                }
                page
            }
            Position::Scroll { keep_alive, id } => {
                let request = match id {
                    None => self
                        .target
                        .search_request(&self.search)
                        .param("scroll", keep_alive)
                        .json(&body),
                    // Never retried: a repeated request would skip the page that was lost.
                    Some(id) => trimmed(
                        HttpRequest::new(Method::POST, ["_search", "scroll"]),
                        &self.search,
                    )
                    .json(&json!({"scroll": keep_alive, "scroll_id": id}))
                    .once(),
                };
                self.target
                    .read_page(request, reader, |newest| *id = Some(newest.to_owned()))
                    .await?
            }
        };
        let total = match self.total {
            Some(total) => total,
            None => *self.total.insert(page.total()?),
        };
        self.received += page.hits as u64;
        if self.received > total || (page.hits == 0 && self.received < total) {
            let message = format!("a cursor gave {} of {total} documents", self.received);
            return Err(Error::Incomplete(message).into());
        }
        Ok(page.hits > 0)
    }
}

impl Drop for Cursor {
    fn drop(&mut self) {
        if let Position::Scroll { id: Some(id), .. } = &self.position {
            let request = HttpRequest::new(Method::DELETE, ["_search", "scroll"]);
            self.target
                .close_later(request.json(&json!({"scroll_id": [id]})));
        }
    }
}
