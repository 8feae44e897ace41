//! HOCON, and so also JSON, as a tree that knows the line of each value.
//!
//! The HOCON crates keep no lines, and fall back on the environment for a substitution.

mod object;
mod parse;
mod resolve;

use std::path::Path;

use elastigres_types::Result;
pub(crate) use object::Object;

use crate::place::Place;

#[derive(Clone)]
pub(crate) struct Node {
    pub place: Place,
    pub value: Value,
}

#[derive(Clone)]
pub(crate) enum Value {
    Null,
    Quoted(String),
    /// A word, a number or a flag.
    Bare(String),
    List(Vec<Node>),
    Object(Vec<(String, Node)>),
    // The remaining variants exist only until the tree is resolved.
    Reference {
        path: Vec<String>,
        is_optional: bool,
    },
    /// Values written side by side, to be concatenated.
    Joined(Vec<Node>),
    /// An earlier and a later value of one key.
    Overlaid(Box<[Node; 2]>),
}

pub(crate) fn read(path: &Path, text: &str) -> Result<Node> {
    resolve::resolve(&parse::parse(path, text, 0)?)
}

impl Node {
    pub(crate) fn get(&self, key: &str) -> Option<&Self> {
        let Value::Object(members) = &self.value else {
            return None;
        };
        members
            .iter()
            .find(|(name, _)| name == key)
            .map(|(_, node)| node)
    }

    pub(crate) fn to_json(&self) -> serde_json::Value {
        match &self.value {
            Value::Quoted(text) => text.as_str().into(),
            Value::Bare(text) => {
                serde_json::from_str(text).unwrap_or_else(|_| text.as_str().into())
            }
            Value::List(items) => items.iter().map(Self::to_json).collect(),
            Value::Object(members) => members
                .iter()
                .map(|(key, node)| (key.as_str(), node.to_json()))
                .collect(),
            _ => serde_json::Value::Null,
        }
    }

    fn is_unresolved(&self) -> bool {
        matches!(
            self.value,
            Value::Reference { .. } | Value::Joined(_) | Value::Overlaid(_)
        )
    }

    /// Applies a later value of the same key: objects merge, and anything else is replaced.
    fn overlay(&mut self, later: Self) {
        let must_wait = later.is_unresolved()
            || (self.is_unresolved() && matches!(later.value, Value::Object(_)));
        match (&mut self.value, later.value) {
            (Value::Object(members), Value::Object(others)) => others
                .into_iter()
                .for_each(|(key, node)| put(members, key, node)),
            (_, value) => {
                let later = Self {
                    value,
                    place: later.place,
                };
                *self = if must_wait {
                    Self {
                        place: later.place.clone(),
                        value: Value::Overlaid(Box::new([self.clone(), later])),
                    }
                } else {
                    later
                };
            }
        }
    }
}

fn put(members: &mut Vec<(String, Node)>, key: String, node: Node) {
    match members.iter_mut().find(|(name, _)| *name == key) {
        Some((_, earlier)) => earlier.overlay(node),
        None => members.push((key, node)),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    fn read(text: &str) -> Result<serde_json::Value, String> {
        super::read("job.conf".as_ref(), text)
            .map(|tree| tree.to_json())
            .map_err(|error| error.to_string())
    }

    #[test]
    fn reads_the_forms_of_hocon() {
        for (text, expected) in [
            (
                r#"{"a": [1, 2.5, true, null], "b": "\u00e9\n"}"#,
                json!({"a": [1, 2.5, true, null], "b": "é\n"}),
            ),
            (
                "a.b = x y # note\na { c: 1, }\n\"d.e\" = [1\n2,]\n// note",
                json!({"a": {"b": "x y", "c": 1}, "d.e": [1, 2]}),
            ),
            (
                "s = \"\"\"a \"b\"\n ${x}\"\"\"\"",
                json!({"s": "a \"b\"\n ${x}\""}),
            ),
            (
                "h = db\nu = \"x://\"${h}\"/\"${p.q}\np.q = 5\no = ${?HOME}",
                json!({"h": "db", "u": "x://db/5", "p": {"q": 5}}),
            ),
            (
                "a { x = 1, y = 2 }\nb = ${a} { y = 3 }\nc = ${b.x}\nb.z = 4",
                json!({"a": {"x": 1, "y": 2}, "b": {"x": 1, "y": 3, "z": 4}, "c": 1}),
            ),
            (
                "l = [1]\nl += 2\nm = ${l} [3]\nn = 1\nn = ${?absent}",
                json!({"l": [1, 2], "m": [1, 2, 3], "n": 1}),
            ),
        ] {
            assert_eq!(read(text), Ok(expected), "{text}");
        }
    }

    #[test]
    fn a_mistake_names_its_line_and_key() {
        for (text, expected) in [
            ("a {\n b = ${HOME}\n}", "line 2, key a.b: ${HOME}"),
            ("a = ${b}\nb = ${a}", "refer to each other"),
            (
                "a {\n b = \"open\n}",
                "line 2, key a.b: a string is not closed",
            ),
            ("a = [\n1,\n", "line 3, key a: a [ is not closed"),
            ("\n\nurl = jdbc:mysql://x", "line 3, key url"),
            (&"a{".repeat(500), "nested too deeply"),
        ] {
            assert!(
                read(text).is_err_and(|error| error.contains(expected)),
                "{text}: {:?}",
                read(text)
            );
        }
    }
}
