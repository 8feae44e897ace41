//! Statements that change a cluster.

mod bulk_faults;
mod inserts;
mod tables;
