//! Makes changed copies of JSON values.

use elastigres_types::json::{Json, Key, Node, quote};
use elastigres_types::{Result, Value, bail, err};

use super::Registry;
use super::json_read::place;
use crate::Args;
use crate::declaration::Declaration;

/// What to do at the end of a path.
enum Change {
    Delete,
    Set { value: Json, create: bool },
    Insert { value: Json, after: bool },
}

pub(super) fn register(registry: &mut Registry) {
    registry
        .add("||(jsonb, jsonb) -> jsonb", |args| {
            let items = |json| match json {
                Json::Array(items) => items,
                other => vec![other],
            };
            Ok(match (json(args, 0)?, json(args, 1)?) {
                (Json::Object(left), Json::Object(right)) => {
                    Json::Object(left.into_iter().chain(right).collect())
                }
                (left, right) => Json::Array([items(left), items(right)].concat()),
            })
        })
        .declare(&[Declaration::CannotFail]);
    registry.add("-(jsonb, text) -> jsonb", |args| {
        without_keys(json(args, 0)?, &args[1..])
    });
    registry.add("-(jsonb, text[]) -> jsonb", |args| {
        without_keys(json(args, 0)?, args.array(1))
    });
    registry.add("-(jsonb, int4) -> jsonb", |args| match json(args, 0)? {
        Json::Object(_) => bail!(
            InvalidParameterValue,
            "cannot delete from object using integer index"
        ),
        json => changed(json, &[args.int(1).to_string().into()], Change::Delete),
    });
    registry.add("#-(jsonb, text[]) -> jsonb", |args| {
        changed(json(args, 0)?, args.array(1), Change::Delete)
    });
    registry.add(
        "jsonb_set(jsonb_in jsonb, path text[], replacement jsonb, \
         create_if_missing bool = true) -> jsonb",
        |args| {
            changed(
                json(args, 0)?,
                args.array(1),
                Change::Set {
                    value: json(args, 2)?,
                    create: args.bool(3),
                },
            )
        },
    );
    registry.add(
        "jsonb_insert(jsonb_in jsonb, path text[], replacement jsonb, \
         insert_after bool = false) -> jsonb",
        |args| {
            changed(
                json(args, 0)?,
                args.array(1),
                Change::Insert {
                    value: json(args, 2)?,
                    after: args.bool(3),
                },
            )
        },
    );
    registry.add("json_strip_nulls(json) -> json", |args| {
        json(args, 0).and_then(|_| without_nulls(args.text(0)))
    });
    registry.add("jsonb_strip_nulls(jsonb) -> jsonb", |args| {
        Json::parse(&without_nulls(args.text(0))?)
    });
}

fn json(args: &Args, index: usize) -> Result<Json> {
    Json::parse(args.text(index))
}

fn without_keys(mut json: Json, keys: &[Value]) -> Result<Json> {
    let is_listed = |name: &str| keys.iter().any(|key| key.as_str() == Some(name));
    match &mut json {
        Json::Object(members) => members.retain(|key, _| !is_listed(key.as_str())),
        Json::Array(items) => {
            items.retain(|item| !matches!(item, Json::String(text) if is_listed(text)))
        }
        _ => bail!(InvalidParameterValue, "cannot delete from scalar"),
    }
    Ok(json)
}

fn without_nulls(json: &str) -> Result<String> {
    Ok(match Node::parse(json)? {
        Node::Array(items) => format!(
            "[{}]",
            items
                .into_iter()
                .map(without_nulls)
                .collect::<Result<Vec<_>>>()?
                .join(",")
        ),
        Node::Object(members) => {
            let kept = members
                .into_iter()
                .filter(|(_, value)| *value != "null")
                .map(|(key, value)| Ok(format!("{}:{}", quote(&key), without_nulls(value)?)));
            format!("{{{}}}", kept.collect::<Result<Vec<_>>>()?.join(","))
        }
        _ => json.trim_ascii().to_owned(),
    })
}

fn changed(mut json: Json, path: &[Value], change: Change) -> Result<Json> {
    if !matches!(json, Json::Array(_) | Json::Object(_)) {
        bail!(InvalidParameterValue, "cannot change a path in a scalar");
    }
    if !(matches!(change, Change::Delete) && json == Json::Array(Vec::new())) {
        change_at(&mut json, path, 0, change)?;
    }
    // Read again, since the result may be nested too deeply.
    Json::parse(&json.to_string())
}

fn change_at(json: &mut Json, path: &[Value], depth: usize, change: Change) -> Result<()> {
    let Some(step) = path.get(depth) else {
        return Ok(());
    };
    let step = step.as_str().ok_or_else(|| {
        err!(
            NullValueNotAllowed,
            "path element at position {} is null",
            depth + 1
        )
    })?;
    let is_last = depth + 1 == path.len();
    match json {
        Json::Object(members) => match (members.get_mut(&Key::new(step)), change) {
            (Some(inner), change) if !is_last => return change_at(inner, path, depth + 1, change),
            (Some(_), Change::Delete) => drop(members.remove(&Key::new(step))),
            (Some(old), Change::Set { value, .. }) => *old = value,
            (Some(_), Change::Insert { .. }) => {
                return Err(err!(InvalidParameterValue, "cannot replace existing key")
                    .with_hint("Try using the function jsonb_set to replace key value."));
            }
            (
                None,
                Change::Set {
                    value,
                    create: true,
                }
                | Change::Insert { value, .. },
            ) if is_last => drop(members.insert(Key::new(step), value)),
            (None, _) => {}
        },
        Json::Array(items) => {
            let index: i32 = step.parse().map_err(|_| {
                err!(
                    InvalidTextRepresentation,
                    "path element at position {} is not an integer: \"{step}\"",
                    depth + 1
                )
            })?;
            match (place(index.into(), items.len()), change) {
                (Some(place), change) if !is_last => {
                    return change_at(&mut items[place], path, depth + 1, change);
                }
                (Some(place), Change::Delete) => drop(items.remove(place)),
                (Some(place), Change::Set { value, .. }) => items[place] = value,
                (Some(place), Change::Insert { value, after }) => {
                    items.insert(place + usize::from(after), value)
                }
                (
                    None,
                    Change::Set {
                        value,
                        create: true,
                    }
                    | Change::Insert { value, .. },
                ) if is_last => items.insert(if index < 0 { 0 } else { items.len() }, value),
                (None, _) => {}
            }
        }
        _ => {}
    }
    Ok(())
}
