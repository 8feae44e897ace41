//! Which fields hold arrays, according to settings, a discover file and `_meta`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use elastigres_settings::matches_pattern;
use elastigres_types::Result;
use serde_json::Value;

use crate::variant::Variant;

/// The array fields of one table, as a connection sees them.
#[derive(Debug)]
pub(crate) struct Arrays<'a> {
    /// Declared or discovered.
    pub known: &'a BTreeSet<String>,
    pub variant: &'a Variant,
}

impl Arrays<'_> {
    pub(crate) fn contains(&self, path: &str) -> bool {
        (self.known.contains(path) || dimensions(&self.variant.array_include, path).is_some())
            && dimensions(&self.variant.array_exclude, path).is_none()
    }

    /// Declared as `path:2` or deeper, which only jsonb can hold.
    pub(crate) fn is_multidimensional(&self, path: &str) -> bool {
        self.contains(path)
            && dimensions(&self.variant.array_include, path).is_some_and(|count| count > 1)
    }
}

/// Looks `path` up in a list such as `tags, a.*, grid:2`.
fn dimensions(list: &str, path: &str) -> Option<u32> {
    list.split(',').map(str::trim).find_map(|entry| {
        let counted = entry
            .rsplit_once(':')
            .and_then(|(pattern, count)| Some((pattern, count.parse().ok()?)));
        let (pattern, count) = counted.unwrap_or((entry, 1));
        matches_pattern(pattern, path).then_some(count)
    })
}

/// XSQL's `schemas.discover.config`: comma lists of array fields by index and type.
#[derive(Debug, Clone, Default)]
pub(crate) struct DiscoverFile(BTreeMap<String, BTreeMap<String, String>>);

impl DiscoverFile {
    pub(crate) fn read(path: &Path) -> Result<Self> {
        crate::source::read_json_file(
            "discover",
            path,
            r#"{"index": {"type": "tags,user.roles"}}"#,
        )
        .map(Self)
    }

    /// Without `mapping_type`, the fields of all types.
    pub(crate) fn fields<'a>(
        &'a self,
        index: &'a str,
        mapping_type: Option<&'a str>,
    ) -> impl Iterator<Item = String> + 'a {
        let indices = self.0.iter().filter(move |(name, _)| {
            matches_pattern(name, index) || **name == index.replace('-', "_")
        });
        let types = indices
            .flat_map(|(_, types)| types)
            .filter(move |(name, _)| mapping_type.is_none_or(|wanted| wanted == *name));
        types
            .flat_map(|(_, list)| list.split(','))
            .map(|field| field.trim().to_owned())
    }
}

/// The arrays that Trino and Doris users have declared in a mapping's `_meta`.
pub(crate) fn declared_by_other_tools(meta: &Value) -> Vec<String> {
    let doris = meta["doris"]["array_fields"]
        .as_array()
        .into_iter()
        .flatten();
    let mut paths: Vec<String> = doris
        .filter_map(|path| Some(path.as_str()?.to_owned()))
        .collect();
    let mut pending = vec![
        (String::new(), &meta["trino"]),
        (String::new(), &meta["presto"]),
    ];
    while let Some((prefix, level)) = pending.pop() {
        for (name, field) in level.as_object().into_iter().flatten() {
            if field["isArray"] == true {
                paths.push(format!("{prefix}{name}"));
            }
            pending.push((format!("{prefix}{name}."), field));
        }
    }
    paths
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn other_tools_declare_arrays() {
        let meta = json!({"doris": {"array_fields": ["d"]}, "trino": {"t": {"isArray": true}, "o": {"x": {"isArray": true}}}});
        assert_eq!(declared_by_other_tools(&meta), ["d", "t", "o.x"]);
    }
}
