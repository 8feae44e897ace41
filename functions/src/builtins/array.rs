//! Operators and functions on arrays.

use elastigres_types::{Error, Result, Type, Value, bail, stopping};

use super::{Registry, check_size};
use crate::declaration::{ClusterQuery, Containment, Declaration};
use crate::{Args, Function};

pub(super) fn register(registry: &mut Registry) {
    register_shape(registry);
    register_search(registry);
    registry
        .add_lax(
            "array_cat(anycompatiblearray, anycompatiblearray) -> anycompatiblearray",
            |args| {
                Ok(args
                    .iter()
                    .any(|array| !array.is_null())
                    .then(|| [args.array(0), args.array(1)].concat()))
            },
        )
        .declare(&[Declaration::CannotFail]);
    registry
        .add_lax(
            "array_append(anycompatiblearray, anycompatible) -> anycompatiblearray",
            |args| Ok([args.array(0), &args[1..]].concat()),
        )
        .declare(&[Declaration::CannotFail]);
    registry
        .add_lax(
            "array_prepend(anycompatible, anycompatiblearray) -> anycompatiblearray",
            |args| Ok([&args[..1], args.array(1)].concat()),
        )
        .declare(&[Declaration::CannotFail]);
    for name in ["array_cat", "array_append", "array_prepend"] {
        registry.alias("||", name);
    }
    registry.add("array_to_string(anyarray, text) -> text", |args| {
        Ok(joined(args))
    });
    registry.add_lax("array_to_string(anyarray, text, text) -> text", |args| {
        Ok((!args[0].is_null() && !args[1].is_null()).then(|| joined(args)))
    });
    registry.add_lax(
        "array_fill(anynonarray, int4[]) -> anyarray",
        |args| match args.array(1) {
            [] if !args[1].is_null() => Ok(Vec::new()),
            [Value::Int4(count @ 0..)] => check_size((*count).into(), size_of::<Value>())
                .map(|()| vec![args[0].clone(); *count as usize]),
            [Value::Int4(_)] => bail!(
                ProgramLimitExceeded,
                "array size exceeds the maximum allowed"
            ),
            [] | [_] => bail!(
                NullValueNotAllowed,
                "dimension array or low bound array cannot be null"
            ),
            _ => Err(Error::unsupported("a multidimensional array")),
        },
    );
    registry.add("trim_array(anyarray, int4) -> anyarray", |args| {
        let items = args.array(0);
        match usize::try_from(args.int(1))
            .ok()
            .and_then(|trimmed| items.len().checked_sub(trimmed))
        {
            Some(kept) => Ok(items[..kept].to_vec()),
            None => bail!(
                ArraySubscriptError,
                "number of elements to trim must be between 0 and {}",
                items.len()
            ),
        }
    });
    registry.add_set("unnest(anyarray) -> anyelement", |args| {
        Ok(args.array(0).to_vec())
    });
    registry.add_set(
        "_pg_expandarray(anyarray) -> (x anyelement, n int4)",
        |args| {
            Ok(args
                .array(0)
                .iter()
                .zip(1..)
                .map(|(item, number)| Value::Record(vec![item.clone(), Value::Int4(number)]))
                .collect())
        },
    );
}

fn register_shape(registry: &mut Registry) {
    registry.add("array element(anyarray, int4) -> anyelement", |args| {
        Ok(usize::try_from(args.int(1) - i64::from(first_index(args)))
            .ok()
            .and_then(|index| args.array(0).get(index))
            .cloned())
    });
    registry.add("array slice(anyarray, int4, int4) -> anyarray", |args| {
        let within = args
            .array(0)
            .iter()
            .zip(first_index(args)..)
            .filter(|(_, index)| (args.int(1)..=args.int(2)).contains(&i64::from(*index)));
        Ok(within.map(|(item, _)| item.clone()).collect::<Vec<_>>())
    });
    registry.add("cardinality(anyarray) -> int4", |args| {
        Ok(args.array(0).len() as i32)
    });
    registry.add("array_ndims(anyarray) -> int4", |args| {
        Ok(bounds(args).map(|_| 1))
    });
    registry.add("array_dims(anyarray) -> text", |args| {
        Ok(bounds(args).map(|(first, last)| format!("[{first}:{last}]")))
    });
    registry.add("array_length(anyarray, int4) -> int4", |args| {
        Ok(bounds(args).map(|(first, last)| last - first + 1))
    });
    registry.add("array_lower(anyarray, int4) -> int4", |args| {
        Ok(bounds(args).map(|(first, _)| first))
    });
    registry.add("array_upper(anyarray, int4) -> int4", |args| {
        Ok(bounds(args).map(|(_, last)| last))
    });
    registry.add_set(
        "generate_subscripts(anyarray, int4, bool = false) -> int4",
        |args| {
            let indexes = bounds(args)
                .into_iter()
                .flat_map(|(first, last)| first..=last)
                .map(Value::Int4);
            Ok(if args.bool(2) {
                indexes.rev().collect()
            } else {
                indexes.collect()
            })
        },
    );
}

