//! Functions about types and values themselves.

use elastigres_types::numeric::Rounding;
use elastigres_types::{Numeric, Result, SqlState, Type, Value};

use super::Registry;
use crate::Function;

pub(super) fn register(registry: &mut Registry) {
    registry.add_lax("one row of(anyelement) -> anyelement", |args| {
        Ok(args[0].clone())
    });
    registry.add_lax("num_nulls(any...) -> int4", |args| {
        Ok(args.iter().filter(|value| value.is_null()).count() as i32)
    });
    registry.add_lax("num_nonnulls(any...) -> int4", |args| {
        Ok(args.iter().filter(|value| !value.is_null()).count() as i32)
    });
    registry.insert(
        Function::new("gen_random_uuid() -> uuid", |_| {
            Ok(uuid::Uuid::new_v4().to_string())
        })
        .volatile(),
    );
    registry.add_lax("format_type(oid, int4) -> text", |args| {
        Ok(args
            .optional_int(0)
            .map(|oid| format_type(oid as u32, args.optional_int(1))))
    });
    registry.add("to_regtype(text) -> regtype", |args| {
        match args.text(0).parse::<Type>() {
            Ok(ty) => Ok(Value::regtype(&ty)),
            Err(error) if error.state() == SqlState::UndefinedObject => Ok(Value::Null),
            Err(error) => Err(error),
        }
    });
    registry.add("pg_size_pretty(int8) -> text", |args| {
        pretty_size(&args.int(0).into())
    });
    registry.add("pg_size_pretty(numeric) -> text", |args| {
        pretty_size(args.numeric(0))
    });
}

fn format_type(oid: u32, modifier: Option<i64>) -> String {
    match (Type::from_oid(oid), modifier) {
        (None, _) => if oid == 0 { "-" } else { "???" }.to_owned(),
        // Plain `character` would mean a length of 1.
        (Some(Type::Char(_)), Some(..0)) => "bpchar".to_owned(),
        (Some(ty), _) => ty.with_modifier(modifier.unwrap_or(-1) as i32).to_string(),
    }
}

fn pretty_size(bytes: &Numeric) -> Result<String> {
    if bytes.abs() < (10 * 1024).into() {
        return Ok(format!("{bytes} bytes"));
    }
    let mut halves = bytes.div_to_scale(&512.into(), 0, Rounding::TowardZero)?;
    let mut units = ["kB", "MB", "GB", "TB", "PB"].as_slice();
    while units.len() > 1 && halves.abs() >= (20 * 1024 - 1).into() {
        (halves, units) = (
            halves.div_to_scale(&1024.into(), 0, Rounding::TowardZero)?,
            &units[1..],
        );
    }
    Ok(format!(
        "{} {}",
        halves.div_to_scale(&2.into(), 0, Rounding::HalfAway)?,
        units[0]
    ))
}
