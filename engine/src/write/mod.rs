//! Statements that write rows.
//!
//! Each is a [`WritePlan`]: a target, the query that gives its input, what to do with each input
//! row, and RETURNING. One loop runs every plan, and gives the rows to whatever kind of target it has.

mod context;
mod explain;
mod input;
mod plan;
mod run;
mod targets;

pub(crate) use self::context::{ImportRun, WriteContext};
pub(crate) use self::plan::{Verb, WritePlan};
pub(crate) use self::run::Written;
pub(crate) use self::targets::{
    CopyTarget, CreatedIndex, IndexTarget, TemporaryTarget, algolia_target, cluster_name,
    cluster_table,
};
