//! The documents that rows are about, and what to do when others change them meanwhile.

use std::time::Duration;

use datafusion::arrow::array::ArrayRef;
use elastigres_binder::RowIdentity;
use elastigres_catalog::cluster_error;
use elastigres_cluster::{Document, DocumentKey, Revision};
use elastigres_types::{Error, Result, SqlState, Type, Value};

use super::IndexTarget;

/// Documents that are read and changed together.
pub(in crate::write::targets) const CHUNK_ROWS: usize = 2000;
const MOST_ROUNDS: u32 = 200;

pub(super) const IDENTITY: RowIdentity = RowIdentity {
    key: &["_index", "_id", "_routing"],
    version: &["_version", "_seq_no"],
};

impl IndexTarget {
    /// The documents as they are now, in the order of their keys.
    pub(super) async fn read(&self, keys: &[DocumentKey]) -> Result<Vec<Option<Document>>> {
        self.table
            .target
            .get_documents(keys)
            .await
            .map_err(cluster_error)
    }
}

/// The document that a row is about. `key` has the key columns of [`IDENTITY`].
pub(super) fn document_key(key: &[ArrayRef], row: usize) -> DocumentKey {
    let text = |column: usize| {
        Value::at(&key[column], row, &Type::Text)
            .as_str()
            .map(str::to_owned)
    };
    DocumentKey {
        index: text(0),
        id: text(1).unwrap_or_default(),
        routing: text(2),
        mapping_type: None,
    }
}

/// Whether a row was computed from this revision of its document. `version` has the version
/// columns of [`IDENTITY`].
pub(super) fn is_current(version: &[ArrayRef], row: usize, revision: Revision) -> bool {
    let number = |column: usize| Value::at(&version[column], row, &Type::Int8).as_i64();
    number(0) == Some(revision.version)
        && number(1).is_none_or(|seen| revision.sequence.is_none_or(|(now, _)| seen == now))
}

/// Waits before documents that others have changed are tried again; a random wait breaks a tie.
pub(super) async fn give_way(round: &mut u32) -> Result<()> {
    *round += 1;
    if *round > MOST_ROUNDS {
        return Err(Error::new(
            SqlState::SerializationFailure,
            "could not serialize access due to concurrent update",
        )
        .with_hint("Run the statement again for the other rows."));
    }
    tokio::time::sleep(Duration::from_millis(fastrand::u64(
        0..=u64::from(*round).min(50) * 2,
    )))
    .await;
    Ok(())
}
