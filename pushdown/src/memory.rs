//! Bounds the memory of all queries together, and makes each sort and grouping spill past a share
//! of it.

use std::fmt;

use datafusion::common::resources_err;
use datafusion::error::Result;
use datafusion::execution::memory_pool::{
    MemoryLimit, MemoryPool, MemoryReservation, UnboundedMemoryPool,
};

/// An operator spills past one part in this many of a core's share of the limit, within these
/// bounds. To spill, it makes several copies of what it holds, which nothing counts.
const SPILL_SHARE: usize = 8;
const LEAST_SPILL_BYTES: usize = 64 << 20;
const MOST_SPILL_BYTES: usize = 1 << 30;

/// An operator may hold this much beyond the limit, so that a large query fails and the small ones
/// beside it do not.
const SMALL_BYTES: usize = 2 << 20;

/// How far all such grants together may pass the limit.
const OVERDRAFT_BYTES: usize = 64 << 20;

#[derive(Debug)]
pub(crate) struct SpillingPool {
    held: UnboundedMemoryPool,
    limit: usize,
    spill_above: usize,
}

impl SpillingPool {
    pub(crate) fn new(limit: usize) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self {
            spill_above: (limit / cores / SPILL_SHARE).clamp(LEAST_SPILL_BYTES, MOST_SPILL_BYTES),
            held: UnboundedMemoryPool::default(),
            limit,
        }
    }
}

impl MemoryPool for SpillingPool {
    fn name(&self) -> &str {
        "spilling"
    }

    fn grow(&self, reservation: &MemoryReservation, additional: usize) {
        self.held.grow(reservation, additional);
    }

    fn shrink(&self, reservation: &MemoryReservation, shrink: usize) {
        self.held.shrink(reservation, shrink);
    }

    fn try_grow(&self, reservation: &MemoryReservation, additional: usize) -> Result<()> {
        // An operator that holds nothing has nothing to spill.
        let held = reservation.size();
        let most = self.spill_above;
        if reservation.consumer().can_spill() && held > 0 && held + additional > most {
            return resources_err!(
                "{} needs more than {most} bytes",
                reservation.consumer().name()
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
        self.held.try_grow(reservation, additional)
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
