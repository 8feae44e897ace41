//! Drops the rows whose key a join's left side lacks, before they are filtered, joined or grouped
//! on their way to that join.

use std::sync::{Arc, OnceLock};

use datafusion::arrow::array::{AsArray, Int64Array, RecordBatch};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::{cast, max, min};
use datafusion::arrow::datatypes::{DataType, Int64Type};
use datafusion::common::{JoinType, Result};
use datafusion::physical_expr::expressions::{CastExpr, Column};
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::replace_children_if_necessary;

use super::Sifting;
use crate::Expression;
use crate::PhysicalPlan;
use crate::driven::{driven, is_driven_by};
use crate::origin::{drops_unmatched_right_rows, input_column, origin};

/// Past this many rows, few on the other side are likely to lack a match.
const MOST_ROWS: usize = 1 << 20;
const MOST_BITS: u64 = 1 << 23;

/// One integer key of a join. Its values on the left side are known once that has been read.
#[derive(Clone, Debug)]
pub(crate) struct LeftKeys {
    key: Expression,
    values: Arc<OnceLock<KeySet>>,
}

/// A bit for each remainder of a key, so it may also say yes to a key that it lacks.
#[derive(Debug)]
struct KeySet {
    least: i64,
    span: u64,
    bits: Vec<u64>,
}

impl LeftKeys {
    pub(crate) fn publish(&self, left: &[RecordBatch]) -> Result<()> {
        if left.iter().map(RecordBatch::num_rows).sum::<usize>() <= MOST_ROWS {
            let keys = left.iter().map(|batch| integers(&self.key, batch));
            let keys = keys.collect::<Result<Vec<_>>>()?;
            self.values.get_or_init(|| KeySet::new(&keys));
        }
        Ok(())
    }

    fn sieve(&self, input: &PhysicalPlan, key: &Expression) -> PhysicalPlan {
        let (values, key) = (Arc::clone(&self.values), Arc::clone(key));
        let passes = move |batch: &RecordBatch| {
            let Some(values) = values.get() else {
                return Ok(None);
            };
            let keys = integers(&key, batch)?;
            let passes = |row| values.may_have(keys.values()[row]);
            Ok(Some(BooleanBuffer::collect_bool(keys.len(), passes)))
        };
        driven(
            Arc::clone(input),
            Sifting(Box::new(move |_| Ok(Box::new(passes.clone())))),
        )
    }

    /// `plan` with a sieve as near as it can be to where `key` comes from.
    fn sift(&self, plan: &PhysicalPlan, key: &Expression) -> Result<Option<PhysicalPlan>> {
        if !key.data_type(&plan.schema())?.is_signed_integer() {
            return Ok(None);
        }
        // The binder's only casts of this kind widen.
        if let Some(cast) = key.downcast_ref::<CastExpr>() {
            return self.sift(plan, cast.expr());
        }
        let Some(column) = key.downcast_ref::<Column>() else {
            return Ok(None);
        };
        let below = key_origin(plan, column.index()).filter(|_| plan.fetch().is_none());
        let mut children: Vec<PhysicalPlan> = plan.children().into_iter().cloned().collect();
        if let Some((at, key)) = below
            && let Some(sifted) = self.sift(&children[at], &key)?
        {
            children[at] = sifted;
            return replace_children_if_necessary(Arc::clone(plan), children).map(Some);
        }
        Ok(Some(self.sieve(plan, key)))
    }
}

/// The right input of `join` with sieves in it, and the keys that those wait for.
pub(crate) fn sifted_right(join: &HashJoinExec) -> Result<(PhysicalPlan, Vec<LeftKeys>)> {
    let (mut right, mut awaited) = (Arc::clone(join.right()), Vec::new());
    for (left_key, right_key) in join
        .on()
        .iter()
        .filter(|_| drops_unmatched_right_rows(join))
    {
        let keys = LeftKeys {
            key: Arc::clone(left_key),
            values: Arc::default(),
        };
        if let Some(sifted) = keys.sift(&right, right_key)? {
            right = sifted;
            awaited.push(keys);
        }
    }
    Ok((right, awaited))
}

/// Like [`origin`], and also through the operators that take or leave all rows with one key.
fn key_origin(plan: &PhysicalPlan, output: usize) -> Option<(usize, Expression)> {
    if plan.is::<CooperativeExec>() || is_driven_by::<Sifting>(plan) {
        return Some(input_column(plan, 0, output));
    }
    if let Some(aggregate) = plan.downcast_ref::<AggregateExec>() {
        let keys = aggregate.group_expr();
        let is_plain = *aggregate.mode() == AggregateMode::Single && keys.is_single();
        let (key, _) = keys.expr().get(output).filter(|_| is_plain)?;
        return Some((0, Arc::clone(key)));
    }
    match plan.downcast_ref::<HashJoinExec>() {
        Some(join) if matches!(join.join_type(), JoinType::LeftSemi | JoinType::LeftAnti) => {
            let at = join.projection.as_ref().map_or(output, |kept| kept[output]);
            Some(input_column(plan, 0, at))
        }
        _ => origin(plan, output),
    }
}

fn integers(key: &Expression, batch: &RecordBatch) -> Result<Int64Array> {
    let values = key.evaluate(batch)?.into_array(batch.num_rows())?;
    Ok(cast(&values, &DataType::Int64)?
        .as_primitive::<Int64Type>()
        .clone())
}

impl KeySet {
    fn new(keys: &[Int64Array]) -> Self {
        let least = keys.iter().filter_map(min).min().unwrap_or(0);
        let span = keys
            .iter()
            .filter_map(max)
            .max()
            .unwrap_or(0)
            .abs_diff(least);
        let words = (span.min(MOST_BITS - 1) / 64 + 1).next_power_of_two();
        let mut set = Self {
            least,
            span,
            bits: vec![0; words as usize],
        };
        for key in keys.iter().flatten().flatten() {
            let (word, bit) = set.place(key.abs_diff(least));
            set.bits[word] |= bit;
        }
        set
    }

    #[inline]
    fn may_have(&self, key: i64) -> bool {
        let distance = key.wrapping_sub(self.least).cast_unsigned();
        let (word, bit) = self.place(distance);
        (distance <= self.span) & (self.bits[word] & bit != 0)
    }

    #[inline]
    fn place(&self, distance: u64) -> (usize, u64) {
        (
            (distance / 64) as usize & (self.bits.len() - 1),
            1 << (distance % 64),
        )
    }
}
