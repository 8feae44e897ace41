//! The top level of a JSON text, with its children left as text.

use std::fmt;

use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::{Error, Result, err};

/// The outermost value of a JSON text. It serves `jsonb` as well as `json`, because each child of a
/// canonical text is itself canonical.
#[derive(Debug)]
pub enum Node<'a> {
    Null,
    Bool(bool),
    Number(&'a str),
    String(String),
    Array(Vec<&'a str>),
    /// In the order written, with repeated keys.
    Object(Vec<(String, &'a str)>),
}

impl<'a> Node<'a> {
    pub fn parse(text: &'a str) -> Result<Self> {
        Ok(match text.trim_ascii_start().bytes().next() {
            Some(b'"') => Self::String(without_nul(serde_json::from_str(text).map_err(invalid)?)?),
            Some(b'[') => Self::Array(
                serde_json::from_str::<Vec<&RawValue>>(text)
                    .map_err(invalid)?
                    .into_iter()
                    .map(RawValue::get)
                    .collect(),
            ),
            Some(b'{') => {
                let mut reader = serde_json::Deserializer::from_str(text);
                let members = reader.deserialize_map(Members).map_err(invalid)?;
                reader.end().map_err(invalid)?;
                Self::Object(
                    members
                        .into_iter()
                        .map(|(key, value)| Ok((without_nul(key)?, value.get())))
                        .collect::<Result<_>>()?,
                )
            }
            _ => match validate(text)? {
                "null" => Self::Null,
                "true" => Self::Bool(true),
                "false" => Self::Bool(false),
                digits => Self::Number(digits),
            },
        })
    }

    /// As `jsonb_typeof` names it.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Null => "null",
            Self::Bool(_) => "boolean",
            Self::Number(_) => "number",
            Self::String(_) => "string",
            Self::Array(_) => "array",
            Self::Object(_) => "object",
        }
    }
}

/// The text without the space around it, if it is JSON.
pub(crate) fn validate(text: &str) -> Result<&str> {
    serde_json::from_str::<&RawValue>(text)
        .map(RawValue::get)
        .map_err(invalid)
}

fn invalid(error: serde_json::Error) -> Error {
    err!(
        InvalidTextRepresentation,
        "invalid input syntax for type json"
    )
    .with_detail(error.to_string())
}

fn without_nul(text: String) -> Result<String> {
    if text.contains('\0') {
        return Err(err!(
            UntranslatableCharacter,
            "unsupported Unicode escape sequence"
        )
        .with_detail("\\u0000 cannot be converted to text."));
    }
    Ok(text)
}

struct Members;

impl<'a> Visitor<'a> for Members {
    type Value = Vec<(String, &'a RawValue)>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}
