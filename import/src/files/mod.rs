//! The table functions that read files.

mod access;
mod arrow_types;
mod columnar;
mod csv;
mod decode;
mod infer;
mod json;
mod number;
mod options;
mod remote;
mod text;

use std::sync::Arc;

use elastigres_dialect::{Argument, Relation, Result, Zone};

use crate::rows::{RowSource, blocking, relation};
use access::File;
pub use access::FileAccess;
use columnar::{ColumnarFiles, Format};
use options::ReaderOptions;

type Open = fn(Vec<File>, &ReaderOptions) -> Result<Arc<dyn RowSource>>;

/// The relation that `function(arguments)` gives, or `None` if that is not a reader of files.
///
/// Times that state no zone are in `zone`, unless the arguments name another.
pub async fn read_files(
    function: &str,
    arguments: &[Argument],
    access: &FileAccess,
    zone: &Zone,
) -> Result<Option<Relation>> {
    let (known, open): (_, Open) = match function {
        "read_csv" => (csv::OPTIONS, |files, options| {
            Ok(Arc::new(csv::CsvFiles::open(files, options)?))
        }),
        "read_json" => (json::OPTIONS, |files, options| {
            Ok(Arc::new(json::JsonFiles::open(files, options)?))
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
        _ => return Ok(None),
    };
    let (mut options, access) = (
        ReaderOptions::new(function, arguments, known, zone)?,
        access.clone(),
    );
    access.check_any()?;
    let fetched = remote::fetch(&options.path).await?;
    options.path = remote::without_secrets(&options.path);
    let source = blocking(move || {
        open(
            fetched.map_or_else(|| access.find(&options.path), Ok)?,
            &options,
        )
    });
    Ok(Some(relation(source.await?)))
}
