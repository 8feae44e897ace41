//! An expression with its PostgreSQL type.

use datafusion::logical_expr::Expr;
use elastigres_types::Type;
use sqlparser::tokenizer::Location;

/// A bound expression.
#[derive(Clone, Debug)]
pub(crate) struct Typed {
    pub(crate) expr: Expr,
    pub(crate) ty: Type,
    /// Where it starts in the statement's text. Empty if finding out would need a walk of the
    /// syntax.
    pub(crate) at: Location,
}

impl Typed {
    pub(crate) fn new(expr: Expr, ty: Type) -> Self {
        Self {
            expr,
            ty,
            at: Location::empty(),
        }
    }

    pub(crate) fn boolean(expr: Expr) -> Self {
        Self::new(expr, Type::Bool)
    }

    pub(crate) fn at(self, at: Location) -> Self {
        Self { at, ..self }
    }
}

pub(crate) fn exprs(values: impl IntoIterator<Item = Typed>) -> Vec<Expr> {
    values.into_iter().map(|value| value.expr).collect()
}