fn register_search(registry: &mut Registry) {
    registry
        .add("@>(anyarray, anyarray) -> bool", |args| {
            Ok(!has_item(args, 1, false)?)
        })
        .declare(&[
            Declaration::CannotFail,
            Declaration::ClusterQuery(ClusterQuery::Containment(Containment::Contains)),
        ]);
    registry
        .add("<@(anyarray, anyarray) -> bool", |args| {
            Ok(!has_item(args, 0, false)?)
        })
        .declare(&[
            Declaration::CannotFail,
            Declaration::ClusterQuery(ClusterQuery::Containment(Containment::ContainedIn)),
        ]);
    registry
        .add("&&(anyarray, anyarray) -> bool", |args| {
            has_item(args, 1, true)
        })
        .declare(&[
            Declaration::CannotFail,
            Declaration::ClusterQuery(ClusterQuery::Containment(Containment::Overlaps)),
        ]);
    let mut add = |signature, body: fn(&Args) -> Result<Value>| {
        registry.insert(
            Function::new(signature, move |args| {
                if args[0].is_null() {
                    Ok(Value::Null)
                } else {
                    body(args)
                }
            })
            .called_on_null(),
        );
    };
    add(
        "array_position(anycompatiblearray, anycompatible, int4 = 1) -> int4",
        |args| match args.optional_int(2) {
            Some(from) => Ok(positions(args)
                .find(|position| i64::from(*position) >= from)
                .into()),
            None => bail!(NullValueNotAllowed, "initial position must not be null"),
        },
    );
    add(
        "array_positions(anycompatiblearray, anycompatible) -> int4[]",
        |args| Ok(Value::Array(positions(args).map(Value::Int4).collect())),
    );
    add(
        "array_remove(anycompatiblearray, anycompatible) -> anycompatiblearray",
        |args| {
            Ok(Value::Array(
                args.array(0)
                    .iter()
                    .filter(|item| !is_sought(args, item))
                    .cloned()
                    .collect(),
            ))
        },
    );
    add(
        "array_replace(anycompatiblearray, anycompatible, anycompatible) -> anycompatiblearray",
        |args| {
            Ok(Value::Array(
                args.array(0)
                    .iter()
                    .map(|item| {
                        if is_sought(args, item) {
                            &args[2]
                        } else {
                            item
                        }
                    })
                    .cloned()
                    .collect(),
            ))
        },
    );
}

/// The catalogs' vectors are numbered from 0.
fn first_index(args: &Args) -> i32 {
    matches!(args.types[0], Type::Array(_)).into()
}

/// The first and last index, unless the array is empty or the dimension asked for is not the first.
fn bounds(args: &Args) -> Option<(i32, i32)> {
    let (first, count) = (first_index(args), args.array(0).len() as i32);
    (count > 0 && args.optional_int(1).is_none_or(|dimension| dimension == 1))
        .then_some((first, first + count - 1))
}

/// Whether one of two arrays has an item that the other holds, or one that it lacks.
fn has_item(args: &Args, array: usize, is_held: bool) -> Result<bool> {
    for item in args.array(array) {
        stopping::check()?;
        if holds(args, 1 - array, item) == is_held {
            return Ok(true);
        }
    }
    Ok(false)
}

fn holds(args: &Args, array: usize, wanted: &Value) -> bool {
    !wanted.is_null()
        && args
            .array(array)
            .iter()
            .any(|item| item.compare(wanted, args.element_type(array)).is_eq())
}

/// Whether an element is the second argument, where NULL is NULL.
fn is_sought(args: &Args, item: &Value) -> bool {
    item.compare(&args[1], args.element_type(0)).is_eq()
}

fn positions<'a>(args: &'a Args) -> impl Iterator<Item = i32> + 'a {
    args.array(0)
        .iter()
        .zip(1..)
        .filter(|(item, _)| is_sought(args, item))
        .map(|(_, position)| position)
}

fn joined(args: &Args) -> String {
    let printed = |item: &Value| {
        if item.is_null() {
            args.optional_text(2).map(str::to_owned)
        } else {
            Some(item.to_text(args.element_type(0), args.zone))
        }
    };
    args.array(0)
        .iter()
        .filter_map(printed)
        .collect::<Vec<_>>()
        .join(args.text(1))
}
