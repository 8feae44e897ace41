//! Mathematical functions.

use std::f64::consts::PI;

use elastigres_types::numeric::Rounding;
use elastigres_types::{Error, Numeric, Result, Type, Value, bail};

use super::{Registry, checked_float};
use crate::declaration::{Buckets, Declaration, FixedScale, Proviso};
use crate::kernels::numeric::Arithmetic;
use crate::{Args, Function};

type Real = fn(f64) -> f64;

const RISES: Declaration = Declaration::rises_with(0, Proviso::Always);
const WHOLE: Declaration = Declaration::FixedScale(FixedScale::Always);
const CEIL: &[Declaration] = &[RISES, Declaration::CannotFail];
const FLOOR: &[Declaration] = &[
    RISES,
    Declaration::CannotFail,
    Declaration::Buckets(Buckets::Floor),
];

const RADIANS_PER_DEGREE: f64 = PI / 180.0;
/// The largest factorial that a numeric holds.
const MAX_FACTORIAL: i64 = 32_177;

pub(super) fn register(registry: &mut Registry) {
    register_float(registry);
    register_numeric(registry);
    for ty in ["int4", "int8"] {
        registry.add(&format!("gcd({ty}, {ty}) -> {ty}"), |args| {
            whole(gcd(&args.int(0).into(), &args.int(1).into())?, args.returns)
        });
        registry.add(&format!("lcm({ty}, {ty}) -> {ty}"), |args| {
            whole(lcm(&args.int(0).into(), &args.int(1).into())?, args.returns)
        });
    }
    for (alias, name) in [
        ("ceiling", "ceil"),
        ("pow", "power"),
        ("^", "power"),
        ("|/", "sqrt"),
        ("||/", "cbrt"),
        ("log", "log10"),
    ] {
        registry.alias(alias, name);
    }
    registry.insert(Function::new("random() -> float8", |_| Ok(fastrand::f64())).volatile());
}

fn register_float(registry: &mut Registry) {
    for (name, function, declarations) in [
        ("ceil", f64::ceil as Real, CEIL),
        ("floor", f64::floor, FLOOR),
        ("round", f64::round_ties_even, &[RISES]),
        ("trunc", f64::trunc, &[RISES]),
    ] {
        registry
            .add(&format!("{name}(float8) -> float8"), move |args| {
                Ok(function(args.float(0)))
            })
            .declare(declarations);
    }
    let total: [(&str, Real); 7] = [
        ("cbrt", f64::cbrt),
        ("atan", f64::atan),
        ("sinh", f64::sinh),
        ("cosh", f64::cosh),
        ("tanh", f64::tanh),
        ("asinh", |x| without_overflow(f64::asinh, x)),
        ("sign", |x| f64::from(i8::from(x > 0.0) - i8::from(x < 0.0))),
    ];
    for (name, function) in total {
        registry.add(&format!("{name}(float8) -> float8"), move |args| {
            Ok(function(args.float(0)))
        });
    }
    let partial: [(&str, Real); 8] = [
        ("sin", f64::sin),
        ("cos", f64::cos),
        ("tan", f64::tan),
        ("cot", |x| 1.0 / x.tan()),
        ("asin", f64::asin),
        ("acos", f64::acos),
        ("acosh", |x| without_overflow(f64::acosh, x)),
        ("atanh", f64::atanh),
    ];
    for (name, function) in partial {
        registry.add(
            &format!("{name}(float8) -> float8"),
            move |args| match function(args.float(0)) {
                result if result.is_nan() && !args.float(0).is_nan() => {
                    bail!(NumericValueOutOfRange, "input is out of range")
                }
                result => Ok(result),
            },
        );
    }
    for (name, function) in [("ln", f64::ln as Real), ("log10", f64::log10)] {
        registry.add(
            &format!("{name}(float8) -> float8"),
            move |args| match args.float(0) {
                0.0 => bail!(InvalidArgumentForLogarithm, "cannot take logarithm of zero"),
                ..0.0 => bail!(
                    InvalidArgumentForLogarithm,
                    "cannot take logarithm of a negative number"
                ),
                x => Ok(function(x)),
            },
        );
    }
    registry.add("pi() -> float8", |_| Ok(PI));
    registry.add("atan2(float8, float8) -> float8", |args| {
        Ok(args.float(0).atan2(args.float(1)))
    });
    registry.add("degrees(float8) -> float8", |args| {
        checked_float(
            args.float(0) / RADIANS_PER_DEGREE,
            args.float(0).is_infinite(),
            true,
        )
    });
    registry.add("radians(float8) -> float8", |args| {
        Ok(args.float(0) * RADIANS_PER_DEGREE)
    });
    registry.add("exp(float8) -> float8", |args| {
        checked_float(
            args.float(0).exp(),
            args.float(0).is_infinite(),
            args.float(0).is_infinite(),
        )
    });
    registry.add("sqrt(float8) -> float8", |args| match args.float(0) {
        ..0.0 => bail!(
            InvalidArgumentForPowerFunction,
            "cannot take square root of a negative number"
        ),
        x => Ok(x.sqrt()),
    });
    registry.add("power(float8, float8) -> float8", |args| {
        power(args.float(0), args.float(1))
    });
    registry.add(
        "width_bucket(float8, float8, float8, int4) -> int4",
        |args| {
            let [value, low, high] = [0, 1, 2].map(|index| args.float(index));
            check_buckets(args, [value, low, high])?;
            let count = args.int(3);
            let bucket = match if low < high {
                (value < low, value >= high)
            } else {
                (value > low, value <= high)
            } {
                (true, _) => 0,
                (_, true) => count + 1,
                _ => (count as f64 * (value - low) / (high - low) + 1.0) as i64,
            };
            Value::integer(bucket, &Type::Int4)
        },
    );
}

