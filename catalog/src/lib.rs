//! Sources, tables and columns, and the system catalogs over them.

mod arrays;
mod catalog;
pub mod date;
mod distinct;
mod error;
mod facts;
mod field;
mod geo;
mod layout;
mod listing;
mod merge;
pub mod meta;
mod portable;
mod probe;
mod source;
pub mod store;
pub mod system;
mod table;
mod table_cache;
mod value;
mod variant;
mod views;
mod whitelist;

pub use catalog::{Address, Catalog, Namespace, PUBLIC_SCHEMA};
pub use error::cluster_error;
pub use facts::{Facts, Filtering, Support, VectorDistance};
pub use field::{Field, FieldKind, Location, MetaField, PointPart, ValueType};
pub use geo::Point;
pub use listing::{Entry, NamedType};
pub use portable::PortableTable;
pub use source::{Source, SourceConfig, decode_text};
pub use table::{Table, TableColumn, TableKind};
pub use views::{View, ViewColumn};
