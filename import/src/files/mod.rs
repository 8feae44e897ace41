//! The table functions that read files.

mod access;
mod csv;
mod decode;
mod infer;
mod number;
mod options;

use std::sync::Arc;

use elastigres_dialect::{Argument, Relation, Result, Zone};

use crate::rows::{RowSource, blocking, relation};
pub use access::FileAccess;
use options::ReaderOptions;

/// The relation that `function(arguments)` gives, or `None` if that is not a reader of files.
///
/// Times that state no zone are in `zone`, unless the arguments name another.
pub async fn read_files(
    function: &str,
    arguments: &[Argument],
    access: &FileAccess,
    zone: &Zone,
) -> Result<Option<Relation>> {
    if function != "read_csv" {
        return Ok(None);
    }
    let (options, access) = (
        ReaderOptions::new(function, arguments, csv::OPTIONS, zone)?,
        access.clone(),
    );
    let open = move || {
        Ok(
            Arc::new(csv::CsvFiles::open(access.find(&options.path)?, &options)?)
                as Arc<dyn RowSource>,
        )
    };
    Ok(Some(relation(blocking(open).await?)))
}
