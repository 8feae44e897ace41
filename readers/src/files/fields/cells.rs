//! Turns the cells of a line into the values of its fields.

use elastigres_catalog::date::DateFormat;
use elastigres_types::Value;
use jiff::tz::Offset;
use jiff::{Timestamp, ToSpan};

use super::list::{Field, FieldList};
use crate::files::csv::records::Record;

/// As in Joda-Time, a two-digit year is read as at most this many years in the future.
const YEARS_AHEAD: i16 = 19;

#[derive(Debug)]
pub(super) enum Reading {
    Text,
    /// Checked to be an integer, but passed on as text.
    Long,
    Integer,
    Double,
    Date {
        format: DateFormat,
        is_iso: bool,
        has_parts: bool,
    },
    Point,
    /// A point on a grid of square cells of this size.
    Grid(f64),
}

/// Why a line is dropped.
#[derive(Debug)]
pub(super) struct Fault {
    pub reason: String,
    pub cell: String,
}

impl FieldList {
    /// Appends a line's value for each output column to `row`.
    pub(super) fn read(&self, record: &Record, row: &mut Vec<Value>) -> Result<(), Fault> {
        for field in &self.fields {
            let cells: Option<Vec<_>> = field
                .cells
                .iter()
                .map(|&at| Some(record.get(at)?.text.trim()))
                .collect();
            let cells = cells.ok_or_else(|| Fault {
                reason: "the line has too few cells".to_owned(),
                cell: format!("it has {}", record.len()),
            })?;
            let is_missing = cells
                .iter()
                .any(|cell| self.is_missing(cell, &field.reading));
            let values = match (!is_missing).then(|| self.values(field, &cells)) {
                Some(Ok(values)) => Some(values),
                Some(Err(why)) if self.is_strict => {
                    return Err(Fault {
                        reason: format!("{} is {why}", field.name),
                        cell: cells.join(" "),
                    });
                }
                _ => field
                    .fallback
                    .as_deref()
                    .and_then(|fallback| self.values(field, &[fallback]).ok()),
            };
            row.extend(values.unwrap_or_else(|| vec![Value::Null; field.outputs.len()]));
        }
        Ok(())
    }

    /// The values of one field. The error is a phrase that completes "the field is ...".
    pub(super) fn values(&self, field: &Field, cells: &[&str]) -> Result<Vec<Value>, &'static str> {
        let text = cells[0];
        Ok(match &field.reading {
            Reading::Text => vec![text.into()],
            Reading::Long => vec![
                text.parse::<i64>()
                    .map_err(|_| "not a 64-bit integer")?
                    .to_string()
                    .into(),
            ],
            Reading::Integer => vec![
                text.parse::<i32>()
                    .map_err(|_| "not a 32-bit integer")?
                    .into(),
            ],
            Reading::Double => vec![self.number(text)?.into()],
            Reading::Date {
                format,
                is_iso,
                has_parts,
            } => self
                .date(format, &cells.join(" "), *is_iso, *has_parts)
                .ok_or("not a date in its pattern")?,
            Reading::Point => self
                .geography
                .point(self.number(text)?, self.number(cells[1])?)?,
            Reading::Grid(size) => {
                self.geography
                    .grid_point(self.number(text)?, self.number(cells[1])?, *size)?
            }
        })
    }

    fn is_missing(&self, cell: &str, reading: &Reading) -> bool {
        let starts_with = |word: &str| {
            cell.get(..word.len())
                .is_some_and(|start| start.eq_ignore_ascii_case(word))
        };
        cell.is_empty()
            || Some(cell) == self.null_word.as_deref()
            || (!matches!(reading, Reading::Text)
                && (starts_with("null") || starts_with("undefined")))
    }

    fn number(&self, text: &str) -> Result<f64, &'static str> {
        let number = if self.has_decimal_commas {
            text.replace(',', ".").parse()
        } else {
            text.parse()
        };
        number
            .ok()
            .filter(|number: &f64| number.is_finite())
            .ok_or("not a number")
    }

    fn date(
        &self,
        format: &DateFormat,
        text: &str,
        is_iso: bool,
        has_parts: bool,
    ) -> Option<Vec<Value>> {
        let mut time =
            Offset::UTC.to_datetime(Timestamp::from_microsecond(format.parse(text)?).ok()?);
        let has_short_year = || format.text().matches(['y', 'Y']).count() == 2;
        if time.year() > 2000 + YEARS_AHEAD
            && has_short_year()
            && time.year() > Offset::UTC.to_datetime(Timestamp::now()).year() + YEARS_AHEAD
        {
            time = time.checked_sub(100.years()).ok()?;
        }
        let written = if is_iso {
            format!("{time:.3}Z")
        } else {
            self.date_format
                .abbreviate(Offset::UTC.to_timestamp(time).ok()?.as_microsecond())?
        };
        let parts = [
            time.year(),
            time.month().into(),
            time.day().into(),
            time.hour().into(),
            time.weekday().to_monday_one_offset().into(),
        ];
        let parts = parts
            .into_iter()
            .filter(|_| has_parts)
            .map(|part| Value::Int4(part.into()));
        Some([written.into()].into_iter().chain(parts).collect())
    }
}
