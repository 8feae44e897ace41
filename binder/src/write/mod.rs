//! Binds INSERT, UPDATE, DELETE and MERGE, whatever kind of table they write to.
//!
//! Each becomes a [`BoundWrite`]: one query for the input rows, and what to do with each of them.
//! The parts that depend on a stored row as it is at the time of writing are [`RowQuery`]s.

mod bound;
mod change;
mod insert;
mod merge;
mod row_query;

use elastigres_syntax::{Assignment, Change, ConflictUpdate, Insert, Write};
use elastigres_types::{Column, InsertPlace, Name, Relation, Result, Type, err};
use sqlparser::ast;

pub use self::bound::{
    BoundChange, BoundInsert, BoundWrite, Branch, Conflict, ConflictAction, Effect, Repeats,
    RowUpdate, WriteAction,
};
pub use self::row_query::{Returning, RowQuery};
use crate::binder::bind_with;
use crate::from::Input;
use crate::scope::{Clause, FromItemKind};
use crate::{Binder, Context, Resolver, Typed};

/// What the binder must know of the table that a statement writes to.
pub trait WrittenTable: Send + Sync {
    /// Its stored rows. A [`RowQuery`] names columns by their positions here.
    fn relation(&self) -> Result<Relation>;

    fn identity(&self) -> RowIdentity;

    /// The types of the columns that a SET list names.
    fn assigned_types(&self, columns: &[Name]) -> Result<Vec<Type>>;

    /// Where the values of an INSERT go, given its column list. Empty if they keep their own types.
    fn insert_places(&self, listed: &[Name]) -> Result<Vec<InsertPlace>>;

    /// Whether a value with this name says how to write its row, and so fills no place.
    fn is_directive(&self, _name: &str) -> bool {
        false
    }
}

/// The columns of a [`WrittenTable`] that tell its stored rows apart.
#[derive(Debug, Clone, Copy)]
pub struct RowIdentity {
    /// Together they name one row. The first is never NULL.
    pub key: &'static [&'static str],
    /// These change whenever the row does.
    pub version: &'static [&'static str],
}

/// Without a `table`, values keep their own types, DO UPDATE stays unbound and RETURNING is ignored.
pub async fn bind_insert(
    statement: &Write<Insert>,
    table: Option<&dyn WrittenTable>,
    resolver: &dyn Resolver,
    context: &Context,
) -> Result<BoundWrite> {
    bind_with(statement.dialect, resolver, context, |binder| {
        binder.in_write(statement, |binder| binder.insert(statement, table))
    })
    .await
}

/// Binds the DO UPDATE of a statement whose table was not known to [`bind_insert`].
pub async fn bind_conflict_update(
    statement: &Write<Insert>,
    update: &ConflictUpdate,
    table: &dyn WrittenTable,
    resolver: &dyn Resolver,
    context: &Context,
) -> Result<RowUpdate> {
    bind_with(statement.dialect, resolver, context, |binder| {
        binder.in_write(statement, |binder| {
            binder.conflict_update(statement, update, table)
        })
    })
    .await
}

pub async fn bind_change(
    statement: &Write<Change>,
    table: &dyn WrittenTable,
    resolver: &dyn Resolver,
    context: &Context,
) -> Result<BoundWrite> {
    bind_with(statement.dialect, resolver, context, |binder| {
        binder.in_write(statement, |binder| binder.change(statement, table))
    })
    .await
}

/// A [`Branch`] whose values are still expressions.
struct BranchValues {
    effect: Effect,
    listed: Vec<Name>,
    values: Vec<Typed>,
}

impl Binder<'_> {
    fn in_write<A, T>(
        &mut self,
        statement: &Write<A>,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        self.in_level(|binder| {
            if let Some(with) = &statement.with {
                binder.define_ctes(with, None)?;
            }
            bind(binder)
        })
    }

    /// The statement's table as an item of FROM.
    fn written_table<A>(
        &mut self,
        statement: &Write<A>,
        table: &dyn WrittenTable,
    ) -> Result<Input> {
        let name = statement.alias.as_ref().or(statement.table.last());
        let (plan, mut item) = self.scan(
            &table.relation()?,
            name.map(Name::to_string).unwrap_or_default(),
        )?;
        if statement.alias.is_none() {
            item.kind = FromItemKind::Table;
        }
        Ok(Input {
            plan,
            scope: vec![item],
        })
    }

    fn assignments(
        &mut self,
        assignments: &[Assignment],
        table: &dyn WrittenTable,
    ) -> Result<BranchValues> {
        let listed: Vec<_> = assignments
            .iter()
            .map(|assignment| assignment.column.clone())
            .collect();
        let types = table.assigned_types(&listed)?;
        let mut values = Vec::new();
        for (at, (assignment, ty)) in assignments.iter().zip(&types).enumerate() {
            let name = assignment.column.folded();
            if listed[..at].iter().any(|earlier| earlier.folded() == name) {
                return Err(err!(
                    SyntaxError,
                    "multiple assignments to same column \"{name}\""
                )
                .with_hint("Give each column once."));
            }
            let value = self.stored_value(Clause::Plain("UPDATE"), assignment.value.as_ref())?;
            values.push(self.settled(value, Some(ty))?);
        }
        Ok(BranchValues {
            effect: Effect::Update,
            listed,
            values,
        })
    }

    /// `None` stands for DEFAULT, and no column has a default other than NULL.
    fn stored_value(&mut self, clause: Clause, value: Option<&ast::Expr>) -> Result<Typed> {
        match value {
            Some(value) => self.in_clause(clause, |binder| binder.expr(value)),
            None => Ok(Typed::untyped(None)),
        }
    }
}

impl BranchValues {
    /// `first` is the position of its first value in a row.
    fn placed_at(&self, first: usize) -> Branch {
        let column = |(at, value): (usize, &Typed)| {
            let name = self.listed.get(at).map(Name::to_string);
            Column::new(
                name.unwrap_or_else(|| format!("column{}", at + 1)),
                value.ty.clone(),
            )
        };
        Branch {
            effect: self.effect,
            listed: self.listed.clone(),
            values: self.values.iter().enumerate().map(column).collect(),
            positions: first..first + self.values.len(),
        }
    }
}
