//! Table definitions as mappings.

mod alter;
mod columns;
mod create;
mod schemaless;
mod upgrade;

pub use alter::{add_columns, widen_to_arrays};
pub use columns::NewColumn;
pub use create::{
    NewTable, check_droppable, check_index_name, check_one_index, create_database, drop_table,
};
pub use schemaless::prepare_for_documents;
