//! The state of one attempt to bind a statement, and the loop that makes the attempts.

use std::collections::HashSet;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::LogicalPlan;
use elastigres_functions::call::Call;
use elastigres_operators::simplify;
use elastigres_syntax::Dialect;
use elastigres_types::{Result, Type, bail};

use crate::dialect::{DialectRules, rules_of};
use crate::lookup::{Answers, Lookup};
use crate::outer_value::OuterValue;
use crate::scope::Level;
use crate::subquery::Subquery;
use crate::{Context, Resolver};

/// Runs `bind` with a new [`Binder`] until it meets no name that has yet to be looked up.
///
/// Binding is synchronous and the resolver is not, so an attempt stops at the first such name and
/// the next one has the answer. The names cannot be collected beforehand, because only the binder
/// can tell a table's name from a CTE's.
pub(crate) async fn bind_with<T>(
    dialect: Dialect,
    resolver: &dyn Resolver,
    context: &Context,
    bind: impl Fn(&mut Binder) -> Result<T>,
) -> Result<T> {
    let mut known = Answers::default();
    loop {
        let lookup = {
            let mut binder = Binder::new(dialect, context, &known);
            let bound = bind(&mut binder);
            match binder.missing {
                Some(lookup) => lookup,
                None => return bound,
            }
        };
        known.fetch(lookup, resolver).await;
    }
}

pub(crate) struct Binder<'a> {
    pub(crate) rules: &'static dyn DialectRules,
    pub(crate) context: &'a Context,
    pub(crate) known: &'a Answers,
    /// What this attempt stopped for.
    pub(crate) missing: Option<Lookup>,
    /// The type of each parameter, once it is declared or inferred.
    pub(crate) parameters: Vec<Option<Type>>,
    /// The queries being bound, outermost first.
    pub(crate) levels: Vec<Level>,
    pub(crate) outer_values: Vec<OuterValue>,
    pub(crate) subqueries: Vec<Subquery>,
    /// The names given to table scans so far, which must differ from each other.
    pub(crate) scans: HashSet<String>,
    names_made: usize,
    /// Whether a call with constant arguments raised an error; see [`Self::check_constants`].
    pub(crate) has_failing_constant: bool,
}

impl<'a> Binder<'a> {
    fn new(dialect: Dialect, context: &'a Context, known: &'a Answers) -> Self {
        Self {
            rules: rules_of(dialect),
            context,
            known,
            missing: None,
            parameters: context
                .parameter_types
                .iter()
                .map(|ty| ty.clone().filter(|ty| *ty != Type::Unknown))
                .collect(),
            levels: Vec::new(),
            outer_values: Vec::new(),
            subqueries: Vec::new(),
            scans: HashSet::new(),
            names_made: 0,
            has_failing_constant: false,
        }
    }

    /// The types of `$1`, `$2`, ..., once the whole statement is bound.
    pub(crate) fn parameter_types(&self) -> Result<Vec<Type>> {
        let mut parameters = Vec::new();
        for (index, ty) in self.parameters.iter().enumerate() {
            let Some(ty) = ty else {
                bail!(
                    IndeterminateDatatype,
                    "could not determine data type of parameter ${}",
                    index + 1
                )
            };
            parameters.push(ty.clone());
        }
        Ok(parameters)
    }

    /// A column name that the statement does not have yet.
    pub(crate) fn fresh(&mut self, stem: &str) -> String {
        self.names_made += 1;
        format!(
            "{}#{}",
            stem.split('#').next().unwrap_or_default(),
            self.names_made
        )
    }

    /// Raises the error of a constant expression such as `1 / 0`, unless a constant condition makes
    /// it unreachable. PostgreSQL's planner does so even if no row would reach it.
    pub(crate) fn check_constants(&self, plan: &LogicalPlan) -> Result<()> {
        if !self.has_failing_constant {
            return Ok(());
        }
        let mut exprs = Vec::new();
        for plan in self
            .subqueries
            .iter()
            .map(|subquery| &subquery.plan)
            .chain([plan])
        {
            plan.apply(|node| {
                exprs.extend(node.expressions());
                Ok(TreeNodeRecursion::Continue)
            })?;
        }
        for expr in exprs {
            simplify(expr)?.data.apply(|part| {
                if let Some((call, args)) = Call::of(part)
                    && let Some(values) = call.constant_arguments(args)
                {
                    call.evaluate(&values)?;
                }
                Ok(TreeNodeRecursion::Continue)
            })?;
        }
        Ok(())
    }
}
