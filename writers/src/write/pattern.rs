//! A target whose name depends on the row, such as `logs-{kind}-{at|yyyy.MM}`.

use datafusion::arrow::array::RecordBatch;
use elastigres_catalog::date::DateFormat;
use elastigres_types::{Column, Error, Name, Result, SqlState, Type, Value, Zone};

#[derive(Debug)]
pub struct TargetPattern {
    text: String,
    parts: Vec<Part>,
}

#[derive(Debug)]
enum Part {
    Fixed(String),
    Column {
        position: usize,
        column: Column,
        format: Option<DateFormat>,
    },
}

impl TargetPattern {
    pub fn is_pattern(name: &str) -> bool {
        name.contains('{')
    }

    /// `columns` are those of the rows, under the names that they are inserted by.
    pub fn new(text: &str, columns: &[Column]) -> Result<Self> {
        let invalid = |state, why: String| {
            Error::new(state, format!("in the target \"{text}\", {why}"))
                .with_hint("Write {column}, or {column|yyyy.MM.dd} for a date or time.")
        };
        let (mut parts, mut rest) = (Vec::new(), text);
        while let Some((fixed, inside)) = rest.split_once('{') {
            let (inside, after) = inside.split_once('}').ok_or_else(|| {
                invalid(SqlState::InvalidName, "a brace is not closed".to_owned())
            })?;
            let (name, pattern) = inside
                .split_once(['|', ':'])
                .map_or((inside, None), |(name, pattern)| (name, Some(pattern)));
            let wanted = Name {
                text: name.to_owned(),
                quoted: columns.iter().any(|column| column.name == name),
            };
            let found = wanted.find(columns.iter().map(|column| &*column.name));
            let position = columns
                .iter()
                .position(|column| Some(&*column.name) == found);
            let position = position.ok_or_else(|| {
                invalid(
                    SqlState::UndefinedColumn,
                    format!("\"{name}\" is not a column of the rows"),
                )
            })?;
            // Joda's YYYY, which these targets are often written with, is the calendar year.
            let format = |pattern: &str| {
                DateFormat::of_pattern(&pattern.replace('Y', "y")).ok_or_else(|| {
                    invalid(
                        SqlState::InvalidName,
                        format!("\"{pattern}\" is not a date pattern"),
                    )
                })
            };
            parts.extend([
                Part::Fixed(fixed.to_owned()),
                Part::Column {
                    position,
                    column: columns[position].clone(),
                    format: pattern.map(format).transpose()?,
                },
            ]);
            rest = after;
        }
        parts.push(Part::Fixed(rest.to_owned()));
        Ok(Self {
            text: text.to_owned(),
            parts,
        })
    }

    /// The name for one row. Times are taken in UTC.
    pub fn name(&self, rows: &RecordBatch, row: usize) -> Result<String> {
        let mut name = String::new();
        for part in &self.parts {
            let (position, column, format) = match part {
                Part::Fixed(text) => {
                    name.push_str(text);
                    continue;
                }
                Part::Column {
                    position,
                    column,
                    format,
                } => (position, column, format),
            };
            let value = Value::at(rows.column(*position), row, &column.ty);
            let text = Some(&value)
                .filter(|value| !value.is_null())
                .map(|value| value.to_text(&column.ty, &Zone::utc()));
            let formatted = |text: String| match format {
                None => Some(text),
                Some(format) => format.abbreviate(
                    Value::parse(&text, &Type::Timestamptz, &Zone::utc())
                        .ok()?
                        .as_i64()?,
                ),
            };
            name += &text.and_then(formatted).ok_or_else(|| {
                let message = format!(
                    "column \"{}\" gives no name for the target \"{}\"",
                    column.name, self.text
                );
                Error::new(SqlState::NullValueNotAllowed, message).with_hint(
                    "It must not be NULL, and must be a date or time if it has a pattern.",
                )
            })?;
        }
        Ok(name)
    }
}
