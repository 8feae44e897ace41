//! Sets one path of a JSON document, and leaves the text of every other value as it was.

use std::borrow::Cow;

use elastigres_cluster::json::{Json, JsonKind};

type Members<'a> = Vec<(Cow<'a, str>, Cow<'a, str>)>;

/// The document with `value` at `path`, which it may spell with dotted names. `None` if the path
/// leads through an array, where it would not name one place.
pub(super) fn set(document: &str, path: &str, value: &str) -> Option<String> {
    rewrite(document, path, &mut Some(value))
}

/// The JSON at `path`, if the document has any there.
pub(super) fn get(document: &str, path: &str) -> Option<String> {
    members(document)?
        .into_iter()
        .find_map(|(key, value)| match path.strip_prefix(&*key)? {
            "" => Some(value.into_owned()),
            rest => get(&value, rest.strip_prefix('.')?),
        })
}

/// Removes every spelling of `path`, and puts `value`, unless it is taken, in the first one's place.
fn rewrite(object: &str, path: &str, value: &mut Option<&str>) -> Option<String> {
    let mut kept = Members::new();
    for (key, old) in members(object)? {
        let is_within_path = key
            .strip_prefix(path)
            .is_some_and(|rest| rest.starts_with('.'));
        match path
            .strip_prefix(&*key)
            .and_then(|rest| rest.strip_prefix('.'))
        {
            _ if key == path => {
                kept.extend(value.take().map(|value| (key, value.to_owned().into())))
            }
            _ if is_within_path => {}
            Some(rest) => {
                let inner = rewrite(
                    if matches!(&*old, "null" | "[]") {
                        "{}"
                    } else {
                        &old
                    },
                    rest,
                    value,
                )?;
                kept.push((key, inner.into()));
            }
            None => kept.push((key, old)),
        }
    }
    if value.is_some() {
        kept.push(match path.split_once('.') {
            Some((name, rest)) => (name.into(), rewrite("{}", rest, value)?.into()),
            None => (path.into(), value.take()?.into()),
        });
    }
    let members: Vec<_> = kept
        .iter()
        .map(|(key, value)| format!("{}:{value}", serde_json::Value::from(&**key)))
        .collect();
    Some(format!("{{{}}}", members.join(",")))
}

fn members(object: &str) -> Option<Members<'_>> {
    let mut json = Json::new(object);
    json.shape()
        .ok()
        .filter(|shape| *shape == JsonKind::Object)?;
    json.enter_object().ok()?;
    let mut members = Members::new();
    while let Some(key) = json.key().ok()? {
        members.push((key, json.skip().ok()?.into()));
    }
    Some(members)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_path_changes() {
        let cases = [
            (r#"{"k":1.10,"n":1}"#, "n", r#"{"k":1.10,"n":9}"#),
            (
                r#"{"a.b":1,"a":{"b":2,"c":3}}"#,
                "a.b",
                r#"{"a.b":9,"a":{"c":3}}"#,
            ),
            (r#"{"a.b":1,"ab":2}"#, "a", r#"{"ab":2,"a":9}"#),
            (r#"{"a":null}"#, "a.b.c", r#"{"a":{"b":{"c":9}}}"#),
        ];
        for (document, path, expected) in cases {
            assert_eq!(set(document, path, "9").as_deref(), Some(expected));
            assert_eq!(get(expected, path).as_deref(), Some("9"));
        }
        assert_eq!(set(r#"{"a":[{"b":1}]}"#, "a.b", "9"), None);
    }
}
