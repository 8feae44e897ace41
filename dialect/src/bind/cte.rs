//! WITH queries. Each use of one gets its own copy of the plan, so filters reach its scans.

use std::sync::Arc;

use datafusion::common::TableReference;
use datafusion::common::tree_node::TreeNode;
use datafusion::datasource::cte_worktable::CteWorkTable;
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, RecursiveQuery};
use sqlparser::ast::{self, SetExpr, SetOperator};

use super::nodes::schema;
use super::query::keeps_duplicates;
use super::scope::Level;
use super::{Binder, Table, refuse_if};
use crate::error::{bail, err};
use crate::plan::is_volatile;
use crate::{Error, Name, Result};

pub(super) struct Cte {
    name: String,
    state: State,
    uses: usize,
}

enum State {
    /// Being bound, in a part that may not refer to it; with what is wrong with such a reference.
    Unavailable(&'static str),
    /// The rows of the last round, for the recursive term.
    Recursing(Table),
    Bound(Table),
}

impl Binder<'_> {
    pub(super) fn define_ctes(&mut self, with: &ast::With) -> Result<()> {
        for cte in &with.cte_tables {
            refuse_if(cte.from.is_some(), "FROM")?;
            let name = Name::from(&cte.alias.name).to_string();
            if self.level().ctes.iter().any(|earlier| earlier.name == name) {
                return Err(err!(
                    DuplicateAlias,
                    "WITH query name \"{name}\" specified more than once"
                )
                .with_position(cte.alias.name.span.start));
            }
            // An unused one is never run.
            let table = self.conditionally(|binder| {
                if with.recursive {
                    binder.recursive(cte, &name)
                } else {
                    binder.query(&cte.query, &[])
                }
            })?;
            let table = self.named_as(table, cte)?;
            self.level().ctes.push(Cte {
                name,
                state: State::Bound(table),
                uses: 0,
            });
        }
        Ok(())
    }

    fn named_as(&mut self, table: Table, cte: &ast::Cte) -> Result<Table> {
        let (mut table, aliases) = (self.computed(table)?, &cte.alias.columns);
        if aliases.len() > table.names.len() {
            bail!(
                InvalidColumnReference,
                "WITH query \"{}\" has {} columns available but {} columns specified",
                cte.alias.name,
                table.names.len(),
                aliases.len()
            );
        }
        table
            .names
            .iter_mut()
            .zip(aliases)
            .for_each(|(name, alias)| *name = Name::from(&alias.name).to_string());
        Ok(table)
    }

    fn recursive(&mut self, cte: &ast::Cte, name: &str) -> Result<Table> {
        let query = cte.query.as_ref();
        self.in_level(|binder| {
            let SetExpr::SetOperation { left, op: SetOperator::Union, set_quantifier, right } = query.body.as_ref() else {
                binder.hold(name, State::Unavailable("does not have the form non-recursive-term UNION [ALL] recursive-term"));
                return binder.query(query, &[]);
            };
            if let Some(with) = &query.with {
                binder.define_ctes(with)?;
            }
            binder.hold(name, State::Unavailable("must not appear within its non-recursive term"));
            let first = binder.body(left, &[])?;
            let mut first = binder.named_as(first, cte)?;
            let (work_name, types) = (binder.fresh(name), first.types());
            let work_schema = schema(first.names.iter().map(|name| binder.fresh(name)).zip(&types))?;
            let source = provider_as_source(Arc::new(CteWorkTable::new(&work_name, Arc::clone(work_schema.inner()))));
            let work_table = LogicalPlanBuilder::scan(TableReference::bare(work_name.as_str()), source, None)?.build()?;
            binder.hold(name, State::Recursing(Table::of(work_table, first.names.clone(), types.clone())));
            let mut next = binder.body(right, &[])?;
            if binder.level().ctes.pop().is_some_and(|own| own.uses == 0) {
                return binder.query(query, &[]);
            }
            if query.order_by.is_some() || query.limit_clause.is_some() || query.fetch.is_some() {
                bail!(FeatureNotSupported, "ORDER BY, OFFSET and LIMIT in a recursive query are not implemented");
            }
            binder.match_columns(SetOperator::Union, &mut first, &mut next)?;
            if let Some((index, (own, overall))) = types.iter().zip(first.types()).enumerate().find(|(_, (own, overall))| *own != overall) {
                return Err(err!(DatatypeMismatch, "recursive query \"{name}\" column {} has type {own} in non-recursive term but type {overall} overall", index + 1)
                    .with_hint("Cast the output of the non-recursive term to the correct type."));
            }
            let (first, next) = (binder.renamed(first)?, binder.renamed(next)?);
            let is_distinct = !keeps_duplicates(*set_quantifier)?;
            let plan = LogicalPlan::RecursiveQuery(RecursiveQuery::try_new(work_name, Arc::new(first.plan), Arc::new(next.plan), is_distinct)?);
            Ok(Table::of(plan, first.names, types))
        })
    }

    /// Sets what a recursive query's own name means for now.
    fn hold(&mut self, name: &str, state: State) {
        let ctes = &mut self.level().ctes;
        ctes.retain(|cte| cte.name != name);
        ctes.push(Cte {
            name: name.to_owned(),
            state,
            uses: 0,
        });
    }

    /// A use of the WITH query called `name`, if there is one.
    pub(super) fn cte(&mut self, name: &Name) -> Result<Option<Table>> {
        let name = name.folded();
        let Some(cte) = self
            .levels
            .iter_mut()
            .rev()
            .flat_map(|level| &mut level.ctes)
            .find(|cte| cte.name == name)
        else {
            return Ok(None);
        };
        cte.uses += 1;
        let table = match &cte.state {
            State::Unavailable(fault) => {
                bail!(InvalidRecursion, "recursive query \"{name}\" {fault}")
            }
            State::Recursing(_) if cte.uses > 1 => bail!(
                InvalidRecursion,
                "recursive reference to query \"{name}\" must not appear more than once"
            ),
            State::Bound(table) if cte.uses > 1 && is_volatile(&table.plan) => {
                return Err(Error::unsupported(
                    "using a WITH query with a volatile function more than once",
                ));
            }
            State::Recursing(table) | State::Bound(table) => table.clone(),
        };
        self.renamed(table).map(Some)
    }
}

/// Whether a plan reads the rows of the last round of a query that is still being bound.
pub(super) fn reads_work_table(plan: &LogicalPlan, levels: &[Level]) -> bool {
    levels
        .iter()
        .flat_map(|level| &level.ctes)
        .any(|cte| match &cte.state {
            State::Recursing(work_table) => plan
                .exists(|node| Ok(*node == work_table.plan))
                .unwrap_or(false),
            _ => false,
        })
}
