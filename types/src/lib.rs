//! PostgreSQL's types and values, its errors, and the formats in which it writes rows.

mod columns;
pub mod copy;
pub mod datetime;
mod error;
pub mod geo;
pub mod inet;
pub mod json;
mod name;
pub mod numeric;
mod quoting;
mod relation;
mod sql_type;
mod sqlstate;
pub mod stopping;
mod value;

pub use columns::{ColumnBuilder, ColumnReader, ColumnWriter, Format, check_column_size};
pub use datetime::{Interval, Zone};
pub use error::{Error, Remedy, Result, near_miss};
pub use json::canonical_jsonb;
pub use name::Name;
pub use numeric::Numeric;
pub use quoting::{keywords, quote_ident, quote_literal};
pub use relation::{Argument, Column, InsertPlace, Relation, RelationRows};
pub use sql_type::Type;
pub use sqlstate::SqlState;
pub use value::{Value, parse_bytea};
