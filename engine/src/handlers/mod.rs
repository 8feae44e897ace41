//! Plans and runs each kind of statement that needs no client's connection.
//!
//! [`plan`] reads a [`StatementContext`](crate::context::StatementContext) and changes nothing.
//! [`run`] does the work, and is also given the session's objects to change.

mod command;
mod copy;
mod drop;
mod imports;
mod listings;
mod plan;
mod progress;
mod read;
mod run;
mod settings;
mod sources;
mod tables;
mod views;

pub(crate) use self::plan::{StatementPlan, plan, plan_explain};
pub(crate) use self::read::bind_result;
pub(crate) use self::run::{Outcome, run, send_all};
pub(crate) use self::settings::outside_block;
