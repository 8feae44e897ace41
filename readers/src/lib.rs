//! Reads rows from files, from other databases and from a client's COPY.

mod copy;
pub mod database;
mod files;
mod rows;

pub use copy::{CopyData, read_copy};
pub use files::{
    FieldList, FileAccess, InvalidOption, Profile, ProfiledColumn, TYPE_KEY, ValueKind,
    profile_csv, read_files, read_json_copy, reader_option, reads_secret_url,
};
