//! Reads parts of JSON values, and tests them.

use elastigres_types::json::{Json, Node};
use elastigres_types::{Result, Type, Value, bail};

use super::Registry;
use crate::declaration::{ClusterQuery, Containment, Declaration};
use crate::{Args, Function, kernels};

pub(super) fn register(registry: &mut Registry) {
    for ty in ["json", "jsonb"] {
        for (result, arrow, suffix) in [(ty, ">", ""), ("text", ">>", "_text")] {
            for key in ["text", "int4"] {
                let signature = format!("-{arrow}({ty}, {key}) -> {result}");
                let mut function =
                    Function::new(&signature, |args| part(child(args)?, args.returns));
                if (ty, key) == ("jsonb", "text") {
                    function = function.vectorised(|args| {
                        kernels::json::members(args, |json| part(Some(json), &args.call.returns))
                    });
                }
                registry
                    .insert(function)
                    .declare(&[Declaration::CannotFail]);
            }
            registry.add(&format!("#{arrow}({ty}, text[]) -> {result}"), |args| {
                part(at_path(args.text(0), args.array(1))?, args.returns)
            });
            registry.add(
                &format!("{ty}_extract_path{suffix}({ty}, text...) -> {result}"),
                |args| part(at_path(args.text(0), &args[1..])?, args.returns),
            );
            registry.add_set(
                &format!("{ty}_array_elements{suffix}({ty}) -> value {result}"),
                |args| {
                    elements(args, "extract elements from")?
                        .into_iter()
                        .map(|item| part(Some(item), args.returns))
                        .collect()
                },
            );
            let value_type = Type::from_typname(result).unwrap_or(Type::Text);
            registry.add_set(
                &format!("{ty}_each{suffix}({ty}) -> (key text, value {result})"),
                move |args| {
                    members(args)?
                        .into_iter()
                        .map(|(key, value)| {
                            Ok(Value::Record(vec![
                                key.into(),
                                part(Some(value), &value_type)?,
                            ]))
                        })
                        .collect()
                },
            );
        }
        registry.add_set(&format!("{ty}_object_keys({ty}) -> text"), |args| {
            Ok(members(args)?
                .into_iter()
                .map(|(key, _)| key.into())
                .collect())
        });
        registry.add(&format!("{ty}_array_length({ty}) -> int4"), |args| {
            Ok(elements(args, "get array length of")?.len() as i32)
        });
        registry.add(&format!("{ty}_typeof({ty}) -> text"), |args| {
            Ok(Node::parse(args.text(0))?.kind())
        });
    }
    registry
        .add("@>(jsonb, jsonb) -> bool", |args| {
            Ok(contains(
                &Json::parse(args.text(0))?,
                &Json::parse(args.text(1))?,
            ))
        })
        .declare(&[
            Declaration::CannotFail,
            Declaration::ClusterQuery(ClusterQuery::Containment(Containment::Contains)),
        ]);
    registry
        .add("<@(jsonb, jsonb) -> bool", |args| {
            Ok(contains(
                &Json::parse(args.text(1))?,
                &Json::parse(args.text(0))?,
            ))
        })
        .declare(&[
            Declaration::CannotFail,
            Declaration::ClusterQuery(ClusterQuery::Containment(Containment::ContainedIn)),
        ]);
    registry.add("?(jsonb, text) -> bool", |args| {
        Ok(keys(args)?.contains(&args[1]))
    });
    registry.add("?|(jsonb, text[]) -> bool", |args| {
        keys(args).map(|keys| args.array(1).iter().any(|key| keys.contains(key)))
    });
    registry.add("?&(jsonb, text[]) -> bool", |args| {
        keys(args).map(|keys| {
            args.array(1)
                .iter()
                .all(|key| key.is_null() || keys.contains(key))
        })
    });
    for (alias, name) in [
        ("jsonb_exists", "?"),
        ("jsonb_exists_any", "?|"),
        ("jsonb_exists_all", "?&"),
    ] {
        registry.alias(alias, name);
    }
    registry.add("jsonb_pretty(jsonb) -> text", |args| {
        pretty(args.text(0), 0)
    });
}

/// A part of a JSON text, as JSON or as the text that it stands for.
fn part(json: Option<&str>, ty: &Type) -> Result<Value> {
    Ok(match json {
        Some("null") if *ty == Type::Text => Value::Null,
        Some(json) if *ty == Type::Text && json.starts_with('"') => match Node::parse(json)? {
            Node::String(text) => text.into(),
            _ => json.into(),
        },
        _ => json.into(),
    })
}

