//! Makes the plan of a write: chooses its target, and binds the statement to that.

use std::sync::Arc;

use elastigres_binder::{Bound, BoundInsert, BoundWrite, WriteAction, bind_change, bind_insert};
use elastigres_syntax::{Change, Insert, Write};
use elastigres_types::{Column, Name, Result, Type, err};

use super::WriteContext;
use super::targets::{self, WriteTarget};
use crate::context::{Parameters, Purpose};
use crate::output::CommandTag;

pub(crate) struct WritePlan {
    pub(crate) verb: Verb,
    pub(super) target: Box<dyn WriteTarget>,
    pub(super) write: Box<BoundWrite>,
}

/// The statement that a plan was made for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verb {
    Insert,
    Update,
    Delete,
    Merge,
    Copy,
    CreateTable { if_not_exists: bool },
}

impl Verb {
    fn of(change: &Change) -> Self {
        match change {
            Change::Update { .. } => Self::Update,
            Change::Delete { .. } => Self::Delete,
            Change::Merge { .. } => Self::Merge,
        }
    }

    /// The statement's name in messages.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Insert => "INSERT",
            Self::Update => "UPDATE",
            Self::Delete => "DELETE",
            Self::Merge => "MERGE",
            Self::Copy => "COPY FROM",
            Self::CreateTable { .. } => "CREATE TABLE",
        }
    }

    pub(crate) fn tag(self, rows: u64) -> CommandTag {
        let words = match self {
            // The 0 is where PostgreSQL once gave the new row's oid.
            Self::Insert => "INSERT 0",
            Self::Update | Self::Delete | Self::Merge => self.name(),
            Self::Copy => "COPY",
            Self::CreateTable { .. } => "SELECT",
        };
        CommandTag::counted(words, rows)
    }
}

impl WritePlan {
    pub(crate) async fn insert(
        statement: &Arc<Write<Insert>>,
        parameters: &Parameters,
        purpose: Purpose,
        context: &WriteContext<'_>,
    ) -> Result<Self> {
        let target = targets::for_insert(statement, parameters, purpose, context).await?;
        let scope = context.scope();
        let values = scope.binder_context(parameters);
        let write = scope
            .with_current_columns(|| bind_insert(statement, target.table(), &scope, &values))
            .await?;
        Ok(Self {
            verb: Verb::Insert,
            target,
            write: write.into(),
        })
    }

    pub(crate) async fn change(
        statement: &Write<Change>,
        parameters: &Parameters,
        purpose: Purpose,
        context: &WriteContext<'_>,
    ) -> Result<Self> {
        let verb = Verb::of(&statement.action);
        let target = targets::for_change(statement, verb, purpose, context).await?;
        let table = target
            .table()
            .ok_or_else(|| err!(InternalError, "{} has no rows to change", target.name()))?;
        let scope = context.scope();
        let values = scope.binder_context(parameters);
        let write = scope
            .with_current_columns(|| bind_change(statement, table, &scope, &values))
            .await?;
        Ok(Self {
            verb,
            target,
            write: write.into(),
        })
    }

    /// Inserts the rows of a query that is bound already. `listed` may be empty.
    pub(crate) fn of_rows(
        verb: Verb,
        target: Box<dyn WriteTarget>,
        listed: Vec<Name>,
        rows: Bound,
    ) -> Self {
        let write = BoundWrite {
            input: rows.plan,
            action: WriteAction::Insert(BoundInsert {
                listed,
                values: rows.columns,
                conflict: None,
            }),
            returning: None,
            parameters: rows.parameters,
        };
        Self {
            verb,
            target,
            write: write.into(),
        }
    }

    pub(crate) fn parameters(&self) -> &[Type] {
        &self.write.parameters
    }

    /// `None` without RETURNING.
    pub(crate) fn columns(&self) -> Option<&[Column]> {
        Some(&self.write.returning.as_ref()?.columns)
    }
}
