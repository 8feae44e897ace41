//! Wrong answers that SQL layers over Elasticsearch are known to have given.

mod aggregates;
mod completeness;
mod scalars;
mod shapes;
mod strings;