/// The place that an index means; a negative one counts from the end.
pub(super) fn place(index: i64, length: usize) -> Option<usize> {
    usize::try_from(if index < 0 {
        index + length as i64
    } else {
        index
    })
    .ok()
    .filter(|place| *place < length)
}

fn step<'j>(node: Node<'j>, key: Option<&str>, index: Option<i64>) -> Option<&'j str> {
    match node {
        Node::Object(members) => members
            .into_iter()
            .rfind(|(name, _)| Some(name.as_str()) == key)
            .map(|(_, value)| value),
        Node::Array(items) => place(index?, items.len()).map(|place| items[place]),
        _ => None,
    }
}

fn child<'a>(args: &'a Args) -> Result<Option<&'a str>> {
    Ok(match Node::parse(args.text(0))? {
        node @ (Node::Object(_) | Node::Array(_)) => step(node, args[1].as_str(), args[1].as_i64()),
        // PostgreSQL stores a jsonb scalar as an array of one element, so the indexes 0 and -1 find
        // it.
        _ => matches!(args[1].as_i64(), Some(0 | -1))
            .then(|| args.text(0))
            .filter(|_| args.types[0] == Type::Jsonb),
    })
}

fn at_path<'j>(json: &'j str, path: &[Value]) -> Result<Option<&'j str>> {
    let mut json = json.trim_ascii();
    for key in path {
        let key = key.as_str();
        match step(
            Node::parse(json)?,
            key,
            key.and_then(|key| key.parse::<i32>().ok()).map(i64::from),
        ) {
            Some(inner) => json = inner,
            None => return Ok(None),
        }
    }
    Ok(Some(json))
}

fn elements<'a>(args: &'a Args, action: &str) -> Result<Vec<&'a str>> {
    match Node::parse(args.text(0))? {
        Node::Array(items) => Ok(items),
        Node::Object(_) => bail!(InvalidParameterValue, "cannot {action} an object"),
        _ => bail!(InvalidParameterValue, "cannot {action} a scalar"),
    }
}

fn members<'a>(args: &'a Args) -> Result<Vec<(String, &'a str)>> {
    match Node::parse(args.text(0))? {
        Node::Object(members) => Ok(members),
        other => bail!(
            InvalidParameterValue,
            "cannot list the members of a JSON {}, which is not an object",
            other.kind()
        ),
    }
}

/// What `?` looks among: an object's keys, an array's strings, or a string itself.
fn keys(args: &Args) -> Result<Vec<Value>> {
    match Node::parse(args.text(0))? {
        Node::Object(members) => Ok(members.into_iter().map(|(key, _)| key.into()).collect()),
        Node::Array(items) => items
            .into_iter()
            .filter(|item| item.starts_with('"'))
            .map(|item| part(Some(item), &Type::Text))
            .collect(),
        Node::String(text) => Ok(vec![text.into()]),
        _ => Ok(Vec::new()),
    }
}

/// At the top, and only there, an array also contains a bare scalar.
fn contains(outer: &Json, inner: &Json) -> bool {
    match (outer, inner) {
        (Json::Array(items), scalar) if !matches!(scalar, Json::Array(_) | Json::Object(_)) => {
            items.contains(scalar)
        }
        _ => contains_nested(outer, inner),
    }
}

fn contains_nested(outer: &Json, inner: &Json) -> bool {
    match (outer, inner) {
        (Json::Object(members), Json::Object(wanted)) => wanted.iter().all(|(key, wanted)| {
            members
                .get(key)
                .is_some_and(|value| contains_nested(value, wanted))
        }),
        (Json::Array(items), Json::Array(wanted)) => wanted
            .iter()
            .all(|wanted| items.iter().any(|item| contains_nested(item, wanted))),
        _ => outer == inner,
    }
}

fn pretty(json: &str, depth: usize) -> Result<String> {
    let (brackets, children): (_, Vec<(String, &str)>) = match Node::parse(json)? {
        Node::Array(items) => (
            ['[', ']'],
            items
                .into_iter()
                .map(|item| (String::new(), item))
                .collect(),
        ),
        Node::Object(members) => (
            ['{', '}'],
            members
                .into_iter()
                .map(|(key, value)| (elastigres_types::json::quote(&key) + ": ", value))
                .collect(),
        ),
        _ => return Ok(json.to_owned()),
    };
    let indent = "    ".repeat(depth);
    let lines = children.into_iter().map(|(label, child)| {
        Ok(format!(
            "\n{indent}    {label}{}",
            pretty(child, depth + 1)?
        ))
    });
    Ok(format!(
        "{}{}\n{indent}{}",
        brackets[0],
        lines.collect::<Result<Vec<_>>>()?.join(","),
        brackets[1]
    ))
}
