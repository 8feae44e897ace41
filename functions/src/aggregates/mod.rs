//! The aggregate and window functions.

mod batch;
mod collector;
mod folder;
mod numeric_sum;
mod ordered_set;
mod ranker;
mod statistics;
#[cfg(test)]
mod tests;
mod udaf;
mod window;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::Float64Type;
use elastigres_types::{Error, Result, Type, Value, stopping};
pub use udaf::{Aggregate, SortKey, ignores_row_order, keeps_rows, partial, weighted};
pub use window::window_function;

use self::batch::Batch;
use crate::builtins::{Registry, checked_float, json_array, json_object};
use crate::declaration::{BasicAggregate, Declaration, Declarations, FunctionRole, Partial};
use crate::function::{Body, Signature};
use crate::{Args, Function};

const IGNORES_REPEATS: &[Declaration] = &[Declaration::Partial(Partial::DistinctValues)];

/// How an aggregate turns rows into a value. Without rows the value is NULL; a strict aggregate
/// never sees a row with a NULL.
#[derive(Clone, Copy, Debug)]
pub enum Reducer {
    Fold(Fold),
    /// Needs all rows at once; the `Args` are those of the first.
    Collect(fn(&[&[Value]], &Args) -> Result<Value>),
    /// Likewise, but the last argument is written in WITHIN GROUP and orders the rows.
    WithinGroup(fn(&ordered_set::Ranked, &Args) -> Result<Value>),
    /// It has no body. The binder writes it with other aggregates, as its [`BasicAggregate`] says.
    Derived,
}

#[derive(Clone, Copy, Debug)]
pub struct Fold {
    /// The state's type, given the arguments'.
    state: fn(&[Type]) -> Type,
    /// The state of one row.
    start: fn(&Args) -> Result<Value>,
    /// Adds many rows to the states of their groups, and gives true, if it has a faster way to.
    add_batch: fn(&mut [Value], &Batch) -> Result<bool>,
    /// Adds one row to a state. It is needed only where that rounds differently from merging the
    /// row's own state.
    step: Option<fn(Value, &Args) -> Result<Value>>,
    merge: fn(Value, Value, &Args) -> Result<Value>,
    finish: fn(Value, &Args) -> Result<Value>,
}

impl Reducer {
    /// A fold whose state is its result so far.
    fn pairwise(merge: fn(Value, Value, &Args) -> Result<Value>) -> Self {
        Self::by_columns(merge, |_, _| Ok(false))
    }

    fn by_columns(
        merge: fn(Value, Value, &Args) -> Result<Value>,
        add_batch: fn(&mut [Value], &Batch) -> Result<bool>,
    ) -> Self {
        Self::Fold(Fold {
            state: |types| types[0].clone(),
            start: |args| Ok(args[0].clone()),
            add_batch,
            step: None,
            merge,
            finish: |state, _| Ok(state),
        })
    }
}

impl Registry {
    fn add_aggregate(&mut self, signature: &str, reducer: Reducer) -> &mut Declarations {
        self.insert(aggregate(signature, reducer))
    }

    fn add_basic(
        &mut self,
        which: BasicAggregate,
        signature: &str,
        reducer: Reducer,
    ) -> &mut Declarations {
        self.add_aggregate(signature, reducer)
            .declare(&[Declaration::Role(FunctionRole::Aggregate(which))])
    }
}

fn aggregate(signature: &str, reducer: Reducer) -> Function {
    Function::with_body(Signature::parse(signature), Body::Aggregate(reducer))
}

/// Any one of a group's values. Only the binder calls it, as PostgreSQL 15 has no such function.
pub fn any_value() -> Function {
    aggregate(
        "any_value(anyelement) -> anyelement",
        Reducer::pairwise(|first, _, _| Ok(first)),
    )
    .declaring(IGNORES_REPEATS)
}

