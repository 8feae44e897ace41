//! Readers of files and databases, the writer of indices, and the state of saved imports.

mod copy;
pub mod database;
pub mod define;
mod files;
mod rows;
pub mod state;
pub mod write;

pub use copy::{CopyData, read_copy};
pub use files::{FileAccess, read_files};
