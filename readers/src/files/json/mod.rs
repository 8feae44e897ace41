//! `read_json`. Like CSV, the files are read once for their types and once for their rows.

mod documents;
mod structure;

use std::collections::HashMap;
use std::sync::Arc;

use documents::Piece;
use elastigres_catalog::cluster_error;
use elastigres_cluster::json::{Json, JsonKind};
use elastigres_types::{Column, Error, Result, SqlState, Type, Value, canonical_jsonb};
use encoding_rs::Encoding;
use structure::{JsonColumn, JsonStructure, Members};

use super::access::File;
use super::decode::TextReader;
use super::infer::{Reading, Spellings};
use super::number::Size;
use super::options::{Mode, ReaderOptions};
use crate::rows::{BatchBuilder, Batches, RowReader, ScanRequest, from_blocking};

pub(super) const OPTIONS: &[&str] = &[
    "encoding",
    "mode",
    "multiLine",
    "dateFormat",
    "timestampFormat",
    "timeZone",
    "primitivesAsString",
    "prefersDecimal",
    "detectSpellings",
    "allowComments",
    "allowSingleQuotes",
    "allowUnquotedFieldNames",
    "allowNonNumericNumbers",
    "compression",
];
const CORRUPT_RECORD: &str = "_corrupt_record";
const MOST_COLUMNS: usize = 10_000;

#[derive(Debug)]
pub(super) struct JsonFiles {
    files: Vec<File>,
    columns: Vec<Column>,
    readings: Vec<Option<Reading>>,
    spellings: Spellings,
    encoding: Option<&'static Encoding>,
    is_lenient: bool,
    mode: Mode,
    rows: usize,
}

impl JsonFiles {
    pub(super) fn open(files: Vec<File>, options: &ReaderOptions) -> Result<Self> {
        Self::open_with(files, options, None)
    }

    /// `key` is a column even if no object has it.
    pub(super) fn open_with(
        files: Vec<File>,
        options: &ReaderOptions,
        key: Option<&str>,
    ) -> Result<Self> {
        let leniencies = [
            "allowComments",
            "allowSingleQuotes",
            "allowUnquotedFieldNames",
            "allowNonNumericNumbers",
        ]
        .map(|name| options.flag(name));
        let mut table = Self {
            files,
            columns: Vec::new(),
            readings: Vec::new(),
            spellings: Spellings::new(options)?,
            encoding: options.encoding()?,
            is_lenient: !leniencies
                .into_iter()
                .collect::<Result<Vec<_>, _>>()?
                .contains(&Some(false)),
            mode: options.mode()?,
            rows: 0,
        };
        let (mut members, mut rows) = (Members::default(), 0);
        key.into_iter().for_each(|key| _ = members.member(key, 0));
        table.for_each_object(|object, _| {
            rows += 1;
            members
                .add(&mut Json::new(object), &table.spellings, 0)
                .map_err(cluster_error)?;
            if members.list.len() > MOST_COLUMNS {
                let error = Error::new(
                    SqlState::TooManyColumns,
                    format!(
                        "{}: the objects have more than {MOST_COLUMNS} different names",
                        options.path
                    ),
                );
                return Err(error.with_hint(
                    "Read each line as one value: SELECT value::jsonb FROM read_text(...).",
                ));
            }
            Ok(())
        })?;
        let (all_text, prefers_decimal) = (
            options.flag("primitivesAsString")? == Some(true),
            options.flag("prefersDecimal")? == Some(true),
        );
        let number = |ty| Reading::Number { ty, decimal: '.' };
        let settle = |name: &str, structure: &JsonStructure| {
            Ok(Some(match structure {
                JsonStructure::Object(_) | JsonStructure::Array(_) | JsonStructure::Json => {
                    return Ok(None);
                }
                _ if all_text => Reading::Text,
                JsonStructure::Unknown | JsonStructure::Text => Reading::Text,
                JsonStructure::Boolean => Reading::Boolean,
                JsonStructure::Number(Size::Float8) if !prefers_decimal => number(Type::Float8),
                JsonStructure::Number(Size::Float8 | Size::Numeric) => number(Type::Numeric(None)),
                JsonStructure::Number(_) => number(Type::Int8),
                JsonStructure::Strings(evidence) => table
                    .spellings
                    .settle(&options.path, &[(name, evidence)], false)?
                    .remove(0),
            }))
        };
        let mut columns = Vec::new();
        members.add_columns("", &settle, &mut columns)?;
        if columns.is_empty() {
            let error = Error::new(
                SqlState::BadCopyFileFormat,
                format!("\"{}\" has no object with a member", options.path),
            );
            return Err(error.with_hint("A file needs one to have columns."));
        }
        (table.columns, table.readings) = columns
            .into_iter()
            .map(|JsonColumn { column, reading }| (column, reading))
            .unzip();
        Ok(Self { rows, ..table })
    }

