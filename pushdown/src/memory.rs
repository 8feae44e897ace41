//! Makes each sort and each grouping spill to disk past a fixed size.

use std::fmt;

use datafusion::common::resources_err;
use datafusion::error::Result;
use datafusion::execution::memory_pool::{MemoryPool, MemoryReservation, UnboundedMemoryPool};

const SPILL_ABOVE_BYTES: usize = 64 << 20;

/// Operators that cannot spill, such as a join's hash table, are not limited.
#[derive(Debug, Default)]
pub(crate) struct SpillingPool(UnboundedMemoryPool);

impl MemoryPool for SpillingPool {
    fn name(&self) -> &str {
        "spilling"
    }

    fn grow(&self, reservation: &MemoryReservation, additional: usize) {
        self.0.grow(reservation, additional);
    }

    fn shrink(&self, reservation: &MemoryReservation, shrink: usize) {
        self.0.shrink(reservation, shrink);
    }

    fn try_grow(&self, reservation: &MemoryReservation, additional: usize) -> Result<()> {
        // An operator that holds nothing has nothing to spill.
        let held = reservation.size();
        if reservation.consumer().can_spill() && held > 0 && held + additional > SPILL_ABOVE_BYTES {
            return resources_err!(
                "{} needs more than {SPILL_ABOVE_BYTES} bytes",
                reservation.consumer().name()
            );
        }
        self.0.try_grow(reservation, additional)
    }

    fn reserved(&self) -> usize {
        self.0.reserved()
    }
}

impl fmt::Display for SpillingPool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
