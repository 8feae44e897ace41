//! Turns a parsed query into a DataFusion plan, by PostgreSQL's rules for names and types.
//!
//! Expressions are bound first, with aggregates, window calls, set-returning calls and subqueries
//! left inside them. Each of those is then lifted into a plan node of its own, in the order in
//! which SQL evaluates them. Every column in a plan has a name that is unique in the statement.

mod aggregate;
mod coerce;
mod compare;
mod conditional;
mod cte;
mod decorrelate;
mod dialect;
mod expr;
mod from;
mod function_call;
mod grouping;
mod join;
mod literal;
mod lookup;
mod nodes;
mod operator;
mod order;
mod output_name;
mod overload;
mod query;
mod resolver;
mod scope;
mod search;
mod select;
mod set_function;
mod spark;
mod special;
mod subquery;
#[cfg(test)]
mod tests;
mod window;

use std::collections::HashSet;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Expr, LogicalPlan};
use elastigres_functions::call::Call;
use elastigres_operators::simplify;
use elastigres_syntax::Dialect;
use elastigres_types::{Column, Result, Type, bail};
use sqlparser::ast;
use sqlparser::tokenizer::Location;

use self::dialect::{DialectRules, dialect_of, rules_of};
use self::lookup::{Lookups, Request};
pub use self::resolver::{Bound, Context, Resolver};
use self::scope::{Level, OuterValue};
use self::subquery::Subquery;

pub async fn bind_query(
    query: &ast::Query,
    resolver: &dyn Resolver,
    context: &Context,
) -> Result<Bound> {
    bind_query_as(query, resolver, context, &[]).await
}

/// Binds the source of an INSERT: untyped literals and parameters take the types of `targets`,
/// by position. A result column may still need an assignment cast.
pub async fn bind_query_as(
    query: &ast::Query,
    resolver: &dyn Resolver,
    context: &Context,
    targets: &[Type],
) -> Result<Bound> {
    // Binding is synchronous. It stops at the first name that has not been looked up, and starts
    // again with the answer; only the binder can tell a table's name from a CTE's.
    let mut known = Lookups::default();
    loop {
        let request = {
            let mut binder = Binder::new(dialect_of(query), context, &known);
            let bound = binder.statement(query, targets);
            match binder.missing {
                Some(request) => request,
                None => return bound,
            }
        };
        known.fetch(request, resolver).await;
    }
}

struct Binder<'a> {
    rules: &'static dyn DialectRules,
    context: &'a Context,
    known: &'a Lookups,
    missing: Option<Request>,
    parameters: Vec<Option<Type>>,
    /// The queries being bound, outermost first.
    levels: Vec<Level>,
    outer_values: Vec<OuterValue>,
    subqueries: Vec<Subquery>,
    /// The names given to table scans.
    scans: HashSet<String>,
    names_made: usize,
    /// Whether some constant could not be computed.
    has_failing_constant: bool,
}

/// A bound expression.
#[derive(Clone, Debug)]
struct Typed {
    expr: Expr,
    ty: Type,
    /// Where it starts, if that was known without a search.
    at: Location,
}

impl Typed {
    fn new(expr: Expr, ty: Type) -> Self {
        Self {
            expr,
            ty,
            at: Location::empty(),
        }
    }

    fn boolean(expr: Expr) -> Self {
        Self::new(expr, Type::Bool)
    }

    fn at(self, at: Location) -> Self {
        Self { at, ..self }
    }
}

/// A bound query whose result columns are not computed yet, so that they can still be coerced.
#[derive(Clone, Debug)]
struct Table {
    plan: LogicalPlan,
    names: Vec<String>,
    values: Vec<Typed>,
}

impl<'a> Binder<'a> {
    fn new(dialect: Dialect, context: &'a Context, known: &'a Lookups) -> Self {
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

    fn statement(&mut self, query: &ast::Query, targets: &[Type]) -> Result<Bound> {
        let mut table = self.query(query, targets)?;
        for (value, target) in table
            .values
            .iter_mut()
            .zip(targets)
            .filter(|(value, _)| value.ty == Type::Unknown)
        {
            *value = self.implicit(value.clone(), &target.base())?;
        }
        let Table {
            plan,
            names,
            values,
        } = self.computed(table)?;
        if self.has_failing_constant {
            self.check_constants(&plan)?;
        }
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
        let columns = names
            .into_iter()
            .zip(values)
            .map(|(name, value)| Column::new(name, value.ty))
            .collect();
        Ok(Bound {
            plan,
            columns,
            parameters,
        })
    }

    /// A column name that the statement does not have yet.
    fn fresh(&mut self, stem: &str) -> String {
        self.names_made += 1;
        format!(
            "{}#{}",
            stem.split('#').next().unwrap_or_default(),
            self.names_made
        )
    }

    /// Raises the error of a failing constant that no constant condition rules out, as PostgreSQL's
    /// planner does whether or not a row would reach it.
    fn check_constants(&self, plan: &LogicalPlan) -> Result<()> {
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

fn exprs(values: impl IntoIterator<Item = Typed>) -> Vec<Expr> {
    values.into_iter().map(|value| value.expr).collect()
}

/// Where a piece of syntax starts. This walks all of it, so it is for errors only.
fn start(node: &impl ast::Spanned) -> Location {
    node.span().start
}

/// Refuses syntax of other dialects that sqlparser lets through.
fn refuse_if(present: bool, what: &str) -> Result<()> {
    if present {
        bail!(SyntaxError, "syntax error at or near \"{what}\"");
    }
    Ok(())
}
