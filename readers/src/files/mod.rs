//! The table functions that read files.

mod access;
mod arrow_types;
mod columnar;
mod csv;
mod decode;
mod fields;
mod infer;
mod json;
mod number;
mod options;
mod remote;
mod text;
mod walk;

use std::sync::Arc;

use access::File;
pub use access::FileAccess;
pub use arrow_types::TYPE_KEY;
use columnar::{ColumnarFiles, Format};
pub use csv::profile::{Profile, ProfiledColumn, ValueKind, profile_csv};
use elastigres_types::{Argument, Relation, Result, Zone};
pub use fields::FieldList;
pub use options::InvalidOption;
use options::ReaderOptions;

use crate::rows::{RowReader, blocking, relation};

type Open = fn(Vec<File>, &ReaderOptions) -> Result<Arc<dyn RowReader>>;

/// The relation that `function(arguments)` gives, or `None` if that is not a reader of files.
///
/// Times that state no zone are in `zone`, unless the arguments name another.
pub async fn read_files(
    function: &str,
    arguments: &[Argument],
    access: &FileAccess,
    zone: &Zone,
) -> Result<Option<Relation>> {
    let Some((known, open)) = reader(function) else {
        return Ok(None);
    };
    let options = ReaderOptions::new(function, arguments, known, zone)?;
    let files = find(&options, access).await?;
    let source = blocking(move || open(files, &options));
    Ok(Some(relation(source.await?)))
}

/// Whether such a call reads a URL with a login or a query, either of which may be a secret.
pub fn reads_secret_url(function: &str, arguments: &[Argument], zone: &Zone) -> bool {
    let is_secret = |location: &String| {
        location.split_once("://").is_some_and(|(scheme, rest)| {
            rest.split('/')
                .next()
                .is_some_and(|host| host.contains('@'))
                || (scheme.to_ascii_lowercase().starts_with("http") && rest.contains('?'))
        })
    };
    reader(function)
        .and_then(|(known, _)| ReaderOptions::new(function, arguments, known, zone).ok())
        .is_some_and(|options| options.locations.iter().any(is_secret))
}

/// The rows of a temporary file of JSON objects. `key` is a column even if there are none.
pub async fn read_json_copy(
    name: String,
    copy: tempfile::TempPath,
    key: &'static str,
) -> Result<Relation> {
    let mut options = ReaderOptions::of_path(&name);
    options.set("detectSpellings", "false");
    let file = File {
        name,
        path: copy.to_path_buf(),
        _copy: Some(Arc::new(copy)),
    };
    let source =
        blocking(move || json::JsonFiles::open_with(vec![file], &options, Some(key))).await?;
    Ok(relation(Arc::new(source)))
}

async fn find(options: &ReaderOptions, access: &FileAccess) -> Result<Vec<File>> {
    access.check_any()?;
    let mut files = Vec::new();
    for location in options.locations.clone() {
        if location.contains("://") {
            access.check_unrestricted("read a URL")?;
        }
        let (fetched, access) = (remote::fetch(&location).await?, access.clone());
        files.extend(blocking(move || fetched.map_or_else(|| access.find(&location), Ok)).await?);
    }
    Ok(files)
}

/// The canonical name of an option, if the reader `function` has it.
pub fn reader_option(function: &str, option: &str) -> Option<&'static str> {
    options::known_as(option, reader(function)?.0)
}

/// A reader's options, and how it opens its files.
fn reader(function: &str) -> Option<(&'static [&'static str], Open)> {
    let (known, open): (_, Open) = match function {
        "read_csv" => (csv::OPTIONS, |files, options| {
            Ok(Arc::new(csv::CsvFiles::open(files, options)?))
        }),
        "read_json" => (json::OPTIONS, |files, options| {
            Ok(Arc::new(json::JsonFiles::open(files, options)?))
        }),
        "read_fields" => (fields::OPTIONS, |files, options| {
            Ok(Arc::new(fields::FieldFiles::open(files, options)?))
        }),
        "read_text" => (text::OPTIONS, |files, options| {
            Ok(Arc::new(text::TextFiles::open(files, options)?))
        }),
        "read_parquet" => (columnar::OPTIONS, |files, _| {
            Ok(Arc::new(ColumnarFiles::open(Format::Parquet, files)?))
        }),
        "read_orc" => (columnar::OPTIONS, |files, _| {
            Ok(Arc::new(ColumnarFiles::open(Format::Orc, files)?))
        }),
        _ => return None,
    };
    Some((known, open))
}
