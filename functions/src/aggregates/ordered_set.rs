//! Exact percentiles and the mode.

use elastigres_types::{Result, Value, bail};

use super::Reducer;
use crate::Args;
use crate::builtins::Registry;
use crate::declaration::{Declaration, Partial};

/// The values of a group in their order, each with the number of rows that have it.
#[derive(Debug)]
pub struct Ranked<'a>(pub Vec<(&'a Value, u64)>);

impl Ranked<'_> {
    fn len(&self) -> u64 {
        self.0.iter().map(|(_, rows)| rows).sum()
    }

    fn at(&self, rank: u64) -> &Value {
        let mut passed = 0;
        let reaches = |(_, rows): &&(&Value, u64)| {
            passed += rows;
            passed > rank
        };
        self.0
            .iter()
            .find(reaches)
            .map_or(&Value::Null, |(value, _)| value)
    }
}

pub(super) fn register(registry: &mut Registry) {
    let mut percentile = |signature: &str, reduce| {
        registry
            .add_aggregate(signature, Reducer::WithinGroup(reduce))
            .declare(&[Declaration::Partial(Partial::Percentile)]);
    };
    for ty in ["float8", "interval"] {
        percentile(
            &format!("percentile_cont(float8, {ty}) -> {ty}"),
            |rows, args| each_fraction(rows, args, continuous),
        );
        percentile(
            &format!("percentile_cont(float8[], {ty}) -> {ty}[]"),
            |rows, args| each_fraction(rows, args, continuous),
        );
    }
    percentile(
        "percentile_disc(float8, anyelement) -> anyelement",
        |rows, args| each_fraction(rows, args, discrete),
    );
    percentile(
        "percentile_disc(float8[], anyelement) -> anyarray",
        |rows, args| each_fraction(rows, args, discrete),
    );
    let mode = Reducer::WithinGroup(|rows, args| {
        let runs = rows
            .0
            .chunk_by(|left, right| left.0.compare(right.0, &args.types[0]).is_eq());
        // Of equally long runs `max_by_key` gives the last, and the first is wanted.
        Ok(runs
            .rev()
            .max_by_key(|run| run.iter().map(|(_, rows)| rows).sum::<u64>())
            .map(|run| run[0].0.clone())
            .into())
    });
    registry.add_aggregate("mode(anyelement) -> anyelement", mode);
}

fn each_fraction(
    rows: &Ranked,
    args: &Args,
    percentile: fn(&Ranked, f64) -> Result<Value>,
) -> Result<Value> {
    let one = |fraction: &Value| match fraction.as_f64() {
        Some(fraction @ 0.0..=1.0) => percentile(rows, fraction),
        Some(fraction) => bail!(
            NumericValueOutOfRange,
            "percentile value {fraction} is not between 0 and 1"
        ),
        None => Ok(Value::Null),
    };
    match &args[0] {
        Value::Array(fractions) => fractions
            .iter()
            .map(one)
            .collect::<Result<_>>()
            .map(Value::Array),
        fraction => one(fraction),
    }
}

fn discrete(rows: &Ranked, fraction: f64) -> Result<Value> {
    Ok(rows
        .at(((fraction * rows.len() as f64).ceil() as u64).saturating_sub(1))
        .clone())
}

fn continuous(rows: &Ranked, fraction: f64) -> Result<Value> {
    let place = fraction * (rows.len() - 1) as f64;
    let share = place.fract();
    Ok(
        match (rows.at(place.floor() as u64), rows.at(place.ceil() as u64)) {
            (Value::Float8(low), Value::Float8(high)) if share > 0.0 => {
                (low + share * (high - low)).into()
            }
            (Value::Interval(low), Value::Interval(high)) => low
                .checked_add(
                    high.checked_add(low.checked_neg()?)?
                        .scale(|part| part * share)?,
                )?
                .into(),
            (low, _) => low.clone(),
        },
    )
}
