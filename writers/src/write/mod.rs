//! Writes rows to indices.
//!
//! An [`Inserter`] turns rows into changes. A [`Load`] sends changes in parallel bulks and accounts
//! for each one: written, skipped, refused, or of unknown fate.

mod columns;
mod dead_letter;
mod directives;
mod document;
mod edit;
mod ids;
mod insert;
mod load;
mod patch;
mod pattern;
mod queue;
mod records;

pub use columns::{Placement, insert_places, known_targets};
pub use edit::Editor;
pub use ids::Ids;
pub use insert::{Converted, Inserter, describe_row};
pub use load::{Conflicts, Load, Totals, reworded};
pub use pattern::TargetPattern;
pub use records::Records;
