//! Reads a pipeline's file, in either of its two layouts.

use elastigres_types::Result;

use crate::place::{Entry, Place, Warnings};
use crate::tree::{Node, Object, Value};

const NAMES: [&str; 5] = [
    "source_table",
    "destination_catalog",
    "destination_schema",
    "destination_table",
    "table_configuration",
];
const OPTIONS: [&str; 7] = [
    "cursor_field",
    "ingestion_type",
    "page_size",
    "pit_keep_alive",
    "scd_type",
    "primary_keys",
    "sequence_by",
];

pub(super) struct Pipeline {
    pub connection: Entry,
    pub tables: Vec<TableSpec>,
}

pub(super) struct TableSpec {
    pub place: Place,
    pub source: String,
    /// The catalog and the schema, as far as they are given.
    pub namespace: Vec<Entry>,
    pub destination: String,
    pub cursor: Option<Entry>,
    pub is_snapshot: bool,
    pub keeping: Keeping,
    pub primary_keys: Vec<Entry>,
    pub sequence: Option<Entry>,
    /// The engine's settings for the read.
    pub settings: Vec<(&'static str, Entry)>,
}

/// Which versions of a row the destination keeps.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Keeping {
    Latest,
    /// Every version, with the period in which it was current.
    History,
    Everything,
}

impl Pipeline {
    pub(super) fn read(tree: &Node, to_folder: bool, warnings: &mut Warnings) -> Result<Self> {
        let spec = match tree.get("pipeline_spec") {
            Some(_) => tree.object(&["pipeline_spec"])?.require("pipeline_spec")?,
            None => tree,
        };
        let spec = spec.object(&["connection_name", "objects", "object"])?;
        let objects = spec.required_list(if spec.get("object").is_some() {
            "object"
        } else {
            "objects"
        })?;
        let mut tables: Vec<TableSpec> = Vec::new();
        for object in objects {
            let mut table = TableSpec::read(
                object
                    .object(&["table"])?
                    .require("table")?
                    .object(&[&NAMES[..], &OPTIONS].concat())?,
            )?;
            if !to_folder {
                table.namespace.drain(..).for_each(|name| {
                    warnings.ignore(
                        name.place.key.rsplit('.').next().unwrap_or_default(),
                        &name.place,
                    )
                });
            }
            if tables.iter().any(|earlier| earlier.path().eq(table.path())) {
                return Err(table.place.error(
                    "an earlier table has the same destination",
                    "Give each a destination_table of its own.",
                ));
            }
            tables.push(table);
        }
        Ok(Self {
            connection: spec.entry("connection_name")?,
            tables,
        })
    }
}

impl TableSpec {
    /// The parts of the destination's name.
    pub(super) fn path(&self) -> impl Iterator<Item = &str> {
        self.namespace
            .iter()
            .map(|name| &*name.text)
            .chain([&*self.destination])
    }

    fn read(table: Object<'_>) -> Result<Self> {
        let configuration = table
            .get("table_configuration")
            .map(|node| node.object(&OPTIONS))
            .transpose()?;
        let node = |key| {
            configuration
                .and_then(|options| options.get(key))
                .or(table.get(key))
        };
        let option = |key| node(key).map(Node::entry).transpose();
        let choice = |key, choices: &[&'static str]| {
            option(key)?.map_or(Ok(choices[0]), |entry| entry.choice(choices))
        };
        let ingestion = choice("ingestion_type", &["cdc", "append", "snapshot"])?;
        let keeping = match (
            choice("scd_type", &["SCD_TYPE_1", "SCD_TYPE_2", "APPEND_ONLY"])?,
            ingestion,
        ) {
            ("APPEND_ONLY", _) | (_, "append") => Keeping::Everything,
            ("SCD_TYPE_2", _) => Keeping::History,
            _ => Keeping::Latest,
        };
        let name = |key| table.optional(key)?.map(checked_name).transpose();
        let source = table.entry("source_table")?;
        let settings = [
            ("es.scroll.size", option("page_size")?),
            ("es.scroll.keepalive", option("pit_keep_alive")?),
        ];
        Ok(Self {
            place: table.place().clone(),
            namespace: [name("destination_catalog")?, name("destination_schema")?]
                .into_iter()
                .flatten()
                .collect(),
            destination: name("destination_table")?
                .map_or_else(|| without_wildcards(&source.text), |name| name.text),
            source: source.text,
            cursor: option("cursor_field")?,
            is_snapshot: ingestion == "snapshot",
            keeping,
            primary_keys: match node("primary_keys") {
                Some(Node {
                    value: Value::List(keys),
                    ..
                }) => keys.iter().map(Node::entry).collect::<Result<_>>()?,
                key => key.map(Node::entry).transpose()?.into_iter().collect(),
            },
            sequence: option("sequence_by")?,
            settings: settings
                .into_iter()
                .filter_map(|(setting, entry)| Some((setting, entry?)))
                .collect(),
        })
    }
}

/// Checks that a name is safe to use for a folder or an index.
fn checked_name(name: Entry) -> Result<Entry> {
    if without_wildcards(&name.text) != name.text {
        return Err(name.place.error(
            "it cannot be the name of a destination",
            "Use letters, digits, and - _ . between them.",
        ));
    }
    Ok(name)
}

fn without_wildcards(name: &str) -> String {
    let plain = name.replace(
        |next: char| !next.is_alphanumeric() && !"-_.".contains(next),
        "_",
    );
    Some(plain.trim_matches(['-', '_', '.']))
        .filter(|name| !name.is_empty())
        .unwrap_or("all")
        .to_owned()
}
