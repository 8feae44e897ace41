//! Where Spark SQL departs from PostgreSQL's rules.

mod calls;
mod coerce;
mod lateral_view;
mod names;

use datafusion::logical_expr::LogicalPlan;
use elastigres_types::Result;
use sqlparser::ast::{self, Expr as Sql, SelectItem, SelectItemQualifiedWildcardKind as Qualifier};

use self::names::name_of;
use crate::dialect::DialectRules;
use crate::expr::idents;
use crate::scope::Attribute;
use crate::{Binder, Typed};

pub(crate) struct SparkRules;

impl DialectRules for SparkRules {
    fn expr(&self, binder: &mut Binder, expr: &Sql) -> Result<Option<Typed>> {
        match expr {
            Sql::Identifier(name) => binder.spark_path(std::slice::from_ref(name)).map(Some),
            Sql::CompoundIdentifier(parts) => binder.spark_path(parts).map(Some),
            Sql::CompoundFieldAccess { root, access_chain } => {
                binder.spark_access(root, access_chain).map(Some)
            }
            Sql::Cast {
                expr, data_type, ..
            } => {
                let value = binder.expr(expr)?;
                binder.spark_cast_as_written(value, data_type).map(Some)
            }
            Sql::BinaryOp { left, op, right } => binder.spark_operator(left, op, right),
            Sql::Function(function) => binder.spark_function(function).map(Some),
            _ => binder.spark_keyword_function(expr),
        }
    }

    /// Unlike in PostgreSQL, a result column's name keeps the case in which it was written.
    fn select_item(
        &self,
        binder: &mut Binder,
        item: &SelectItem,
    ) -> Result<Option<Vec<Attribute>>> {
        Ok(Some(match item {
            SelectItem::ExprWithAlias { expr, alias } => {
                vec![Attribute::new(&alias.value, binder.expr(expr)?)]
            }
            SelectItem::UnnamedExpr(expr) => {
                vec![Attribute::new(name_of(expr), binder.expr(expr)?)]
            }
            SelectItem::QualifiedWildcard(Qualifier::ObjectName(name), _) => {
                binder.spark_star(&idents(name)?)?
            }
            _ => return Ok(None),
        }))
    }

    fn select_input(&self, binder: &mut Binder, select: &ast::Select) -> Result<LogicalPlan> {
        let mut plan = binder.inputs(&select.from)?;
        for view in &select.lateral_views {
            plan = binder.lateral_view(plan, view)?;
        }
        Ok(plan)
    }

    fn requires_subquery_alias(&self) -> bool {
        false
    }

    /// Spark ignores case, so a column that matches in any case counts.
    fn groups_by_input_column(&self, binder: &mut Binder, name: &ast::Ident) -> bool {
        binder.is_local_column(name) || binder.column_name(std::slice::from_ref(name)).is_some()
    }

    fn prefers_exact_input_column(&self) -> bool {
        false
    }

    fn null_is_least(&self) -> bool {
        true
    }

    fn convert_comparands(
        &self,
        binder: &mut Binder,
        left: Typed,
        right: Typed,
    ) -> Result<(Typed, Typed)> {
        binder.spark_comparands(left, right)
    }

    fn converts_comparands(&self, left: &Typed, right: &Typed) -> bool {
        coerce::needs_coercion(left, right)
    }

    fn convert_alternatives(&self, binder: &mut Binder, values: Vec<Typed>) -> Result<Vec<Typed>> {
        binder.spark_alternatives(values)
    }
}
