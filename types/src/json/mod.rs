//! JSON values: `json` is kept as written, `jsonb` as PostgreSQL's canonical text.

mod node;

use std::collections::BTreeMap;
use std::fmt;

pub use node::Node;
pub(crate) use node::validate;

use crate::{Numeric, Result, Value, bail};

const MAX_DEPTH: usize = 1000;

/// PostgreSQL's text for a jsonb value: keys sorted and unique, its spacing, exact numbers.
pub fn canonical_jsonb(json: &str) -> Result<String> {
    Ok(Json::parse(json)?.to_string())
}

/// A jsonb value as a tree.
#[derive(Clone, Debug, PartialEq)]
pub enum Json {
    Null,
    Bool(bool),
    Number(Numeric),
    String(String),
    Array(Vec<Json>),
    Object(BTreeMap<Key, Json>),
}

/// An object's key. Shorter keys come first.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key(usize, String);

impl Key {
    pub fn new(text: impl Into<String>) -> Self {
        let text = text.into();
        Self(text.len(), text)
    }

    pub fn as_str(&self) -> &str {
        &self.1
    }
}

impl Json {
    pub fn parse(text: &str) -> Result<Self> {
        Self::parse_nested(text, 0)
    }

    fn parse_nested(text: &str, depth: usize) -> Result<Self> {
        if depth > MAX_DEPTH {
            bail!(
                StatementTooComplex,
                "jsonb cannot be nested more than {MAX_DEPTH} deep"
            );
        }
        let child = |text| Self::parse_nested(text, depth + 1);
        Ok(match Node::parse(text)? {
            Node::Null => Self::Null,
            Node::Bool(value) => Self::Bool(value),
            Node::Number(digits) => Self::Number(digits.parse()?),
            Node::String(text) => Self::String(text),
            Node::Array(items) => Self::Array(items.into_iter().map(child).collect::<Result<_>>()?),
            Node::Object(members) => Self::Object(
                members
                    .into_iter()
                    .map(|(key, value)| Ok((Key::new(key), child(value)?)))
                    .collect::<Result<_>>()?,
            ),
        })
    }

    /// Appends bytes that sort as PostgreSQL's jsonb does.
    pub(crate) fn write_sort_key(&self, out: &mut Vec<u8>) {
        // PostgreSQL sorts an empty array at the top level before everything else.
        if matches!(self, Self::Array(items) if items.is_empty()) {
            out.push(0)
        } else {
            self.write_nested_key(out)
        }
    }

    fn write_nested_key(&self, out: &mut Vec<u8>) {
        match self {
            Self::Null => out.push(1),
            Self::String(text) => out.extend([2].into_iter().chain(text.bytes()).chain([0])),
            Self::Number(number) => {
                out.push(3);
                number.write_sort_key(out);
            }
            Self::Bool(value) => out.extend([4, u8::from(*value)]),
            Self::Array(items) => {
                out.push(5);
                out.extend(items.len().to_be_bytes());
                items.iter().for_each(|item| item.write_nested_key(out));
            }
            Self::Object(members) => {
                out.push(6);
                out.extend(members.len().to_be_bytes());
                for (key, value) in members {
                    out.extend(key.as_str().bytes().chain([0]));
                    value.write_nested_key(out);
                }
            }
        }
    }
}

/// A string as a JSON literal.
pub fn quote(text: &str) -> String {
    serde_json::to_string(text).expect("a string always serialises")
}

impl fmt::Display for Json {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let separator = |index| if index == 0 { "" } else { ", " };
        match self {
            Self::Null => f.write_str("null"),
            Self::Bool(value) => value.fmt(f),
            Self::Number(number) => number.fmt(f),
            Self::String(text) => f.write_str(&quote(text)),
            Self::Array(items) => {
                f.write_str("[")?;
                items
                    .iter()
                    .enumerate()
                    .try_for_each(|(index, item)| write!(f, "{}{item}", separator(index)))?;
                f.write_str("]")
            }
            Self::Object(members) => {
                f.write_str("{")?;
                members
                    .iter()
                    .enumerate()
                    .try_for_each(|(index, (key, value))| {
                        write!(f, "{}{}: {value}", separator(index), quote(key.as_str()))
                    })?;
                f.write_str("}")
            }
        }
    }
}

impl From<Json> for Value {
    fn from(json: Json) -> Self {
        Value::Text(json.to_string())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn jsonb_has_one_spelling() {
        let text = r#" {"bb":1e2, "a":[1.50,null , "\u00e9\n"],"c":{},"bb":-0.10} "#;
        assert_eq!(
            canonical_jsonb(text).unwrap(),
            r#"{"a": [1.50, null, "é\n"], "c": {}, "bb": -0.10}"#
        );
        for (text, code) in [
            ("", "22P02"),
            ("[1,]", "22P02"),
            ("01", "22P02"),
            ("1 2", "22P02"),
            (r#""\u0000""#, "22P05"),
        ] {
            assert_eq!(
                canonical_jsonb(text).unwrap_err().state().code(),
                code,
                "{text}"
            );
        }
    }
}
