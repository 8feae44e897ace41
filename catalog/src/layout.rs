//! Flattens one index's mapping into fields by column name.

use std::collections::{BTreeMap, BTreeSet};

use elastigres_cluster::Capabilities;
use elastigres_cluster::mapping::{self, Mapping, Settings};
use serde_json::Value;

use elastigres_settings::covers_path;

use crate::arrays::Arrays;
use crate::facts::Surroundings;
use crate::{Facts, Field, FieldKind, Location, PointPart};

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Layout {
    pub fields: BTreeMap<String, Field>,
    /// Objects and points: selectable as jsonb, while `*` shows their leaves.
    pub parents: BTreeSet<String>,
}

pub(crate) struct LayoutBuilder<'a> {
    pub capabilities: Capabilities,
    pub settings: &'a Settings,
    pub arrays: &'a Arrays<'a>,
    pub rich_dates: bool,
}

impl LayoutBuilder<'_> {
    /// Several types of one index agree on each field that they share.
    pub(crate) fn build<'m>(&self, mappings: impl IntoIterator<Item = &'m Mapping>) -> Layout {
        let mut whole = Layout::default();
        for mapping in mappings {
            let mut walk = Walk {
                builder: self,
                layout: Layout::default(),
                aliases: Vec::new(),
                copy_targets: Vec::new(),
            };
            walk.properties(
                "",
                &mapping.properties,
                allows_unmapped(&mapping.dynamic, false),
            );
            let layout = walk.finish(mapping);
            whole.fields.extend(layout.fields);
            whole.parents.extend(layout.parents);
        }
        whole
    }
}

struct Walk<'a> {
    builder: &'a LayoutBuilder<'a>,
    layout: Layout,
    /// Name and target.
    aliases: Vec<(String, String)>,
    copy_targets: Vec<String>,
}

