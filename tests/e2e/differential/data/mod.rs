//! Generated tables: the same rows as documents for a cluster and as values for PostgreSQL.

mod fields;
mod samples;

use std::collections::BTreeMap;

use elastigres_tests::Kind;
use serde_json::json;

use self::fields::Field;
use self::samples::Sample;
pub(crate) use self::samples::child;
use super::dice::Dice;
use super::value::{Type, Value, quote};
use crate::scenario::Feature;

/// The stream of the seed that makes the data. Queries take those from 0.
const STREAM: u64 = u64::MAX;

#[derive(Debug)]
pub(crate) struct Tables {
    pub(crate) clean: Table,
    pub(crate) extreme: Table,
    pub(crate) messy: Table,
    pub(crate) late: Table,
    pub(crate) pattern: Table,
    pub(crate) small: Table,
}

#[derive(Debug)]
pub(crate) struct Table {
    pub(crate) name: String,
    pub(crate) columns: Vec<Column>,
    pub(crate) indices: Vec<Index>,
}

#[derive(Clone, Debug)]
pub(crate) struct Column {
    pub(crate) name: &'static str,
    pub(crate) ty: Type,
    pub(crate) needs: Option<Feature>,
    /// The values that occur, NULL apart.
    pub(crate) values: Vec<Value>,
    /// Whether it holds only numbers on which everyday arithmetic cannot overflow or underflow.
    pub(crate) is_moderate: bool,
}

#[derive(Debug)]
pub(crate) struct Index {
    pub(crate) name: String,
    pub(crate) is_mapped_late: bool,
    shards: u32,
    fields: Vec<Field>,
    rows: Vec<Row>,
}

#[derive(Debug)]
struct Row {
    id: i128,
    /// One for each field.
    samples: Vec<Sample>,
    /// Whether the document says `"a.b": 1` for `"a": {"b": 1}`.
    is_dotted: bool,
}

impl Tables {
    pub(crate) fn generate(seed: u64, prefix: &str) -> Self {
        let dice = &mut Dice::new(seed, STREAM);
        let mut table = |name: &str, shards, rows: i128, fields: fn(&mut Dice) -> Vec<Field>| {
            let (name, fields) = (format!("{prefix}_{name}"), fields(dice));
            let index = Index::generate(dice, name.clone(), shards, fields, 1..=rows);
            Table::new(name, vec![index])
        };
        let clean = table("clean", 3, 200, fields::clean);
        let extreme = table("extreme", 2, 150, fields::extreme);
        let messy = table("messy", 2, 150, fields::messy);
        let mut late = table("late", 1, 60, fields::late);
        late.indices[0].is_mapped_late = true;
        let small = table("small", 1, 14, fields::small);
        let parts = fields::drifting(dice)
            .into_iter()
            .zip(0..)
            .map(|(fields, n)| {
                let ids = n * 50 + 1..=n * 50 + 50;
                Index::generate(dice, format!("{prefix}_logs-{n}"), 1, fields, ids)
            });
        let pattern = Table::new(format!("{prefix}_logs-*"), parts.collect());
        Tables {
            clean,
            extreme,
            messy,
            late,
            pattern,
            small,
        }
    }

    pub(crate) fn all(&self) -> [&Table; 6] {
        [
            &self.clean,
            &self.extreme,
            &self.messy,
            &self.late,
            &self.pattern,
            &self.small,
        ]
    }
}

impl Table {
    fn new(name: String, indices: Vec<Index>) -> Self {
        let mut columns: Vec<Column> = Vec::new();
        let mut add = |name, ty, needs, value: Option<Value>| {
            let position = columns.iter().position(|column| column.name == name);
            let position = position.unwrap_or_else(|| {
                columns.push(Column {
                    name,
                    ty,
                    needs,
                    values: Vec::new(),
                    is_moderate: true,
                });
                columns.len() - 1
            });
            let column = &mut columns[position];
            column.is_moderate &= value.as_ref().is_none_or(is_moderate);
            column.values.extend(value);
        };
        for index in &indices {
            for row in &index.rows {
                for (name, ty, needs, value) in index.cells(row) {
                    add(name, ty, needs, value);
                }
            }
        }
        Table {
            name,
            columns,
            indices,
        }
    }

