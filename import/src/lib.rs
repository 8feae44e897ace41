//! Readers of files and the writer of indices.

pub mod define;
mod files;
mod rows;
pub mod write;

pub use files::{FileAccess, read_files};
