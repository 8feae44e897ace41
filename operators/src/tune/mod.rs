//! The last pass over a plan. It makes joins and sorts of wide rows spill, and shares the work on
//! many rows among lanes, each of which is a task of its own.
//!
//! All other rules see a plan with one partition. Lanes are DataFusion's partitions, and rows lose
//! their order in them. So they are used only below an operator that takes its rows in any order.

mod aggregate;
mod condition;
mod estimate;
mod expressions;
mod split;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::execution::TaskContext;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};
use datafusion::physical_plan::limit::GlobalLimitExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::recursive_query::RecursiveQueryExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use datafusion::physical_plan::windows::get_ordered_partition_by_indices;
use datafusion::physical_plan::{
    ExecutionPlan, ExecutionPlanProperties, Partitioning, replace_children_if_necessary,
};

use self::estimate::{holds_the_larger_side, most_rows_of_a_leaf};
use self::split::SplitExec;
use crate::concat::ConcatExec;
use crate::driven::is_driven_by;
use crate::expand_exec::ExpandExec;
use crate::shared::SharedExec;
use crate::sieve::{Sifting, join_keys, leaders};
use crate::spilling_join::spilling;
use crate::wide_projection::for_large_values;
use crate::wide_sort::for_wide_rows;
use crate::{PhysicalPlan, window};

/// With fewer rows, starting tasks costs about as much as it saves.
const MANY_ROWS: usize = 50_000;
/// Each lane has sorts and groups of its own, and those need room to work in.
const BYTES_PER_LANE: usize = 512 << 20;

#[derive(Clone, Copy, Debug)]
pub struct Tuner {
    lanes: usize,
    /// Whether a node's inputs must stay as they are.
    is_sealed: fn(&dyn ExecutionPlan) -> bool,
}

/// What an operator needs of the order of its input.
#[derive(Clone, Copy, PartialEq)]
enum Order {
    Kept,
    Any,
}

/// A tuned plan. It is in lanes only if its order was not to be kept, or if it never had one.
struct Tuned {
    plan: PhysicalPlan,
    /// A guess that errs on the high side: filters and groups are taken to keep every row.
    rows: usize,
}

impl Tuned {
    fn is_large(&self) -> bool {
        self.rows >= MANY_ROWS
    }

    fn is_in_lanes(&self) -> bool {
        self.plan.output_partitioning().partition_count() > 1
    }

    fn gathered(self) -> PhysicalPlan {
        match self.is_in_lanes() {
            true => Arc::new(CoalescePartitionsExec::new(self.plan)),
            false => self.plan,
        }
    }
}

/// The plan as the [`Tuner`] among the extensions of `context` makes it. It can be run only once.
pub fn tuned(plan: &PhysicalPlan, context: &TaskContext) -> Result<PhysicalPlan> {
    match context.session_config().get_extension::<Tuner>() {
        Some(tuner) => Ok(tuner.visit(plan, Order::Kept)?.gathered()),
        None => Ok(Arc::clone(plan)),
    }
}