pub(crate) fn register(registry: &mut Registry) {
    use BasicAggregate::{Average, Count, Max, Min, Sum};
    registry.add_basic(Count, "count(any) -> int8", Reducer::Derived);
    registry.add_aggregate(
        "spark first(anyelement) -> anyelement",
        Reducer::pairwise(|first, _, _| Ok(first)),
    );
    registry.add_aggregate(
        "spark last(anyelement) -> anyelement",
        Reducer::pairwise(|_, last, _| Ok(last)),
    );
    registry.add_aggregate(
        "spark collect(anynonarray) -> anyarray",
        Reducer::Collect(|rows, _| {
            Ok(Value::Array(
                rows.iter().map(|row| row[0].clone()).collect(),
            ))
        }),
    );
    registry.add_basic(
        Count,
        "regr_count(float8, float8) -> int8",
        Reducer::Derived,
    );
    for (ty, sum, average) in [
        ("int2", "int8", "numeric"),
        ("int4", "int8", "numeric"),
        ("int8", "numeric", "numeric"),
        ("float4", "float4", "float8"),
    ] {
        registry.add_basic(Sum, &format!("sum({ty}) -> {sum}"), Reducer::Derived);
        registry.add_basic(
            Average,
            &format!("avg({ty}) -> {average}"),
            Reducer::Derived,
        );
    }
    for ty in ["numeric", "float8", "interval"] {
        let reducer = match ty {
            "float8" => Reducer::by_columns(sum, sum_floats),
            _ => Reducer::pairwise(sum),
        };
        let declared = registry.add_basic(Sum, &format!("sum({ty}) -> {ty}"), reducer);
        // The cluster adds in doubles, so it cannot give a partial sum of the other types. Only
        // those are exact, and so the same in any order.
        declared.declare(&[match ty {
            "float8" => Declaration::Partial(Partial::Sum),
            _ => Declaration::IgnoresRowOrder,
        }]);
        registry.add_basic(Average, &format!("avg({ty}) -> {ty}"), Reducer::Derived);
    }
    for ty in [
        "int2",
        "int4",
        "int8",
        "float4",
        "float8",
        "numeric",
        "text",
        "bpchar",
        "date",
        "time",
        "timestamp",
        "timestamptz",
        "interval",
        "inet",
        "oid",
        "anyarray",
    ] {
        registry
            .add_basic(
                Min,
                &format!("min({ty}) -> {ty}"),
                Reducer::pairwise(|old, new, args| {
                    Ok(if old.compare(&new, args.returns).is_lt() {
                        old
                    } else {
                        new
                    })
                }),
            )
            .declare(&[Declaration::Partial(Partial::Min)]);
        registry
            .add_basic(
                Max,
                &format!("max({ty}) -> {ty}"),
                Reducer::pairwise(|old, new, args| {
                    Ok(if old.compare(&new, args.returns).is_gt() {
                        old
                    } else {
                        new
                    })
                }),
            )
            .declare(&[Declaration::Partial(Partial::Max)]);
    }
    for name in ["bool_and", "every"] {
        registry
            .add_aggregate(
                &format!("{name}(bool) -> bool"),
                Reducer::pairwise(|old, new, _| Ok(if old == false.into() { old } else { new })),
            )
            .declare(IGNORES_REPEATS);
    }
    registry
        .add_aggregate(
            "bool_or(bool) -> bool",
            Reducer::pairwise(|old, new, _| Ok(if old == true.into() { old } else { new })),
        )
        .declare(IGNORES_REPEATS);
    for ty in ["int2", "int4", "int8"] {
        registry.add_aggregate(
            &format!("bit_and({ty}) -> {ty}"),
            Reducer::pairwise(|old, new, args| {
                Value::integer(bits(&old) & bits(&new), args.returns)
            }),
        );
        registry.add_aggregate(
            &format!("bit_or({ty}) -> {ty}"),
            Reducer::pairwise(|old, new, args| {
                Value::integer(bits(&old) | bits(&new), args.returns)
            }),
        );
        registry.add_aggregate(
            &format!("bit_xor({ty}) -> {ty}"),
            Reducer::pairwise(|old, new, args| {
                Value::integer(bits(&old) ^ bits(&new), args.returns)
            }),
        );
    }

    let mut collect = |signature: &str, reduce| {
        registry.insert(aggregate(signature, Reducer::Collect(reduce)).called_on_null());
    };
    collect("array_agg(anynonarray) -> anyarray", |rows, _| {
        Ok(Value::Array(
            rows.iter().map(|row| row[0].clone()).collect(),
        ))
    });
    collect("array_agg(anyarray) -> anyarray", |_, _| {
        Err(Error::unsupported("a multidimensional array"))
    });
    collect("string_agg(text, text) -> text", |rows, _| {
        Ok(join(rows, |value| value.as_str().map(str::as_bytes))
            .map(|bytes| String::from_utf8_lossy(&bytes).into_owned())
            .into())
    });
    collect("string_agg(bytea, bytea) -> bytea", |rows, _| {
        Ok(join(rows, |value| match value {
            Value::Bytea(bytes) => Some(bytes),
            _ => None,
        })
        .into())
    });
    collect("json_agg(anyelement) -> json", |rows, args| {
        let separator = if matches!(args.types[0], Type::Record(_) | Type::Array(_)) {
            ", \n "
        } else {
            ", "
        };
        json_array(
            rows.iter().map(|row| (&row[0], &args.types[0])),
            separator,
            args,
        )
    });
    collect("jsonb_agg(anyelement) -> jsonb", jsonb_of_rows);
    for ty in ["json", "jsonb"] {
        collect(
            &format!("{ty}_object_agg(any, any) -> {ty}"),
            |rows, args| json_object(rows.iter().map(|row| (*row, args.types)), " ", args),
        );
    }
    ordered_set::register(registry);
    statistics::register(registry);
    window::register(registry);
}

