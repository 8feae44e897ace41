//! Binds UPDATE and DELETE, and lays out the input of any statement that looks for stored rows.

use std::collections::HashSet;

use datafusion::common::Column as PlanColumn;
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{Expr, LogicalPlan, lit};
use elastigres_syntax::{Assignment, Change, Write};
use elastigres_types::{Result, err};
use sqlparser::ast;

use super::row_query::{Offered, columns_in, offered};
use super::{
    BoundChange, BoundWrite, Branch, BranchValues, Effect, Repeats, RowQuery, WriteAction,
    WrittenTable,
};
use crate::from::Input;
use crate::scope::{Clause, FromItem};
use crate::{Binder, exprs};

/// Where the fields of a change's input are.
pub(super) struct InputLayout {
    pub(super) branches: Vec<Branch>,
    pub(super) key: Vec<Expr>,
    version: Vec<Expr>,
    /// The columns of the written table.
    pub(super) stored: Vec<Offered>,
    /// The columns of other tables that the input hands on.
    pub(super) carried: Vec<Offered>,
    first_of_key: usize,
}

impl InputLayout {
    /// `reads` are the columns that are needed again after the input has been read from `joined`.
    pub(super) fn new(
        table: &dyn WrittenTable,
        item: &FromItem,
        branches: &[BranchValues],
        joined: &LogicalPlan,
        reads: &HashSet<&PlanColumn>,
    ) -> Result<Self> {
        let mut next = BoundChange::BRANCH + 1;
        let place = |values: &BranchValues| {
            let branch = values.placed_at(next);
            next = branch.positions.end;
            branch
        };
        let branches = branches.iter().map(place).collect();
        let (key, version) = (
            named_columns(item, table.identity().key)?,
            named_columns(item, table.identity().version)?,
        );
        let stored = offered(item);
        let own: HashSet<_> = stored.iter().map(|field| &field.column).collect();
        let carried = joined
            .schema()
            .columns()
            .into_iter()
            .zip(joined.schema().fields())
            .filter(|(column, _)| reads.contains(column) && !own.contains(column))
            .zip(next + key.len() + version.len()..)
            .map(|((column, field), position)| Offered {
                position,
                column,
                data_type: field.data_type().clone(),
            })
            .collect();
        Ok(Self {
            branches,
            key,
            version,
            stored,
            carried,
            first_of_key: next,
        })
    }

    /// The fields of the input, given the branch's number and the values.
    pub(super) fn fields(&self, decision: &[Expr]) -> Vec<Expr> {
        let carried = self
            .carried
            .iter()
            .map(|field| Expr::Column(field.column.clone()));
        [decision, &self.key, &self.version]
            .concat()
            .into_iter()
            .chain(carried)
            .collect()
    }

    pub(super) fn offered(&self) -> [&[Offered]; 2] {
        [&self.stored, &self.carried]
    }

    pub(super) fn into_change(self, repeats: Repeats, recheck: RowQuery) -> WriteAction {
        let first_of_version = self.first_of_key + self.key.len();
        WriteAction::Change(Box::new(BoundChange {
            branches: self.branches,
            key: self.first_of_key..first_of_version,
            version: first_of_version..first_of_version + self.version.len(),
            repeats,
            recheck,
        }))
    }
}

pub(super) fn named_columns(item: &FromItem, names: &[&str]) -> Result<Vec<Expr>> {
    let column = |name: &&str| {
        let found = item.columns.iter().rfind(|column| column.name == *name);
        found
            .map(|column| column.value.expr.clone())
            .ok_or_else(|| {
                err!(
                    InternalError,
                    "the table lacks the column {name}, which tells its rows apart"
                )
            })
    };
    names.iter().map(column).collect()
}

impl Binder<'_> {
    pub(super) fn change(
        &mut self,
        statement: &Write<Change>,
        table: &dyn WrittenTable,
    ) -> Result<BoundWrite> {
        let target = self.written_table(statement, table)?;
        let (assignments, others, condition) = match &statement.action {
            Change::Update {
                assignments,
                from,
                condition,
            } => (Some(&assignments[..]), from, condition),
            Change::Delete { using, condition } => (None, using, condition),
            Change::Merge {
                source,
                on,
                clauses,
            } => return self.merge((table, target), source, on, clauses),
        };
        let mut joined = target;
        for item in others {
            let next = self.joined_tables(item, &joined.scope)?;
            joined = self.cross_join(joined, next)?;
        }
        let repeats = if others.is_empty() {
            Repeats::Impossible
        } else {
            Repeats::FirstWins
        };
        self.update_or_delete(
            (table, joined),
            assignments,
            condition.as_ref(),
            &statement.returning,
            repeats,
        )
    }

    /// The written table is the first item of `joined`. A DELETE has no `assignments`.
    fn update_or_delete(
        &mut self,
        (table, joined): (&dyn WrittenTable, Input),
        assignments: Option<&[Assignment]>,
        condition: Option<&ast::Expr>,
        returning: &[ast::SelectItem],
        repeats: Repeats,
    ) -> Result<BoundWrite> {
        let item = joined.scope[0].clone();
        self.level().scope = joined.scope;
        // PostgreSQL binds the clauses in this order, which decides the types of parameters.
        let condition = condition
            .map(|condition| self.condition(Clause::Plain("WHERE"), condition))
            .transpose()?;
        let returned = self.returned_values(returning)?;
        let branch = match assignments {
            Some(assignments) => self.assignments(assignments, table)?,
            None => BranchValues {
                effect: Effect::Delete,
                listed: Vec::new(),
                values: Vec::new(),
            },
        };

        let decision = [vec![lit(0_i32)], exprs(branch.values.clone())].concat();
        let recheck = condition
            .as_ref()
            .and_then(|condition| parts_that_read(&item, condition));
        let rechecked = columns_in(decision.iter().chain(&recheck));
        let reads = &rechecked | &columns_in(returned.iter().map(|column| &column.value.expr));
        let layout = InputLayout::new(table, &item, &[branch], &joined.plan, &reads)?;

        let found = self.filtered(joined.plan, condition)?;
        let input = self.projected(found, layout.fields(&decision))?;
        self.check_constants(&input)?;
        let recheck = self.row_query(layout.offered(), &rechecked, |binder, rows| {
            Ok((binder.filtered(rows, recheck.clone())?, decision.clone()))
        })?;
        let returning = (!returning.is_empty())
            .then(|| self.returning(layout.offered(), &returned))
            .transpose()?;
        Ok(BoundWrite {
            input,
            action: layout.into_change(repeats, recheck),
            returning,
            parameters: self.parameter_types()?,
        })
    }
}

/// The parts of `condition` that a change to a row of `item` could make false.
fn parts_that_read(item: &FromItem, condition: &Expr) -> Option<Expr> {
    let own = columns_in(item.columns.iter().map(|column| &column.value.expr));
    let parts = split_conjunction(condition).into_iter();
    conjunction(
        parts
            .filter(|part| !part.column_refs().is_disjoint(&own))
            .cloned(),
    )
}
