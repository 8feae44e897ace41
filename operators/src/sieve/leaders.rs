//! Where only the first rows of each partition of a window are wanted, as by `DISTINCT ON`, drops a
//! row before it is sorted if enough better ones have been seen.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::datatypes::Schema;
use datafusion::arrow::row::{RowConverter, Rows, SortField};
use datafusion::common::{HashMap, Result, ScalarValue};
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{BinaryExpr, CastExpr, Column, Literal};
use datafusion::physical_expr::{PhysicalExpr, PhysicalSortExpr, split_conjunction};
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::replace_children_if_necessary;
use datafusion::physical_plan::sorts::sort::SortExec;

use super::Sifting;
use crate::driven::{driven, is_driven_by};
use crate::{PhysicalPlan, evaluate, window};

const MOST_PLACES: i64 = 100;
/// What a key takes beyond its bytes.
const KEY_OVERHEAD: usize = 64;

/// `node` with a sieve below the sort of its window, if it is such a filter and has none yet.
pub(crate) fn with_sieve(node: &PhysicalPlan) -> Result<Option<PhysicalPlan>> {
    let Some(filter) = node.downcast_ref::<FilterExec>() else {
        return Ok(None);
    };
    let (mut window, mut path) = (filter.input(), vec![node]);
    while let Some(projection) = window.downcast_ref::<ProjectionExec>() {
        path.push(window);
        window = projection.input();
    }
    let limit = |condition| {
        let (value, places) = upper_bound(condition)?;
        let call = window::place_call(window, source_column(value, filter.input())?)?;
        (1..=MOST_PLACES)
            .contains(&places)
            .then_some((call, places as usize))
    };
    let Some((call, places)) = split_conjunction(filter.predicate())
        .into_iter()
        .find_map(limit)
    else {
        return Ok(None);
    };
    let sort = window.children()[0];
    let input = sort.children().into_iter().next();
    let Some(input) = input.filter(|it| sort.is::<SortExec>() && !is_driven_by::<Sifting>(it))
    else {
        return Ok(None);
    };
    if sort.fetch().is_some() || call.partition_by().is_empty() || call.order_by().is_empty() {
        return Ok(None);
    }
    let partition = call
        .partition_by()
        .iter()
        .cloned()
        .map(PhysicalSortExpr::new_default);
    let (keys, schema) = (
        [partition.collect(), call.order_by().to_vec()],
        input.schema(),
    );
    let sifting = Sifting(Box::new(move |context| {
        let mut leaders = Leaders::new(&keys, &schema, places, context)?;
        Ok(Box::new(move |batch| leaders.admit(batch)))
    }));
    let above =
        |input, node: &PhysicalPlan| replace_children_if_necessary(Arc::clone(node), vec![input]);
    path.extend([window, sort]);
    path.into_iter()
        .rev()
        .try_fold(driven(Arc::clone(input), sifting), above)
        .map(Some)
}

/// The column below any projections that `value` over `input` is, apart from a cast that widens.
fn source_column(value: &Arc<dyn PhysicalExpr>, input: &PhysicalPlan) -> Option<usize> {
    if let Some(cast) = value.downcast_ref::<CastExpr>() {
        return source_column(cast.expr(), input);
    }
    let at = value.downcast_ref::<Column>()?.index();
    match input.downcast_ref::<ProjectionExec>() {
        Some(projection) => source_column(&projection.expr()[at].expr, projection.input()),
        None => Some(at),
    }
}

/// A value, and the most that `condition` lets it be.
fn upper_bound(condition: &Arc<dyn PhysicalExpr>) -> Option<(&Arc<dyn PhysicalExpr>, i64)> {
    let comparison = condition.downcast_ref::<BinaryExpr>()?;
    match (
        comparison.op(),
        comparison.right().downcast_ref::<Literal>()?.value(),
    ) {
        (Operator::Eq | Operator::Lt | Operator::LtEq, ScalarValue::Int64(Some(bound))) => {
            Some((comparison.left(), *bound))
        }
        _ => None,
    }
}

/// Turns some keys of a row into bytes that sort as they do.
struct Keys(Vec<Arc<dyn PhysicalExpr>>, RowConverter);

impl Keys {
    fn new(keys: &[PhysicalSortExpr], schema: &Schema) -> Result<Self> {
        let field = |key: &PhysicalSortExpr| {
            Ok(SortField::new_with_options(
                key.expr.data_type(schema)?,
                key.options,
            ))
        };
        let converter = RowConverter::new(keys.iter().map(field).collect::<Result<_>>()?)?;
        Ok(Self(
            keys.iter().map(|key| Arc::clone(&key.expr)).collect(),
            converter,
        ))
    }

    fn of(&self, batch: &RecordBatch) -> Result<Rows> {
        Ok(self.1.convert_columns(&evaluate(&self.0, batch)?)?)
    }
}

struct Leaders {
    partition: Keys,
    order: Keys,
    places: usize,
    /// For each partition, the best order keys so far, in order.
    best: HashMap<Vec<u8>, Vec<Vec<u8>>>,
    memory: MemoryReservation,
}

impl Leaders {
    fn new(
        [partition, order]: &[Vec<PhysicalSortExpr>; 2],
        schema: &Schema,
        places: usize,
        context: &TaskContext,
    ) -> Result<Self> {
        let consumer = MemoryConsumer::new("A window's first rows").with_can_spill(true);
        Ok(Self {
            partition: Keys::new(partition, schema)?,
            order: Keys::new(order, schema)?,
            places,
            best: HashMap::default(),
            memory: consumer.register(context.memory_pool()),
        })
    }

    /// `None` once memory is short.
    fn admit(&mut self, batch: &RecordBatch) -> Result<Option<BooleanBuffer>> {
        let (partitions, orders) = (self.partition.of(batch)?, self.order.of(batch)?);
        let mut bytes = 0;
        let passes = BooleanBuffer::collect_bool(batch.num_rows(), |row| {
            let (partition, order) = (partitions.row(row).data(), orders.row(row).data());
            let best = self.best.entry_ref(partition).or_insert_with(|| {
                bytes += partition.len() + KEY_OVERHEAD;
                Vec::with_capacity(1)
            });
            let place = best.partition_point(|known| known.as_slice() <= order);
            if place == self.places {
                // Equal rows share a rank.
                return best[place - 1] == order;
            }
            let displaced = (best.len() == self.places).then(|| best.pop()).flatten();
            let held = displaced.as_ref().map_or(0, |key| key.len() + KEY_OVERHEAD);
            bytes += (order.len() + KEY_OVERHEAD).saturating_sub(held);
            let mut key = displaced.unwrap_or_default();
            order.clone_into(&mut key);
            best.insert(place, key);
            true
        });
        Ok(self.memory.try_grow(bytes).is_ok().then_some(passes))
    }
}
