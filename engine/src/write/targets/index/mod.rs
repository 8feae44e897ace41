//! Writes to a table of a cluster.

mod change;
mod documents;
mod insert;
mod load;
mod on_workers;
mod truncate;
mod upsert;

use std::sync::Arc;

use async_trait::async_trait;
use elastigres_binder::{
    BoundInsert, BoundWrite, Returning, RowIdentity, WriteAction, WrittenTable,
};
use elastigres_catalog::{Address, Source, Table, TableKind};
use elastigres_settings::Settings;
use elastigres_settings::cluster::SCHEMALESS;
use elastigres_types::{InsertPlace, Name, Relation, Result, SqlState, Type};
use elastigres_writers::write::{Placement, insert_places, known_targets};

use self::change::{BranchWriter, ChangeSink};
pub(super) use self::documents::CHUNK_ROWS;
use self::insert::InsertSink;
pub(super) use self::insert::{IndexInserter, conflicts_of};
pub(super) use self::load::{finish_load, start_load};
use super::choose::locate;
use super::{RowSink, WriteTarget, refuse_view};
use crate::write::WriteContext;

/// An index, an alias, a data stream or a pattern that exists.
#[derive(Clone)]
pub(crate) struct IndexTarget {
    pub(crate) source: Arc<Source>,
    pub(crate) table: Arc<Table>,
    /// The statement's, over the table's.
    settings: Settings,
}

impl IndexTarget {
    pub(super) fn new(source: &Arc<Source>, table: Arc<Table>, context: &WriteContext<'_>) -> Self {
        Self {
            source: Arc::clone(source),
            settings: context.settings().over(&table.defaults),
            table,
        }
    }

    /// `name` is as [`super::cluster_table`] gives it.
    pub(crate) async fn named(name: &[Name], context: &WriteContext<'_>) -> Result<Self> {
        Self::at(&locate(name, context).await?, context).await
    }

    /// Reads the present mapping. A cached one may be of an index that is gone, which the cluster
    /// would create again without any.
    pub(super) async fn at(address: &Address, context: &WriteContext<'_>) -> Result<Self> {
        address.source.expire_table(&address.index.folded()).await;
        match address.table(context.settings()).await {
            Err(error) if error.state() == SqlState::UndefinedTable => {
                refuse_view(address, SqlState::WrongObjectType)
                    .await
                    .and(Err(error))
            }
            table => Ok(Self::new(&address.source, table?, context)),
        }
    }

    pub(super) async fn open_insert<'a>(
        &self,
        insert: BoundInsert,
        returning: Option<&'a Returning>,
        context: &'a WriteContext<'a>,
    ) -> Result<Box<dyn RowSink + 'a>> {
        Ok(Box::new(
            InsertSink::open(self, insert, returning, context).await?,
        ))
    }
}

impl WrittenTable for IndexTarget {
    fn relation(&self) -> Result<Relation> {
        elastigres_pushdown::relation(Arc::clone(&self.table), &self.settings)
    }

    fn identity(&self) -> RowIdentity {
        documents::IDENTITY
    }

    fn assigned_types(&self, columns: &[Name]) -> Result<Vec<Type>> {
        known_targets(&self.table, columns)
    }

    fn insert_places(&self, listed: &[Name]) -> Result<Vec<InsertPlace>> {
        // A column that the settings leave out need not be in the table.
        let leaves_out = listed
            .iter()
            .any(|name| !self.settings.writes_column(&name.folded()));
        if leaves_out || self.settings.value(&SCHEMALESS) {
            return Ok(Vec::new());
        }
        insert_places(&self.table, listed)
    }

    fn is_directive(&self, name: &str) -> bool {
        Placement::is_directive(name)
    }
}

#[async_trait]
impl WriteTarget for IndexTarget {
    fn name(&self) -> String {
        self.table.name.clone()
    }

    fn description(&self) -> String {
        let kind = match self.table.kind {
            TableKind::Index => "an index",
            TableKind::Alias => "an alias",
            TableKind::DataStream => "a data stream",
            TableKind::Pattern => "a pattern of indices",
        };
        format!("{kind} of data source {}", self.source.name())
    }

    fn table(&self) -> Option<&dyn WrittenTable> {
        Some(self)
    }

    fn could_read_its_own_rows(&self, write: &BoundWrite) -> bool {
        // The scan that finds the rows to change starts before any is changed.
        let harmless = match write.action {
            WriteAction::Insert(_) => 0,
            WriteAction::Change(_) => 1,
        };
        elastigres_pushdown::count_scans_of(&self.table, &write.input) > harmless
    }

    fn check(&self, write: &BoundWrite, context: &WriteContext<'_>) -> Result<()> {
        match &write.action {
            WriteAction::Insert(insert) => IndexInserter::new(self, insert, context).map(drop),
            WriteAction::Change(change) => BranchWriter::for_each(self, change, context).map(drop),
        }
    }

    async fn open<'a>(
        &'a self,
        write: &'a BoundWrite,
        context: &'a WriteContext<'a>,
    ) -> Result<Box<dyn RowSink + 'a>> {
        let returning = write.returning.as_ref();
        match &write.action {
            WriteAction::Insert(insert) => {
                self.open_insert(insert.clone(), returning, context).await
            }
            WriteAction::Change(change) => {
                Ok(Box::new(ChangeSink::new(self, change, returning, context)?))
            }
        }
    }
}
