//! Makes the keys of a hash join's small side a filter on its large side.
//!
//! The join reads its left side whole before it polls the right, so the keys are known in time.
//! If they are not, or are too many, the right side is simply read without the filter.

use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{Array, RecordBatch};
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::{CastExpr, Column};
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, replace_children_if_necessary,
};
use elastigres_operators::{drops_unmatched_right_rows, origin};
use futures::{TryStreamExt, stream};

use crate::read::{ClusterExec, JoinKeys};

const MOST_KEYS: usize = 20_000;

type PhysicalPlan = Arc<dyn ExecutionPlan>;

pub(super) fn rewrite(plan: &PhysicalPlan) -> Result<Option<PhysicalPlan>> {
    let Some(join) = plan
        .downcast_ref::<HashJoinExec>()
        .filter(|join| drops_unmatched_right_rows(join))
    else {
        return Ok(None);
    };
    let (mut left, mut right) = (Arc::clone(join.left()), Arc::clone(join.right()));
    for (left_key, right_key) in join.on() {
        let keys = JoinKeys::default();
        if let Some(narrowed) = narrow(&right, right_key, &keys)? {
            right = narrowed;
            left = Arc::new(CollectKeysExec {
                input: left,
                key: Arc::clone(left_key),
                keys,
            });
        }
    }
    replace_children_if_necessary(Arc::clone(plan), vec![left, right]).map(Some)
}

/// `plan` with the read that `key` comes from narrowed to `keys`.
fn narrow(
    plan: &PhysicalPlan,
    key: &Arc<dyn PhysicalExpr>,
    keys: &JoinKeys,
) -> Result<Option<PhysicalPlan>> {
    // The binder's only casts of this kind widen.
    if let Some(cast) = key.downcast_ref::<CastExpr>() {
        return narrow(plan, cast.expr(), keys);
    }
    let Some(column) = key
        .downcast_ref::<Column>()
        .filter(|_| plan.fetch().is_none())
    else {
        return Ok(None);
    };
    if let Some(read) = plan
        .downcast_ref::<ClusterExec>()
        .filter(|read| read.can_be_narrowed())
    {
        let mut read = read.clone();
        read.join_keys.push((
            plan.schema().field(column.index()).name().clone(),
            keys.clone(),
        ));
        return Ok(Some(Arc::new(read)));
    }
    let Some((input, key)) = origin(plan, column.index()) else {
        return Ok(None);
    };
    let mut children: Vec<PhysicalPlan> = plan.children().into_iter().cloned().collect();
    let Some(narrowed) = narrow(&children[input], &key, keys)? else {
        return Ok(None);
    };
    children[input] = narrowed;
    replace_children_if_necessary(Arc::clone(plan), children).map(Some)
}

/// Passes its input on, and publishes the distinct keys in it when it ends.
#[derive(Debug, Clone)]
pub struct CollectKeysExec {
    input: PhysicalPlan,
    key: Arc<dyn PhysicalExpr>,
    keys: JoinKeys,
}

impl CollectKeysExec {
    /// Leaves `None` once there are too many.
    fn add_keys(&self, batch: &RecordBatch, seen: &mut Option<HashSet<ScalarValue>>) -> Result<()> {
        let Some(keys) = seen else { return Ok(()) };
        let values = self.key.evaluate(batch)?.into_array(batch.num_rows())?;
        for row in (0..values.len()).filter(|row| values.is_valid(*row)) {
            keys.insert(ScalarValue::try_from_array(&values, row)?);
        }
        seen.take_if(|keys| keys.len() > MOST_KEYS);
        Ok(())
    }
}

impl DisplayAs for CollectKeysExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.name(), self.key)
    }
}

impl ExecutionPlan for CollectKeysExec {
    fn name(&self) -> &str {
        "CollectKeysExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.input.properties()
    }

    fn children(&self) -> Vec<&PhysicalPlan> {
        vec![&self.input]
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        visit(&self.key)
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<PhysicalPlan>) -> Result<PhysicalPlan> {
        Ok(Arc::new(Self {
            input: children.remove(0),
            ..Self::clone(&self)
        }))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        self.keys.set(None);
        let start = (
            self.input.execute(partition, context)?,
            self.clone(),
            Some(HashSet::<ScalarValue>::new()),
        );
        let batches = stream::try_unfold(start, |(mut input, exec, mut seen)| async move {
            let Some(batch) = input.try_next().await? else {
                let mut keys: Option<Vec<_>> = seen.map(Vec::from_iter);
                keys.iter_mut().for_each(|keys| {
                    keys.sort_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal))
                });
                exec.keys.set(keys);
                return Ok(None);
            };
            exec.add_keys(&batch, &mut seen)?;
            Ok(Some((batch, (input, exec, seen))))
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            batches,
        )))
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::plan;

    #[test]
    fn the_large_side_is_limited_to_the_keys_of_the_small_one() {
        for from in ["t JOIN small", "small JOIN t", "small LEFT JOIN t"] {
            plan(&format!("SELECT t.n FROM {from} USING (id)")).assert_line("Join keys", "id");
        }
    }

    #[test]
    fn a_side_whose_unmatched_rows_matter_is_read_whole() {
        for sql in [
            "SELECT t.n FROM t LEFT JOIN small USING (id)",
            "SELECT t.n FROM t FULL JOIN small USING (id)",
            "SELECT t.n FROM (SELECT id, n FROM t LIMIT 5000) t JOIN small USING (id)",
            "SELECT t.n FROM t JOIN small ON t.id IS NOT DISTINCT FROM small.id",
        ] {
            assert!(plan(sql).has_none("Join keys"), "{sql}");
        }
    }
}
