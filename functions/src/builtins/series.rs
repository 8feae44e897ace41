//! `generate_series`.

use elastigres_types::{Result, Type, Value, bail};

use super::Registry;
use crate::function::RowSet;
use crate::{Args, Function};

pub(super) fn register(registry: &mut Registry) {
    for ty in ["int4", "int8"] {
        registry.insert(Function::streaming(
            &format!("generate_series({ty}, {ty}, {ty} = 1) -> {ty}"),
            |args| {
                let [first, last, step] = [0, 1, 2].map(|at| i128::from(args.int(at)));
                refuse_zero_step(step.signum() as i8)?;
                // A range knows its length, by which a plan is known to be large.
                let count = ((last - first + step) / step).clamp(0, u64::MAX.into()) as u64;
                let ty = args.returns.clone();
                let value = move |at| Value::integer(first + i128::from(at) * step, &ty);
                Ok(Box::new((0..count).map(value)))
            },
        ));
    }
    registry.insert(Function::streaming(
        "generate_series(numeric, numeric, numeric = 1) -> numeric",
        |args| {
            if let Some((name, _)) = ["start value", "stop value", "step size"]
                .iter()
                .zip(0..)
                .find(|(_, index)| !args.numeric(*index).is_finite())
            {
                bail!(InvalidParameterValue, "{name} cannot be NaN or infinity");
            }
            let step = args.numeric(2).clone();
            series(args, step.signum() as i8, move |value| {
                Ok(match value {
                    Value::Numeric(value) => Some(value.add(&step).into()),
                    _ => None,
                })
            })
        },
    ));
    for ty in ["timestamp", "timestamptz"] {
        registry.insert(Function::streaming(
            &format!("generate_series({ty}, {ty}, interval) -> {ty}"),
            |args| {
                let (step, zone) = (args.interval(2), args.zone.clone());
                series(args, step.span().signum() as i8, move |value| {
                    Ok(match value {
                        Value::Timestamp(micros) => {
                            Some(Value::Timestamp(step.add_to(*micros, None)?))
                        }
                        Value::Timestamptz(micros) => {
                            Some(Value::Timestamptz(step.add_to(*micros, Some(&zone))?))
                        }
                        _ => None,
                    })
                })
            },
        ));
    }
}

/// From the first argument to the second, upwards or downwards as `direction` says.
fn series(
    args: &Args,
    direction: i8,
    next: impl Fn(&Value) -> Result<Option<Value>> + Send + 'static,
) -> Result<RowSet> {
    refuse_zero_step(direction)?;
    let (stop, ty): (Value, Type) = (args[1].clone(), args.returns.clone());
    let values = std::iter::successors(
        Some(Ok(args[0].clone())),
        move |previous: &Result<Value>| next(previous.as_ref().ok()?).transpose(),
    );
    Ok(Box::new(values.take_while(move |value| {
        !value
            .as_ref()
            .is_ok_and(|value| value.compare(&stop, &ty) as i8 == direction)
    })))
}

fn refuse_zero_step(direction: i8) -> Result<()> {
    if direction == 0 {
        bail!(InvalidParameterValue, "step size cannot equal zero");
    }
    Ok(())
}
