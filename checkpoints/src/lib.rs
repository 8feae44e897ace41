//! Lets one run of an import work at a time, and saves how far it got.
//!
//! A run holds a [`Lease`] while it works, and commits its checkpoint through that lease. Saved
//! imports, the import handler's jobs and pipelines store these in different formats, so each
//! implements [`LeaseStore`].

mod lease;
pub mod saved_import;
mod store;

pub use lease::{Lease, read_if_free};
pub use store::{LeaseStore, LockChange, LockState};
