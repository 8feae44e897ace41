//! The kinds of table that a write can go to, behind one interface.

mod algolia;
mod by_name;
mod choose;
mod created;
mod index;
mod missing;
mod names;
mod routed;
mod temporary;

use async_trait::async_trait;
use datafusion::logical_expr::LogicalPlan;
use elastigres_binder::{BoundInsert, BoundWrite, WriteAction, WrittenTable};
use elastigres_types::{Error, Result, SqlState};

pub(crate) use self::choose::CopyTarget;
pub(super) use self::choose::{for_change, for_insert};
pub(crate) use self::created::CreatedIndex;
pub(crate) use self::index::IndexTarget;
pub(crate) use self::names::{algolia_target, cluster_name, cluster_table, refuse_view};
pub(crate) use self::temporary::TemporaryTarget;
use super::WriteContext;
use super::input::NumberedRows;
use crate::session::temporary::TemporaryTable;

/// Where a write goes. Making one changes nothing, so Describe and EXPLAIN use it too.
#[async_trait]
pub(crate) trait WriteTarget: Send + Sync {
    fn name(&self) -> String;

    /// What kind of table it is, for EXPLAIN.
    fn description(&self) -> String;

    /// `None` if its columns are not known yet, so that values go by their names.
    fn table(&self) -> Option<&dyn WrittenTable>;

    /// Whether a scan of the input could start late, and see rows that `write` has written.
    fn could_read_its_own_rows(&self, _write: &BoundWrite) -> bool {
        false
    }

    /// Finds the faults that [`Self::open`] would, as far as that takes no change.
    fn check(&self, write: &BoundWrite, context: &WriteContext<'_>) -> Result<()>;

    /// Starts the write, and creates the table if need be.
    async fn open<'a>(
        &'a self,
        write: &'a BoundWrite,
        context: &'a WriteContext<'a>,
    ) -> Result<Box<dyn RowSink + 'a>>;
}

/// Takes the input rows of one write.
#[async_trait]
pub(crate) trait RowSink: Send {
    /// The most rows that [`Self::write`] takes at once.
    fn most_rows(&self) -> usize {
        usize::MAX
    }

    fn shows_progress(&self) -> bool {
        true
    }

    /// Has the workers read and write all of `input`. False if the rows are to come here instead.
    async fn load_on_workers(&mut self, _input: &LogicalPlan) -> Result<bool> {
        Ok(false)
    }

    async fn write(&mut self, rows: &NumberedRows) -> Result<()>;

    /// Ends the write, also after a failure. The error then says what stays written.
    async fn finish(self: Box<Self>, outcome: Result<()>) -> Result<Stored>;
}

/// What a sink has done.
#[derive(Default)]
pub(crate) struct Stored {
    pub(super) rows: u64,
    /// If the write has RETURNING, the written rows, with the table's columns that it reads.
    pub(super) returned: Option<NumberedRows>,
    /// The new version of a temporary table.
    pub(super) temporary: Option<TemporaryTable>,
}

impl Stored {
    fn counted(rows: u64) -> Self {
        Self {
            rows,
            ..Self::default()
        }
    }
}

/// For the targets that have no rows yet, and so are chosen only for inserts.
fn insert_of(write: &BoundWrite) -> Result<&BoundInsert> {
    match &write.action {
        WriteAction::Insert(insert) => Ok(insert),
        WriteAction::Change(_) => Err(Error::unsupported("changing the rows of this table")),
    }
}

fn unbound_update() -> Error {
    Error::new(
        SqlState::InternalError,
        "DO UPDATE was not bound to its table",
    )
}
