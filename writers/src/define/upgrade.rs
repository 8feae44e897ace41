//! Rewrites the body that creates an index, written for any version, for the cluster at hand.

use elastigres_catalog::meta::Definition;
use elastigres_cluster::Capabilities;
use elastigres_cluster::mapping::DEFAULT_TYPE;
use elastigres_types::{Error, Result, SqlState};
use serde_json::{Map, Value, json};

/// Keys of a mapping. If `mappings` has one of them, it is a typeless mapping and not a map of
/// types.
const MAPPING_KEYS: [&str; 11] = [
    "properties",
    "dynamic",
    "dynamic_templates",
    "dynamic_date_formats",
    "date_detection",
    "numeric_detection",
    "enabled",
    "runtime",
    "_source",
    "_meta",
    "_routing",
];
const DEFAULTS: &str = "_default_";

/// Rewrites `body` for this cluster. `table` names the index's table where only one is allowed.
pub(super) fn for_cluster(
    mut body: Value,
    table: Option<&str>,
    capabilities: Capabilities,
) -> Result<Value> {
    let Some(members) = body.as_object_mut() else {
        return Err(invalid("it is not a JSON object".to_owned()));
    };
    members.remove("warmers");
    let mappings = match members.remove("mappings") {
        None => return Ok(body),
        Some(Value::Object(mappings)) => mappings,
        Some(_) => return Err(invalid("\"mappings\" is not an object".to_owned())),
    };
    let is_typeless = mappings.is_empty()
        || mappings
            .keys()
            .any(|key| MAPPING_KEYS.contains(&key.as_str()));
    let mut types = if is_typeless {
        Map::from_iter([(
            table.unwrap_or(capabilities.default_type()).to_owned(),
            Value::Object(mappings),
        )])
    } else {
        mappings
    };
    for (name, mapping) in &mut types {
        upgrade_type(
            mapping
                .as_object_mut()
                .ok_or_else(|| invalid(format!("the mapping of \"{name}\" is not an object")))?,
            capabilities,
        )?;
    }
    body["mappings"] = if capabilities.has_several_types() {
        Value::Object(types)
    } else {
        as_one_type(types, table, capabilities)?
    };
    Ok(body)
}

fn as_one_type(
    mut types: Map<String, Value>,
    table: Option<&str>,
    capabilities: Capabilities,
) -> Result<Value> {
    let defaults = types.remove(DEFAULTS);
    let only = types.keys().next().filter(|_| types.len() == 1).cloned();
    let name = table
        .map(str::to_owned)
        .or(only)
        .unwrap_or_else(|| capabilities.default_type().to_owned());
    let mut merged = json!({});
    for mapping in types.into_values() {
        merge(&mut merged, mapping, "", false)?;
    }
    merge(&mut merged, defaults.unwrap_or(json!({})), "", true)?;
    if capabilities.has_types() {
        return Ok(json!({name: merged}));
    }
    if name != DEFAULT_TYPE
        && Definition::from_meta("", &merged["_meta"])?.is_none()
        && (merged["_meta"].is_null() || merged["_meta"].is_object())
    {
        let definition = Definition {
            type_name: Some(name),
            ..Definition::default()
        };
        definition.write_into(&mut merged["_meta"]);
    }
    Ok(merged)
}

/// Merges `other` into `merged`. A conflict is an error, unless `yields` lets `merged` win.
fn merge(merged: &mut Value, other: Value, path: &str, yields: bool) -> Result<()> {
    match (merged, other) {
        (Value::Object(merged), Value::Object(other)) => {
            other.into_iter().try_for_each(|(key, value)| {
                let path = format!("{path}.{key}");
                merge(
                    merged.entry(key).or_insert(Value::Null),
                    value,
                    &path,
                    yields,
                )
            })
        }
        (missing @ Value::Null, other) => {
            *missing = other;
            Ok(())
        }
        (Value::Array(merged), Value::Array(mut other)) => {
            other.retain(|item| !merged.contains(item));
            merged.extend(other);
            Ok(())
        }
        (merged, other) if yields || *merged == other => Ok(()),
        (merged, other) => Err(invalid(format!(
            "its types must become one on this cluster, but {} is both {merged} and {other}",
            path.trim_start_matches('.')
        ))),
    }
}

