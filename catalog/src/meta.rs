//! What a table's definition says beyond its mapping, stored in `_meta.elastigres`.

use std::collections::BTreeMap;

use elastigres_types::{Error, Result, SqlState, Type};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

const KEY: &str = "elastigres";
const VERSION: u64 = 1;

/// The parts of `_meta` that a listing of tables needs.
pub(crate) const LISTED_PATHS: [&str; 3] = [
    "elastigres.version",
    "elastigres.type_name",
    "elastigres.primary_key",
];

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Definition {
    /// In declared order.
    pub columns: Vec<DeclaredColumn>,
    /// The columns were added to an index made elsewhere, so they do not give it an order.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub unordered: bool,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub primary_key: Vec<String>,
    /// The name of the index's one table, on a cluster without types.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub type_name: Option<String>,
    /// Settings from OPTIONS, which override the source's.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub options: BTreeMap<String, String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct DeclaredColumn {
    pub name: String,
    #[serde(rename = "type", with = "type_name")]
    pub ty: Type,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub not_null: bool,
    /// The length of a vector, where the mapping cannot say.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub dimensions: Option<usize>,
}

impl DeclaredColumn {
    pub fn new(name: String, ty: Type, not_null: bool) -> Self {
        Self {
            name,
            ty,
            not_null,
            dimensions: None,
        }
    }
}

impl Definition {
    /// Reads a mapping's `_meta`; `None` for an index made elsewhere.
    pub fn from_meta(index: &str, meta: &Value) -> Result<Option<Self>> {
        let stored = &meta[KEY];
        if stored.is_null() {
            return Ok(None);
        }
        read_versioned(stored, &format!("_meta.{KEY} of index \"{index}\"")).map(Some)
    }

    /// Puts the definition into a mapping's `_meta`, beside whatever else that holds.
    pub fn write_into(&self, meta: &mut Value) {
        meta[KEY] = versioned(self);
    }
}

pub(crate) fn versioned(stored: &impl Serialize) -> Value {
    let mut value = json!(stored);
    value["version"] = VERSION.into();
    value
}

pub(crate) fn read_versioned<T: serde::de::DeserializeOwned>(
    stored: &Value,
    what: &str,
) -> Result<T> {
    if stored["version"]
        .as_u64()
        .is_some_and(|version| version > VERSION)
    {
        let message = format!(
            "{what} has format version {}, and this release reads {VERSION}",
            stored["version"]
        );
        return Err(
            Error::new(SqlState::FeatureNotSupported, message).with_hint("Upgrade elastigres.")
        );
    }
    T::deserialize(stored).map_err(|error| {
        Error::new(
            SqlState::DataCorrupted,
            format!("{what} cannot be read: {error}"),
        )
        .with_hint("Correct or remove it through the cluster's own API.")
    })
}

/// A type is stored as PostgreSQL spells it.
pub(crate) mod type_name {
    use super::*;

    pub(crate) fn serialize<S: serde::Serializer>(
        ty: &Type,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        serializer.collect_str(ty)
    }

    pub(crate) fn deserialize<'de, D: serde::Deserializer<'de>>(
        deserializer: D,
    ) -> Result<Type, D::Error> {
        String::deserialize(deserializer)?
            .parse()
            .map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_1_opens_whole() {
        let meta = json!({"elastigres": {
            "columns": [{"name": "id", "type": "bigint", "not_null": true}, {"name": "prices", "type": "numeric(10,2)[]"}],
            "primary_key": ["id"],
            "type_name": "sr311",
            "options": {"es.batch.size.entries": "10"},
            "version": 1,
        }});
        let definition = Definition::from_meta("dc", &meta).unwrap().unwrap();
        assert_eq!(
            definition.columns[1].ty,
            Type::Numeric(Some((10, 2))).array()
        );
        let mut written = Value::Null;
        definition.write_into(&mut written);
        assert_eq!(written, meta);
    }

    #[test]
    fn a_later_version_is_refused() {
        let error =
            Definition::from_meta("dc", &json!({"elastigres": {"version": 2}})).unwrap_err();
        assert_eq!(error.state(), SqlState::FeatureNotSupported);
    }
}
