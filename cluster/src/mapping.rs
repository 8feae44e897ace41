//! Mappings and settings as a cluster reports them. Unknown keys are passed over.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer};
use serde_json::Value;

use crate::{Capabilities, Result};

/// The type name that stands for "no type".
pub const DEFAULT_TYPE: &str = "_doc";

#[derive(Debug, Clone, PartialEq)]
pub struct Index {
    pub name: String,
    /// The data stream that this index backs.
    pub data_stream: Option<String>,
    pub settings: Settings,
    /// By type name. A cluster without types has the one entry [`DEFAULT_TYPE`].
    pub types: BTreeMap<String, Mapping>,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Settings {
    pub uuid: String,
    pub version_created: u64,
    pub shards: usize,
    pub max_result_window: usize,
    pub max_doc_value_fields: usize,
    /// The limit of keywords that state none.
    pub ignore_above: Option<u64>,
    pub ignore_malformed: bool,
    pub has_default_pipeline: bool,
    pub frozen: bool,
}

#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(default)]
pub struct Mapping {
    pub properties: BTreeMap<String, Field>,
    pub runtime: BTreeMap<String, Field>,
    pub derived: BTreeMap<String, Field>,
    pub dynamic: Value,
    #[serde(deserialize_with = "flag")]
    pub enabled: Option<bool>,
    #[serde(rename = "_source")]
    pub source: SourceOptions,
    #[serde(rename = "_meta")]
    pub meta: Value,
}

#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(default)]
pub struct SourceOptions {
    #[serde(deserialize_with = "flag")]
    pub enabled: Option<bool>,
    pub includes: Vec<String>,
    pub excludes: Vec<String>,
}

#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(default)]
pub struct Field {
    /// Absent for a plain object.
    #[serde(rename = "type")]
    pub kind: Option<String>,
    pub properties: BTreeMap<String, Field>,
    /// Sub-fields, which index the same value in another way.
    pub fields: BTreeMap<String, Field>,
    pub dynamic: Value,
    #[serde(deserialize_with = "flag")]
    pub enabled: Option<bool>,
    #[serde(deserialize_with = "flag")]
    pub index: Option<bool>,
    #[serde(deserialize_with = "flag")]
    pub doc_values: Option<bool>,
    #[serde(deserialize_with = "flag")]
    pub ignore_malformed: Option<bool>,
    pub ignore_above: Option<u64>,
    pub normalizer: Option<String>,
    pub null_value: Value,
    pub format: Option<String>,
    pub locale: Option<String>,
    pub scaling_factor: Option<f64>,
    /// The length of a vector.
    #[serde(alias = "dimension")]
    pub dims: Option<usize>,
    pub similarity: Option<String>,
    pub copy_to: Vec<String>,
    pub script: Value,
    /// What an alias points at.
    pub path: Option<String>,
    /// A constant keyword's value.
    pub value: Value,
}

impl Index {
    /// Reads one entry of the reply to `GET /<name>?flat_settings`.
    pub fn read(name: String, mut entry: Value, capabilities: Capabilities) -> Result<Self> {
        let mappings = entry["mappings"].take();
        let mut types: BTreeMap<String, Mapping> = if capabilities.has_types() {
            serde_json::from_value(mappings)?
        } else {
            [(DEFAULT_TYPE.to_owned(), serde_json::from_value(mappings)?)].into()
        };
        types.remove("_default_");
        let data_stream = entry["data_stream"].as_str().map(str::to_owned);
        Ok(Self {
            name,
            data_stream,
            settings: Settings::read(&entry["settings"]),
            types,
        })
    }
}

impl SourceOptions {
    pub fn is_whole(&self) -> bool {
        self.enabled != Some(false) && self.includes.is_empty() && self.excludes.is_empty()
    }
}

impl Settings {
    fn read(flat: &Value) -> Self {
        let text = |name: &str| flat[name].as_str();
        let number = |name: &str| text(name).and_then(|text| text.parse::<u64>().ok());
        let size = |name: &str, default| number(name).map_or(default, |number| number as usize);
        let logs_limit = (text("index.mode") == Some("logsdb")).then_some(8191);
        Self {
            uuid: text("index.uuid").unwrap_or_default().to_owned(),
            version_created: number("index.version.created").unwrap_or(0),
            shards: size("index.number_of_shards", 1),
            frozen: text("index.frozen") == Some("true"),
            has_default_pipeline: text("index.default_pipeline").is_some(),
            max_result_window: size("index.max_result_window", 10_000),
            max_doc_value_fields: size("index.max_docvalue_fields_search", 100),
            ignore_above: number("index.mapping.ignore_above").or(logs_limit),
            ignore_malformed: text("index.mapping.ignore_malformed")
                .map_or(logs_limit.is_some(), |flag| flag == "true"),
        }
    }
}

/// Old mappings spell flags as strings, and some types put an object under the same key.
fn flag<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<bool>, D::Error> {
    Ok(match Value::deserialize(deserializer)? {
        Value::Bool(flag) => Some(flag),
        Value::String(text) => Some(!matches!(&*text, "false" | "no")),
        _ => None,
    })
}
