//! Sends a bulk until each change has a fate: again if it was throttled or lost, and in halves if
//! it is too large.

use std::time::{Duration, Instant};

use bytes::Bytes;
use reqwest::Method;
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Bulk, BulkOutcome, Fate, Operation, Patience, read_back};
use crate::request::HttpRequest;
use crate::transport::{Failure, backoff};
use crate::{Error, Refusal, Result, Target};

const OUTAGE_POLL: Duration = Duration::from_millis(500);

#[derive(Deserialize)]
struct Reply {
    items: Vec<ReplyItem>,
}

#[derive(Deserialize)]
struct ReplyItem {
    #[serde(alias = "index", alias = "update", alias = "delete")]
    create: Status,
}

#[derive(Deserialize)]
struct Status {
    status: u16,
    #[serde(rename = "_index")]
    index: Option<String>,
    #[serde(default)]
    error: Value,
}

/// Changes to send together, and how often that has failed.
struct Batch {
    items: Vec<usize>,
    attempt: u32,
}

struct Sending<'a> {
    target: &'a Target,
    patience: Patience,
    pending: Vec<Batch>,
    /// By item: an earlier attempt may have been carried out.
    maybe_applied: Vec<bool>,
    unreachable_since: Option<Instant>,
    outcome: BulkOutcome,
}

impl Target {
    pub async fn write(&self, bulk: Bulk, patience: Patience) -> BulkOutcome {
        let count = bulk.len();
        let mut sending = Sending {
            target: self,
            patience,
            pending: vec![Batch {
                items: (0..count).collect(),
                attempt: 0,
            }],
            maybe_applied: vec![false; count],
            unreachable_since: None,
            outcome: BulkOutcome {
                fates: vec![Fate::Unsent; count],
                failure: None,
                lines: bulk.lines.into(),
                items: bulk.items,
            },
        };
        while sending.outcome.failure.is_none()
            && let Some(batch) = sending.pending.pop()
        {
            sending.send(batch).await;
        }
        let unsettled = sending.outcome.fates.iter_mut().zip(sending.maybe_applied);
        unsettled
            .filter(|(fate, maybe_applied)| *maybe_applied && matches!(fate, Fate::Unsent))
            .for_each(|(fate, _)| *fate = Fate::Unknown);
        sending.outcome
    }
}

impl Sending<'_> {
    async fn send(&mut self, mut batch: Batch) {
        batch.items.retain(|&item| {
            !(self.maybe_applied[item] && self.outcome.items[item].operation == Operation::Script)
        });
        if batch.items.is_empty() {
            return;
        }
        let request = HttpRequest::new(Method::POST, self.target.path("_bulk"))
            .param("filter_path", "items.*.status,items.*.error,items.*._index")
            .json_lines(self.body(&batch));
        let Failure { error, retry_after } =
            match self.target.cluster.transport.attempt(&request).await {
                Ok(body) => match statuses(&body, batch.items.len()) {
                    Ok(statuses) => return self.settle(batch, statuses).await,
                    Err(error) => Failure {
                        error,
                        retry_after: None,
                    },
                },
                Err(failure) => failure,
            };
        let (is_transient, maybe_applied) = match &error {
            Error::Refused(refusal) if refusal.status == 413 => return self.halve(batch),
            Error::Refused(refusal) => (refusal.is_transient(), refusal.status >= 500),
            Error::ReplyLost { .. } | Error::Timeout { .. } | Error::Malformed(_) => (true, true),
            Error::Busy { .. } => (true, false),
            Error::Unreachable { .. } if self.patience.expects_cluster => {
                self.unreachable_since.get_or_insert_with(Instant::now);
                (true, false)
            }
            _ => (false, false),
        };
        self.patience.expects_cluster |= is_transient;
        batch
            .items
            .iter()
            .for_each(|&item| self.maybe_applied[item] |= maybe_applied);
        // An old node may hang up on a body that is too large before its 413 can be read.
        if matches!(error, Error::ReplyLost { .. }) && batch.items.len() > 1 && request.is_large() {
            return self.halve(batch);
        }
        if !(is_transient && self.retry(batch, retry_after).await) {
            self.outcome.failure = Some(error);
        }
    }

    async fn settle(&mut self, batch: Batch, statuses: Vec<ReplyItem>) {
        let (mut throttled, mut doubtful) = (Vec::new(), Vec::new());
        for (
            &item,
            ReplyItem {
                create:
                    Status {
                        status,
                        index,
                        error,
                    },
            },
        ) in batch.items.iter().zip(statuses)
        {
            self.outcome.items[item].index = index;
            // A delete that finds nothing has no error.
            if error.is_null()
                || (status == 409 && self.maybe_applied[item] && self.outcome.items[item].is_own_id)
            {
                self.outcome.fates[item] = Fate::Applied;
                continue;
            }
            let refusal = Refusal::from_error(status, &error);
            self.maybe_applied[item] |= status >= 500;
            if refusal.is_transient() {
                throttled.push(item);
            } else if status == 409 && (self.maybe_applied[item] || self.patience.resumes) {
                doubtful.push((item, self.maybe_applied[item]));
            }
            self.outcome.fates[item] = refused(refusal, error);
        }
        read_back::settle(self.target, &mut self.outcome, &doubtful).await;
        // While some changes get through, the cluster is busy, not failing.
        let attempt = if throttled.len() < batch.items.len() {
            0
        } else {
            batch.attempt
        };
        let is_retried = !throttled.is_empty()
            && self
                .retry(
                    Batch {
                        items: throttled.clone(),
                        attempt,
                    },
                    None,
                )
                .await;
        for item in throttled
            .into_iter()
            .filter(|&item| is_retried || self.maybe_applied[item])
        {
            self.outcome.fates[item] = Fate::Unsent;
        }
    }

    /// Waits and queues the batch again, unless patience has run out.
    async fn retry(&mut self, mut batch: Batch, retry_after: Option<Duration>) -> bool {
        let transport = &self.target.cluster.transport;
        let wait = if self
            .unreachable_since
            .is_some_and(|since| since.elapsed() < transport.read_timeout)
        {
            Some(OUTAGE_POLL)
        } else if batch.attempt < self.patience.retries.unwrap_or(transport.retries) {
            batch.attempt += 1;
            backoff(batch.attempt - 1, self.patience.longest_wait, retry_after)
        } else {
            None
        };
        let Some(wait) = wait else { return false };
        tokio::time::sleep(wait).await;
        self.pending.push(batch);
        true
    }

    fn halve(&mut self, mut batch: Batch) {
        if let [item] = batch.items[..] {
            let reason = format!(
                "its {} bytes are too large for http.max_content_length",
                self.outcome.items[item].lines.len()
            );
            let error = json!({"reason": reason});
            self.outcome.fates[item] = refused(Refusal::from_error(413, &error), error);
            return;
        }
        let items = batch.items.split_off(batch.items.len() / 2);
        self.pending.extend([Batch { items, ..batch }, batch]);
    }

    fn body(&self, batch: &Batch) -> Bytes {
        let BulkOutcome { lines, items, .. } = &self.outcome;
        if batch.items.len() == items.len() {
            return lines.clone();
        }
        batch
            .items
            .iter()
            .map(|&item| &lines[items[item].lines.clone()])
            .collect::<Vec<_>>()
            .concat()
            .into()
    }
}

fn refused(refusal: Refusal, error: Value) -> Fate {
    let reply = json!({"status": refusal.status, "error": error}).to_string();
    Fate::Refused(Box::new((refusal, reply)))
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
