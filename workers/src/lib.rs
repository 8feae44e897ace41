//! Runs large scans, and the joins, groupings and loads that read them, in other processes.
//!
//! A plan is made for one process as usual. [`Workers::distribute`] then marks the parts of it that
//! workers can run. When such a part starts, [`stages`] cuts it into stages of [`step`]s, and
//! datafusion-distributed sends those out and moves their rows.

mod codec;
mod exec;
mod fallback;
mod link;
mod load;
mod report;
mod serve;
mod stages;
mod step;

pub use link::{Trust, Workers};
pub use load::{LoadOrder, LoadReport};
pub use serve::{Identity, serve};

type PhysicalPlan = std::sync::Arc<dyn datafusion::physical_plan::ExecutionPlan>;
