//! Plan rules and operators that give a query's work to the cluster.
//!
//! A table enters a plan as a [`provider::ClusterTable`], which takes over its filters. The
//! [`rules`] then hand it sorts and aggregates, and [`read`] carries the result out.
//!
//! Two words recur. A *stray* is a document whose value the index may not hold, such as a keyword
//! longer than `ignore_above`, so that only its `_source` can be trusted. A *guard* is an extra
//! aggregation in a request, which checks an assumption such as that no match is a stray.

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
mod spill;
#[cfg(test)]
mod testing;

pub use documents::decode_documents;
pub use explain::explain;
pub use provider::{count_scans_of, relation};
pub use read::{DelegatedScan, ScanPart, ScanWorkers, SplitScan, with_fallback_workers};
pub use rules::CollectKeysExec;
pub use session::{runtime, session_state};
