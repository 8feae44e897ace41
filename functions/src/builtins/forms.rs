//! The functions behind syntax such as NULLIF and ARRAY[...]. The binder works out their types.

use std::cmp::Ordering;
use std::sync::Arc;

use datafusion::arrow::array::{AsArray, Float64Array};
use datafusion::arrow::datatypes::Float64Type;
use datafusion::logical_expr::ColumnarValue;
use elastigres_types::{Type, Value};

use crate::Function;
use crate::cast::{self, Coercion};
use crate::declaration::{Declaration, FunctionRole, Proviso};
use crate::kernels::numeric::Decimals;

/// The form with this name, for a worker that reads a plan.
pub fn named(name: &str) -> Option<Function> {
    let all = [
        sort_key(),
        null_if(),
        first_present(),
        stop_point(),
        extreme(Ordering::Greater),
        extreme(Ordering::Less),
        array(),
        row(),
        field(),
        crate::aggregates::any_value(),
    ];
    all.into_iter().find(|function| function.name() == name)
}

/// A value that DataFusion orders as PostgreSQL orders the argument.
pub fn sort_key() -> Function {
    Function::new("sort_key(any) -> any", |args| {
        Ok(match args.types[0] {
            // Adding zero turns -0 into 0 and changes nothing else.
            Type::Float4 => Value::from(args.float(0) as f32 + 0.0),
            Type::Float8 => (args.float(0) + 0.0).into(),
            _ => args[0].sort_key(&args.types[0]).into(),
        })
    })
    .vectorised(|args| match args.call.args[0] {
        Type::Float8 => {
            let floats = args[0].to_array(1)?;
            let keys: Float64Array = floats
                .as_primitive::<Float64Type>()
                .unary(|float| Value::from(float + 0.0).as_f64().unwrap_or(float));
            Ok(Some(ColumnarValue::Array(Arc::new(keys))))
        }
        Type::Numeric(_) => Decimals::read(&args[0]).map_or(Ok(None), |all| all.sort_keys()),
        _ => Ok(None),
    })
    .declaring(&[
        Declaration::Role(FunctionRole::SortKey),
        Declaration::CannotFail,
        Declaration::rises_with(0, Proviso::Always),
    ])
}

pub fn null_if() -> Function {
    let function = Function::new("nullif(any, any) -> any", |args| {
        let compared = cast::convert(
            args[0].clone(),
            &args.types[0],
            &args.types[1],
            Coercion::Implicit,
            args.zone,
        )?;
        Ok(compared
            .compare(&args[1], &args.types[1])
            .is_ne()
            .then(|| args[0].clone()))
    });
    function.called_on_null()
}

/// COALESCE that evaluates all of its arguments.
pub fn first_present() -> Function {
    Function::new("coalesce(any...) -> any", |args| {
        Ok(args.iter().find(|value| !value.is_null()).cloned())
    })
    .called_on_null()
    .declaring(&[Declaration::CannotFail])
}

/// Gives its argument. Like any call, it notices that the statement is to stop.
pub fn stop_point() -> Function {
    Function::new("stop_point(bool) -> bool", |args| Ok(args[0].clone()))
        .vectorised(|args| Ok(Some(args[0].clone())))
}

pub fn extreme(wanted: Ordering) -> Function {
    let name = if wanted.is_gt() { "greatest" } else { "least" };
    let function = Function::new(&format!("{name}(any...) -> any"), move |args| {
        let present = args.iter().filter(|value| !value.is_null());
        Ok(present
            .reduce(|best, value| {
                if value.compare(best, args.returns) == wanted {
                    value
                } else {
                    best
                }
            })
            .cloned())
    });
    function.called_on_null()
}

pub fn array() -> Function {
    Function::new("array(any...) -> any", |args| Ok(args.to_vec()))
        .called_on_null()
        .declaring(&[Declaration::Role(FunctionRole::Array)])
}

pub fn row() -> Function {
    Function::new("row(any...) -> any", |args| {
        Ok(Value::Record(args.to_vec()))
    })
    .called_on_null()
}

pub fn field() -> Function {
    Function::new("field(any, int4) -> any", |args| {
        Ok(match &args[0] {
            Value::Record(fields) => fields[args.int(1) as usize].clone(),
            _ => Value::Null,
        })
    })
    .declaring(&[Declaration::Role(FunctionRole::RecordField)])
}
