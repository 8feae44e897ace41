//! Values as the columns of Arrow batches.

mod arrow;
mod writer;

pub use arrow::ColumnBuilder;
pub use writer::{ColumnWriter, Format};
