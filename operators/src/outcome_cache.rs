//! Remembers the results of a subquery, and counts their memory with that of the one being made.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::common::{Result, ScalarValue};
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};

use crate::outcome::Outcome;

/// Remembered results are dropped when they outgrow this.
const MOST_BYTES: usize = 32 << 20;

pub(crate) struct OutcomeCache {
    by_outer_values: HashMap<Vec<ScalarValue>, Arc<Outcome>>,
    /// The part of `memory` that is theirs.
    remembered_bytes: usize,
    memory: MemoryReservation,
}

impl OutcomeCache {
    pub(crate) fn new(context: &TaskContext) -> Self {
        Self {
            by_outer_values: HashMap::new(),
            remembered_bytes: 0,
            memory: MemoryConsumer::new("A subquery's result").register(context.memory_pool()),
        }
    }

    pub(crate) fn get(&self, values: &[ScalarValue]) -> Option<Arc<Outcome>> {
        self.by_outer_values.get(values).cloned()
    }

    /// Starts to count a new result.
    pub(crate) fn begin(&mut self) {
        self.memory.resize(self.remembered_bytes);
        if self.remembered_bytes > MOST_BYTES {
            self.forget();
        }
    }

    /// Counts more of the new result. The remembered ones give way if memory is short.
    pub(crate) fn hold(&mut self, bytes: usize) -> Result<()> {
        self.memory.try_grow(bytes).or_else(|_| {
            self.forget();
            self.memory.try_grow(bytes)
        })
    }

    pub(crate) fn remember(
        &mut self,
        values: Vec<ScalarValue>,
        outcome: Arc<Outcome>,
    ) -> Result<()> {
        // Even an empty result has its arrays and its entry.
        const ENTRY_BYTES: usize = 512;
        self.hold(ENTRY_BYTES + ScalarValue::size_of_vec(&values))?;
        self.remembered_bytes = self.memory.size();
        self.by_outer_values.insert(values, outcome);
        Ok(())
    }

    fn forget(&mut self) {
        self.by_outer_values.clear();
        self.memory
            .shrink(std::mem::take(&mut self.remembered_bytes));
    }
}