fn sum(total: Value, more: Value, _: &Args) -> Result<Value> {
    Ok(match (total, more) {
        (Value::Numeric(total), Value::Numeric(more)) => total.add(&more).into(),
        (Value::Interval(total), Value::Interval(more)) => total.checked_add(more)?.into(),
        (Value::Float8(total), Value::Float8(more)) => checked_float(
            total + more,
            total.is_infinite() || more.is_infinite(),
            true,
        )?
        .into(),
        (total, _) => unreachable!("{total:?} has no sum"),
    })
}

fn sum_floats(states: &mut [Value], batch: &Batch) -> Result<bool> {
    let floats = batch.columns[0].as_primitive::<Float64Type>().values();
    let add = |state: &Value, total: Option<f64>, row: usize| {
        let total = total.or_else(|| state.as_f64());
        let total = total.map_or(floats[row], |total| total + floats[row]);
        total.is_finite().then_some(total)
    };
    batch.tally(states, add, |_, total| Ok(total.into()))
}

/// Converts one row at a time, because a tree of all would take many times the memory of its text.
fn jsonb_of_rows(rows: &[&[Value]], args: &Args) -> Result<Value> {
    let mut all = String::from("[");
    for row in rows {
        stopping::check()?;
        let alone = json_array(std::iter::once((&row[0], &args.types[0])), "", args)?;
        let bracketed = alone.as_str().unwrap_or("[]");
        all.push_str(if all.len() > 1 { ", " } else { "" });
        all.push_str(&bracketed[1..bracketed.len() - 1]);
    }
    Ok(Value::Text(all + "]"))
}

fn bits(value: &Value) -> i64 {
    value.as_i64().unwrap_or_default()
}

/// Each value that is not NULL, after its own row's delimiter unless it is the first.
fn join(rows: &[&[Value]], bytes: fn(&Value) -> Option<&[u8]>) -> Option<Vec<u8>> {
    let mut present = rows
        .iter()
        .filter_map(|row| Some((bytes(&row[0])?, bytes(&row[1]).unwrap_or_default())));
    let mut joined = present.next()?.0.to_vec();
    for (value, delimiter) in present {
        joined.extend_from_slice(delimiter);
        joined.extend_from_slice(value);
    }
    Some(joined)
}
