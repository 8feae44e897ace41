//! Binds INSERT and its ON CONFLICT clause.

use elastigres_syntax::{ConflictUpdate, Insert, Write};
use elastigres_types::{Column, Result};

use super::row_query::{columns_in, offered};
use super::{
    BoundInsert, BoundWrite, Conflict, ConflictAction, RowUpdate, WriteAction, WrittenTable,
};
use crate::join::combined;
use crate::scope::Clause;
use crate::{Binder, QueryOutput, exprs};

impl Binder<'_> {
    pub(super) fn insert(
        &mut self,
        statement: &Write<Insert>,
        table: Option<&dyn WrittenTable>,
    ) -> Result<BoundWrite> {
        let insert = &statement.action;
        let QueryOutput {
            plan,
            names,
            values,
        } = self.inserted_rows(insert, table)?;
        self.check_constants(&plan)?;
        let conflict = match &insert.on_conflict {
            None => None,
            Some(clause) => Some(Conflict {
                key: clause.key.clone(),
                action: match (&clause.update, table) {
                    (None, _) => ConflictAction::Nothing,
                    (Some(_), None) => ConflictAction::UnboundUpdate,
                    (Some(update), Some(table)) => ConflictAction::Update(
                        self.conflict_update(statement, update, table)?.into(),
                    ),
                },
            }),
        };
        let returning = match table {
            Some(table) if !statement.returning.is_empty() => {
                let scope = self.written_table(statement, table)?.scope;
                let stored = offered(&scope[0]);
                let values =
                    self.in_scope(scope, |binder| binder.returned_values(&statement.returning))?;
                Some(self.returning([&stored, &[]], &values)?)
            }
            _ => None,
        };
        let values = names
            .into_iter()
            .zip(values)
            .map(|(name, value)| Column::new(name, value.ty));
        Ok(BoundWrite {
            input: plan,
            action: WriteAction::Insert(BoundInsert {
                listed: insert.columns.clone(),
                values: values.collect(),
                conflict,
            }),
            returning,
            parameters: self.parameter_types()?,
        })
    }

    fn inserted_rows(
        &mut self,
        insert: &Insert,
        table: Option<&dyn WrittenTable>,
    ) -> Result<QueryOutput> {
        let places = table.map_or(Ok(Vec::new()), |table| table.insert_places(&insert.columns))?;
        let mut output = self.query(&insert.query, &places)?;
        // A directive fills no place, so the types after it would be out of step.
        let is_directive = |name: &String| table.is_some_and(|table| table.is_directive(name));
        if !(insert.columns.is_empty() && output.names.iter().any(is_directive)) {
            self.settle_types(&mut output.values, &places)?;
        }
        self.computed(output)
    }

    pub(super) fn conflict_update(
        &mut self,
        statement: &Write<Insert>,
        update: &ConflictUpdate,
        table: &dyn WrittenTable,
    ) -> Result<RowUpdate> {
        let stored = self.written_table(statement, table)?.scope;
        let (_, excluded) = self.scan(&table.relation()?, "excluded".to_owned())?;
        let offered = [offered(&stored[0]), offered(&excluded)];
        self.in_scope(combined(&stored, &[excluded])?, |binder| {
            let assigned = binder.assignments(&update.assignments, table)?;
            let condition = update
                .condition
                .as_ref()
                .map(|condition| binder.condition(Clause::Plain("WHERE"), condition))
                .transpose()?;
            let values = exprs(assigned.values.clone());
            let reads = columns_in(values.iter().chain(&condition));
            let query = binder.row_query([&offered[0], &offered[1]], &reads, |binder, rows| {
                Ok((binder.filtered(rows, condition.clone())?, values.clone()))
            })?;
            Ok(RowUpdate {
                branch: assigned.placed_at(0),
                query,
            })
        })
    }
}
