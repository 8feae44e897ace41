//! PostgreSQL's language on DataFusion: types, casts, functions and a binder from SQL to plans.

mod aggregates;
mod bind;
mod call;
mod cast;
mod datetime;
mod error;
mod function;
mod functions;
pub mod geo;
mod grammar;
mod inet;
mod json;
mod numeric;
mod plan;
pub mod portable;
mod resolver;
mod search;
mod sqlstate;
pub mod statement;
mod types;

pub use aggregates::weighted;
pub use bind::{bind_query, bind_query_as};
pub use call::{Described, describe};
pub use cast::{Cast, assignment_cast};
pub use datetime::{Interval, Zone};
pub use error::{Error, Result, near_miss};
pub use function::{Args, Function};
pub use functions::{keywords, quote_ident};
pub use json::canonical_jsonb;
pub use numeric::Numeric;
pub use plan::{extension_planners, scalar_subquery, session_builder};
pub use resolver::{Argument, Bound, Column, Context, Name, Relation, Resolver, Rows};
pub use search::SearchCall;
pub use sqlstate::SqlState;
pub use types::{ColumnBuilder, ColumnWriter, Type, Value};
