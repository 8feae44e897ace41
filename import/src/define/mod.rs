//! Table definitions as mappings.

mod columns;
mod create;

pub use columns::NewColumn;
pub use create::{NewTable, create_database, drop_table};
