//! PostgreSQL's language on DataFusion: types, casts, functions and a binder from SQL to plans.

mod datetime;
mod error;
mod function;
mod inet;
mod json;
mod numeric;
mod resolver;
mod sqlstate;
pub mod statement;
mod types;

pub use datetime::{Interval, Zone};
pub use error::{Error, Result, near_miss};
pub use function::{Args, Function};
pub use json::canonical_jsonb;
pub use numeric::Numeric;
pub use resolver::{Argument, Bound, Column, Context, Name, Relation, Resolver, Rows};
pub use sqlstate::SqlState;
pub use types::{ColumnBuilder, ColumnWriter, Type, Value};
