//! Variance, standard deviation, covariance and linear regression.

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::Float64Type;
use elastigres_types::numeric::{Compact, Rounding};
use elastigres_types::{Numeric, Result, Type, Value};

use super::{Batch, Fold, Reducer, aggregate};
use crate::Args;
use crate::builtins::{Registry, checked_float};
use crate::declaration::Declaration;
use crate::kernels::numeric::Decimals;

type Finish = fn(Value, &Args) -> Result<Value>;

/// The `Finish` that computes an `Option<f64>` from the `Moments`.
macro_rules! of_moments {
    (|$m:ident| $result:expr) => {
        |state, _| {
            let $m = Moments::from(&state);
            Ok($result.into())
        }
    };
}

pub(super) fn register(registry: &mut Registry) {
    let spreads: [(&[&str], Finish, Finish); 4] = [
        (
            &["var_pop"],
            |sums, _| exact_spread(sums, 0, false),
            of_moments!(|m| m.sxx / m.n),
        ),
        (
            &["var_samp", "variance"],
            |sums, _| exact_spread(sums, 1, false),
            of_moments!(|m| m.per_sample(m.sxx)),
        ),
        (
            &["stddev_pop"],
            |sums, _| exact_spread(sums, 0, true),
            of_moments!(|m| (m.sxx / m.n).sqrt()),
        ),
        (
            &["stddev_samp", "stddev"],
            |sums, _| exact_spread(sums, 1, true),
            of_moments!(|m| m.per_sample(m.sxx).map(f64::sqrt)),
        ),
    ];
    for (names, exact, float) in spreads {
        for name in names {
            for ty in ["int2", "int4", "int8", "numeric"] {
                registry
                    .insert(aggregate(
                        &format!("{name}({ty}) -> numeric"),
                        exact_fold(exact),
                    ))
                    .declare(&[Declaration::IgnoresRowOrder]);
            }
            for ty in ["float4", "float8"] {
                registry.insert(aggregate(
                    &format!("{name}({ty}) -> float8"),
                    float_fold(float),
                ));
            }
        }
    }
    let regressions: [(&str, Finish); 11] = [
        ("covar_pop", of_moments!(|m| m.sxy / m.n)),
        ("covar_samp", of_moments!(|m| m.per_sample(m.sxy))),
        (
            "corr",
            of_moments!(|m| (m.sxx != 0.0 && m.syy != 0.0).then(|| m.sxy / (m.sxx * m.syy).sqrt())),
        ),
        ("regr_avgx", of_moments!(|m| m.sx / m.n)),
        ("regr_avgy", of_moments!(|m| m.sy / m.n)),
        ("regr_sxx", of_moments!(|m| m.sxx)),
        ("regr_syy", of_moments!(|m| m.syy)),
        ("regr_sxy", of_moments!(|m| m.sxy)),
        (
            "regr_slope",
            of_moments!(|m| (m.sxx != 0.0).then(|| m.sxy / m.sxx)),
        ),
        (
            "regr_intercept",
            of_moments!(|m| (m.sxx != 0.0).then(|| (m.sy - m.sx * m.sxy / m.sxx) / m.n)),
        ),
        (
            "regr_r2",
            of_moments!(|m| (m.sxx != 0.0).then(|| if m.syy == 0.0 {
                1.0
            } else {
                m.sxy * m.sxy / (m.sxx * m.syy)
            })),
        ),
    ];
    for (name, finish) in regressions {
        registry.insert(aggregate(
            &format!("{name}(float8, float8) -> float8"),
            float_fold(finish),
        ));
    }
}

/// Keeps the count, the sum and the sum of squares.
fn exact_fold(finish: Finish) -> Reducer {
    Reducer::Fold(Fold {
        state: |_| Type::Numeric(None).array(),
        start: |args| {
            let value = args[0]
                .as_i64()
                .map_or_else(|| args.numeric(0).clone(), Numeric::from);
            Ok(Value::Array(vec![
                Numeric::from(1).into(),
                value.clone().into(),
                value.mul(&value)?.into(),
            ]))
        },
        add_batch: add_exact_sums,
        step: None,
        merge: |left, right, _| Ok(add_each(left, right)),
        finish,
    })
}

fn add_each(left: Value, right: Value) -> Value {
    let pairs = numerics(left).zip(numerics(right));
    Value::Array(pairs.map(|(left, right)| left.add(&right).into()).collect())
}

fn add_exact_sums(states: &mut [Value], batch: &Batch) -> Result<bool> {
    let Some(numbers) = Decimals::of(&batch.columns[0]) else {
        return Ok(false);
    };
    let add = |_: &Value, sums: Option<[Compact; 3]>, row: usize| {
        let ([count, sum, squares], number) = (sums.unwrap_or_default(), numbers.values[row]);
        Some([
            Compact::new(count.digits + 1, 0),
            sum.checked_add(number)?,
            squares.checked_add(number.checked_mul(number)?)?,
        ])
    };
    batch.tally(states, add, |state, sums| {
        let sums = Value::Array(sums.map(|sum| Numeric::from(sum).into()).into());
        Ok(if state.is_null() {
            sums
        } else {
            add_each(state, sums)
        })
    })
}

fn numerics(state: Value) -> impl Iterator<Item = Numeric> {
    let items = match state {
        Value::Array(items) => items,
        _ => Vec::new(),
    };
    items.into_iter().filter_map(|item| match item {
        Value::Numeric(number) => Some(number),
        _ => None,
    })
}

