//! LATERAL VIEW, which gives each row once for every element of an array.

use datafusion::logical_expr::LogicalPlan;
use elastigres_operators::Expand;
use elastigres_types::{Error, Result};
use sqlparser::ast::{self, Expr as Sql};

use crate::expr::last_name;
use crate::function_call::{function_name, plain_arguments};
use crate::nodes::{named, schema};
use crate::scope::{Attribute, Clause, FromItem};
use crate::{Binder, Typed, exprs, start};

impl Binder<'_> {
    /// `LATERAL VIEW [OUTER] explode(array) table AS column`.
    pub(super) fn lateral_view(
        &mut self,
        input: LogicalPlan,
        view: &ast::LateralView,
    ) -> Result<LogicalPlan> {
        let unsupported = || {
            Error::unsupported(format!("LATERAL VIEW {}", view.lateral_view))
                .with_hint("Use explode(array).")
                .with_position(start(&view.lateral_view))
        };
        let Sql::Function(function) = &view.lateral_view else {
            return Err(unsupported());
        };
        let generator = function_name(&function.name)?;
        let (Some([array]), "explode" | "explode_outer", [] | [_]) = (
            plain_arguments(function).and_then(|args| <[&Sql; 1]>::try_from(args).ok()),
            &*generator,
            &view.lateral_col_alias[..],
        ) else {
            return Err(unsupported());
        };
        let array = self.in_clause(Clause::Plain("LATERAL VIEW"), |binder| binder.expr(array))?;
        let (call, args) = self.resolve_function("spark explode", vec![array], &[])?;
        let (field, ty, mut args) = (self.fresh("col"), call.returns.clone(), exprs(args));
        let input = self.lower_subqueries(input, &mut args)?;
        let mut expand = Expand::new(input, vec![call], args, schema([(field.clone(), &ty)])?)?;
        expand.keep_unmatched = view.outer || generator == "explode_outer";
        let name = view
            .lateral_col_alias
            .first()
            .map_or("col", |alias| &alias.value);
        let item = FromItem::new(
            Some(last_name(&view.lateral_view_name)?.to_string()),
            [Attribute::new(name, Typed::new(named(&field), ty))],
        );
        self.level().scope.push(item);
        Ok(expand.into_plan())
    }
}
