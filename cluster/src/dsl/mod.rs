//! The part of the query DSL that we send, as typed values.

mod aggregation;
mod query;
mod search;

pub use aggregation::{Aggregation, Aggregations, Grouping, Interval};
pub use query::{Area, Bound, Query, Range};
pub use search::{DocValue, Nearest, Search, Sort};
