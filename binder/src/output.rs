//! A query's result columns, and the projections that compute them.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::logical_expr::{Expr, LogicalPlan, Union};
use elastigres_types::{Result, Type};

use crate::nodes::{named, projection};
use crate::scope::Attribute;
use crate::{Binder, Typed, exprs};

/// A bound query. Its result columns are still expressions over `plan`, so that they can be cast
/// before a projection computes them.
#[derive(Clone, Debug)]
pub(crate) struct QueryOutput {
    pub(crate) plan: LogicalPlan,
    pub(crate) names: Vec<String>,
    pub(crate) values: Vec<Typed>,
}

impl QueryOutput {
    /// An output whose values have no names that a user would see.
    pub(crate) fn unnamed(plan: LogicalPlan, values: Vec<Typed>) -> Self {
        Self {
            plan,
            names: vec!["value".to_owned(); values.len()],
            values,
        }
    }

    /// An output whose values are the plan's own columns.
    pub(crate) fn of(
        plan: LogicalPlan,
        names: Vec<String>,
        types: impl IntoIterator<Item = Type>,
    ) -> Self {
        let values = plan
            .schema()
            .columns()
            .into_iter()
            .zip(types)
            .map(|(column, ty)| Typed::new(Expr::Column(column), ty))
            .collect();
        Self {
            plan,
            names,
            values,
        }
    }

    pub(crate) fn types(&self) -> Vec<Type> {
        self.values.iter().map(|value| value.ty.clone()).collect()
    }

    pub(crate) fn exprs(&self) -> Vec<Expr> {
        exprs(self.values.iter().cloned())
    }

    pub(crate) fn attributes(&self) -> Vec<Attribute> {
        self.names
            .iter()
            .zip(&self.values)
            .map(|(name, value)| Attribute::new(name, value.clone()))
            .collect()
    }
}

impl Binder<'_> {
    /// Adds the projection that computes the values, so that each is a column of the plan. Untyped
    /// literals become text.
    pub(crate) fn computed(&mut self, output: QueryOutput) -> Result<QueryOutput> {
        let mut seen = HashSet::new();
        let mut aliases = Vec::new();
        for (value, name) in output.values.iter().zip(&output.names) {
            let keeps_name = matches!(&value.expr, Expr::Column(column) if seen.insert(column));
            aliases.push((!keeps_name).then(|| self.fresh(name)));
        }
        self.project(output, aliases)
    }

    /// Like [`Binder::computed`], with new names for all columns, so that a plan can be used twice.
    pub(crate) fn renamed(&mut self, output: QueryOutput) -> Result<QueryOutput> {
        let aliases = output
            .names
            .iter()
            .map(|name| Some(self.fresh(name)))
            .collect();
        self.project(output, aliases)
    }

    fn project(
        &mut self,
        QueryOutput {
            plan,
            names,
            values,
        }: QueryOutput,
        aliases: Vec<Option<String>>,
    ) -> Result<QueryOutput> {
        let mut values = values
            .into_iter()
            .map(|value| self.typed(value))
            .collect::<Result<Vec<_>>>()?;
        let input = self.lower_subqueries(plan, values.iter_mut().map(|value| &mut value.expr))?;
        let mut projected = Vec::new();
        for (value, alias) in values.iter_mut().zip(aliases) {
            projected.push(match alias {
                Some(alias) => std::mem::replace(&mut value.expr, named(&alias)).alias(alias),
                None => value.expr.clone(),
            });
        }
        Ok(QueryOutput {
            plan: projection(input, projected)?,
            names,
            values,
        })
    }

    /// The rows of all `branches`, whose columns have the same types.
    pub(crate) fn union_all(&mut self, branches: Vec<QueryOutput>) -> Result<QueryOutput> {
        let aliases: Vec<_> = branches[0]
            .names
            .iter()
            .map(|name| Some(self.fresh(name)))
            .collect();
        let mut branches = branches
            .into_iter()
            .map(|output| self.project(output, aliases.clone()))
            .collect::<Result<Vec<_>>>()?;
        if branches.len() > 1 {
            branches[0].plan = LogicalPlan::Union(Union::try_new(
                branches
                    .iter()
                    .map(|output| Arc::new(output.plan.clone()))
                    .collect(),
            )?);
        }
        Ok(branches.swap_remove(0))
    }
}