/// The variance, or its `root`, with the count less `correction` as the divisor.
fn exact_spread(state: Value, correction: i32, root: bool) -> Result<Value> {
    let [count, sum, squares] = &numerics(state).collect::<Vec<_>>()[..] else {
        return Ok(Value::Null);
    };
    let denominator = count.mul(&count.sub(&correction.into()))?;
    let numerator = count.mul(squares)?.sub(&sum.mul(sum)?);
    if denominator.is_zero() {
        return Ok(Value::Null);
    }
    if numerator <= 0.into() {
        return Ok(Numeric::from(0).into());
    }
    let scale = numerator.quotient_scale(&denominator);
    let variance = numerator.div_to_scale(&denominator, scale, Rounding::HalfAway)?;
    Ok(if root {
        variance.sqrt_to_scale(scale)?
    } else {
        variance
    }
    .into())
}

/// Sums, and sums of products of distances from the mean, kept by the Youngs-Cramer method as in
/// PostgreSQL. One argument serves as both `x` and `y`.
#[derive(Clone, Copy)]
struct Moments {
    n: f64,
    sx: f64,
    sy: f64,
    sxx: f64,
    syy: f64,
    sxy: f64,
}

fn float_fold(finish: Finish) -> Reducer {
    Reducer::Fold(Fold {
        state: |_| Type::Float8.array(),
        start: |args| Ok(Moments::of_args(args).into()),
        add_batch: add_moments,
        step: Some(|state, args| {
            let next = Moments::from(&state).step(Moments::of_args(args), args.len());
            next.map(Value::from)
        }),
        merge: |left, right, _| {
            Moments::from(&left)
                .merge(Moments::from(&right))
                .map(Value::from)
        },
        finish,
    })
}

fn add_moments(states: &mut [Value], batch: &Batch) -> Result<bool> {
    let floats = |at: usize| batch.columns[at].as_primitive_opt::<Float64Type>();
    let count = batch.columns.len();
    let (Some(ys), Some(xs)) = (floats(0), floats(count - 1)) else {
        return Ok(false);
    };
    let add = |state: &Value, moments: Option<Moments>, row: usize| {
        let own = Moments::of_row(ys.value(row), xs.value(row));
        match moments.or_else(|| (!state.is_null()).then(|| state.into())) {
            Some(moments) => moments.step(own, count).ok(),
            None => Some(own),
        }
    };
    batch.tally(states, add, |_, moments| Ok(moments.into()))
}

impl Moments {
    fn of_args(args: &Args) -> Self {
        Self::of_row(args.float(0), args.float(args.len() - 1))
    }

    fn of_row(y: f64, x: f64) -> Self {
        let spread = |value: f64| if value.is_finite() { 0.0 } else { f64::NAN };
        Self {
            n: 1.0,
            sx: x,
            sy: y,
            sxx: spread(x),
            syy: spread(y),
            sxy: spread(x) + spread(y),
        }
    }

    fn step(self, row: Self, arguments: usize) -> Result<Self> {
        let n = self.n + 1.0;
        let (dx, dy) = (
            row.sx * n - (self.sx + row.sx),
            row.sy * n - (self.sy + row.sy),
        );
        // PostgreSQL divides for one argument and multiplies by the reciprocal for two.
        self.plus(
            row,
            |product| {
                if arguments == 1 {
                    product / (n * self.n)
                } else {
                    product * (1.0 / (n * self.n))
                }
            },
            dx,
            dy,
        )
    }

    fn merge(self, other: Self) -> Result<Self> {
        let (dx, dy) = (
            self.sx / self.n - other.sx / other.n,
            self.sy / self.n - other.sy / other.n,
        );
        self.plus(
            other,
            |product| self.n * other.n * product / (self.n + other.n),
            dx,
            dy,
        )
    }

    fn plus(self, other: Self, weigh: impl Fn(f64) -> f64, dx: f64, dy: f64) -> Result<Self> {
        let had_infinity = [self.sx, self.sy, other.sx, other.sy]
            .iter()
            .any(|sum| sum.is_infinite());
        let checked = |sum: f64| checked_float(sum, had_infinity, true);
        Ok(Self {
            n: self.n + other.n,
            sx: checked(self.sx + other.sx)?,
            sy: checked(self.sy + other.sy)?,
            sxx: checked(self.sxx + other.sxx + weigh(dx * dx))?,
            syy: checked(self.syy + other.syy + weigh(dy * dy))?,
            sxy: checked(self.sxy + other.sxy + weigh(dx * dy))?,
        })
    }

    fn per_sample(self, sum: f64) -> Option<f64> {
        (self.n > 1.0).then(|| sum / (self.n - 1.0))
    }
}

impl From<&Value> for Moments {
    fn from(state: &Value) -> Self {
        let item = |index: usize| match state {
            Value::Array(items) => items[index].as_f64(),
            _ => None,
        };
        let [n, sx, sy, sxx, syy, sxy] =
            std::array::from_fn(|index| item(index).unwrap_or(f64::NAN));
        Self {
            n,
            sx,
            sy,
            sxx,
            syy,
            sxy,
        }
    }
}

impl From<Moments> for Value {
    fn from(m: Moments) -> Self {
        Value::Array(
            [m.n, m.sx, m.sy, m.sxx, m.syy, m.sxy]
                .map(Value::Float8)
                .into(),
        )
    }
}