    /// Calls `visit` for each object, with a function that describes where the object is in its
    /// file.
    fn for_each_object(
        &self,
        mut visit: impl FnMut(&str, &dyn Fn() -> String) -> Result<()>,
    ) -> Result<()> {
        self.files.iter().try_for_each(|file| {
            documents::for_each(
                &file.name,
                TextReader::open(file, self.encoding)?,
                self.is_lenient,
                |piece, line| {
                    let place = || format!("{}, line {line}", file.name);
                    match (piece, self.mode) {
                        (Piece::Object(object), _) => visit(&object, &place),
                        (Piece::Malformed(_, error), Mode::FailFast) => Err(error),
                        (Piece::Malformed(text, _), Mode::Permissive) => visit(
                            &serde_json::json!({CORRUPT_RECORD: text}).to_string(),
                            &place,
                        ),
                        (Piece::Malformed(..), Mode::DropMalformed) => Ok(()),
                    }
                },
            )
        })
    }

    fn value(&self, column: usize, text: &str) -> Option<Value> {
        let json = &mut Json::new(text);
        let Some(reading) = &self.readings[column] else {
            return if text == "null" {
                Some(Value::Null)
            } else {
                canonical_jsonb(text).ok().map(Value::Text)
            };
        };
        let scalar = |json: &mut Json<'_>| {
            json.scalar()
                .ok()?
                .as_text()
                .map_or(Some(Value::Null), |text| {
                    reading.value(text, &self.spellings)
                })
        };
        if json.shape().ok()? != JsonKind::Array {
            return scalar(json);
        }
        let mut elements = Vec::new();
        json.enter_array().ok()?;
        while json.has_element().ok()? {
            elements.push(scalar(json)?);
        }
        Some(Value::Array(elements))
    }
}

impl RowReader for JsonFiles {
    fn columns(&self) -> &[Column] {
        &self.columns
    }

    fn estimated_rows(&self) -> Option<usize> {
        Some(self.rows)
    }

    fn describe(&self, _: &ScanRequest) -> String {
        File::describe(&self.files)
    }

    fn read(self: Arc<Self>, request: ScanRequest) -> Batches {
        from_blocking(move |send| {
            let mut wanted = Wanted::default();
            for (slot, &column) in request.columns.iter().enumerate() {
                let name = &*self.columns[column].name;
                wanted.slots.insert(name, slot);
                wanted
                    .parents
                    .extend(name.match_indices('.').map(|(dot, _)| &name[..dot]));
            }
            let mut rows = BatchBuilder::new(&request, &self.columns);
            self.for_each_object(|object, place| {
                let mut found = vec!["null"; request.columns.len()];
                wanted
                    .find(&mut String::new(), &mut Json::new(object), &mut found)
                    .map_err(cluster_error)?;
                for ((&column, builder), text) in
                    request.columns.iter().zip(&mut rows.columns).zip(found)
                {
                    let Column { name, ty, .. } = &self.columns[column];
                    builder.push(self.value(column, text).ok_or_else(|| {
                        Error::new(
                            SqlState::InvalidTextRepresentation,
                            format!(
                                "{}, column \"{name}\": {text} is not a value of type {ty}",
                                place()
                            ),
                        )
                        .with_hint("primitivesAsString => true reads every value as text.")
                    })?)?;
                }
                rows.end_row(object.len())?.map_or(Ok(()), send)
            })?;
            send(rows.finish()?)
        })
    }
}

/// The dotted paths that a read asks for.
#[derive(Default)]
struct Wanted<'a> {
    slots: HashMap<&'a str, usize>,
    parents: std::collections::HashSet<&'a str>,
}

impl Wanted<'_> {
    /// Puts the JSON text of each wanted member of an object into its slot.
    fn find<'j>(
        &self,
        path: &mut String,
        json: &mut Json<'j>,
        found: &mut [&'j str],
    ) -> elastigres_cluster::Result<()> {
        let parent = path.len();
        json.enter_object()?;
        while let Some(key) = json.key()? {
            path.push_str(&key);
            let text = json.skip()?;
            if let Some(&slot) = self.slots.get(&**path) {
                found[slot] = text;
            }
            if text.starts_with('{') && self.parents.contains(&**path) {
                path.push('.');
                self.find(path, &mut Json::new(text), found)?;
            }
            path.truncate(parent);
        }
        Ok(())
    }
}
