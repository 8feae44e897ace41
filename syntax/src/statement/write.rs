//! The statements that change rows.

use elastigres_types::Name;
use sqlparser::ast::{Expr, Query, SelectItem, TableWithJoins, With};

use crate::Dialect;

/// What INSERT, UPDATE, DELETE and MERGE have in common.
#[derive(Debug, Clone)]
pub struct Write<A> {
    pub with: Option<With>,
    pub table: Vec<Name>,
    pub alias: Option<Name>,
    pub action: A,
    /// Empty without RETURNING.
    pub returning: Vec<SelectItem>,
    pub dialect: Dialect,
}

#[derive(Debug, Clone)]
pub struct Insert {
    /// Empty without a column list. `geo.zip` is one name.
    pub columns: Vec<Name>,
    pub query: Box<Query>,
    pub on_conflict: Option<OnConflict>,
}

#[derive(Debug, Clone)]
pub struct OnConflict {
    /// Empty if none is named.
    pub key: Vec<Name>,
    /// `None` for DO NOTHING.
    pub update: Option<ConflictUpdate>,
}

#[derive(Debug, Clone)]
pub struct ConflictUpdate {
    pub assignments: Vec<Assignment>,
    pub condition: Option<Expr>,
}

/// A statement that looks for rows in its table.
#[derive(Debug, Clone)]
pub enum Change {
    Update {
        assignments: Vec<Assignment>,
        from: Vec<TableWithJoins>,
        condition: Option<Expr>,
    },
    Delete {
        using: Vec<TableWithJoins>,
        condition: Option<Expr>,
    },
    Merge {
        source: Box<TableWithJoins>,
        on: Expr,
        clauses: Vec<MergeClause>,
    },
}

#[derive(Debug, Clone)]
pub struct Assignment {
    pub column: Name,
    /// `None` for DEFAULT.
    pub value: Option<Expr>,
}

/// `WHEN [NOT] MATCHED [AND condition] THEN action`.
#[derive(Debug, Clone)]
pub struct MergeClause {
    pub matched: bool,
    pub condition: Option<Expr>,
    pub action: MergeAction,
}

#[derive(Debug, Clone)]
pub enum MergeAction {
    Update(Vec<Assignment>),
    Delete,
    /// A value is `None` for DEFAULT, and DEFAULT VALUES has no values.
    Insert {
        columns: Vec<Name>,
        values: Vec<Option<Expr>>,
    },
    Nothing,
}
