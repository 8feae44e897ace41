//! Readers of files and databases, the writer of indices, and the state of saved imports.

pub mod algolia;
mod copy;
pub mod database;
pub mod define;
pub mod export;
mod external;
mod files;
mod rows;
pub mod state;
pub mod write;

pub use copy::{CopyData, read_copy};
pub use external::External;
pub use files::{
    FieldList, FileAccess, Profile, ProfiledColumn, ValueKind, profile_csv, read_files,
    reader_option, reads_secret_url,
};
