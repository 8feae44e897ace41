//! Turns a parsed query or write into a DataFusion plan, by PostgreSQL's rules for names and types.
//!
//! Expressions are bound first, with aggregates, window calls, set-returning calls and subqueries
//! left inside them. Each of those is then lifted into a plan node of its own, in the order in
//! which SQL evaluates them. Every column in a plan has a name that is unique in the statement.

mod aggregate;
mod aggregate_join;
mod between;
mod binder;
mod coerce;
mod column_reference;
mod compare;
mod conditional;
mod cte;
mod decorrelate;
mod dialect;
mod expr;
mod from;
mod function_call;
mod grouping;
mod insert_places;
mod join;
mod large_operand;
mod literal;
mod lookup;
mod nodes;
mod operator;
mod order;
mod outer_value;
mod output;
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
mod syntax_errors;
#[cfg(test)]
mod tests;
mod typed;
mod window;
mod write;

use elastigres_types::{InsertPlace, Result, Type};
use sqlparser::ast;

pub use self::aggregate_join::JoinAggregates;
use self::binder::{Binder, bind_with};
use self::dialect::dialect_of;
use self::output::QueryOutput;
pub use self::resolver::{Bound, Context, Resolver};
use self::syntax_errors::{refuse_if, start};
use self::typed::{Typed, exprs};
pub use self::write::{
    BoundChange, BoundInsert, BoundWrite, Branch, Conflict, ConflictAction, Effect, Repeats,
    Returning, RowIdentity, RowQuery, RowUpdate, WriteAction, WrittenTable, bind_change,
    bind_conflict_update, bind_insert,
};

pub async fn bind_query(
    query: &ast::Query,
    resolver: &dyn Resolver,
    context: &Context,
) -> Result<Bound> {
    bind_query_as(query, resolver, context, &[]).await
}

/// Binds a query whose values are to be stored: untyped literals and parameters take the types of `targets`,
/// by position. A result column may still need an assignment cast.
pub async fn bind_query_as(
    query: &ast::Query,
    resolver: &dyn Resolver,
    context: &Context,
    targets: &[Type],
) -> Result<Bound> {
    let places: Vec<_> = targets.iter().cloned().map(InsertPlace::Column).collect();
    bind_with(dialect_of(query), resolver, context, |binder| {
        binder.query_statement(query, &places)
    })
    .await
}
