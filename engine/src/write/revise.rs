//! Evaluates an UPDATE's, a DELETE's or an upsert's conditions and values on documents as they
//! are now, and queues changes that hold only while they stay so.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use elastigres_binder::Bound;
use elastigres_catalog::{Table, cluster_error};
use elastigres_cluster::{Document, DocumentKey, Revision};
use elastigres_pushdown::relation_of_documents;
use elastigres_syntax::{IDENTITY_COLUMNS, PROPOSED_ROWS, ROWS, Revise};
use elastigres_types::{Error, Result, SqlState, Type, Value};
use elastigres_writers::write::{Editor, Load, known_targets};
use futures::TryStreamExt;

use crate::write_context::WriteContext;

/// Documents that are read and changed together.
pub(super) const CHUNK_ROWS: usize = 2000;
const MOST_ROUNDS: u32 = 200;

pub(super) struct Reviser<'a> {
    table: Arc<Table>,
    statement: &'a Revise,
    /// The types of the query's columns.
    pub(super) targets: Vec<Type>,
    pub(super) editor: Editor,
}

impl<'a> Reviser<'a> {
    pub(super) async fn new(
        table: &Arc<Table>,
        statement: &'a Revise,
        context: &WriteContext<'_>,
    ) -> Result<Self> {
        let targets = targets(table, statement)?;
        let bound = bind(
            table,
            statement,
            &targets,
            (Vec::new(), Vec::new()),
            context,
        )
        .await?;
        let editor = Editor::new(
            Arc::clone(table),
            &statement.columns,
            &bound.columns[IDENTITY_COLUMNS..],
            context.zone(),
        )?;
        Ok(Self {
            table: Arc::clone(table),
            statement,
            targets,
            editor,
        })
    }

    /// The documents as they are now, in the order of their keys.
    pub(super) async fn read(&self, keys: &[DocumentKey]) -> Result<Vec<Option<Document>>> {
        self.table
            .target
            .get_documents(keys)
            .await
            .map_err(cluster_error)
    }

    /// Changes those of `documents` that the statement selects. Each comes with its row number.
    pub(super) async fn revise(
        &self,
        documents: Vec<(u64, Document)>,
        proposed: Vec<Document>,
        load: &mut Load,
        context: &WriteContext<'_>,
    ) -> Result<()> {
        if documents.is_empty() {
            return Ok(());
        }
        let at_hand = documents
            .iter()
            .map(|(_, document)| document.clone())
            .collect();
        let bound = bind(
            &self.table,
            self.statement,
            &self.targets,
            (at_hand, proposed),
            context,
        )
        .await?;
        let mut unselected: HashMap<_, _> = documents
            .into_iter()
            .map(|(number, document)| (document.key.clone(), (number, document)))
            .collect();
        let mut batches = context.run(&bound).await?;
        while let Some(batch) = batches.try_next().await? {
            for row in 0..batch.num_rows() {
                if let Some((number, document)) = unselected.remove(&key(&batch, row)) {
                    self.editor
                        .apply(&document, (values(&batch), row), number, load)
                        .await?;
                }
            }
        }
        load.count_skipped(unselected.len() as u64);
        Ok(())
    }
}

pub(super) fn targets(table: &Table, statement: &Revise) -> Result<Vec<Type>> {
    let assigned = if statement.columns.is_empty() {
        Vec::new()
    } else {
        known_targets(table, &statement.columns)?
    };
    Ok([Type::Text, Type::Text, Type::Text, Type::Int8, Type::Int8]
        .into_iter()
        .chain(assigned)
        .collect())
}

async fn bind(
    table: &Arc<Table>,
    statement: &Revise,
    targets: &[Type],
    (at_hand, proposed): (Vec<Document>, Vec<Document>),
    context: &WriteContext<'_>,
) -> Result<Bound> {
    let relations = [
        (ROWS, relation_of_documents(table, at_hand)),
        (PROPOSED_ROWS, relation_of_documents(table, proposed)),
    ];
    context
        .bind_with(&statement.query, targets, &relations)
        .await
}

/// The document that a row of the statement's query is about.
pub(super) fn key(batch: &RecordBatch, row: usize) -> DocumentKey {
    let text = |column: usize| {
        Value::at(batch.column(column), row, &Type::Text)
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

/// Whether a row was computed from this revision of its document.
pub(super) fn is_current(batch: &RecordBatch, row: usize, revision: Revision) -> bool {
    let number = |column: usize| Value::at(batch.column(column), row, &Type::Int8).as_i64();
    number(3) == Some(revision.version)
        && number(4).is_none_or(|seen| revision.sequence.is_none_or(|(now, _)| seen == now))
}

pub(super) fn values(batch: &RecordBatch) -> &[ArrayRef] {
    &batch.columns()[IDENTITY_COLUMNS..]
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
