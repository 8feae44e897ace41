//! WITH queries. Each use of one gets its own copy of the plan, so that filters reach its scans,
//! unless two runs might give different rows or the plan is large.

use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::TreeNode;
use datafusion::datasource::cte_worktable::CteWorkTable;
use datafusion::logical_expr::{LogicalPlan, RecursiveQuery};
use elastigres_operators::{Shared, is_volatile};
use elastigres_types::{Error, Name, Result, Type, bail, err};
use sqlparser::ast::{self, SetExpr, SetOperator};

use crate::expr::last_name;
use crate::nodes::{as_apply, scan, schema};
use crate::query::keeps_duplicates;
use crate::scope::Level;
use crate::{Binder, QueryOutput, refuse_if};

pub(crate) struct Cte {
    name: String,
    state: State,
    uses: usize,
}

enum State {
    /// Defined later in a WITH RECURSIVE list, and not bound yet.
    Later,
    /// A part of it that may not refer to it is being bound. The text ends the error message for
    /// such a reference.
    Unavailable(&'static str),
    /// Its recursive term is being bound, where its name means the rows of the previous round.
    Recursing(QueryOutput),
    Bound(QueryOutput),
}

impl Binder<'_> {
    /// `query` is missing for a write, which may run any of its parts more than once.
    pub(crate) fn define_ctes(
        &mut self,
        with: &ast::With,
        query: Option<&ast::Query>,
    ) -> Result<()> {
        if with.recursive {
            with.cte_tables
                .iter()
                .for_each(|cte| self.hold(&Name::from(&cte.alias.name).folded(), State::Later));
        }
        for cte in &with.cte_tables {
            refuse_if(cte.from.is_some(), "FROM")?;
            let name = Name::from(&cte.alias.name).to_string();
            if self
                .level()
                .ctes
                .iter()
                .any(|earlier| earlier.name == name && matches!(earlier.state, State::Bound(_)))
            {
                return Err(err!(
                    DuplicateAlias,
                    "WITH query name \"{name}\" specified more than once"
                )
                .with_position(cte.alias.name.span.start));
            }
            let output = if with.recursive {
                self.recursive(cte, &name)?
            } else {
                self.query(&cte.query, &[])?
            };
            let mut output = self.named_as(output, cte)?;
            if is_volatile(&output.plan)
                || ((depends_on_order(&output.plan) || is_large(&output.plan))
                    && query.is_none_or(|query| mentions(query, &name) > 1))
            {
                output = self.shared(output, &name)?;
            }
            self.hold(&name, State::Bound(output));
        }
        Ok(())
    }

    /// The output, computed once for all its uses, unless it reads an outer query's values.
    fn shared(&mut self, output: QueryOutput, name: &str) -> Result<QueryOutput> {
        if !self.correlation(&output.plan, |_| true).is_empty()
            || reads_work_table(&output.plan, &self.levels)
        {
            return Ok(output);
        }
        let schema = self.schema_of(&output)?;
        let plan = scan(
            self.fresh(name),
            Arc::new(Shared::new(output.plan.clone(), schema)),
        )?;
        Ok(QueryOutput::of(plan, output.names.clone(), output.types()))
    }

    fn schema_of(&mut self, output: &QueryOutput) -> Result<SchemaRef> {
        Ok(Arc::clone(
            schema(
                output
                    .names
                    .iter()
                    .map(|name| self.fresh(name))
                    .zip(&output.types()),
            )?
            .inner(),
        ))
    }

    fn named_as(&mut self, output: QueryOutput, cte: &ast::Cte) -> Result<QueryOutput> {
        let (mut output, aliases) = (self.computed(output)?, &cte.alias.columns);
        if aliases.len() > output.names.len() {
            bail!(
                InvalidColumnReference,
                "WITH query \"{}\" has {} columns available but {} columns specified",
                cte.alias.name,
                output.names.len(),
                aliases.len()
            );
        }
        output
            .names
            .iter_mut()
            .zip(aliases)
            .for_each(|(name, alias)| *name = Name::from(&alias.name).to_string());
        Ok(output)
    }