fn upgrade_type(mapping: &mut Map<String, Value>, capabilities: Capabilities) -> Result<()> {
    let is_enabled = |feature: &Value| feature["enabled"] != false;
    for gone in ["_timestamp", "_ttl", "_parent"] {
        if (gone != "_parent" || !capabilities.has_several_types())
            && mapping
                .remove(gone)
                .is_some_and(|feature| is_enabled(&feature))
        {
            return Err(invalid(format!("this cluster does not have {gone}")));
        }
    }
    if !capabilities.has_several_types() {
        mapping.retain(|key, _| !matches!(key.as_str(), "_all" | "include_in_all"));
    }
    let templates = mapping
        .get_mut("dynamic_templates")
        .and_then(Value::as_array_mut);
    for template in templates
        .into_iter()
        .flatten()
        .filter_map(Value::as_object_mut)
        .flat_map(Map::values_mut)
    {
        template
            .get_mut("mapping")
            .into_iter()
            .for_each(|field| upgrade_field(field, capabilities));
    }
    upgrade_members(mapping, capabilities);
    Ok(())
}

fn upgrade_members(parent: &mut Map<String, Value>, capabilities: Capabilities) {
    let lists = parent
        .iter_mut()
        .filter(|(key, _)| matches!(key.as_str(), "properties" | "fields"));
    lists
        .filter_map(|(_, list)| list.as_object_mut())
        .flat_map(Map::values_mut)
        .for_each(|field| upgrade_field(field, capabilities));
}

fn upgrade_field(field: &mut Value, capabilities: Capabilities) {
    let Some(field) = field.as_object_mut() else {
        return;
    };
    let indexing = field
        .get("index")
        .and_then(Value::as_str)
        .map(str::to_owned);
    if field.get("type").is_some_and(|ty| ty == "string") {
        let is_whole = matches!(indexing.as_deref(), Some("not_analyzed" | "no"));
        field.insert(
            "type".to_owned(),
            if is_whole { "keyword" } else { "text" }.into(),
        );
        let foreign: &[&str] = if is_whole {
            &["analyzer", "search_analyzer", "fielddata"]
        } else {
            &["doc_values", "ignore_above", "null_value"]
        };
        field.retain(|key, _| !foreign.contains(&key.as_str()));
    }
    if let Some(indexing) = indexing {
        field.insert(
            "index".to_owned(),
            (!matches!(&*indexing, "no" | "false")).into(),
        );
    }
    if let Some(enabled) = field
        .get("norms")
        .filter(|norms| norms.is_object())
        .map(|norms| norms["enabled"] != false)
    {
        field.insert("norms".to_owned(), enabled.into());
    }
    if let Some(store) = field
        .get("store")
        .and_then(Value::as_str)
        .map(|store| matches!(store, "yes" | "true"))
    {
        field.insert("store".to_owned(), store.into());
    }
    field.retain(|key, value| match key.as_str() {
        "precision_step" | "lat_lon" | "geohash" | "geohash_prefix" | "geohash_precision" => false,
        "fielddata" => !value.is_object(),
        "include_in_all" | "boost" => capabilities.has_several_types(),
        _ => true,
    });
    if let Some(Value::String(format)) = field
        .get_mut("format")
        .filter(|_| !capabilities.has_joda_dates())
    {
        *format = format
            .split("||")
            .map(without_joda)
            .collect::<Vec<_>>()
            .join("||");
    }
    upgrade_members(field, capabilities);
}

/// Rewrites a Joda date format for java.time, which reads `Y` as the week-based year and has no
/// format names in camel case.
fn without_joda(format: &str) -> String {
    const NAMED: [&str; 8] = [
        "basic", "date", "epoch", "hour", "ordinal", "strict", "week", "year",
    ];
    if NAMED.iter().any(|start| format.starts_with(start)) {
        let snake = |letter: char| {
            letter
                .is_ascii_uppercase()
                .then_some('_')
                .into_iter()
                .chain([letter.to_ascii_lowercase()])
        };
        return format.chars().flat_map(snake).collect();
    }
    let outside_quotes = |(at, part): (usize, &str)| {
        if at % 2 == 0 {
            part.replace('Y', "y").replace("ZZ", "XXX")
        } else {
            part.to_owned()
        }
    };
    format
        .split('\'')
        .enumerate()
        .map(outside_quotes)
        .collect::<Vec<_>>()
        .join("'")
}

fn invalid(why: String) -> Error {
    Error::new(
        SqlState::InvalidObjectDefinition,
        format!("the index's definition cannot be used: {why}"),
    )
    .with_hint("Correct it, or create the index through the cluster's API first.")
}
