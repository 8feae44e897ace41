//! Table definitions as mappings.

mod columns;
mod create;

pub use columns::NewColumn;
pub use create::{NewTable, check_sole_owner, create_database, drop_table};
