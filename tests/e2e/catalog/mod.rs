//! What a cluster looks like from SQL.

mod arrays;
mod columns;
mod commands;
mod names;
