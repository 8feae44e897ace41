//! Spark's own functions. Each name starts with `spark `, so only that dialect finds it.

mod cast;
mod dates;
mod html;
mod pattern;
mod text;

pub use cast::lenient_cast;
use elastigres_types::Value;
use serde_json::value::RawValue;

use super::Registry;
use crate::Function;

pub(super) fn register(registry: &mut Registry) {
    dates::register(registry);
    html::register(registry);
    text::register(registry);
    numbers(registry);
    arrays(registry);
}

/// `field_of_each(array of structs, position)`.
pub fn field_of_each() -> Function {
    Function::new("field_of_each(any, int4) -> any", |args| {
        let field = |item: &Value| match item {
            Value::Record(fields) => fields[args.int(1) as usize].clone(),
            _ => Value::Null,
        };
        Ok(args.array(0).iter().map(field).collect::<Vec<_>>())
    })
}

fn numbers(registry: &mut Registry) {
    registry.add("spark unless zero(anyelement) -> anyelement", |args| {
        let is_zero = match &args[0] {
            Value::Numeric(number) => number.is_zero(),
            other => other.as_i64() == Some(0) || other.as_f64() == Some(0.0),
        };
        Ok((!is_zero).then(|| args[0].clone()))
    });
    registry.add("spark remainder(float8, float8) -> float8", |args| {
        Ok((args.float(1) != 0.0).then(|| args.float(0) % args.float(1)))
    });
    registry.add("spark sqrt(float8) -> float8", |args| {
        Ok(args.float(0).sqrt())
    });
    for (name, logarithm) in [
        ("ln", f64::ln as fn(f64) -> f64),
        ("log", f64::ln),
        ("log2", f64::log2),
        ("log10", f64::log10),
    ] {
        registry.add(&format!("spark {name}(float8) -> float8"), move |args| {
            Ok((args.float(0) > 0.0).then(|| logarithm(args.float(0))))
        });
    }
}

/// An array of objects in an index or a file is jsonb, so each function also takes that.
fn arrays(registry: &mut Registry) {
    registry.add_set("spark explode(anyarray) -> anyelement", |args| {
        Ok(args.array(0).to_vec())
    });
    registry.add_set("spark explode(jsonb) -> jsonb", |args| {
        Ok(json_items(args.text(0)))
    });
    registry.add("spark element(anyarray, int4) -> anyelement", |args| {
        Ok(usize::try_from(args.int(1))
            .ok()
            .and_then(|at| args.array(0).get(at).cloned()))
    });
    registry.add("spark element(jsonb, int4) -> jsonb", |args| {
        Ok(usize::try_from(args.int(1))
            .ok()
            .and_then(|at| json_items(args.text(0)).into_iter().nth(at)))
    });
    registry.add("spark member(jsonb, text) -> jsonb", |args| {
        Ok(json_member(args.text(0), args.text(1)))
    });
    registry.add_lax("spark size(anyarray) -> int4", |args| {
        Ok(if args[0].is_null() {
            -1
        } else {
            args.array(0).len() as i32
        })
    });
    registry.add_lax("spark size(jsonb) -> int4", |args| {
        Ok(args
            .optional_text(0)
            .map_or(-1, |json| json_items(json).len() as i32))
    });
    registry.add(
        "spark sort_array(anyarray, bool = true) -> anyarray",
        |args| {
            let mut items = args.array(0).to_vec();
            items.sort_by_cached_key(|item| {
                (!item.is_null()).then(|| item.sort_key(args.element_type(0)))
            });
            if !args.bool(1) {
                items.reverse();
            }
            Ok(items)
        },
    );
}

/// A document may hold one object where others hold a list.
fn json_items(json: &str) -> Vec<Value> {
    let items: Vec<&RawValue> = serde_json::from_str(json)
        .unwrap_or_else(|_| serde_json::from_str(json).into_iter().collect());
    items
        .into_iter()
        .map(|item| json_value(item.get()))
        .collect()
}

fn json_member(json: &str, name: &str) -> Value {
    if json.starts_with('[') {
        let members = json_items(json)
            .into_iter()
            .map(|item| json_member(item.as_str().unwrap_or_default(), name));
        let members: Vec<_> = members
            .map(|member| member.as_str().unwrap_or("null").to_owned())
            .collect();
        return format!("[{}]", members.join(", ")).into();
    }
    let members: std::collections::BTreeMap<String, &RawValue> =
        serde_json::from_str(json).unwrap_or_default();
    let loosely = || {
        members
            .iter()
            .find(|(key, _)| key.eq_ignore_ascii_case(name))
            .map(|(_, value)| value)
    };
    members
        .get(name)
        .or_else(loosely)
        .map_or(Value::Null, |value| json_value(value.get()))
}

fn json_value(json: &str) -> Value {
    (json != "null").then_some(json).into()
}