impl Tuner {
    /// `memory` is the bytes that all queries together may hold.
    pub fn new(memory: usize, is_sealed: fn(&dyn ExecutionPlan) -> bool) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self {
            lanes: (memory / BYTES_PER_LANE).clamp(1, cores),
            is_sealed,
        }
    }

    fn visit(&self, node: &PhysicalPlan, order: Order) -> Result<Tuned> {
        // A recursive query runs its parts again and again.
        let is_sealed = node.is::<RecursiveQueryExec>() || (self.is_sealed)(node.as_ref());
        if is_sealed || node.children().is_empty() {
            return Ok(Tuned {
                plan: Arc::clone(node),
                rows: most_rows_of_a_leaf(node)?,
            });
        }
        // Whichever of its scans runs first tunes the query.
        if node.is::<SharedExec>() {
            let rows = self.visit(node.children()[0], Order::Kept)?.rows;
            let plan = Arc::clone(node);
            return Ok(Tuned { plan, rows });
        }
        if has_volatile_expression(node)? {
            return self.in_one_lane(node, Order::Kept);
        }
        if let Some(aggregate) = node.downcast_ref::<AggregateExec>() {
            return self.aggregate(node, aggregate);
        }
        if let Some(join) = node.downcast_ref::<HashJoinExec>() {
            return self.join(node, join, order);
        }
        if let Some(sort) = node.downcast_ref::<SortExec>() {
            return self.sort(node, sort);
        }
        let limit = node.downcast_ref::<GlobalLimitExec>();
        if limit.is_some_and(|limit| limit.skip() == 0 && limit.fetch().is_none()) {
            return self.visit(node.children()[0], order);
        }
        let is_row_by_row = is_driven_by::<Sifting>(node)
            || node.is::<ProjectionExec>()
            || node.is::<FilterExec>()
            || node.is::<CooperativeExec>();
        match window::partition_keys(node) {
            Some(keys) => self.window(node, keys, order),
            None if is_row_by_row && node.fetch().is_none() => self.row_by_row(node, order),
            None if node.is::<ConcatExec>() => self.in_one_lane(node, order),
            None => self.in_one_lane(node, Order::Kept),
        }
    }

    /// Puts a large input in lanes, if its order may be lost.
    fn spread(&self, node: &PhysicalPlan, order: Order) -> Result<Tuned> {
        let mut input = self.visit(node, order)?;
        if order == Order::Any && self.lanes > 1 && input.is_large() && !input.is_in_lanes() {
            input.plan = Arc::new(SplitExec::new(input.plan, self.lanes));
        }
        Ok(input)
    }

    /// Brings rows with equal keys to one lane.
    fn by_keys(
        &self,
        input: PhysicalPlan,
        keys: Vec<Arc<dyn PhysicalExpr>>,
    ) -> Result<PhysicalPlan> {
        let partitioning = Partitioning::Hash(keys, self.lanes);
        Ok(Arc::new(RepartitionExec::try_new(input, partitioning)?))
    }

    fn in_one_lane(&self, node: &PhysicalPlan, order: Order) -> Result<Tuned> {
        let (mut inputs, mut rows) = (Vec::new(), 0);
        for child in node.children() {
            let input = self.visit(child, order)?;
            rows = rows.max(input.rows);
            inputs.push(input.gathered());
        }
        if let Some(expand) = node.downcast_ref::<ExpandExec>() {
            rows = rows.saturating_mul(expand.least_rows_per_row().max(1));
        }
        Ok(Tuned {
            plan: replace_children_if_necessary(Arc::clone(node), inputs)?,
            rows: rows.min(node.fetch().unwrap_or(usize::MAX)),
        })
    }

    fn row_by_row(&self, node: &PhysicalPlan, order: Order) -> Result<Tuned> {
        if let Some(narrowed) = expressions::narrowed_input(node)? {
            return self.visit(&narrowed, order);
        }
        let sifted = leaders::with_sieve(node)?;
        let node = sifted.as_ref().unwrap_or(node);
        let input = self.spread(node.children()[0], order)?;
        let (is_large, rows) = (input.is_large(), input.rows);
        let plan = replace_children_if_necessary(Arc::clone(node), vec![input.plan])?;
        let plan = if is_large {
            expressions::fused(plan)?
        } else {
            plan
        };
        let plan = for_large_values(plan);
        Ok(Tuned { plan, rows })
    }

    /// All lanes look their rows up in one table of the left side.
    fn join(&self, node: &PhysicalPlan, join: &HashJoinExec, order: Order) -> Result<Tuned> {
        // NOT IN must know of a NULL anywhere on its other side.
        if join.null_aware || *join.partition_mode() != PartitionMode::CollectLeft {
            return self.in_one_lane(node, Order::Kept);
        }
        let order = if node.fetch().is_some() {
            Order::Kept
        } else {
            order
        };
        if order == Order::Any && holds_the_larger_side(join)? {
            return self.visit(&join.swap_inputs(PartitionMode::CollectLeft)?, order);
        }
        let (right, awaited) = match most_rows_of_a_leaf(join.right())? {
            MANY_ROWS.. => join_keys::sifted_right(join)?,
            _ => (Arc::clone(join.right()), Vec::new()),
        };
        let (left, right) = (self.visit(join.left(), order)?, self.spread(&right, order)?);
        let rows = left.rows.max(right.rows);
        let right = if node.fetch().is_some() {
            right.gathered()
        } else {
            right.plan
        };
        let plan = replace_children_if_necessary(Arc::clone(node), vec![left.gathered(), right])?;
        let plan = if rows >= MANY_ROWS {
            expressions::fused(plan)?
        } else {
            plan
        };
        Ok(Tuned {
            plan: spilling(plan, awaited),
            rows,
        })
    }

    fn sort(&self, node: &PhysicalPlan, sort: &SortExec) -> Result<Tuned> {
        let input = self.spread(sort.input(), Order::Any)?;
        let rows = input.rows.min(sort.fetch().unwrap_or(usize::MAX));
        let plan = match input.is_in_lanes() {
            true => merged(sort, sorted_in_lanes(sort, input.plan)),
            false => sorted_in_one_lane(node, input.plan)?,
        };
        Ok(Tuned { plan, rows })
    }

    /// Each lane sorts and computes some of the window's partitions.
    fn window(
        &self,
        node: &PhysicalPlan,
        keys: &[Arc<dyn PhysicalExpr>],
        order: Order,
    ) -> Result<Tuned> {
        let child = node.children()[0];
        let sort = child.downcast_ref::<SortExec>();
        let sort = sort.filter(|sort| sort.fetch().is_none() && !keys.is_empty());
        let (rows, input) = match sort {
            Some(sort) => match self.spread(sort.input(), Order::Any)? {
                input if input.is_in_lanes() => (
                    input.rows,
                    sorted_in_lanes(sort, self.by_keys(input.plan, keys.to_vec())?),
                ),
                input => (input.rows, sorted_in_one_lane(child, input.plan)?),
            },
            None => {
                let input = self.visit(child, Order::Kept)?;
                (input.rows, input.gathered())
            }
        };
        // A key that a filter makes constant is not sorted by, and tuning may have hidden that.
        let is_partitioned = get_ordered_partition_by_indices(keys, &input)?.len() == keys.len();
        let input = if is_partitioned {
            input
        } else {
            Arc::clone(child)
        };
        let mut window = Tuned {
            plan: replace_children_if_necessary(Arc::clone(node), vec![input])?,
            rows,
        };
        if let Some(sort) = sort.filter(|_| window.is_in_lanes() && order == Order::Kept) {
            window.plan = merged(sort, window.plan);
        }
        Ok(window)
    }
}

fn sorted_in_lanes(sort: &SortExec, input: PhysicalPlan) -> PhysicalPlan {
    let in_lanes = SortExec::new(sort.expr().clone(), input).with_preserve_partitioning(true);
    for_wide_rows(Arc::new(in_lanes.with_fetch(sort.fetch())))
}

fn sorted_in_one_lane(sort: &PhysicalPlan, input: PhysicalPlan) -> Result<PhysicalPlan> {
    replace_children_if_necessary(Arc::clone(sort), vec![input]).map(for_wide_rows)
}

fn merged(sort: &SortExec, lanes: PhysicalPlan) -> PhysicalPlan {
    Arc::new(SortPreservingMergeExec::new(sort.expr().clone(), lanes).with_fetch(sort.fetch()))
}

fn has_volatile_expression(node: &PhysicalPlan) -> Result<bool> {
    let scan = node.apply_expressions(&mut |expr| {
        Ok(match is_volatile(expr) {
            true => TreeNodeRecursion::Stop,
            false => TreeNodeRecursion::Continue,
        })
    })?;
    Ok(scan == TreeNodeRecursion::Stop)
}
