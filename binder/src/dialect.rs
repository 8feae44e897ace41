//! The points at which a dialect of SQL may depart from PostgreSQL's rules.
//!
//! The rest of the binder asks [`DialectRules`] at each of these points, and never which dialect
//! it is binding.

use datafusion::logical_expr::LogicalPlan;
use elastigres_syntax::Dialect;
use elastigres_types::Result;
use sqlparser::ast;

use crate::scope::Attribute;
use crate::{Binder, Typed, refuse_if};

/// Each method's default is PostgreSQL's behaviour.
pub(crate) trait DialectRules: Sync {
    /// Binds an expression that has its own meaning in the dialect. `None` leaves it to
    /// PostgreSQL's rules, which ask again for each of its operands.
    fn expr(&self, _binder: &mut Binder, _expr: &ast::Expr) -> Result<Option<Typed>> {
        Ok(None)
    }

    /// The named columns that an item of the select list gives. `None` leaves the item to
    /// PostgreSQL's rules.
    fn select_item(
        &self,
        _binder: &mut Binder,
        _item: &ast::SelectItem,
    ) -> Result<Option<Vec<Attribute>>> {
        Ok(None)
    }

    /// Binds the clauses that produce a SELECT's rows before WHERE, and brings their names into
    /// scope.
    fn select_input(&self, binder: &mut Binder, select: &ast::Select) -> Result<LogicalPlan> {
        refuse_if(!select.lateral_views.is_empty(), "VIEW")?;
        binder.inputs(&select.from)
    }

    /// Whether a subquery in FROM must have an alias.
    fn requires_subquery_alias(&self) -> bool {
        true
    }

    /// Whether a bare name in GROUP BY means a column of FROM, even if the select list has an
    /// output of that name.
    fn groups_by_input_column(&self, binder: &mut Binder, name: &ast::Ident) -> bool {
        binder.is_local_column(name)
    }

    /// Whether a bare name in ORDER BY or DISTINCT ON means the column of FROM with exactly that
    /// name, rather than an output whose name differs from it in case.
    fn prefers_exact_input_column(&self) -> bool {
        true
    }

    /// Whether NULL sorts below every value when a sort key has no NULLS FIRST or NULLS LAST.
    fn null_is_least(&self) -> bool {
        false
    }

    /// Converts the two sides of a comparison, before PostgreSQL's rules find their common type.
    fn convert_comparands(
        &self,
        _binder: &mut Binder,
        left: Typed,
        right: Typed,
    ) -> Result<(Typed, Typed)> {
        Ok((left, right))
    }

    /// Whether [`Self::convert_comparands`] may change this pair. An IN list with such an item is
    /// compared item by item, and not in one type for the whole list.
    fn converts_comparands(&self, _left: &Typed, _right: &Typed) -> bool {
        false
    }

    /// Converts values that must share a type, such as the branches of CASE or UNION, before
    /// PostgreSQL's rules choose that type.
    fn convert_alternatives(&self, _binder: &mut Binder, values: Vec<Typed>) -> Result<Vec<Typed>> {
        Ok(values)
    }
}

struct PostgresRules;

impl DialectRules for PostgresRules {}

pub(crate) fn rules_of(dialect: Dialect) -> &'static dyn DialectRules {
    match dialect {
        Dialect::Postgres => &PostgresRules,
        Dialect::Spark => &crate::spark::SparkRules,
    }
}

/// The dialect that a query was parsed in.
pub(crate) fn dialect_of(query: &ast::Query) -> Dialect {
    if elastigres_syntax::grammar::spark::is_marked(query) {
        Dialect::Spark
    } else {
        Dialect::Postgres
    }
}
