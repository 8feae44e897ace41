//! Imports: every source, every kind of write, and nothing lost.

mod copy;
mod databases;
mod directives;
mod failures;
mod files;
mod incremental;
mod progress;
mod storm;
