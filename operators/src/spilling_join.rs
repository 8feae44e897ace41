//! Lets a hash join go on when its left side does not fit in memory.
//!
//! Both sides are then written to files by a hash of their keys, and DataFusion's join runs on each
//! pair of files. A pair that is still too large is divided again.

use std::sync::{Arc, Mutex};

use datafusion::common::{DataFusionError, JoinSide, Result};
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryLimit, MemoryReservation};
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::limit::GlobalLimitExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use futures::{StreamExt, TryFutureExt, TryStreamExt, stream};
use tokio::sync::OnceCell;

use crate::driven::{Driver, driven};
use crate::join_files::{MOST_DIVISIONS, Part, divide};
use crate::sieve::join_keys::LeftKeys;
use crate::source::{source, take};
use crate::{Batches, PhysicalPlan, batch_bytes};

/// What a row may take in the hash table.
const TABLE_BYTES_PER_ROW: usize = 48;
/// A left side this small stays in memory, however little of that is free.
const SMALL_BYTES: usize = 2 << 20;

/// Runs a `HashJoinExec` on inputs of its own choosing.
struct SpillingJoin {
    /// What sieves on the right side wait for.
    awaited: Vec<LeftKeys>,
    /// The first lane to start reads the left side for all.
    left: Arc<OnceCell<Result<LeftSide, Arc<DataFusionError>>>>,
}

enum LeftSide {
    /// The join, with the rows in memory as its left input.
    Held(PhysicalPlan),
    /// The lane that takes the files does the work of all lanes.
    Spilled(Mutex<Option<Vec<Part>>>),
}

pub(crate) fn spilling(join: PhysicalPlan, awaited: Vec<LeftKeys>) -> PhysicalPlan {
    let left = Arc::default();
    driven(join, SpillingJoin { awaited, left })
}

impl Driver for SpillingJoin {
    fn run(&self, join: &PhysicalPlan, lane: usize, context: Arc<TaskContext>) -> Result<Batches> {
        let run = Run {
            plan: Arc::clone(join),
            awaited: self.awaited.clone(),
            context,
        };
        let left = Arc::clone(&self.left);
        let start = async move {
            let read = async {
                let rows = run.join().left().execute(0, Arc::clone(&run.context))?;
                run.read_left(rows.boxed(), Arc::clone(run.join().right()), 0)
                    .await
            };
            match left.get_or_init(|| read.map_err(Arc::new)).await {
                Ok(LeftSide::Held(join)) => Ok(join.execute(lane, run.context)?.boxed()),
                Ok(LeftSide::Spilled(files)) => match take(files) {
                    Some(files) => run.join_all_lanes(files),
                    None => Ok(stream::empty().boxed()),
                },
                Err(error) => Err(DataFusionError::Shared(Arc::clone(error))),
            }
        };
        Ok(start.try_flatten_stream().boxed())
    }
}

#[derive(Clone)]
struct Run {
    plan: PhysicalPlan,
    awaited: Vec<LeftKeys>,
    context: Arc<TaskContext>,
}

impl Run {
    fn join(&self) -> &HashJoinExec {
        self.plan
            .downcast_ref()
            .expect("only a hash join is wrapped")
    }

    /// `depth` says how often the rows have been divided already.
    async fn read_left(
        &self,
        mut rows: Batches,
        right: PhysicalPlan,
        depth: usize,
    ) -> Result<LeftSide> {
        let memory = MemoryConsumer::new("A join").register(self.context.memory_pool());
        let (schema, mut batches, mut fits) = (self.join().left().schema(), Vec::new(), true);
        while fits && let Some(batch) = rows.try_next().await? {
            // The join copies the batches into one.
            let bytes = 2 * batch_bytes(&batch) + TABLE_BYTES_PER_ROW * batch.num_rows();
            batches.push(batch);
            if depth < MOST_DIVISIONS {
                fits = self.leaves_room(&memory, bytes) && memory.try_grow(bytes).is_ok();
            } else {
                // Most of these rows have one key, so dividing them further would not help.
                memory.try_grow(bytes)?;
            }
        }
        if fits {
            for keys in self.awaited.iter().filter(|_| depth == 0) {
                keys.publish(&batches)?;
            }
            // From here on the join counts the rows.
            let left = source(schema, stream::iter(batches).map(Ok).boxed())?;
            let join = self.join().builder().reset_state().recompute_properties();
            return Ok(LeftSide::Held(
                join.with_new_children(vec![left, right])?.build_exec()?,
            ));
        }
        let release = stream::once(async move { drop(memory) }).filter_map(|()| async { None });
        let rows = stream::iter(batches)
            .map(Ok)
            .chain(release)
            .chain(rows)
            .boxed();
        let files = divide(self.join(), JoinSide::Left, rows, depth, &self.context).await?;
        Ok(LeftSide::Spilled(Mutex::new(Some(files))))
    }

    /// A join takes at most half of the free memory, because the operators around it need some too.
    fn leaves_room(&self, memory: &MemoryReservation, more: usize) -> bool {
        let (pool, wanted) = (self.context.memory_pool(), memory.size() + more);
        match pool.memory_limit() {
            MemoryLimit::Finite(limit) => {
                wanted <= limit.saturating_sub(pool.reserved()).max(SMALL_BYTES)
            }
            _ => true,
        }
    }

    fn join_all_lanes(self, left: Vec<Part>) -> Result<Batches> {
        let (right, plan) = (self.join().right(), Arc::clone(&self.plan));
        let lanes = 0..right.output_partitioning().partition_count();
        let lanes = lanes.map(|lane| right.execute(lane, Arc::clone(&self.context)));
        let right = stream::select_all(lanes.collect::<Result<Vec<_>>>()?).boxed();
        let mut joined = source(plan.schema(), self.clone().join_files(left, right, 0))?;
        // Each pair of files has had its own order and its own limit.
        if let Some(order) = plan.output_ordering() {
            joined = Arc::new(SortExec::new(order.clone(), joined));
        }
        let limited = GlobalLimitExec::new(joined, 0, plan.fetch());
        Ok(limited.execute(0, self.context)?.boxed())
    }

    fn join_files(self, left: Vec<Part>, right: Batches, depth: usize) -> Batches {
        let start = async move {
            let right = divide(self.join(), JoinSide::Right, right, depth, &self.context).await?;
            let pairs = stream::iter(left.into_iter().zip(right));
            Ok(pairs.flat_map(move |pair| self.clone().join_pair(pair, depth + 1)))
        };
        start.try_flatten_stream().boxed()
    }

    fn join_pair(self, (left, right): (Part, Part), depth: usize) -> Batches {
        let start = async move {
            let right = source(self.join().right().schema(), right.read()?)?;
            let left = left.read()?;
            Ok(
                match self.read_left(left, Arc::clone(&right), depth).await? {
                    LeftSide::Held(join) => join.execute(0, self.context)?.boxed(),
                    LeftSide::Spilled(files) => {
                        let right = right.execute(0, Arc::clone(&self.context))?.boxed();
                        self.join_files(take(&files).unwrap_or_default(), right, depth)
                    }
                },
            )
        };
        start.try_flatten_stream().boxed()
    }
}
