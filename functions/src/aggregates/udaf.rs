//! An aggregate resolved for its argument types, as a DataFusion aggregate function.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Result as DataFusionResult, internal_datafusion_err};
use datafusion::functions_aggregate::{count, min_max, sum};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, GroupsAccumulator, Signature,
};
use elastigres_types::Type;

use super::collector::Collector;
use super::folder::Folder;
use super::numeric_sum::NumericSums;
use super::ranker::Ranker;
use super::{Fold, Reducer};
use crate::call::Call;
use crate::declaration::{BasicAggregate, FunctionRole, Partial};
use crate::function::Body;

/// DISTINCT and ORDER BY are done here, so to DataFusion and to pushdown this is a plain function
/// of its arguments followed by its sort keys.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Aggregate {
    pub call: Call,
    pub distinct: bool,
    pub order: Vec<SortKey>,
    /// A last argument says how many rows each one stands for.
    pub is_weighted: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub struct SortKey {
    pub ty: Type,
    pub descending: bool,
    pub nulls_first: bool,
}

/// The partial result that an aggregate in a plan declares.
///
/// The binder uses DataFusion's own count, sum, min and max where they give PostgreSQL's answer.
/// Those cannot carry a declaration, so they are known by their types.
pub fn partial(function: &AggregateUDF) -> Option<Partial> {
    let function = function.inner();
    if let Some(aggregate) = function.downcast_ref::<Aggregate>() {
        return aggregate.call.declared().partial();
    }
    [
        (function.is::<count::Count>(), Partial::Count),
        (function.is::<sum::Sum>(), Partial::Sum),
        (function.is::<min_max::Min>(), Partial::Min),
        (function.is::<min_max::Max>(), Partial::Max),
    ]
    .into_iter()
    .find_map(|(is_it, partial)| is_it.then_some(partial))
}

/// Whether an aggregate in a plan gives the same result for its rows in any order.
pub fn ignores_row_order(function: &AggregateUDF) -> bool {
    let Some(aggregate) = function.inner().downcast_ref::<Aggregate>() else {
        return partial(function).is_some();
    };
    let declared = aggregate.call.declared();
    let picks_a_value = matches!(aggregate.reducer(), Reducer::WithinGroup(_))
        || matches!(
            declared.partial(),
            Some(Partial::Min | Partial::Max | Partial::DistinctValues)
        );
    // Of 1.0 and 1.00, the order decides which is picked.
    let equals_look_alike = aggregate
        .call
        .args
        .last()
        .is_some_and(Type::equates_natively);
    declared.ignores_row_order() || (picks_a_value && equals_look_alike)
}

/// Whether an aggregate in a plan keeps the rows of a group, and not just a small state.
pub fn keeps_rows(function: &AggregateUDF) -> bool {
    let aggregate = function.inner().downcast_ref::<Aggregate>();
    aggregate.is_some_and(|aggregate| aggregate.streaming().is_none())
}

/// The same aggregate with a weight as one more argument, if it can take one.
pub fn weighted(function: &AggregateUDF) -> Option<AggregateUDF> {
    let aggregate = function.inner().downcast_ref::<Aggregate>()?;
    let takes_weights =
        aggregate.streaming().is_some() || matches!(aggregate.reducer(), Reducer::WithinGroup(_));
    (takes_weights && !aggregate.distinct).then(|| {
        AggregateUDF::new_from_impl(Aggregate {
            is_weighted: true,
            ..aggregate.clone()
        })
    })
}

impl Aggregate {
    pub(super) fn reducer(&self) -> Reducer {
        match self.call.function.body {
            Body::Aggregate(reducer) => reducer,
            _ => unreachable!("{} is no aggregate", self.name()),
        }
    }

    /// The fold, if rows can be folded as they come.
    fn streaming(&self) -> Option<Fold> {
        match self.reducer() {
            Reducer::Fold(fold) if !self.distinct && self.order.is_empty() => Some(fold),
            _ => None,
        }
    }

    pub(super) fn input_types(&self) -> impl Iterator<Item = &Type> {
        self.call
            .args
            .iter()
            .chain(self.order.iter().map(|key| &key.ty))
            .chain(self.is_weighted.then_some(&Type::Int8))
    }

    pub(crate) fn sums_numerics(&self) -> bool {
        self.call.is(FunctionRole::Aggregate(BasicAggregate::Sum))
            && matches!(self.call.args[..], [Type::Numeric(_)])
            && self.streaming().is_some()
            && !self.is_weighted
    }

    fn ranker(&self) -> Option<Ranker> {
        match (self.reducer(), &self.order[..]) {
            (Reducer::WithinGroup(reduce), [key]) if !self.distinct && !self.is_weighted => {
                Ranker::new(&self.call, reduce, key.descending)
            }
            _ => None,
        }
    }

    pub(super) fn for_one_group(&self) -> Box<dyn Accumulator> {
        match (self.streaming(), self.ranker()) {
            _ if self.sums_numerics() => Box::new(NumericSums::new(1)),
            (Some(fold), _) => Box::new(Folder::new(&self.call, fold, 1)),
            (_, Some(ranker)) => Box::new(ranker),
            _ => Box::new(Collector::new(self)),
        }
    }

    pub(super) fn for_many_groups(&self) -> Option<Box<dyn GroupsAccumulator>> {
        Some(match self.streaming()? {
            _ if self.sums_numerics() => Box::new(NumericSums::new(0)),
            fold => Box::new(Folder::new(&self.call, fold, 0)),
        })
    }
}

impl AggregateUDFImpl for Aggregate {
    fn name(&self) -> &str {
        self.call.function.name()
    }

    fn signature(&self) -> &Signature {
        &self.call.signature
    }

    fn coerce_types(&self, arg_types: &[DataType]) -> DataFusionResult<Vec<DataType>> {
        Ok(arg_types.to_vec())
    }

    fn return_type(&self, _: &[DataType]) -> DataFusionResult<DataType> {
        Ok(self.call.returns.arrow())
    }

    fn state_fields(&self, args: StateFieldsArgs) -> DataFusionResult<Vec<FieldRef>> {
        let types = match (self.streaming(), self.ranker()) {
            (Some(fold), _) => vec![(fold.state)(&self.call.args)],
            (_, Some(ranker)) => ranker.state_types(),
            _ => self.input_types().map(|ty| ty.clone().array()).collect(),
        };
        Ok(types
            .iter()
            .enumerate()
            .map(|(index, ty)| {
                Arc::new(Field::new(
                    format!("{}[{index}]", args.name),
                    ty.arrow(),
                    true,
                ))
            })
            .collect())
    }

    fn accumulator(&self, _: AccumulatorArgs) -> DataFusionResult<Box<dyn Accumulator>> {
        Ok(self.for_one_group())
    }

    fn groups_accumulator_supported(&self, _: AccumulatorArgs) -> bool {
        self.streaming().is_some()
    }

    fn create_groups_accumulator(
        &self,
        _: AccumulatorArgs,
    ) -> DataFusionResult<Box<dyn GroupsAccumulator>> {
        self.for_many_groups()
            .ok_or_else(|| internal_datafusion_err!("{} is no fold", self.name()))
    }

    /// A moving frame is reduced anew for each row: taking values out of a float sum is not exact.
    fn create_sliding_accumulator(
        &self,
        _: AccumulatorArgs,
    ) -> DataFusionResult<Box<dyn Accumulator>> {
        Ok(Box::new(Collector::new(self)))
    }
}