fn register_numeric(registry: &mut Registry) {
    for (name, rounding, declarations) in [
        ("ceil", Rounding::Ceiling, CEIL),
        ("floor", Rounding::Floor, FLOOR),
        ("round", Rounding::HalfAway, &[RISES]),
        ("trunc", Rounding::TowardZero, &[RISES]),
    ] {
        let function = Function::new(&format!("{name}(numeric) -> numeric"), move |args| {
            Ok(args.numeric(0).round(0, rounding))
        });
        registry
            .insert(function.computing(Arithmetic::Round(rounding)))
            .declare(declarations)
            .declare(&[WHOLE]);
    }
    for (name, rounding) in [
        ("round", Rounding::HalfAway),
        ("trunc", Rounding::TowardZero),
    ] {
        let function = Function::new(&format!("{name}(numeric, int4) -> numeric"), move |args| {
            Ok(args.numeric(0).round(args.int(1) as i32, rounding))
        });
        registry
            .insert(function.computing(Arithmetic::Round(rounding)))
            .declare(&[RISES, Declaration::FixedScale(FixedScale::IfConstant(1))]);
    }
    registry
        .add("sign(numeric) -> numeric", |args| {
            Ok(Numeric::from_float(args.numeric(0).signum(), 1))
        })
        .declare(&[WHOLE]);
    registry
        .add("div(numeric, numeric) -> numeric", |args| {
            args.numeric(0)
                .div_to_scale(args.numeric(1), 0, Rounding::TowardZero)
        })
        .declare(&[WHOLE]);
    registry.add("sqrt(numeric) -> numeric", |args| args.numeric(0).sqrt());
    registry.add("exp(numeric) -> numeric", |args| args.numeric(0).exp());
    registry.add("ln(numeric) -> numeric", |args| args.numeric(0).ln());
    registry.add("log10(numeric) -> numeric", |args| {
        args.numeric(0).log(&10.into())
    });
    registry.add("log(numeric, numeric) -> numeric", |args| {
        args.numeric(1).log(args.numeric(0))
    });
    registry.add("power(numeric, numeric) -> numeric", |args| {
        args.numeric(0).pow(args.numeric(1))
    });
    registry.add("scale(numeric) -> int4", |args| {
        Ok(args.numeric(0).is_finite().then(|| args.numeric(0).scale()))
    });
    registry.add("min_scale(numeric) -> int4", |args| {
        Ok(args
            .numeric(0)
            .is_finite()
            .then(|| args.numeric(0).trim_scale().scale()))
    });
    registry.add("trim_scale(numeric) -> numeric", |args| {
        Ok(args.numeric(0).trim_scale())
    });
    registry.add("gcd(numeric, numeric) -> numeric", |args| {
        gcd(args.numeric(0), args.numeric(1))
    });
    registry.add("lcm(numeric, numeric) -> numeric", |args| {
        lcm(args.numeric(0), args.numeric(1))
    });
    registry.add("factorial(int8) -> numeric", |args| match args.int(0) {
        ..0 => bail!(
            NumericValueOutOfRange,
            "factorial of a negative number is undefined"
        ),
        last @ ..=MAX_FACTORIAL => (2..=last).try_fold(Numeric::from(1), |product, factor| {
            product.mul(&factor.into())
        }),
        _ => bail!(NumericValueOutOfRange, "value overflows numeric format"),
    });
    registry.add(
        "width_bucket(numeric, numeric, numeric, int4) -> int4",
        |args| {
            let [value, low, high] = [0, 1, 2].map(|index| args.numeric(index));
            check_buckets(
                args,
                [value, low, high].map(|number| {
                    if number.is_finite() {
                        0.0
                    } else {
                        number.to_f64()
                    }
                }),
            )?;
            let count = Numeric::from(args.int(3));
            let index =
                value
                    .sub(low)
                    .mul(&count)?
                    .div_to_scale(&high.sub(low), 0, Rounding::Floor)?;
            whole(index.clamp((-1).into(), count).add(&1.into()), &Type::Int4)
        },
    );
    registry.add(
        "width_bucket(anycompatible, anycompatiblearray) -> int4",
        |args| {
            if args.array(1).contains(&Value::Null) {
                bail!(
                    NullValueNotAllowed,
                    "thresholds array must not contain NULLs"
                );
            }
            Ok(args
                .array(1)
                .partition_point(|threshold| threshold.compare(&args[0], &args.types[0]).is_le())
                as i32)
        },
    );
}

