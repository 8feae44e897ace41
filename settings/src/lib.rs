//! Every setting, PostgreSQL's and ours, with its type, its default and its description.
//!
//! A value is checked and parsed when it is set. Code reads it through the setting's static, as
//! in `settings.value(&cluster::PUSHDOWN)`, and so never handles a name or a spelling.

pub mod cluster;
pub mod forms;
mod paths;
pub mod postgres;
mod setting;
mod store;

pub use paths::{covers_path, matches_pattern};
pub use setting::Setting;
pub use store::{Listed, Settings, ends_with_transaction, join_values};
