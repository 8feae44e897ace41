//! Writes to a temporary table. They make a new version of it, so a failed one changes nothing.

mod assign;
mod sink;

use std::sync::Arc;

use async_trait::async_trait;
use elastigres_binder::{BoundWrite, RowIdentity, WrittenTable};
use elastigres_types::{InsertPlace, Name, Relation, Result, Type};

use self::sink::TemporarySink;
use super::{RowSink, WriteTarget};
use crate::session::temporary::{ROW_ID, TemporaryTable};
use crate::write::WriteContext;

pub(crate) struct TemporaryTarget {
    pub(super) table: Arc<TemporaryTable>,
    /// Whether the statement looks for rows, which then need ids.
    finds_rows: bool,
}

impl TemporaryTarget {
    pub(crate) fn for_insert(table: Arc<TemporaryTable>) -> Self {
        Self {
            table,
            finds_rows: false,
        }
    }

    pub(super) fn for_change(table: Arc<TemporaryTable>) -> Self {
        Self {
            table,
            finds_rows: true,
        }
    }
}

impl WrittenTable for TemporaryTarget {
    fn relation(&self) -> Result<Relation> {
        if self.finds_rows {
            self.table.relation_with_ids()
        } else {
            self.table.relation()
        }
    }

    fn identity(&self) -> RowIdentity {
        RowIdentity {
            key: &[ROW_ID],
            version: &[],
        }
    }

    fn assigned_types(&self, columns: &[Name]) -> Result<Vec<Type>> {
        // One at a time, because a column that is assigned twice is the binder's to report.
        let types = columns.chunks(1).map(|column| self.table.types(column));
        Ok(types.collect::<Result<Vec<_>>>()?.concat())
    }

    fn insert_places(&self, listed: &[Name]) -> Result<Vec<InsertPlace>> {
        Ok(self
            .table
            .types(listed)?
            .into_iter()
            .map(InsertPlace::Column)
            .collect())
    }
}

#[async_trait]
impl WriteTarget for TemporaryTarget {
    fn name(&self) -> String {
        self.table.name.clone()
    }

    fn description(&self) -> String {
        "a temporary table".to_owned()
    }

    fn table(&self) -> Option<&dyn WrittenTable> {
        Some(self)
    }

    fn check(&self, write: &BoundWrite, context: &WriteContext<'_>) -> Result<()> {
        TemporarySink::new(&self.table, write, context).map(drop)
    }

    async fn open<'a>(
        &'a self,
        write: &'a BoundWrite,
        context: &'a WriteContext<'a>,
    ) -> Result<Box<dyn RowSink + 'a>> {
        Ok(Box::new(TemporarySink::new(&self.table, write, context)?))
    }
}
