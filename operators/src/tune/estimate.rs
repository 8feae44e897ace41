//! Guesses the size of a join's sides where DataFusion's guess is far off. With no statistics on
//! values, it takes a join to be as small as its smaller side. A join on a foreign key is as large
//! as its larger side.

use datafusion::common::{JoinType, Result};
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::{StatisticsArgs, StatisticsContext};

use super::MANY_ROWS;
use crate::PhysicalPlan;

/// A filter or a grouping is taken to keep one row in this many.
const REDUCTION: usize = 4;

/// The most rows that a table or other source below `node` is expected to give.
pub(super) fn most_rows_of_a_leaf(node: &PhysicalPlan) -> Result<usize> {
    if node.children().is_empty() {
        let statistics = StatisticsContext::new().compute(&**node, &StatisticsArgs::new())?;
        return Ok(statistics.num_rows.get_value().copied().unwrap_or(0));
    }
    let mut children = node.children().into_iter();
    children.try_fold(0, |most, child| Ok(most_rows_of_a_leaf(child)?.max(most)))
}

/// Whether the side that a join keeps in memory is a join of whole tables, and far the larger.
pub(super) fn holds_the_larger_side(join: &HashJoinExec) -> Result<bool> {
    if !is_whole(join.left()) {
        return Ok(false);
    }
    let left = most_rows_of_a_leaf(join.left())?;
    Ok(left >= MANY_ROWS && likely_rows(join.right())?.is_some_and(|right| right < left / 2))
}

fn is_whole(node: &PhysicalPlan) -> bool {
    let join = node.downcast_ref::<HashJoinExec>();
    let keeps_all = passes_rows_on(node)
        || node.children().is_empty()
        || join.is_some_and(|join| *join.join_type() == JoinType::Inner && join.filter().is_none());
    keeps_all && node.children().into_iter().all(is_whole)
}

fn passes_rows_on(node: &PhysicalPlan) -> bool {
    node.is::<ProjectionExec>() || node.is::<CooperativeExec>()
}

fn likely_rows(node: &PhysicalPlan) -> Result<Option<usize>> {
    Ok(match node.children()[..] {
        _ if is_whole(node) => Some(most_rows_of_a_leaf(node)?).filter(|rows| *rows > 0),
        [input] if passes_rows_on(node) => likely_rows(input)?,
        [input] if node.is::<FilterExec>() || node.is::<AggregateExec>() => {
            likely_rows(input)?.map(|rows| rows / REDUCTION)
        }
        _ => None,
    })
}
