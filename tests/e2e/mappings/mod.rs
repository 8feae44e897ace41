//! Mappings under which an index and its `_source` disagree, and the limits of a cluster.

mod arrays;
mod dates;
mod field_types;
mod history;
mod limits;
mod parameters;
mod several_indices;
mod source;
