//! The operators on numbers. Overflow is an error, never a wrapped or infinite result.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Datum, Float64Array};
use datafusion::arrow::compute::kernels::numeric;
use datafusion::arrow::compute::{cast, try_binary};
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::arrow::error::ArrowError;
use datafusion::logical_expr::ColumnarValue;
use elastigres_types::{Error, Numeric, Result, Type, Value, bail};

use super::Registry;
use crate::Function;
use crate::declaration::{Buckets, Declaration, FixedScale, FunctionRole, Proviso};
use crate::kernels::numeric::Arithmetic;

type IntegerOperation = fn(i128, i128) -> Option<i128>;
type IntegerKernel = fn(&dyn Datum, &dyn Datum) -> Result<ArrayRef, ArrowError>;

/// A float result, unless it overflowed or underflowed where the operands give no cause.
#[inline]
pub(crate) fn checked_float(result: f64, may_be_infinite: bool, may_be_zero: bool) -> Result<f64> {
    if result.is_infinite() && !may_be_infinite {
        bail!(NumericValueOutOfRange, "value out of range: overflow");
    }
    if result == 0.0 && !may_be_zero {
        bail!(NumericValueOutOfRange, "value out of range: underflow");
    }
    Ok(if result.is_nan() { f64::NAN } else { result })
}

/// What a binary operator declares, on numbers of any type.
fn declarations(op: char) -> &'static [Declaration] {
    const SUM: &[Declaration] = &[
        Declaration::rises_with(0, Proviso::Always),
        Declaration::rises_with(1, Proviso::Always),
    ];
    const DIFFERENCE: &[Declaration] = &[Declaration::rises_with(0, Proviso::Always)];
    const PRODUCT: &[Declaration] = &[
        Declaration::rises_with(0, Proviso::OtherIsPositive),
        Declaration::rises_with(1, Proviso::OtherIsPositive),
    ];
    const QUOTIENT: &[Declaration] = &[
        Declaration::rises_with(0, Proviso::OtherIsPositive),
        Declaration::Role(FunctionRole::Division),
    ];
    match op {
        '+' => SUM,
        '-' => DIFFERENCE,
        '*' => PRODUCT,
        '/' => QUOTIENT,
        _ => &[],
    }
}

pub(super) fn register(registry: &mut Registry) {
    for ty in [Type::Int2, Type::Int4, Type::Int8] {
        register_integer(registry, &ty);
    }
    for op in ['+', '-', '*', '/'] {
        for (left, right) in [
            ("float4", "float4"),
            ("float4", "float8"),
            ("float8", "float4"),
            ("float8", "float8"),
        ] {
            let ty = if left == right && left == "float4" {
                Type::Float4
            } else {
                Type::Float8
            };
            let function = Function::new(
                &format!("{op}({left}, {right}) -> {}", ty.typname()),
                move |args| {
                    Ok(float_value(
                        float_operation(op, args.float(0), args.float(1), args.returns)?,
                        args.returns,
                    ))
                },
            );
            registry
                .insert(function.vectorised(move |args| float_kernel(op, args, &ty).map(Some)))
                .declare(declarations(op));
        }
    }
    for ty in ["float4", "float8"] {
        registry.add(&format!("-({ty}) -> {ty}"), |args| {
            Ok(float_value(-args.float(0), args.returns))
        });
        registry.add(&format!("abs({ty}) -> {ty}"), |args| {
            Ok(float_value(args.float(0).abs(), args.returns))
        });
    }
    for ty in ["int2", "int4", "int8", "float4", "float8"] {
        registry.add(&format!("+({ty}) -> {ty}"), |args| Ok(args[0].clone()));
    }
    register_numeric(registry);
    registry.alias("@", "abs");
    registry.alias("mod", "%");
}

fn register_numeric(registry: &mut Registry) {
    const KEEPS_SCALE: &[Declaration] = &[Declaration::FixedScale(FixedScale::IfArgumentsHaveOne)];
    registry
        .add("+(numeric) -> numeric", |args| Ok(args[0].clone()))
        .declare(KEEPS_SCALE);
    let mut add = |op, body: fn(&Numeric, &Numeric) -> Result<Numeric>, arithmetic, scale| {
        let signature = format!("{op}(numeric, numeric) -> numeric");
        let function = Function::new(&signature, move |args| {
            body(args.numeric(0), args.numeric(1))
        });
        registry
            .insert(function.computing(arithmetic))
            .declare(declarations(op))
            .declare(scale);
    };
    add(
        '+',
        |left, right| Ok(left.add(right)),
        Arithmetic::Add,
        KEEPS_SCALE,
    );
    add(
        '-',
        |left, right| Ok(left.sub(right)),
        Arithmetic::Subtract,
        KEEPS_SCALE,
    );
    add('*', Numeric::mul, Arithmetic::Multiply, KEEPS_SCALE);
    add('/', Numeric::div, Arithmetic::Divide, &[]);
    registry
        .add("%(numeric, numeric) -> numeric", |args| {
            args.numeric(0).rem(args.numeric(1))
        })
        .declare(KEEPS_SCALE);
    for (name, body, arithmetic) in [
        (
            "-",
            Numeric::neg as fn(&Numeric) -> Numeric,
            Arithmetic::Negate,
        ),
        ("abs", Numeric::abs, Arithmetic::Absolute),
    ] {
        let signature = format!("{name}(numeric) -> numeric");
        let function = Function::new(&signature, move |args| Ok(body(args.numeric(0))));
        registry
            .insert(function.computing(arithmetic))
            .declare(KEEPS_SCALE);
    }
}

