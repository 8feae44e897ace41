//! Describes the columns of a CSV file, so that a field list for `read_fields` can be written.

use elastigres_catalog::date::DateFormat;
use elastigres_types::{Error, Result, SqlState, Type};

use super::CsvFiles;
use crate::FileAccess;
use crate::files::infer::{Reading, TIME_OF_DAY};
use crate::files::options::ReaderOptions;

const NULL_WORDS: [&str; 5] = ["NA", "N/A", "NULL", "null", "\\N"];
const CLOCKS: [&str; 6] = [
    "HH:mm:ss",
    "HH:mm:ss.SSS",
    "HH:mm",
    "hh:mm:ss a",
    "hh:mm a",
    "hh:mma",
];

#[derive(Debug, Clone)]
pub struct Profile {
    pub separator: String,
    /// Lines before the first row.
    pub header_lines: usize,
    /// The word that the file uses for a missing number or date.
    pub null_word: Option<&'static str>,
    pub has_decimal_commas: bool,
    pub columns: Vec<ProfiledColumn>,
}

#[derive(Debug, Clone)]
pub struct ProfiledColumn {
    pub name: String,
    pub kind: ValueKind,
    /// The largest magnitude among its numbers, and the most digits after their decimal mark.
    pub magnitude: f64,
    pub decimals: usize,
}

#[derive(Debug, Clone, PartialEq)]
pub enum ValueKind {
    Text,
    Integer,
    Long,
    Double,
    /// Holds a Joda pattern that reads every value.
    Date(String),
}

/// Reads the file several times, and blocks meanwhile.
pub fn profile_csv(path: &str) -> Result<Profile> {
    let (table, null_word) = with_best_null_word(path)?;
    let mut columns: Vec<_> = table
        .columns
        .iter()
        .map(|column| ProfiledColumn {
            name: column.name.clone(),
            kind: ValueKind::Text,
            magnitude: 0.0,
            decimals: 0,
        })
        .collect();
    let mut patterns: Vec<_> = table.readings.iter().map(date_patterns).collect();
    let mut first_line = None;
    table.for_each_row(|file, record, reader| {
        first_line.get_or_insert(reader.line);
        if record.cells().any(|cell| cell.text.contains('\n')) {
            let message = format!(
                "{path}, line {}: a cell has a line break, but the \
                 loader reads one row from each line",
                reader.line
            );
            return Err(Error::new(SqlState::BadCopyFileFormat, message)
                .with_hint("Load this file by SQL, with read_csv."));
        }
        for (at, column) in columns.iter_mut().enumerate() {
            let Some(text) = table
                .text(file, record, at)
                .map(str::trim)
                .filter(|text| !text.is_empty())
            else {
                continue;
            };
            patterns[at].retain(|format| format.parse(text).is_some());
            if let Reading::Number { decimal, .. } = table.readings[at] {
                // A number with thousands separators fails to parse. Its magnitude is then
                // infinite, which makes the column text.
                let number = text.replace(decimal, ".").parse().unwrap_or(f64::INFINITY);
                column.magnitude = column.magnitude.max(f64::abs(number));
                column.decimals = column.decimals.max(
                    text.split_once(decimal)
                        .map_or(0, |(_, digits)| digits.len()),
                );
            }
        }
        Ok(())
    })?;
    for ((column, reading), patterns) in columns.iter_mut().zip(&table.readings).zip(patterns) {
        column.kind = match (reading.ty(), patterns.first()) {
            (_, Some(format)) => ValueKind::Date(format.text().to_owned()),
            _ if column.magnitude.is_infinite() => ValueKind::Text,
            (Type::Int4, _) => ValueKind::Integer,
            (Type::Int8, _) => ValueKind::Long,
            (Type::Float8 | Type::Numeric(_), _) if column.decimals > 0 => ValueKind::Double,
            _ => ValueKind::Text,
        };
    }
    let layout = &table.files[0].layout;
    Ok(Profile {
        separator: layout.syntax.separator.clone(),
        header_lines: first_line.map_or(layout.skipped, |line| line - 1),
        null_word,
        has_decimal_commas: table
            .readings
            .iter()
            .any(|reading| matches!(reading, Reading::Number { decimal: ',', .. })),
        columns,
    })
}

/// Opens the file with the word for NULL, if any, that leaves the fewest columns as text.
fn with_best_null_word(path: &str) -> Result<(CsvFiles, Option<&'static str>)> {
    let open = |null_word: Option<&'static str>| {
        let mut options = ReaderOptions::of_path(path);
        options.set("mode", "DROPMALFORMED");
        null_word
            .into_iter()
            .for_each(|word| options.set("nullValue", word));
        CsvFiles::open(FileAccess::Any.find(path)?, &options).map(|table| (table, null_word))
    };
    let typed = |table: &CsvFiles| {
        table
            .readings
            .iter()
            .filter(|reading| !matches!(reading, Reading::Text))
            .count()
    };
    let mut best = open(None)?;
    let mut seen = std::collections::BTreeSet::new();
    best.0.for_each_row(|_, record, _| {
        seen.extend(
            record
                .cells()
                .filter_map(|cell| NULL_WORDS.into_iter().find(|word| *word == cell.text)),
        );
        Ok(())
    })?;
    for word in seen {
        let other = open(Some(word))?;
        if typed(&other.0) > typed(&best.0) {
            best = other;
        }
    }
    Ok(best)
}

/// The fixed patterns that might fit a date column. `reading` accepts many spellings of the time of
/// day, but a field list needs a pattern with just one.
fn date_patterns(reading: &Reading) -> Vec<DateFormat> {
    let Reading::Moment { format, .. } = reading else {
        return Vec::new();
    };
    let date = format
        .text()
        .trim_end_matches(TIME_OF_DAY)
        .replace("[,]", "");
    let timed = [" ", "'T'"].into_iter().flat_map(|joint| {
        CLOCKS
            .into_iter()
            .flat_map(move |clock| ["", "ZZ", " ZZ"].map(|zone| format!("{joint}{clock}{zone}")))
    });
    let patterns = [String::new()]
        .into_iter()
        .chain(timed)
        .map(|time| format!("{date}{time}"));
    // A comma would end the pattern in a list of fields.
    patterns
        .filter(|pattern| !pattern.contains(','))
        .filter_map(|pattern| DateFormat::of_joda(&pattern))
        .collect()
}
