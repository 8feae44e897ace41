//! Reads a whole input before any of it is used, into memory or else into a file.

use elastigres_types::{Error, Result};
use futures::{StreamExt, TryStreamExt};

use crate::batches::{Batches, held, hold};
use crate::shared::Runner;

/// More than this goes to a file even if there is room, which other statements may need.
const MOST_BYTES_IN_MEMORY: usize = 32 << 20;

/// The same rows in the same order. Any error in `batches` has come by the time this returns.
pub(super) async fn spooled(mut batches: Batches, runner: &Runner) -> Result<Batches> {
    const HOLDER: &str = "The input of a write";
    let (mut kept, memory) = (Vec::new(), runner.reserve(HOLDER));
    let schema = loop {
        let Some(batch) = batches.try_next().await? else {
            return Ok(held(kept, memory));
        };
        let (fits, schema) = (hold(&memory, &batch).is_ok(), batch.schema());
        kept.push(batch);
        if !fits || memory.size() > MOST_BYTES_IN_MEMORY {
            break schema;
        }
    };
    let files = runner.spill_manager(schema);
    let mut file = files.create_in_progress_file(HOLDER)?;
    for batch in kept {
        file.append_batch(&batch)?;
    }
    drop(memory);
    while let Some(batch) = batches.try_next().await? {
        file.append_batch(&batch)?;
    }
    Ok(match file.finish()? {
        Some(file) => files
            .read_spill_as_stream(file, None)?
            .map_err(Error::from)
            .boxed(),
        None => futures::stream::empty().boxed(),
    })
}
