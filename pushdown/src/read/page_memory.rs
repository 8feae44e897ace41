//! Counts pages on their way in the memory pool: as replies, and as rows that await their reader.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryPool, MemoryReservation};
use elastigres_cluster::ReplyMemory;

/// What a page should hold.
pub(super) const PAGE_BYTES: u64 = 8 << 20;

/// A reply up to this size is taken even if the pool is full, because a scan can neither spill nor
/// do with less than a page. Other operators then spill sooner.
pub(super) const ORDINARY_REPLY_BYTES: usize = 4 * PAGE_BYTES as usize;

/// Holds an empty reservation, from which each page gets its own.
#[derive(Debug)]
pub(super) struct PageMemory(MemoryReservation);

impl PageMemory {
    pub(super) fn of(context: &TaskContext) -> Arc<Self> {
        Arc::new(Self::new(context.memory_pool()))
    }

    fn new(pool: &Arc<dyn MemoryPool>) -> Self {
        Self(MemoryConsumer::new("A page of a scan").register(pool))
    }

    /// Never refuses: the rows take the place of a reply that was let in.
    pub(super) fn hold_rows(&self, rows: &RecordBatch) -> MemoryReservation {
        let held = self.0.new_empty();
        held.grow(rows.get_array_memory_size());
        held
    }
}

impl ReplyMemory for PageMemory {
    fn hold(&self, bytes: usize) -> Option<Box<dyn Send>> {
        let held = self.0.new_empty();
        if bytes <= ORDINARY_REPLY_BYTES {
            held.grow(bytes);
        } else {
            held.try_grow(bytes).ok()?;
        }
        Some(Box::new(held))
    }
}

#[cfg(test)]
mod tests {
    use datafusion::execution::memory_pool::GreedyMemoryPool;

    use super::*;

    #[test]
    fn a_full_pool_counts_an_ordinary_reply_and_refuses_a_larger_one() {
        let pool: Arc<dyn MemoryPool> = Arc::new(GreedyMemoryPool::new(0));
        let memory = PageMemory::new(&pool);
        let held = memory.hold(ORDINARY_REPLY_BYTES);
        assert_eq!(pool.reserved(), ORDINARY_REPLY_BYTES);
        assert!(memory.hold(ORDINARY_REPLY_BYTES + 1).is_none());
        drop(held);
        assert_eq!(pool.reserved(), 0);
    }
}