    fn recursive(&mut self, cte: &ast::Cte, name: &str) -> Result<QueryOutput> {
        let query = cte.query.as_ref();
        self.in_level(|binder| {
            let SetExpr::SetOperation {
                left,
                op: SetOperator::Union,
                set_quantifier,
                right,
            } = query.body.as_ref()
            else {
                let fault = "does not have the form non-recursive-term UNION [ALL] recursive-term";
                binder.hold(name, State::Unavailable(fault));
                return binder.query(query, &[]);
            };
            // Finding this out below takes a second binding, which doubles at each level of a nest.
            // `mentions` does not see `TABLE name`.
            if mentions(query, name) == 0 && !query.to_string().contains("TABLE ") {
                return binder.query(query, &[]);
            }
            if let Some(with) = &query.with {
                binder.define_ctes(with, Some(query))?;
            }
            binder.hold(
                name,
                State::Unavailable("must not appear within its non-recursive term"),
            );
            let first = binder.body(left, &[])?;
            let mut first = binder.named_as(first, cte)?;
            let (work_name, types) = (binder.fresh(name), first.types());
            let work_table = CteWorkTable::new(&work_name, binder.schema_of(&first)?);
            let work_table = scan(work_name.clone(), Arc::new(work_table))?;
            let last_round = QueryOutput::of(work_table, first.names.clone(), types.clone());
            binder.hold(name, State::Recursing(last_round));
            let mut next = binder.body(right, &[])?;
            if binder.level().ctes.pop().is_some_and(|own| own.uses == 0) {
                return binder.query(query, &[]);
            }
            if query.order_by.is_some() || query.limit_clause.is_some() || query.fetch.is_some() {
                bail!(
                    FeatureNotSupported,
                    "ORDER BY, OFFSET and LIMIT in a recursive query are not implemented"
                );
            }
            binder.match_columns(SetOperator::Union, &mut first, &mut next)?;
            check_recursive_types(name, &types, &first.types())?;
            let (first, next) = (binder.renamed(first)?, binder.renamed(next)?);
            let is_distinct = !keeps_duplicates(*set_quantifier)?;
            if is_distinct {
                check_recursive_union(&types)?;
            }
            let plan = LogicalPlan::RecursiveQuery(RecursiveQuery::try_new(
                work_name,
                Arc::new(first.plan),
                Arc::new(next.plan),
                is_distinct,
            )?);
            Ok(QueryOutput::of(plan, first.names, types))
        })
    }

    /// Refuses a recursive query's reference to itself in the input of a `construct` that forbids
    /// it.
    pub(crate) fn refuse_recursion(&self, input: &LogicalPlan, construct: &str) -> Result<()> {
        if reads_work_table(input, &self.levels) {
            bail!(
                InvalidRecursion,
                "recursive reference to a WITH query must not appear within {construct}"
            );
        }
        Ok(())
    }

    /// Sets what the name of a WITH query means from here on.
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
    pub(crate) fn cte(&mut self, name: &Name) -> Result<Option<QueryOutput>> {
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
        let output = match &cte.state {
            State::Later => {
                return Err(Error::unsupported(format!(
                    "using the WITH query \"{name}\" before its definition"
                )));
            }
            State::Unavailable(fault) => {
                bail!(InvalidRecursion, "recursive query \"{name}\" {fault}")
            }
            State::Recursing(_) if cte.uses > 1 => bail!(
                InvalidRecursion,
                "recursive reference to query \"{name}\" must not appear more than once"
            ),
            State::Bound(output) if cte.uses > 1 && is_volatile(&output.plan) => {
                return Err(Error::unsupported(
                    "using a correlated WITH query with a volatile function more than once",
                ));
            }
            State::Recursing(output) | State::Bound(output) => output.clone(),
        };
        self.renamed(output).map(Some)
    }
}

/// The recursive term was bound with the types of the non-recursive term, so it may not widen them.
fn check_recursive_types(name: &str, non_recursive: &[Type], overall: &[Type]) -> Result<()> {
    for (index, (own, overall)) in non_recursive.iter().zip(overall).enumerate() {
        if own != overall {
            return Err(err!(
                DatatypeMismatch,
                "recursive query \"{name}\" column {} has type {own} in non-recursive term \
                 but type {overall} overall",
                index + 1
            )
            .with_hint("Cast the output of the non-recursive term to the correct type."));
        }
    }
    Ok(())
}

/// DataFusion drops a recursive UNION's duplicates by comparing Arrow values. That would miss some
/// in the types that can hold one value in several ways, such as 1.0 and 1.00.
fn check_recursive_union(types: &[Type]) -> Result<()> {
    let has_spellings = |ty: &&Type| {
        matches!(
            ty.element().unwrap_or(ty),
            Type::Numeric(None) | Type::Interval | Type::Jsonb
        )
    };
    match types.iter().find(has_spellings) {
        Some(ty) => Err(
            Error::unsupported(format!("a recursive UNION of type {ty}"))
                .with_hint("Use UNION ALL, or cast the column."),
        ),
        None => Ok(()),
    }
}

/// Whether a plan reads the previous round of a recursive query that is still being bound.
fn reads_work_table(plan: &LogicalPlan, levels: &[Level]) -> bool {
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

/// Whether a plan is too large to copy, as it soon is if each query reads the one before it twice.
fn is_large(plan: &LogicalPlan) -> bool {
    const MOST_COPIED_NODES: usize = 200;
    let mut pending = vec![plan];
    for _ in 0..MOST_COPIED_NODES {
        let Some(node) = pending.pop() else {
            return false;
        };
        pending.extend(node.inputs());
        pending.extend(as_apply(node).map(|apply| &apply.subplan.plan));
    }
    !pending.is_empty()
}

fn depends_on_order(plan: &LogicalPlan) -> bool {
    plan.exists(|node| {
        Ok(matches!(
            node,
            LogicalPlan::Limit(_) | LogicalPlan::Window(_)
        ))
    })
    .unwrap_or(true)
}

/// How often a query names a table `name`.
fn mentions(query: &ast::Query, name: &str) -> usize {
    let mut count = 0;
    let _ = ast::visit_relations(query, |relation| {
        count += usize::from(last_name(relation).is_ok_and(|last| last.folded() == name));
        ControlFlow::<()>::Continue(())
    });
    count
}
