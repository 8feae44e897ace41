//! Plan rules and operators that give a query's work to the cluster.
//!
//! A table enters a plan as a [`provider::ClusterTable`], which takes over its filters. The
//! [`rules`] then hand it sorts and aggregates, and [`read`] carries the result out.

mod decode;
mod documents;
mod explain;
mod expr;
mod filter;
mod grain;
mod memory;
mod places;
mod provider;
mod read;
mod rules;
mod search;
mod session;

pub use documents::relation_of_documents;
pub use explain::explain;
pub use provider::relation;
pub use read::{ScanPart, SplitScan};
pub use rules::CollectKeysExec;
pub use session::{runtime, session_state};
