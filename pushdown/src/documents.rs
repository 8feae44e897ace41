//! Reads the columns of documents that are at hand, and need not be in the cluster.

use datafusion::arrow::array::RecordBatch;
use elastigres_catalog::Table;
use elastigres_cluster::json::Json;
use elastigres_cluster::{Document, HitReader};
use elastigres_types::Result;
use serde_json::json;
use std::sync::Arc;

use crate::decode::{Fetch, HitDecoder};

/// A row for each document. `columns` are positions in the table.
pub fn decode_documents<'d>(
    table: &Arc<Table>,
    columns: &[usize],
    documents: impl IntoIterator<Item = &'d Document>,
) -> Result<RecordBatch> {
    let mut decoder = HitDecoder::new(&Fetch::source_alone(table, columns.to_vec())?);
    for Document {
        key,
        revision,
        source,
    } in documents
    {
        let members = [
            ("_index", json!(key.index)),
            ("_id", json!(key.id)),
            ("_routing", json!(key.routing)),
            (
                "_version",
                json!(Some(revision.version).filter(|version| *version > 0)),
            ),
            (
                "_seq_no",
                json!(revision.sequence.map(|(number, _)| number)),
            ),
        ];
        for (name, value) in members {
            decoder.member(name, &mut Json::new(&value.to_string()))?;
        }
        if !source.is_empty() {
            decoder.member("_source", &mut Json::new(source))?;
        }
        decoder.end_hit()?;
    }
    decoder.finish()
}
