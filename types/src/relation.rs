//! Anything that a query can read rows from.

use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::logical_expr::LogicalPlan;

use crate::{Type, Value};

/// A column of a relation or a result, or a field of a record.
#[derive(
    Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, serde::Serialize, serde::Deserialize,
)]
pub struct Column {
    pub name: String,
    pub ty: Type,
    /// Selectable by name but absent from `*`.
    pub hidden: bool,
}

impl Column {
    /// A visible column.
    pub fn new(name: impl Into<String>, ty: Type) -> Self {
        Self {
            name: name.into(),
            ty,
            hidden: false,
        }
    }
}

/// A table, a view or the result of a table function.
#[derive(Clone, Debug)]
pub struct Relation {
    pub columns: Vec<Column>,
    pub rows: RelationRows,
}

/// Where a relation's rows come from. Either has one field per column, in order.
#[derive(Clone, Debug)]
pub enum RelationRows {
    Table(Arc<dyn TableProvider>),
    Plan(LogicalPlan),
}

/// What an INSERT fills at one position of its rows.
#[derive(Clone, Debug, PartialEq)]
pub enum InsertPlace {
    Column(Type),
    /// A point, which takes a geometry as well as a value of its column's type.
    ColumnOrGeometry(Type),
    /// A struct or a point, which takes either one value for the whole or one for each part.
    WholeOrParts {
        whole: Type,
        parts: Vec<Type>,
    },
}

impl InsertPlace {
    /// Whether a value of this type can stand for all the parts of a struct or point.
    pub fn is_whole(ty: &Type) -> bool {
        matches!(ty, Type::Record(_) | Type::Geometry | Type::Jsonb)
    }
}

/// A constant argument of a table function.
#[derive(Clone, Debug, PartialEq)]
pub struct Argument {
    /// The name of a named argument, in the case in which it was typed.
    pub name: Option<String>,
    pub value: Value,
}
