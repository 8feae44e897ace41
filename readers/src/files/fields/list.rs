//! Reads the list of fields, and says which columns and mapping it gives.

use elastigres_catalog::date::DateFormat;
use elastigres_types::{Column, Error, Result, SqlState, Type};
use serde_json::{Map, Value as Json, json};

use super::cells::Reading;
use super::places::Geography;
use crate::files::options::{InvalidOption, ReaderOptions};

const DEFAULT_DATE_PATTERN: &str = "YYYY-MM-dd HH:mm:ss";
pub(super) const DATE_PARTS: [&str; 5] = ["yy", "mm", "dd", "hh", "dow"];

#[derive(Debug)]
pub struct FieldList {
    pub(super) fields: Vec<Field>,
    pub(super) geography: Geography,
    /// The format in which dates are output, except by the ISO field types.
    pub(super) date_format: DateFormat,
    /// If true, a bad value drops its row. If false, it counts as missing.
    pub(super) is_strict: bool,
    pub(super) null_word: Option<String>,
    pub(super) has_decimal_commas: bool,
}

#[derive(Debug)]
pub(super) struct Field {
    pub name: String,
    pub reading: Reading,
    /// The positions of its cells in a line.
    pub cells: Vec<usize>,
    /// Read in place of a missing cell.
    pub fallback: Option<String>,
    pub outputs: Vec<Output>,
}

#[derive(Debug)]
pub(super) struct Output {
    pub column: Column,
    mapping: Json,
}

