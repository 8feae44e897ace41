//! Chooses how to ask for groups, from a guess at how many there are. No answer depends on it.

use elastigres_catalog::Table;
use elastigres_cluster::dsl::Query;
use elastigres_settings::cluster::MAX_COMBINATIONS;

use super::request::Form;
use super::{Groups, Key};
use crate::read::Read;

/// Beyond this many keys, nested `terms` make more work than one `composite`.
const MOST_NESTED_KEYS: usize = 3;
/// The buckets that a time or number grain is taken to have.
const BUCKETS_OF_A_GRAIN: u64 = 100;
/// Every page of groups visits all matches again. Past this many pages, of groups this small,
/// reading the documents once is faster.
const MOST_PAGES: u64 = 4;
const SMALL_GROUP: u64 = 8;

impl Groups {
    /// Has the table measure the keys that a choice depends on, and puts the one with the fewest
    /// values outermost.
    pub(crate) async fn measure_keys(&mut self, table: &Table) {
        if self.feeds_join || self.is_speculative() || self.sets.iter().any(|set| set.len() > 1) {
            let plain = self.keys.iter().filter(|key| key.grain.is_none());
            table
                .measure_distinct_values(plain.map(|key| key.column).collect())
                .await;
        }
        for set in &mut self.sets {
            set.sort_by_key(|&at| self.keys[at].values(table));
        }
    }

    pub(super) fn first_form(&self, read: &Read) -> Form {
        let capabilities = read.table.target.capabilities();
        let widest = self.sets.iter().map(Vec::len).max().unwrap_or(0);
        // A histogram, or a list within each bucket, is bounded only by the cluster's own limit.
        let is_unbounded = !capabilities.limits_buckets()
            && (widest > 1 || self.keys.iter().any(|key| key.grain.is_some()));
        let is_many = |set: &Vec<usize>| {
            let mut values = set.iter().map(|&at| self.keys[at].values(&read.table));
            let combinations = values.try_fold(1u64, |all, own| Some(all.saturating_mul(own?)));
            set.len() > 1
                && combinations.map_or(self.is_speculative(), |count| {
                    count > 2 * capabilities.buckets_per_page() as u64
                })
        };
        let may_be_many =
            is_unbounded || widest > MOST_NESTED_KEYS || self.sets.iter().any(is_many);
        let can_page = capabilities.has_composite() && !self.has_guarded_grain();
        if may_be_many && can_page && self.sets.iter().all(|set| !set.is_empty()) {
            Form::Composite
        } else {
            Form::Nested
        }
    }

    /// Whether a filter for this many of a column's values would cost more than the groups that it
    /// saves.
    pub(in crate::read) fn is_barely_narrowed(
        &self,
        column: &str,
        values: usize,
        table: &Table,
    ) -> bool {
        matches!(&self.keys[..], [key] if table.columns[key.column].name == column
            && key.values(table).is_some_and(|all| all <= 2 * values as u64))
    }

    /// Whether one key alone makes too many groups, so that asking for them would be in vain.
    pub(super) fn are_known_to_be_too_many(&self, read: &Read) -> bool {
        let most = self
            .keys
            .iter()
            .filter_map(|key| key.values(&read.table))
            .max();
        read.filter.query() == Query::All
            && most
                .is_some_and(|most| !self.is_worth_paging(read, most, read.table.estimated_rows()))
    }

    /// `estimate` is a rough guess at the number of groups, so only a clear excess counts.
    pub(super) fn is_worth_paging(&self, read: &Read, estimate: u64, matches: u64) -> bool {
        if self.is_speculative() {
            return estimate / 2 <= read.settings.value(&MAX_COMBINATIONS) as u64;
        }
        let page = read.table.target.capabilities().buckets_per_page() as u64;
        estimate <= MOST_PAGES * page || estimate.saturating_mul(SMALL_GROUP) < matches
    }
}

impl Key {
    fn values(&self, table: &Table) -> Option<u64> {
        match self.grain {
            Some(_) => Some(BUCKETS_OF_A_GRAIN),
            None => table.distinct_values(self.column),
        }
    }
}
