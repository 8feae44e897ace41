//! Makes JSON of SQL values.

use elastigres_types::json::{Node, quote};
use elastigres_types::{Result, Type, Value, bail, canonical_jsonb, err};

use super::Registry;
use crate::Args;
use crate::cast::{Coercion, convert};
use crate::declaration::Declaration;

pub(super) fn register(registry: &mut Registry) {
    let to_json = |args: &Args| finish(args[0].to_json(&args.types[0], args.zone), args);
    registry
        .add("array_to_json(anyarray) -> json", to_json)
        .declare(&[Declaration::CannotFail]);
    registry.add("row_to_json(anyelement) -> json", move |args| {
        match args.types[0] {
            Type::Record(_) => to_json(args),
            _ => bail!(
                UndefinedFunction,
                "function row_to_json({}) does not exist",
                args.types[0]
            ),
        }
    });
    for ty in ["json", "jsonb"] {
        registry
            .add(&format!("to_{ty}(anyelement) -> {ty}"), to_json)
            .declare(&[Declaration::CannotFail]);
        for parameters in ["", "any..."] {
            registry
                .add_lax(&format!("{ty}_build_array({parameters}) -> {ty}"), |args| {
                    json_array(args.iter().zip(args.types), ", ", args)
                })
                .declare(&[Declaration::CannotFail]);
            registry
                .add_lax(
                    &format!("{ty}_build_object({parameters}) -> {ty}"),
                    |args| {
                        if !args.len().is_multiple_of(2) {
                            return Err(err!(
                                InvalidParameterValue,
                                "argument list must have even number of elements"
                            )
                            .with_hint(
                                "The arguments must consist of alternating keys and values.",
                            ));
                        }
                        json_object(args.chunks(2).zip(args.types.chunks(2)), "", args)
                    },
                )
                .declare(&[Declaration::CannotFailWithConstantKeys]);
        }
        const TEXTS: &[Type] = &[Type::Text, Type::Text];
        registry.add(&format!("{ty}_object(text[]) -> {ty}"), |args| {
            match args.array(0).len() % 2 {
                0 => json_object(args.array(0).chunks(2).map(|pair| (pair, TEXTS)), "", args),
                _ => bail!(
                    ArraySubscriptError,
                    "array must have even number of elements"
                ),
            }
        });
        registry.add(&format!("{ty}_object(text[], text[]) -> {ty}"), |args| {
            if args.array(0).len() != args.array(1).len() {
                bail!(ArraySubscriptError, "mismatched array dimensions");
            }
            let pairs: Vec<_> = args
                .array(0)
                .iter()
                .zip(args.array(1))
                .map(|(key, value)| [key.clone(), value.clone()])
                .collect();
            json_object(pairs.iter().map(|pair| (&pair[..], TEXTS)), "", args)
        });
        registry.add(&format!("{ty}_to_record({ty}) -> record"), |args| {
            record(args.text(0), args.returns, args)
        });
        registry.add_set(
            &format!("{ty}_to_recordset({ty}) -> record"),
            |args| match Node::parse(args.text(0))? {
                Node::Array(items) => items
                    .into_iter()
                    .map(|item| record(item, args.returns, args))
                    .collect(),
                _ => bail!(
                    InvalidParameterValue,
                    "cannot make a set of records from a non-array"
                ),
            },
        );
    }
}

/// The text as a value of the function's result type.
fn finish(json: String, args: &Args) -> Result<Value> {
    Ok(if *args.returns == Type::Jsonb {
        canonical_jsonb(&json)?
    } else {
        json
    }
    .into())
}

pub(crate) fn json_array<'v>(
    items: impl Iterator<Item = (&'v Value, &'v Type)>,
    separator: &str,
    args: &Args,
) -> Result<Value> {
    let mut json = String::new();
    for (item, ty) in items {
        json.push_str(if json.is_empty() {
            ""
        } else if item.is_null() {
            ", "
        } else {
            separator
        });
        json.push_str(&item.to_json(ty, args.zone));
    }
    finish(format!("[{json}]"), args)
}

/// Each member is a key and a value, with their types.
pub(crate) fn json_object<'v>(
    members: impl Iterator<Item = (&'v [Value], &'v [Type])>,
    padding: &str,
    args: &Args,
) -> Result<Value> {
    let member = |(pair, types): (&[Value], &[Type])| {
        if pair[0].is_null() {
            let state = if *args.returns == Type::Jsonb {
                elastigres_types::SqlState::InvalidParameterValue
            } else {
                elastigres_types::SqlState::NullValueNotAllowed
            };
            return Err(elastigres_types::Error::new(
                state,
                "null value not allowed for object key",
            ));
        }
        if matches!(
            types[0],
            Type::Array(_) | Type::Record(_) | Type::Json | Type::Jsonb
        ) {
            bail!(
                InvalidParameterValue,
                "key value must be scalar, not array, composite, or json"
            );
        }
        let key = pair[0].to_json(&types[0], args.zone);
        Ok(format!(
            "{} : {}",
            if key.starts_with('"') {
                key
            } else {
                quote(&key)
            },
            pair[1].to_json(&types[1], args.zone)
        ))
    };
    finish(
        format!(
            "{{{padding}{}{padding}}}",
            members.map(member).collect::<Result<Vec<_>>>()?.join(", ")
        ),
        args,
    )
}

fn record(json: &str, ty: &Type, args: &Args) -> Result<Value> {
    let (Node::Object(members), Type::Record(columns)) = (Node::parse(json)?, ty) else {
        bail!(
            InvalidParameterValue,
            "cannot make a record from a non-object"
        )
    };
    let field = |column: &elastigres_types::Column| {
        members
            .iter()
            .rfind(|(key, _)| *key == column.name)
            .map_or(Ok(Value::Null), |(_, json)| {
                from_json(json, &column.ty, args)
            })
    };
    columns
        .iter()
        .map(field)
        .collect::<Result<_>>()
        .map(Value::Record)
}

fn from_json(json: &str, ty: &Type, args: &Args) -> Result<Value> {
    let parse = |text: &str| {
        convert(
            text.into(),
            &Type::Unknown,
            ty,
            Coercion::Assignment,
            args.zone,
        )
    };
    match (Node::parse(json)?, ty) {
        (Node::Null, _) => Ok(Value::Null),
        (_, Type::Json | Type::Jsonb) => parse(json),
        (Node::Array(items), Type::Array(element)) => items
            .into_iter()
            .map(|item| from_json(item, element, args))
            .collect::<Result<_>>()
            .map(Value::Array),
        (Node::String(text), _) => parse(&text),
        _ => parse(json),
    }
}
