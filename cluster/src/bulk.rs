//! Writes many documents in one request, and accounts for every one of them.

use std::ops::Range;

use bytes::Bytes;
use reqwest::Method;
use serde::Deserialize;
use serde_json::Value;

use crate::request::Request;
use crate::transport::Failure;
use crate::{Error, Refusal, Result, Target};

/// A longer id fails a whole request.
pub const MAX_ID_BYTES: usize = 512;

/// New documents, each with its id, so that sending one again cannot double it.
#[derive(Debug, Default)]
pub struct Bulk {
    lines: Vec<u8>,
    items: Vec<Item>,
}

#[derive(Debug, Clone)]
struct Item {
    lines: Range<usize>,
    /// Nobody else can have chosen this id.
    own_id: bool,
}

/// `written`, `refused` and the documents that `failure` stopped add up to the bulk.
#[derive(Debug, Default)]
pub struct BulkOutcome {
    pub written: u64,
    pub refused: Vec<BulkRefusal>,
    /// Documents that may or may not have been written, because a reply was lost.
    pub unknown: u64,
    pub failure: Option<Error>,
}

#[derive(Debug)]
pub struct BulkRefusal {
    /// The document's position in the bulk.
    pub item: usize,
    pub id: String,
    pub refusal: Refusal,
}

#[derive(Deserialize)]
struct Reply {
    items: Vec<ReplyItem>,
}

#[derive(Deserialize)]
struct ReplyItem {
    create: ItemStatus,
}

#[derive(Deserialize)]
struct ItemStatus {
    status: u16,
    #[serde(default)]
    error: Value,
}

/// Items to send together.
struct Batch {
    items: Vec<usize>,
    attempt: u32,
    /// An earlier attempt may have been carried out.
    maybe_written: bool,
}

impl Bulk {
    /// Adds a document whose id the user chose. `source` is JSON on one line.
    pub fn create(&mut self, id: &str, routing: Option<&str>, source: &[u8]) {
        self.add(id, routing, source, false);
    }

    /// Adds a document under an id that was generated for it.
    pub fn create_with_own_id(&mut self, id: &str, routing: Option<&str>, source: &[u8]) {
        self.add(id, routing, source, true);
    }

    pub fn len(&self) -> usize {
        self.items.len()
    }

    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    pub fn bytes(&self) -> usize {
        self.lines.len()
    }

    fn add(&mut self, id: &str, routing: Option<&str>, source: &[u8], own_id: bool) {
        let start = self.lines.len();
        let mut member = |prefix: &[u8], text: &str| {
            self.lines.extend_from_slice(prefix);
            serde_json::to_writer(&mut self.lines, text).expect("writing to memory cannot fail");
        };
        member(br#"{"create":{"_id":"#, id);
        if let Some(routing) = routing {
            member(br#","routing":"#, routing);
        }
        self.lines.extend_from_slice(b"}}\n");
        self.lines.extend_from_slice(source);
        self.lines.push(b'\n');
        self.items.push(Item {
            lines: start..self.lines.len(),
            own_id,
        });
    }
}

impl Target {
    /// Sends again what was throttled or lost, and halves a request that is too large.
    pub async fn write(&self, bulk: Bulk) -> BulkOutcome {
        let all = Batch {
            items: (0..bulk.len()).collect(),
            attempt: 0,
            maybe_written: false,
        };
        let mut writing = Writing {
            target: self,
            lines: bulk.lines.into(),
            items: bulk.items,
            pending: vec![all],
            outcome: BulkOutcome::default(),
        };
        while writing.outcome.failure.is_none()
            && let Some(batch) = writing.pending.pop()
        {
            writing.send(batch).await;
        }
        let unsettled = writing.pending.iter().filter(|batch| batch.maybe_written);
        writing.outcome.unknown += unsettled.map(|batch| batch.items.len() as u64).sum::<u64>();
        writing.outcome
    }
}

struct Writing<'a> {
    target: &'a Target,
    lines: Bytes,
    items: Vec<Item>,
    pending: Vec<Batch>,
    outcome: BulkOutcome,
}

impl Writing<'_> {
    async fn send(&mut self, mut batch: Batch) {
        let transport = &self.target.cluster.transport;
        let request = Request::new(Method::POST, self.target.path("_bulk"))
            .param("filter_path", "items.*.status,items.*.error")
            .json_lines(self.body(&batch));
        let (error, retry_after) = match transport.attempt(&request).await {
            Ok(body) => match statuses(&body, batch.items.len()) {
                Ok(statuses) => return self.settle(batch, statuses).await,
                Err(error) => (error, None),
            },
            Err(Failure { error, retry_after }) => (error, retry_after),
        };
        let transient = match &error {
            Error::Refused(refusal) if refusal.status == 413 => {
                return self.halve(batch, refusal.clone());
            }
            Error::Refused(refusal) => {
                batch.maybe_written |= refusal.status >= 500;
                refusal.is_transient()
            }
            Error::ReplyLost { .. } | Error::Timeout { .. } | Error::Malformed(_) => {
                batch.maybe_written = true;
                true
            }
            _ => false,
        };
        if !transient || !transport.back_off(batch.attempt, retry_after).await {
            self.outcome.failure = Some(error);
        }
        self.pending.push(Batch {
            attempt: batch.attempt + 1,
            ..batch
        });
    }

