//! Compares the accumulators that take whole columns with the one that reduces row by row.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{Accumulator, EmitTo};
use elastigres_types::{ColumnBuilder, Error, SqlState, Type, Value, Zone};
use fastrand::Rng;

use super::collector::Collector;
use super::{Aggregate, Reducer, SortKey};
use crate::builtins::builtin;
use crate::call::Call;
use crate::kernels::tests::value;

const ROUNDS: usize = 60;

fn overloads(name: &str, open: &Type) -> impl Iterator<Item = Aggregate> {
    builtin(name).iter().map(move |function| {
        let parameters = function.signature.parameters.iter();
        let args = parameters.map(|it| it.pattern.instantiate(open)).collect();
        let returns = function.signature.returns.instantiate(open);
        Aggregate {
            call: Call::new(Arc::clone(function), args, returns, &Zone::utc()),
            distinct: false,
            order: Vec::new(),
            is_weighted: false,
        }
    })
}

/// Half of the columns are tame, as one NaN or overflow decides a whole sum.
fn column(ty: &Type, rows: usize, random: &mut Rng) -> ArrayRef {
    let is_tame = ty.is_number() && random.bool();
    let values = (0..rows).map(|_| match is_tame {
        true => {
            let fraction = if ty.is_integer() { "" } else { ".35" };
            Value::parse(
                &format!("{}{fraction}", random.i8(..) / 16),
                ty,
                &Zone::utc(),
            )
            .unwrap()
        }
        false => value(ty, random),
    });
    ColumnBuilder::collect(ty, values).unwrap()
}

fn outcome(result: Result<ScalarValue>) -> Result<String, SqlState> {
    let result = result.map_err(|error| Error::from(error).state());
    result.map(|scalar| format!("{scalar:?}"))
}

fn reduced(mut accumulator: Box<dyn Accumulator>, columns: &[ArrayRef]) -> Result<ScalarValue> {
    accumulator.update_batch(columns)?;
    accumulator.evaluate()
}

#[test]
fn a_fold_of_columns_is_the_fold_of_their_rows() {
    let mut random = Rng::with_seed(15);
    let names = ["sum", "stddev", "var_pop", "corr", "bool_or", "bit_xor"];
    let folds = names
        .into_iter()
        .flat_map(|name| overloads(name, &Type::Int4));
    for aggregate in folds.filter(|it| matches!(it.reducer(), Reducer::Fold(_))) {
        for _ in 0..ROUNDS {
            let (rows, types) = (random.usize(1..24), aggregate.call.args.iter());
            let columns = Vec::from_iter(types.map(|ty| column(ty, rows, &mut random)));
            let expected = outcome(reduced(Box::new(Collector::new(&aggregate)), &columns));
            let context = format!("{:?} of {columns:?}", aggregate.call.function);
            let alone = outcome(reduced(aggregate.for_one_group(), &columns));
            assert_eq!(alone, expected, "{context}");

            // Group 1 gets the rows twice, but the filter drops them the first time.
            let mut grouped = aggregate.for_many_groups().unwrap();
            let none = BooleanArray::from_iter((0..rows).map(|_| random.bool().then_some(false)));
            let result = (|| {
                grouped.update_batch(&columns, &vec![1; rows], Some(&none), 2)?;
                grouped.update_batch(&columns, &vec![1; rows], None, 2)?;
                let (states, mut merged) = (
                    grouped.state(EmitTo::All)?,
                    aggregate.for_many_groups().unwrap(),
                );
                merged.merge_batch(&states, &[0, 1], 2)?;
                assert!(merged.evaluate(EmitTo::First(1))?.is_null(0), "{context}");
                ScalarValue::try_from_array(&merged.evaluate(EmitTo::All)?, 0)
            })();
            assert_eq!(outcome(result), expected, "{context}");
        }
    }
}

#[test]
fn a_percentile_of_integer_keys_is_that_of_the_values() {
    let mut random = Rng::with_seed(15);
    for ty in [
        Type::Int2,
        Type::Int8,
        Type::Float8,
        Type::Date,
        Type::Timestamptz,
    ] {
        let names = ["percentile_cont", "percentile_disc", "mode"];
        for mut aggregate in names.map(|name| overloads(name, &ty).next().unwrap()) {
            let ty = aggregate.call.args.last().unwrap().clone();
            for _ in 0..ROUNDS {
                aggregate.order = vec![SortKey {
                    ty: ty.clone(),
                    descending: random.bool(),
                    nulls_first: false,
                }];
                let rows = random.usize(1..12);
                let values = column(&ty, rows, &mut random);
                let fraction = ScalarValue::from(random.f64()).to_array_of_size(rows);
                let columns = [fraction.unwrap(), Arc::clone(&values), values];
                let columns = &columns[2 - aggregate.call.args.len()..];

                let (mut part, mut whole) = (aggregate.for_one_group(), aggregate.for_one_group());
                part.update_batch(columns).unwrap();
                let state = part.state().unwrap();
                let state = Vec::from_iter(state.iter().map(|it| it.to_array().unwrap()));
                whole.merge_batch(&state).unwrap();
                // Which of 0 and -0 comes first is not defined.
                let unsigned = |result| outcome(result).map(|text| text.replace("(-0)", "(0)"));
                let expected = reduced(Box::new(Collector::new(&aggregate)), columns);
                assert_eq!(
                    unsigned(whole.evaluate()),
                    unsigned(expected),
                    "{columns:?}"
                );
            }
        }
    }
}
