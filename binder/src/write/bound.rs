//! A write with all its names and types settled.

use std::ops::Range;

use datafusion::logical_expr::LogicalPlan;
use elastigres_types::{Column, Name, Type};

use super::{Returning, RowQuery};

#[derive(Debug, Clone)]
pub struct BoundWrite {
    /// Gives a row for each row that is to be written. `action` says what its fields are.
    pub input: LogicalPlan,
    pub action: WriteAction,
    pub returning: Option<Returning>,
    pub parameters: Vec<Type>,
}

#[derive(Debug, Clone)]
pub enum WriteAction {
    Insert(BoundInsert),
    /// UPDATE, DELETE and MERGE.
    Change(Box<BoundChange>),
}

#[derive(Debug, Clone)]
pub struct BoundInsert {
    /// The column list; empty if there is none.
    pub listed: Vec<Name>,
    /// The fields of the input.
    pub values: Vec<Column>,
    pub conflict: Option<Conflict>,
}

/// ON CONFLICT.
#[derive(Debug, Clone)]
pub struct Conflict {
    /// Empty if none is named.
    pub key: Vec<Name>,
    pub action: ConflictAction,
}

#[derive(Debug, Clone)]
pub enum ConflictAction {
    Nothing,
    Update(Box<RowUpdate>),
    /// DO UPDATE on a table that is yet to be found or made; see [`crate::bind_conflict_update`].
    UnboundUpdate,
}

/// DO UPDATE.
#[derive(Debug, Clone)]
pub struct RowUpdate {
    pub branch: Branch,
    /// Reads each stored row beside the `excluded` one. Gives the values for those that pass WHERE.
    pub query: RowQuery,
}

/// An input row has: the number of its branch, the values of all branches, the key and the version
/// of its stored row, and last the fields of other tables that `recheck` and RETURNING read.
#[derive(Debug, Clone)]
pub struct BoundChange {
    /// One for UPDATE and DELETE, and one for each WHEN clause of MERGE that does something.
    pub branches: Vec<Branch>,
    /// Positions in the input. The fields are NULL where MERGE has matched no stored row.
    pub key: Range<usize>,
    pub version: Range<usize>,
    pub repeats: Repeats,
    /// Decides again for stored rows that others have changed or deleted since the input read
    /// them. Reads each beside its input row, and gives the branch and the values as the input does.
    pub recheck: RowQuery,
}

impl BoundChange {
    /// The position of the branch's number, an int4 that is NULL if nothing is to be done.
    pub const BRANCH: usize = 0;
}

/// One thing that a statement can do with a row.
#[derive(Debug, Clone)]
pub struct Branch {
    pub effect: Effect,
    /// The columns that it fills. Empty for a DELETE, and for an INSERT without a column list.
    pub listed: Vec<Name>,
    pub values: Vec<Column>,
    /// Where a row has those values.
    pub positions: Range<usize>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Effect {
    Insert,
    Update,
    Delete,
}

/// What it means if several input rows are about one stored row.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Repeats {
    /// The statement has no join.
    Impossible,
    FirstWins,
    Refused,
}