impl Walk<'_> {
    fn properties(
        &mut self,
        prefix: &str,
        properties: &BTreeMap<String, mapping::Field>,
        mapped_late: bool,
    ) {
        for (name, field) in properties {
            let path = format!("{prefix}{name}");
            self.copy_targets.extend_from_slice(&field.copy_to);
            match field.kind.as_deref() {
                None | Some("object" | "nested" | "passthrough") => {
                    self.object(path, field, mapped_late)
                }
                Some("alias") => self
                    .aliases
                    .push((path, field.path.clone().unwrap_or_default())),
                _ => self.leaf(path, field, mapped_late),
            }
        }
    }

    fn object(&mut self, path: String, field: &mapping::Field, mapped_late: bool) {
        let nested = field.kind.as_deref() == Some("nested");
        let mut object = Field::local(
            &path,
            FieldKind::Json { nested },
            "the index does not hold JSON values",
        );
        let (prefix, mapped_late) = (
            format!("{path}."),
            allows_unmapped(&field.dynamic, mapped_late),
        );
        if field.enabled == Some(false) || field.properties.is_empty() {
            // There are no leaves to show.
        } else if nested || self.builder.arrays.contains(&path) {
            let outer = std::mem::take(&mut self.layout);
            self.properties(&prefix, &field.properties, mapped_late);
            object.members = std::mem::replace(&mut self.layout, outer)
                .fields
                .into_values()
                .collect();
        } else {
            self.properties(&prefix, &field.properties, mapped_late);
            self.layout.parents.insert(path.clone());
        }
        self.layout.fields.insert(path, object);
    }

    fn leaf(&mut self, path: String, field: &mapping::Field, mapped_late: bool) {
        let LayoutBuilder {
            capabilities,
            settings,
            arrays,
            rich_dates,
        } = *self.builder;
        let kind = FieldKind::of(field, capabilities);
        let facts = Facts::of_field(
            &path,
            field,
            &kind,
            Surroundings {
                capabilities,
                settings,
                mapped_late,
            },
        );
        let ignore_malformed = field.ignore_malformed.unwrap_or(settings.ignore_malformed);
        let mut leaf = Field {
            facts,
            ignore_malformed,
            dimensions: field.dims,
            ..Field::local(&path, kind, "")
        };
        match &leaf.kind {
            _ if field.kind.as_deref() == Some("constant_keyword") => {
                leaf.location = Location::Constant(field.value.as_str().map(str::to_owned));
            }
            _ if !field.script.is_null() => {
                leaf.location = from_doc_values(&leaf, "an index-time script computes it")
            }
            FieldKind::Date { .. } if !rich_dates => {
                leaf = Field::local(&path, FieldKind::Text, "es.mapping.date.rich is off")
            }
            // The cluster has parsed the value already, whatever its pattern and locale.
            FieldKind::Date { format, .. }
                if (ignore_malformed || !format.is_standard()) && !arrays.contains(&path) =>
            {
                if let location @ Location::DocValues(_) = from_doc_values(&leaf, "") {
                    leaf.location = location;
                }
            }
            FieldKind::Point(_) if arrays.contains(&path) => {
                leaf = Field::local(
                    &path,
                    FieldKind::Json { nested: false },
                    "the field holds several points",
                );
            }
            FieldKind::Point(_) => {
                for (name, part) in [("lat", PointPart::Latitude), ("lon", PointPart::Longitude)] {
                    self.layout.fields.insert(
                        format!("{path}.{name}"),
                        Field {
                            kind: FieldKind::Point(part),
                            ..leaf.clone()
                        },
                    );
                }
                self.layout.parents.insert(path.clone());
            }
            FieldKind::Text
            | FieldKind::Integer { .. }
            | FieldKind::UnsignedLong
            | FieldKind::HalfFloat
            | FieldKind::Float
            | FieldKind::Double
            | FieldKind::ScaledFloat { .. }
            | FieldKind::Date { .. }
            | FieldKind::Boolean { .. }
            | FieldKind::Ip
            | FieldKind::Binary
            | FieldKind::Vector
            | FieldKind::Json { .. } => {}
        }
        self.layout.fields.insert(path, leaf);
    }

    fn finish(mut self, mapping: &Mapping) -> Layout {
        let fields = &mut self.layout.fields;
        for field in fields.values_mut() {
            if mapping.enabled == Some(false) {
                *field = Field::local(
                    &field.path,
                    field.kind.clone(),
                    "the index's mapping is disabled",
                );
            }
            if field.location == Location::Source && !is_in_source(&field.path, &mapping.source) {
                field.location = from_doc_values(
                    field,
                    "_source does not keep it, and it has no exact doc values",
                );
            }
            forget_copies(field, &self.copy_targets);
        }
        for (name, field) in mapping.runtime.iter().chain(&mapping.derived) {
            let kind = FieldKind::of(field, self.builder.capabilities);
            if matches!(
                field.kind.as_deref(),
                Some("keyword" | "long" | "double" | "date" | "boolean" | "ip")
            ) {
                let computed =
                    Field::local(name, kind, "a script computes the field at search time");
                fields.insert(
                    name.clone(),
                    Field {
                        location: Location::Computed,
                        ..computed
                    },
                );
            }
        }
        for (name, target) in self.aliases {
            // An alias of a sub-field has the value of the sub-field's parent.
            let parent = || {
                fields
                    .get(target.rsplit_once('.')?.0)
                    .filter(|parent| !matches!(parent.kind, FieldKind::Json { .. }))
            };
            if let Some(field) = fields.get(&target).or_else(parent) {
                fields.insert(name, field.clone());
            }
        }
        self.layout
    }
}

fn forget_copies(field: &mut Field, copy_targets: &[String]) {
    if copy_targets.contains(&field.path) {
        field.facts = Err("copy_to adds other fields' values to it in the index");
        if matches!(field.location, Location::DocValues(_)) {
            field.location = Location::Source;
        }
    }
    field
        .members
        .iter_mut()
        .for_each(|member| forget_copies(member, copy_targets));
}

fn from_doc_values(field: &Field, otherwise: &'static str) -> Location {
    match &field.facts {
        Ok(facts)
            if facts.doc_values.is_ok()
                && facts.strays == elastigres_cluster::dsl::Query::Nothing =>
        {
            Location::DocValues(facts.field.clone())
        }
        _ => Location::Unreadable(otherwise),
    }
}

/// Whether documents may hold fields that the mapping lacks.
fn allows_unmapped(dynamic: &Value, inherited: bool) -> bool {
    match dynamic {
        Value::Bool(dynamic) => !dynamic,
        Value::String(mode) => mode.starts_with("false") || mode == "runtime",
        _ => inherited,
    }
}

fn is_in_source(path: &str, source: &mapping::SourceOptions) -> bool {
    let covers = |pattern: &String| covers_path(pattern, path);
    let lies_within = |pattern: &String| {
        pattern
            .strip_prefix(path)
            .is_some_and(|rest| rest.starts_with('.'))
    };
    source.enabled != Some(false)
        && (source.includes.is_empty()
            || source
                .includes
                .iter()
                .any(|pattern| covers(pattern) || lies_within(pattern)))
        && !source.excludes.iter().any(covers)
}