    async fn settle(&mut self, batch: Batch, statuses: Vec<ReplyItem>) {
        let mut throttled = Vec::new();
        for (&item, ReplyItem { create }) in batch.items.iter().zip(statuses) {
            if create.status < 300 {
                self.outcome.written += 1;
                continue;
            }
            let refusal = Refusal::from_error(create.status, &create.error);
            match create.status {
                409 if self.items[item].own_id => self.outcome.written += 1,
                409 if batch.maybe_written => self.outcome.unknown += 1,
                _ if refusal.is_transient() => throttled.push((item, refusal)),
                _ => self.refuse(item, refusal),
            }
        }
        if throttled.is_empty() {
            return;
        }
        // While some documents get through, the cluster is busy, not failing.
        let attempt = if throttled.len() < batch.items.len() {
            0
        } else {
            batch.attempt
        };
        if self.target.cluster.transport.back_off(attempt, None).await {
            let items = throttled.into_iter().map(|(item, _)| item).collect();
            self.pending.push(Batch {
                items,
                attempt: attempt + 1,
                ..batch
            });
        } else {
            throttled
                .into_iter()
                .for_each(|(item, refusal)| self.refuse(item, refusal));
        }
    }

    fn halve(&mut self, mut batch: Batch, mut refusal: Refusal) {
        if let [item] = batch.items[..] {
            let bytes = self.items[item].lines.len();
            refusal.reason = format!("its {bytes} bytes are too large for http.max_content_length");
            return self.refuse(item, refusal);
        }
        let items = batch.items.split_off(batch.items.len() / 2);
        self.pending.extend([Batch { items, ..batch }, batch]);
    }

    fn refuse(&mut self, item: usize, refusal: Refusal) {
        let lines = &self.lines[self.items[item].lines.clone()];
        let action = serde_json::Deserializer::from_slice(lines)
            .into_iter::<Value>()
            .next();
        let action = action.and_then(Result::ok).unwrap_or_default();
        let id = action["create"]["_id"]
            .as_str()
            .unwrap_or_default()
            .to_owned();
        self.outcome.refused.push(BulkRefusal { item, id, refusal });
    }

    fn body(&self, batch: &Batch) -> Bytes {
        if batch.items.len() == self.items.len() {
            return self.lines.clone();
        }
        let lines = batch
            .items
            .iter()
            .map(|&item| &self.lines[self.items[item].lines.clone()]);
        lines.collect::<Vec<_>>().concat().into()
    }
}

fn statuses(body: &[u8], expected: usize) -> Result<Vec<ReplyItem>> {
    let Reply { items } = serde_json::from_slice(body)?;
    if items.len() != expected {
        return Err(Error::Malformed(format!(
            "it covers {} of {expected} documents",
            items.len()
        )));
    }
    Ok(items)
}
