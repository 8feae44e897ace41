//! The functions, operators, casts and aggregates of PostgreSQL, and those of Spark SQL.

pub mod aggregates;
pub mod builtins;
pub mod call;
pub mod cast;
pub mod declaration;
pub mod function;
pub mod fused;
mod kernels;
pub mod portable;
mod search;

pub use aggregates::{partial, weighted};
pub use call::{Described, describe};
pub use cast::{Cast, assignment_cast};
pub use function::{Args, Function};
pub use search::{SearchCall, SearchForm, SearchFunction};
