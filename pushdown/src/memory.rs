//! Bounds the memory of all queries together, and makes each sort and grouping spill past a share
//! of it.

use std::fmt;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::common::resources_err;
use datafusion::error::Result;
use datafusion::execution::memory_pool::{
    MemoryLimit, MemoryPool, MemoryReservation, UnboundedMemoryPool,
};

/// An operator spills past one part in this many of the limit, within these bounds.
const SPILL_SHARE: usize = 8;
const LEAST_SPILL_BYTES: usize = 64 << 20;
const MOST_SPILL_BYTES: usize = 1 << 30;
/// Enough to merge sorted files.
const WORKING_BYTES: usize = 16 << 20;

/// An operator may hold this much beyond the limit, so that a large query fails and the small ones
/// beside it do not.
const SMALL_BYTES: usize = 2 << 20;

/// How far all such grants together may pass the limit.
const OVERDRAFT_BYTES: usize = 64 << 20;

#[derive(Debug)]
pub(crate) struct SpillingPool {
    held: UnboundedMemoryPool,
    /// The part of `held` that operators can spill.
    spillable: AtomicUsize,
    limit: usize,
}

impl SpillingPool {
    pub(crate) fn new(limit: usize) -> Self {
        Self {
            held: UnboundedMemoryPool::default(),
            spillable: AtomicUsize::new(0),
            limit,
        }
    }

    /// To spill, an operator first makes a copy of what it holds, which nothing counts. So all
    /// such operators together keep to half of the limit.
    fn should_spill(&self, held: usize, additional: usize) -> bool {
        let most = (self.limit / SPILL_SHARE).clamp(LEAST_SPILL_BYTES, MOST_SPILL_BYTES);
        let together = self.spillable.load(Ordering::Relaxed) + additional;
        let is_crowded = together > (self.limit / 2).max(LEAST_SPILL_BYTES);
        // An operator that holds nothing has nothing to spill.
        held > 0 && held + additional > if is_crowded { WORKING_BYTES } else { most }
    }
}

impl MemoryPool for SpillingPool {
    fn name(&self) -> &str {
        "spilling"
    }

    fn grow(&self, reservation: &MemoryReservation, additional: usize) {
        if reservation.consumer().can_spill() {
            self.spillable.fetch_add(additional, Ordering::Relaxed);
        }
        self.held.grow(reservation, additional);
    }

    fn shrink(&self, reservation: &MemoryReservation, shrink: usize) {
        if reservation.consumer().can_spill() {
            self.spillable.fetch_sub(shrink, Ordering::Relaxed);
        }
        self.held.shrink(reservation, shrink);
    }

    fn try_grow(&self, reservation: &MemoryReservation, additional: usize) -> Result<()> {
        let held = reservation.size();
        if reservation.consumer().can_spill() && self.should_spill(held, additional) {
            return resources_err!(
                "{} needs {} MB, which is more than its share.",
                reservation.consumer().name(),
                (held + additional) >> 20
            );
        }
        let is_small = held + additional <= SMALL_BYTES;
        let ceiling = self
            .limit
            .saturating_add(if is_small { OVERDRAFT_BYTES } else { 0 });
        if additional > 0 && self.reserved() + additional > ceiling {
            return resources_err!(
                "{} needs {} MB, and all queries together may hold {} MB.",
                reservation.consumer().name(),
                (held + additional) >> 20,
                self.limit >> 20
            );
        }
        self.grow(reservation, additional);
        Ok(())
    }

    fn memory_limit(&self) -> MemoryLimit {
        MemoryLimit::Finite(self.limit)
    }

    fn reserved(&self) -> usize {
        self.held.reserved()
    }
}

impl fmt::Display for SpillingPool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
