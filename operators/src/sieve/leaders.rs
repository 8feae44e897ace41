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
use datafusion::physical_plan::replace_children_if_necessary;
use datafusion::physical_plan::sorts::sort::SortExec;

use super::SieveExec;
use crate::{PhysicalPlan, evaluate, window};

const MOST_PLACES: i64 = 100;
/// What a key takes beyond its bytes.
const KEY_OVERHEAD: usize = 64;

/// `node` with a sieve below the sort of its window, if it is such a filter and has none yet.
pub(crate) fn with_sieve(node: &PhysicalPlan) -> Result<Option<PhysicalPlan>> {
    let Some(filter) = node.downcast_ref::<FilterExec>() else {
        return Ok(None);
    };
    let window = filter.input();
    let limit = |condition| {
        let (column, places) = upper_bound(condition)?;
        let call = window::place_call(window, column)?;
        Some((
            call,
            usize::try_from(places)
                .ok()
                .filter(|_| (1..=MOST_PLACES).contains(&places))?,
        ))
    };
    let Some((call, places)) = split_conjunction(filter.predicate())
        .into_iter()
        .find_map(limit)
    else {
        return Ok(None);
    };
    let sort = window.children()[0];
    let input = sort.children().into_iter().next();
    let Some(input) = input.filter(|it| sort.is::<SortExec>() && !it.is::<SieveExec>()) else {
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
    let sieve = Arc::new(SieveExec {
        input: Arc::clone(input),
        new_sieve: Arc::new(move |context| {
            let mut leaders = Leaders::new(&keys, &schema, places, context)?;
            Ok(Box::new(move |batch| leaders.admit(batch)))
        }),
    });
    let above =
        |input, node: &PhysicalPlan| replace_children_if_necessary(Arc::clone(node), vec![input]);
    [sort, window, node]
        .into_iter()
        .try_fold(sieve as PhysicalPlan, above)
        .map(Some)
}

/// A column, and the most that `condition` lets it be.
fn upper_bound(condition: &Arc<dyn PhysicalExpr>) -> Option<(usize, i64)> {
    let comparison = condition.downcast_ref::<BinaryExpr>()?;
    let column = comparison
        .left()
        .downcast_ref::<CastExpr>()?
        .expr()
        .downcast_ref::<Column>()?;
    match (
        comparison.op(),
        comparison.right().downcast_ref::<Literal>()?.value(),
    ) {
        (Operator::Eq | Operator::Lt | Operator::LtEq, ScalarValue::Int64(Some(bound))) => {
            Some((column.index(), *bound))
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