    /// The statements that make this table in PostgreSQL.
    pub(crate) fn script(&self) -> String {
        let columns = self.columns.iter();
        let columns: Vec<_> = columns
            .map(|column| format!("\"{}\" {}", column.name, column.ty.name()))
            .collect();
        let mut script = format!("CREATE TABLE \"{}\" ({});", self.name, columns.join(", "));
        for index in &self.indices {
            for row in &index.rows {
                let (names, values): (Vec<_>, Vec<_>) = index
                    .cells(row)
                    .filter_map(|(name, ty, _, value)| {
                        Some((format!("\"{name}\""), quote(&value?.input(ty))))
                    })
                    .unzip();
                let (names, values) = (names.join(", "), values.join(", "));
                script += &format!("INSERT INTO \"{}\" ({names}) VALUES ({values});", self.name);
            }
        }
        script + &format!("ANALYZE \"{}\";", self.name)
    }
}

fn is_moderate(value: &Value) -> bool {
    match value {
        Value::Integer(integer) => integer.abs() <= 10_000,
        Value::Float(float) => *float == 0.0 || (1e-3..=2e4).contains(&float.abs()),
        _ => false,
    }
}

impl Index {
    fn generate(
        dice: &mut Dice,
        name: String,
        shards: u32,
        fields: Vec<Field>,
        ids: impl Iterator<Item = i128>,
    ) -> Self {
        let row = |id| {
            let sample = |field: &Field| match !field.nulls.is_empty() && dice.percent(15) {
                true => dice.pick(&field.nulls),
                false => dice.pick(&field.samples),
            };
            Row {
                id,
                samples: fields.iter().map(sample).collect(),
                is_dotted: dice.percent(30),
            }
        };
        let rows = ids.map(row).collect();
        Index {
            name,
            is_mapped_late: false,
            shards,
            fields,
            rows,
        }
    }

    fn cells<'a>(
        &'a self,
        row: &'a Row,
    ) -> impl Iterator<Item = (&'static str, Type, Option<Feature>, Option<Value>)> + 'a {
        let identity = [
            ("id", Type::Int8, None, Some(Value::Integer(row.id))),
            (
                "_id",
                Type::Text,
                None,
                Some(Value::Text(row.id.to_string())),
            ),
            (
                "_index",
                Type::Text,
                None,
                Some(Value::Text(self.name.clone())),
            ),
        ];
        let fields = self.fields.iter().zip(&row.samples);
        identity.into_iter().chain(
            fields.map(|(field, sample)| (field.name, field.ty, field.needs, sample.value.clone())),
        )
    }

    /// The settings and mappings, less the fields that need a feature the server lacks.
    pub(crate) fn definition(&self, kind: Kind) -> serde_json::Value {
        let mut properties = json!({"id": {"type": "long"}});
        for field in self.fields.iter().filter(|field| field.exists_on(kind)) {
            let mapping = field.mapping.clone();
            match field.name.split_once('.') {
                Some((object, leaf)) => properties[object]["properties"][leaf] = mapping,
                None => properties[field.name] = mapping,
            }
        }
        let folding = json!({"type": "custom", "filter": ["lowercase"]});
        json!({
            "settings": {
                "number_of_shards": self.shards,
                "analysis": {"normalizer": {"folding": folding}},
            },
            "mappings": {"properties": properties},
        })
    }

    /// Each document's id and text.
    pub(crate) fn documents(&self, kind: Kind) -> Vec<(String, String)> {
        let document = |row: &Row| {
            let mut members = vec![format!("\"id\":{}", row.id)];
            let mut objects: BTreeMap<&str, Vec<String>> = BTreeMap::new();
            for (field, sample) in self.fields.iter().zip(&row.samples) {
                let Some(json) = sample.json.as_ref().filter(|_| field.exists_on(kind)) else {
                    continue;
                };
                match field.name.split_once('.').filter(|_| !row.is_dotted) {
                    Some((object, leaf)) => {
                        let leaves = objects.entry(object).or_default();
                        leaves.push(format!("\"{leaf}\":{json}"));
                    }
                    None => members.push(format!("\"{}\":{json}", field.name)),
                }
            }
            for (object, leaves) in objects {
                members.push(format!("\"{object}\":{{{}}}", leaves.join(",")));
            }
            (row.id.to_string(), format!("{{{}}}", members.join(",")))
        };
        self.rows.iter().map(document).collect()
    }
}
