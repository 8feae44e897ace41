//! Makes tables, and writes rows to indices and files.

pub mod define;
pub mod export;
pub mod write;