fn register_integer(registry: &mut Registry, ty: &Type) {
    let name = ty.typname();
    let operators: [(char, IntegerOperation, IntegerKernel); 5] = [
        ('+', i128::checked_add, numeric::add),
        ('-', i128::checked_sub, numeric::sub),
        ('*', i128::checked_mul, numeric::mul),
        ('/', i128::checked_div, numeric::div),
        ('%', i128::checked_rem, numeric::rem),
    ];
    for (op, operation, kernel) in operators {
        let function = Function::new(&format!("{op}({name}, {name}) -> {name}"), move |args| {
            Value::integer(
                operation(args.int(0).into(), args.int(1).into())
                    .ok_or_else(Error::division_by_zero)?,
                args.returns,
            )
        });
        let mut function = function.declaring(declarations(op));
        if op == '/' {
            function = function.declaring(&[Declaration::Buckets(Buckets::WholeQuotient)]);
        }
        let ty = ty.clone();
        registry.insert(function.vectorised(move |args| {
            match kernel(datum(&args[0])?.as_ref(), datum(&args[1])?.as_ref()) {
                Ok(column) => Ok(Some(ColumnarValue::Array(column))),
                Err(ArrowError::ArithmeticOverflow(_)) => Err(Error::out_of_range(&ty)),
                Err(error) => Err(error.into()),
            }
        }));
    }
    registry.add(&format!("-({name}) -> {name}"), |args| {
        Value::integer(-i128::from(args.int(0)), args.returns)
    });
    registry.add(&format!("abs({name}) -> {name}"), |args| {
        Value::integer(args.int(0).unsigned_abs(), args.returns)
    });
    registry.add(&format!("~({name}) -> {name}"), |args| {
        Value::integer(!args.int(0), args.returns)
    });
    registry.add(&format!("&({name}, {name}) -> {name}"), |args| {
        Value::integer(args.int(0) & args.int(1), args.returns)
    });
    registry.add(&format!("|({name}, {name}) -> {name}"), |args| {
        Value::integer(args.int(0) | args.int(1), args.returns)
    });
    registry.add(&format!("#({name}, {name}) -> {name}"), |args| {
        Value::integer(args.int(0) ^ args.int(1), args.returns)
    });
    for (op, leftwards) in [("<<", true), (">>", false)] {
        // Bits fall off the end, and the count wraps at the width of the machine word.
        registry.add(&format!("{op}({name}, int4) -> {name}"), move |args| {
            let count = args.int(1) & if *args.returns == Type::Int8 { 63 } else { 31 };
            let bits = if leftwards {
                args.int(0) << count
            } else {
                args.int(0) >> count
            };
            Ok(match args.returns {
                Type::Int2 => Value::Int2(bits as i16),
                Type::Int4 => Value::Int4(bits as i32),
                _ => Value::Int8(bits),
            })
        });
    }
}

fn datum(value: &ColumnarValue) -> Result<Box<dyn Datum>> {
    Ok(match value {
        ColumnarValue::Array(column) => Box::new(Arc::clone(column)),
        ColumnarValue::Scalar(scalar) => Box::new(scalar.to_scalar()?),
    })
}

fn float_value(value: f64, ty: &Type) -> Value {
    if *ty == Type::Float4 {
        (value as f32).into()
    } else {
        value.into()
    }
}

/// Rounding a double result to a real gives what arithmetic on reals would.
fn float_operation(op: char, left: f64, right: f64, ty: &Type) -> Result<f64> {
    let (result, may_be_zero) = match op {
        '+' => (left + right, true),
        '-' => (left - right, true),
        '*' => (left * right, left == 0.0 || right == 0.0),
        _ if right == 0.0 && !left.is_nan() => return Err(Error::division_by_zero()),
        _ => (left / right, left == 0.0 || right.is_infinite()),
    };
    let result = if matches!(ty, Type::Float4) {
        f64::from(result as f32)
    } else {
        result
    };
    checked_float(
        result,
        left.is_infinite() || right.is_infinite(),
        may_be_zero,
    )
}

fn float_kernel(op: char, args: &[ColumnarValue], ty: &Type) -> Result<ColumnarValue> {
    let columns = ColumnarValue::values_to_arrays(args)?;
    let (left, right) = (
        cast(&columns[0], &DataType::Float64)?,
        cast(&columns[1], &DataType::Float64)?,
    );
    let results: Float64Array = try_binary(
        left.as_primitive::<Float64Type>(),
        right.as_primitive::<Float64Type>(),
        |left, right| {
            float_operation(op, left, right, ty)
                .map_err(|error| ArrowError::ExternalError(Box::new(error)))
        },
    )?;
    Ok(ColumnarValue::Array(cast(&results, &ty.arrow())?))
}
