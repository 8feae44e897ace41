//! Values as the columns of Arrow batches.

mod arrow;
mod reader;
mod writer;

pub use arrow::{ColumnBuilder, check_column_size};
pub use reader::ColumnReader;
pub use writer::{ColumnWriter, Format};
