//! Gathers changes into bulks so that those to one document are applied in order.
//!
//! A change goes into a later bulk than the last one with its id, and a bulk waits for every
//! earlier bulk with which it shares an id.

use std::collections::{HashSet, VecDeque};
use std::hash::{BuildHasher, RandomState};

use elastigres_cluster::{Bulk, Capabilities, Change};

/// Many changes to one document make a bulk each. This bounds how many wait at once.
const MOST_WAITING: usize = 64;

#[derive(Debug)]
pub(super) struct Queue {
    waiting: VecDeque<Queued>,
    capabilities: Capabilities,
    most_entries: usize,
    most_bytes: usize,
    hasher: RandomState,
}

#[derive(Debug)]
pub(super) struct Queued {
    pub bulk: Bulk,
    /// The row number of each change.
    pub numbers: Vec<u64>,
    /// Hashes of the ids that users chose. A collision only delays a change.
    pub ids: HashSet<u64>,
}

impl Queue {
    pub(super) fn new(capabilities: Capabilities, most_entries: usize, most_bytes: usize) -> Self {
        Self {
            waiting: VecDeque::new(),
            capabilities,
            most_entries,
            most_bytes,
            hasher: RandomState::new(),
        }
    }

    pub(super) fn add(&mut self, change: &Change<'_>, number: u64) {
        let id = (!change.is_own_id).then(|| self.hasher.hash_one(change.id));
        let at = id
            .and_then(|id| {
                self.waiting
                    .iter()
                    .rposition(|queued| queued.ids.contains(&id))
            })
            .map_or(0, |last| last + 1);
        if at == self.waiting.len() {
            self.waiting.push_back(Queued {
                bulk: Bulk::new(self.capabilities),
                numbers: Vec::new(),
                ids: HashSet::new(),
            });
        }
        let queued = &mut self.waiting[at];
        queued.bulk.add(change);
        queued.numbers.push(number);
        queued.ids.extend(id);
    }

    /// The first bulk, if it should not wait for more changes.
    #[inline]
    pub(super) fn pop_full(&mut self) -> Option<Queued> {
        let first = &self.waiting.front()?.bulk;
        let is_full = first.len() >= self.most_entries
            || self
                .waiting
                .iter()
                .map(|queued| queued.bulk.bytes())
                .sum::<usize>()
                >= self.most_bytes;
        (is_full || self.waiting.len() > MOST_WAITING).then(|| self.pop())?
    }

    pub(super) fn pop(&mut self) -> Option<Queued> {
        self.waiting.pop_front()
    }
}
