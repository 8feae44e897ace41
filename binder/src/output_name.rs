//! The name that PostgreSQL gives a result column that has no alias.

use elastigres_types::{Name, Type};
use sqlparser::ast::{self, Expr as Sql};

use crate::expr::last_name;
use crate::special::trim_name;

enum Label {
    Firm(String),
    /// A fallback, which an enclosing cast replaces with the name of its type.
    Weak(String),
}

/// If `expr` is a subquery, it takes the name of that subquery's column, given as `subquery`.
pub(crate) fn output_name(expr: &Sql, subquery: &str) -> String {
    let (Label::Firm(name) | Label::Weak(name)) = label(expr, subquery);
    name
}

fn label(expr: &Sql, subquery: &str) -> Label {
    let firm = |name: &str| Label::Firm(name.to_owned());
    let folded = |ident: &ast::Ident| firm(&Name::from(ident).folded());
    let or_weak =
        |inner: Option<&Sql>, name: String| match inner.map(|inner| label(inner, subquery)) {
            Some(Label::Firm(name)) => Label::Firm(name),
            _ => Label::Weak(name),
        };
    match expr {
        Sql::Nested(inner) | Sql::Collate { expr: inner, .. } => label(inner, subquery),
        Sql::Identifier(name) => folded(name),
        Sql::CompoundIdentifier(parts) => folded(&parts[parts.len() - 1]),
        Sql::CompoundFieldAccess { root, access_chain } => {
            let field = access_chain.iter().rev().find_map(|step| match step {
                ast::AccessExpr::Dot(field) => Some(field),
                ast::AccessExpr::Subscript(_) => None,
            });
            label(field.unwrap_or(root), subquery)
        }
        Sql::Function(ast::Function { name, .. }) | Sql::QualifiedWildcard(name, _) => firm(
            &last_name(name)
                .map(|name| name.to_string())
                .unwrap_or_default(),
        ),
        Sql::Cast {
            expr, data_type, ..
        } => or_weak(Some(expr), type_name(data_type)),
        Sql::TypedString(typed) => Label::Weak(type_name(&typed.data_type)),
        Sql::Interval(_) => Label::Weak("interval".to_owned()),
        Sql::Case { else_result, .. } => or_weak(else_result.as_deref(), "case".to_owned()),
        Sql::Subquery(_) => firm(subquery),
        Sql::Exists { negated: false, .. } => firm("exists"),
        Sql::Array(_) => firm("array"),
        Sql::Tuple(_) => firm("row"),
        Sql::AtTimeZone { .. } => firm("timezone"),
        Sql::Extract { .. } => firm("extract"),
        Sql::Ceil { .. } => firm("ceil"),
        Sql::Floor { .. } => firm("floor"),
        Sql::Position { .. } => firm("position"),
        Sql::Overlay { .. } => firm("overlay"),
        Sql::Substring { shorthand, .. } => firm(if *shorthand { "substr" } else { "substring" }),
        Sql::Trim { trim_where, .. } => firm(trim_name(trim_where.as_ref())),
        Sql::BinaryOp {
            op: ast::BinaryOperator::Overlaps,
            ..
        } => firm("overlaps"),
        _ => Label::Weak("?column?".to_owned()),
    }
}

fn type_name(data_type: &ast::DataType) -> String {
    match Type::from_sql(data_type) {
        Ok(Type::Array(element)) => element.typname(),
        other => other.map(|ty| ty.typname()).unwrap_or_default(),
    }
}