impl FieldList {
    /// Builds the list from the names and values of options of `read_fields`.
    pub fn new<'a>(
        values: impl IntoIterator<Item = (&'static str, &'a str)>,
    ) -> Result<Self, InvalidOption> {
        let mut options = ReaderOptions::of_path("");
        for (name, value) in values {
            options.set(name, value);
        }
        Self::of_options(&options)
    }

    /// The `properties` of a mapping for its columns, with dates in Joda's patterns.
    pub fn properties(&self) -> Map<String, Json> {
        self.outputs()
            .map(|output| (output.column.name.clone(), output.mapping.clone()))
            .collect()
    }

    pub(super) fn of_options(options: &ReaderOptions) -> Result<Self, InvalidOption> {
        let date_format = options.parsed(
            "datePattern",
            "a Joda pattern such as yyyy-MM-dd HH:mm:ss",
            DateFormat::of_joda,
        )?;
        let mut list = Self {
            fields: Vec::new(),
            geography: Geography::new(options)?,
            date_format: date_format
                .or_else(|| DateFormat::of_joda(DEFAULT_DATE_PATTERN))
                .ok_or_else(|| invalid("", "the default date pattern is unknown"))?,
            is_strict: options.flag("strict")? != Some(false),
            null_word: options.text("nullValue").map(str::to_owned),
            has_decimal_commas: options.parsed("decimal", "'.' or ','", |mark| {
                [".", ","].contains(&mark).then_some(mark == ",")
            })? == Some(true),
        };
        for entry in options
            .text("fields")
            .unwrap_or_default()
            .split(';')
            .map(str::trim)
            .filter(|entry| !entry.is_empty())
        {
            let field = list.field(entry).map_err(|why| invalid(entry, &why))?;
            list.fields.extend(field);
        }
        if list.fields.is_empty() {
            return Err(invalid("", "the list has no field"));
        }
        Ok(list)
    }

    pub(super) fn outputs(&self) -> impl Iterator<Item = &Output> {
        self.fields.iter().flat_map(|field| &field.outputs)
    }

    /// Parses one entry of the list. `None` if its column is -1, which disables it.
    fn field(&self, entry: &str) -> Result<Option<Field>, String> {
        let parts: Vec<_> = entry.split(',').map(str::trim).collect();
        let [kind, name, arguments @ ..] = &parts[..] else {
            return Err("it needs a type, a name and a column".to_owned());
        };
        if arguments.first() == Some(&"-1") {
            return Ok(None);
        }
        let pattern = |pattern: &str| {
            DateFormat::of_joda(pattern)
                .ok_or_else(|| format!("\"{pattern}\" is not a date pattern that can be read"))
        };
        let kind = kind.to_ascii_lowercase();
        let (reading, cells, fallback) = match (&*kind, arguments) {
            ("geo", [_, _]) => (Reading::Point, arguments, None),
            ("grid", [_, _, size]) => (
                Reading::Grid(
                    size.parse()
                        .ok()
                        .filter(|size: &f64| *size > 0.0)
                        .ok_or("the size is not a positive number")?,
                ),
                &arguments[..2],
                None,
            ),
            ("date-time", [_, _, date, time]) => (
                Reading::Date {
                    format: pattern(&format!("{date} {time}"))?,
                    is_iso: false,
                    has_parts: true,
                },
                &arguments[..2],
                None,
            ),
            ("date" | "date-iso" | "date-only" | "date-only-iso", [_, format, fallback @ ..])
                if fallback.len() <= 1 =>
            {
                (
                    Reading::Date {
                        format: pattern(format)?,
                        is_iso: kind.ends_with("iso"),
                        has_parts: !kind.contains("only"),
                    },
                    &arguments[..1],
                    fallback.first(),
                )
            }
            (
                "geo" | "grid" | "date-time" | "date" | "date-iso" | "date-only" | "date-only-iso",
                _,
            )
            | (_, [] | [_, _, _, ..]) => {
                return Err("it has the wrong number of arguments".to_owned());
            }
            ("nume" | "int" | "integer", _) => {
                (Reading::Integer, &arguments[..1], arguments.get(1))
            }
            ("real" | "float" | "double", _) => {
                (Reading::Double, &arguments[..1], arguments.get(1))
            }
            ("long", _) => (Reading::Long, &arguments[..1], arguments.get(1)),
            _ => (Reading::Text, &arguments[..1], arguments.get(1)),
        };
        if cells.contains(&"-1") {
            return Ok(None);
        }
        let position = |cell: &&str| {
            cell.parse()
                .map_err(|_| format!("\"{cell}\" is not a column's number"))
        };
        let field = Field {
            name: (*name).to_owned(),
            cells: cells.iter().map(position).collect::<Result<_, _>>()?,
            fallback: fallback.map(|text| (*text).to_owned()),
            outputs: self.outputs_of(name, &reading),
            reading,
        };
        let is_taken = |name: &str| {
            name.is_empty()
                || super::DIAGNOSES.contains(&name)
                || self.outputs().any(|output| output.column.name == name)
        };
        if let Some(output) = field
            .outputs
            .iter()
            .find(|output| is_taken(&output.column.name))
        {
            return Err(format!("the name \"{}\" is taken", output.column.name));
        }
        match field
            .fallback
            .as_deref()
            .map(|fallback| self.values(&field, &[fallback]))
        {
            Some(Err(why)) => Err(format!("its value for a missing cell is {why}")),
            _ => Ok(Some(field)),
        }
    }

    fn outputs_of(&self, name: &str, reading: &Reading) -> Vec<Output> {
        let output = |suffix: &str, ty: Type, mapping: Json| Output {
            column: Column::new(
                if suffix.is_empty() {
                    name.to_owned()
                } else {
                    format!("{name}_{suffix}")
                },
                ty,
            ),
            mapping,
        };
        let plain = |suffix: &str, ty: Type, mapping_type: &str| {
            output(suffix, ty, json!({"type": mapping_type}))
        };
        let place = || {
            [
                plain("", Type::Text, "geo_point"),
                plain("xm", Type::Float8, "double"),
                plain("ym", Type::Float8, "double"),
            ]
            .into_iter()
        };
        match reading {
            Reading::Text => vec![plain("", Type::Text, "keyword")],
            Reading::Long => vec![plain("", Type::Text, "long")],
            Reading::Integer => vec![plain("", Type::Int4, "integer")],
            Reading::Double => vec![plain("", Type::Float8, "double")],
            Reading::Date {
                is_iso, has_parts, ..
            } => {
                let mapping = if *is_iso {
                    json!({"type": "date"})
                } else {
                    json!({"type": "date", "format": self.date_format.text()})
                };
                let parts = DATE_PARTS
                    .into_iter()
                    .filter(|_| *has_parts)
                    .map(|part| plain(part, Type::Int4, "integer"));
                [output("", Type::Text, mapping)]
                    .into_iter()
                    .chain(parts)
                    .collect()
            }
            Reading::Point => place()
                .chain(
                    self.geography
                        .hex_grids
                        .iter()
                        .map(|(label, _)| plain(label, Type::Text, "keyword")),
                )
                .collect(),
            Reading::Grid(_) => place().chain([plain("g", Type::Text, "keyword")]).collect(),
        }
    }
}

fn invalid(entry: &str, why: &str) -> InvalidOption {
    let error = Error::new(
        SqlState::InvalidParameterValue,
        format!("invalid value for option fields: \"{entry}\": {why}"),
    )
    .with_hint("Write each field as type,name,column, with semicolons between fields.");
    InvalidOption {
        option: "fields",
        error,
    }
}
