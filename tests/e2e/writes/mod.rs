//! Statements that change a cluster.

mod bulk_faults;
mod explain;
mod inserts;
mod merge;
mod own_rows;
mod tables;
