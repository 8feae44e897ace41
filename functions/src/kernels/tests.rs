//! Compares every kernel with its row body, on generated columns.

use std::sync::Arc;

use datafusion::logical_expr::ColumnarValue;
use elastigres_types::datetime::MICROS_PER_DAY;
use elastigres_types::{ColumnBuilder, Interval, Numeric, Result, SqlState, Type, Value, Zone};
use fastrand::Rng;

use crate::builtins::{all_overloads, forms};
use crate::call::Call;
use crate::cast::{self, Coercion};
use crate::function::{Body, Pattern};

const ROUNDS: usize = 300;

/// Texts that mean something as a unit, a zone, a key, a pattern or a number.
const WORDS: &str = "second hour day week month year epoch isodow doy julian timezone ms \
    Asia/Kolkata America/New_York a a b b a% %a %a%b% a%a % 7 +7 -0 012 12. 1.5 70000 1e2";

fn json(depth: u32, random: &mut Rng) -> String {
    let items = |random: &mut Rng| {
        let keys = [r#""a""#, r#""b""#, r#""\"a""#, r#""é""#];
        Vec::from_iter(
            (0..random.usize(..4)).map(|_| (random.choice(keys).unwrap(), json(depth - 1, random))),
        )
    };
    match random.u8(..5) {
        0 if depth > 0 => {
            let items = Vec::from_iter(items(random).into_iter().map(|(_, item)| item));
            format!("[{}]", items.join(","))
        }
        1.. if depth > 1 || (depth > 0 && random.bool()) => {
            let members = items(random)
                .into_iter()
                .map(|(key, item)| format!("{key}:{item}"));
            format!("{{{}}}", Vec::from_iter(members).join(","))
        }
        _ => {
            let scalars = [
                "null",
                "1.50",
                r#""a""#,
                r#""""#,
                r#""},\"\\""#,
                r#""null""#,
            ];
            random.choice(scalars).unwrap().to_owned()
        }
    }
}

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

pub(crate) fn value(ty: &Type, random: &mut Rng) -> Value {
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
        Type::Int4 if random.bool() => random.i32(-3..6).into(),
        Type::Int4 => (whole as i32).into(),
        Type::Int8 => whole.into(),
        Type::Float4 => (float as f32).into(),
        Type::Float8 => float.into(),
        Type::Numeric(_) => numeric(random),
        Type::Bool => random.bool().into(),
        Type::Date | Type::Timestamp | Type::Timestamptz if random.u8(..20) == 0 => {
            let infinite = random.choice(["infinity", "-infinity"]).unwrap();
            Value::parse(infinite, ty, &Zone::utc()).unwrap()
        }
        Type::Date => Value::Date((whole % 2_000_000) as i32),
        Type::Time => Value::Time(whole.rem_euclid(MICROS_PER_DAY)),
        Type::Timestamp => Value::Timestamp(random.i64(..) >> random.u32(6..14)),
        Type::Timestamptz => Value::Timestamptz(random.i64(..) >> random.u32(6..14)),
        Type::Interval => {
            let mut part = || random.choice([0, 0, 1, -14, 400]).unwrap();
            Interval::new(part(), part(), whole).unwrap().into()
        }
        Type::Jsonb => Value::parse(&json(2, random), ty, &Zone::utc()).unwrap(),
        Type::Text if random.bool() => {
            let count = WORDS.split(' ').count();
            WORDS.split(' ').nth(random.usize(..count)).into()
        }
        Type::Text | Type::Char(_) => {
            let letters = ['a', 'A', 'b', 'é', 'É', '%', '_', ' ', '\\'];
            String::from_iter((0..random.usize(..5)).filter_map(|_| random.choice(letters))).into()
        }
        _ => panic!("a kernel takes {ty}, for which this test has no values"),
    }
}

fn calls_with_kernels() -> Vec<Call> {
    let (zone, mut calls) = (Zone::parse("Europe/Berlin").unwrap(), Vec::new());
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
    let types = [
        Type::Int2,
        Type::Int4,
        Type::Int8,
        Type::Float4,
        Type::Float8,
        Type::Text,
        Type::Numeric(None),
        Type::Numeric(Some((12, 2))),
        Type::Date,
        Type::Timestamp,
        Type::Timestamptz,
    ];
    for from in &types {
        calls.extend(
            types
                .iter()
                .map(|to| cast::call(from, to, Coercion::Explicit, &zone)),
        );
    }
    for (ty, key) in [
        (Type::Float8, Type::Float8),
        (Type::Numeric(None), Type::Bytea),
    ] {
        calls.push(Call::new(Arc::new(forms::sort_key()), vec![ty], key, &zone));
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
        // All but one argument are constants, or none is.
        let varying = random.usize(..=call.args.len());
        let is_constant = |at| varying != at && varying < call.args.len();
        let (mut rows, mut args) = (vec![Vec::new(); count], Vec::new());
        for (at, ty) in call.args.iter().enumerate() {
            let values = match is_constant(at) {
                true => vec![value(ty, &mut random); count],
                false => Vec::from_iter((0..count).map(|_| value(ty, &mut random))),
            };
            rows.iter_mut()
                .zip(&values)
                .for_each(|(row, value)| row.push(value.clone()));
            args.push(match is_constant(at) {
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