/// Rust's inverse hyperbolic functions overflow on the way for the largest floats.
fn without_overflow(inverse: Real, x: f64) -> f64 {
    if x.abs() > 1e300 {
        inverse(x / 4.0) + 4_f64.ln().copysign(x)
    } else {
        inverse(x)
    }
}

fn power(base: f64, exponent: f64) -> Result<f64> {
    if base == 0.0 && exponent < 0.0 {
        bail!(
            InvalidArgumentForPowerFunction,
            "zero raised to a negative power is undefined"
        );
    }
    if base < 0.0 && exponent.floor() < exponent {
        bail!(
            InvalidArgumentForPowerFunction,
            "a negative number raised to a non-integer power yields a complex result"
        );
    }
    let has_infinity = base.is_infinite() || exponent.is_infinite();
    checked_float(
        base.powf(exponent),
        has_infinity,
        has_infinity || base == 0.0,
    )
}

/// Of the operand and the bounds, only NaN and the infinities matter here.
fn check_buckets(args: &Args, [value, low, high]: [f64; 3]) -> Result<()> {
    let fault = match () {
        () if args.int(3) <= 0 => "count must be greater than zero",
        () if value.is_nan() || low.is_nan() || high.is_nan() => {
            "operand, lower bound, and upper bound cannot be NaN"
        }
        () if low.is_infinite() || high.is_infinite() => "lower and upper bounds must be finite",
        () if args[1] == args[2] => "lower bound cannot equal upper bound",
        () => return Ok(()),
    };
    Err(Error::new(
        elastigres_types::SqlState::InvalidArgumentForWidthBucketFunction,
        fault,
    ))
}

fn whole(number: Numeric, ty: &Type) -> Result<Value> {
    Value::integer(number.to_integer(ty)?, ty)
}

fn gcd(left: &Numeric, right: &Numeric) -> Result<Numeric> {
    if !left.is_finite() || !right.is_finite() {
        return Ok(Numeric::nan());
    }
    let (mut larger, mut smaller) = (left.abs(), right.abs());
    while !smaller.is_zero() {
        (larger, smaller) = (smaller.clone(), larger.rem(&smaller)?);
    }
    Ok(larger.round(left.scale().max(right.scale()), Rounding::TowardZero))
}

fn lcm(left: &Numeric, right: &Numeric) -> Result<Numeric> {
    match gcd(left, right)? {
        divisor if divisor.is_zero() => Ok(divisor),
        divisor => {
            left.mul(right)?
                .abs()
                .div_to_scale(&divisor, divisor.scale(), Rounding::TowardZero)
        }
    }
}
