//! Compares every kernel with its row body, on generated columns.

use std::sync::Arc;

use datafusion::logical_expr::ColumnarValue;
use elastigres_types::{ColumnBuilder, Numeric, Result, SqlState, Type, Value, Zone};
use fastrand::Rng;

use crate::builtins::all_overloads;
use crate::call::Call;
use crate::cast::{self, Coercion};
use crate::function::{Body, Pattern};

const ROUNDS: usize = 300;
const INTEGERS: [Type; 3] = [Type::Int2, Type::Int4, Type::Int8];

fn numeric(random: &mut Rng) -> Value {
    let most = random.choice([1, 4, 9, 19, 20, 38, 40]).unwrap();
    let digits = String::from_iter((0..random.usize(1..=most)).map(|_| random.digit(10)));
    let text = match random.u8(..40) {
        0 => random
            .choice(["NaN", "Infinity", "-Infinity"])
            .unwrap()
            .to_owned(),
        kind => format!(
            "{}{digits}e-{}",
            ["", "-"][usize::from(kind % 2)],
            random.usize(..=most)
        ),
    };
    text.parse::<Numeric>().unwrap().into()
}

fn value(ty: &Type, random: &mut Rng) -> Value {
    let whole = random.i64(..) >> random.u32(..64);
    let float = random
        .choice([
            0.0,
            -0.0,
            f64::NAN,
            f64::INFINITY,
            1e300,
            1e-300,
            whole as f64 / 7.0,
        ])
        .unwrap();
    match ty {
        _ if random.u8(..8) == 0 => Value::Null,
        Type::Int2 => (whole as i16).into(),
        Type::Int4 => (whole as i32).into(),
        Type::Int8 => whole.into(),
        Type::Float4 => (float as f32).into(),
        Type::Float8 => float.into(),
        Type::Numeric(_) => numeric(random),
        Type::Text | Type::Char(_) => {
            let letters = ['a', 'A', 'b', 'é', 'É', '%', '_', ' ', '\\'];
            String::from_iter((0..random.usize(..5)).filter_map(|_| random.choice(letters))).into()
        }
        _ => panic!("a kernel takes {ty}, for which this test has no values"),
    }
}

fn calls_with_kernels() -> Vec<Call> {
    let (zone, mut calls) = (Zone::utc(), Vec::new());
    for function in all_overloads() {
        for open in [Type::Int2, Type::Int8, Type::Float8, Type::Char(None)] {
            let parameters = function
                .signature
                .parameters
                .iter()
                .map(|parameter| &parameter.pattern);
            let args = parameters
                .clone()
                .map(|pattern| pattern.instantiate(&open))
                .collect();
            calls.push(Call::new(
                Arc::clone(function),
                args,
                function.signature.returns.instantiate(&open),
                &zone,
            ));
            if parameters
                .into_iter()
                .all(|pattern| matches!(pattern, Pattern::Exact(_)))
            {
                break;
            }
        }
    }
    let others = [Type::Float4, Type::Float8, Type::Text, Type::Numeric(None)];
    for from in &INTEGERS {
        let targets = INTEGERS.iter().chain(&others);
        calls.extend(targets.map(|to| cast::call(from, to, Coercion::Explicit, &zone)));
    }
    calls.retain(|call| matches!(call.function.body, Body::Row(_, Some(_))));
    calls
}

/// As columns hold them, so that scales and the sign of zero count.
fn held(ty: &Type, values: Vec<Value>) -> String {
    format!("{:?}", ColumnBuilder::collect(ty, values).unwrap())
}

#[test]
fn kernels_give_what_row_bodies_give() {
    let (mut random, calls) = (Rng::with_seed(15), calls_with_kernels());
    assert!(calls.len() > 60, "{}", calls.len());
    for call in calls
        .iter()
        .flat_map(|call| std::iter::repeat_n(call, ROUNDS))
    {
        let count = random.usize(1..4);
        let constant = (call.args.len() > 1).then(|| random.usize(..=call.args.len()));
        let (mut rows, mut args) = (vec![Vec::new(); count], Vec::new());
        for (at, ty) in call.args.iter().enumerate() {
            let values = match constant == Some(at) {
                true => vec![value(ty, &mut random); count],
                false => Vec::from_iter((0..count).map(|_| value(ty, &mut random))),
            };
            rows.iter_mut()
                .zip(&values)
                .for_each(|(row, value)| row.push(value.clone()));
            args.push(match constant == Some(at) {
                true => ColumnarValue::Scalar(values[0].to_scalar(ty).unwrap()),
                false => ColumnarValue::Array(ColumnBuilder::collect(ty, values).unwrap()),
            });
        }
        let by_row = rows
            .iter()
            .map(|row| call.evaluate(row))
            .collect::<Result<Vec<_>>>();
        let expected: Result<_, SqlState> = by_row
            .map(|values| held(&call.returns, values))
            .map_err(|error| error.state());
        let whole = call
            .evaluate_columns(&args, count)
            .map_err(|error| error.state());
        let got = whole.map(|column| format!("{:?}", column.into_array(count).unwrap()));
        assert_eq!(got, expected, "{:?} on {rows:?}", call.function);
    }
}

#[test]
fn a_sum_of_a_column_is_the_sum_of_its_values() {
    let (mut random, ty, mut summed) = (Rng::with_seed(15), Type::Numeric(None), 0);
    for _ in 0..ROUNDS {
        let values = Vec::from_iter((0..3).map(|_| value(&ty, &mut random)));
        let column = ColumnBuilder::collect(&ty, values.clone()).unwrap();
        let Some(sum) = super::numeric::sum(&column) else {
            continue;
        };
        let expected = values
            .iter()
            .fold(Numeric::from(0), |total, value| match value {
                Value::Numeric(number) => total.add(number),
                _ => total,
            });
        assert_eq!(
            held(&ty, vec![sum]),
            held(&ty, vec![expected.into()]),
            "{values:?}"
        );
        summed += 1;
    }
    assert!(summed > ROUNDS / 4, "{summed}");
}
