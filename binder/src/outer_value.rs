//! The values that a subquery reads from the queries around it.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::logical_expr::expr::Placeholder;
use datafusion::logical_expr::{Expr, LogicalPlan};
use elastigres_operators::visit_expressions;
use elastigres_types::Result;

use crate::nodes::{gather, rewrite};
use crate::{Binder, Typed};

/// A value of an enclosing query, which a subquery's plan holds as a placeholder.
pub(crate) struct OuterValue {
    level: usize,
    expr: Expr,
}

const OUTER_PREFIX: &str = "$outer";

impl Binder<'_> {
    /// The placeholder that stands for an expression of the query at `level`.
    pub(crate) fn outer_value(&mut self, level: usize, expr: Expr, data_type: DataType) -> Expr {
        let index = self
            .outer_values
            .iter()
            .position(|known| known.level == level && known.expr == expr)
            .unwrap_or_else(|| {
                self.outer_values.push(OuterValue { level, expr });
                self.outer_values.len() - 1
            });
        placeholder(format!("{OUTER_PREFIX}{index}"), data_type)
    }

    /// The level of the innermost enclosing query whose values `exprs` read.
    pub(crate) fn innermost_outer_level<'e>(
        &self,
        exprs: impl Iterator<Item = &'e Expr>,
    ) -> Option<usize> {
        let placeholders = gather(exprs, is_outer_value).ok()?;
        placeholders
            .iter()
            .filter_map(outer_index)
            .map(|index| self.outer_values[index].level)
            .max()
    }

    /// Has the query at `level` compute `value`. If that is an enclosing query, the result is a
    /// placeholder for it. `value` must not read the columns of any query nested in that one.
    pub(crate) fn computed_at(&mut self, level: usize, mut value: Typed) -> Result<Typed> {
        if level + 1 < self.levels.len() {
            rewrite(&mut value.expr, |part| {
                Ok(outer_index(part)
                    .map(|index| &self.outer_values[index])
                    .filter(|outer| outer.level == level)
                    .map(|outer| outer.expr.clone()))
            })?;
            value.expr = self.outer_value(level, value.expr, value.ty.arrow());
        }
        Ok(value)
    }

    /// The placeholders for outer values in `plan`, each with its value in the current query. If
    /// the value belongs to a query further out, or `is_at_hand` rejects it, it stays a
    /// placeholder.
    pub(crate) fn correlation(
        &self,
        plan: &LogicalPlan,
        is_at_hand: impl Fn(&Expr) -> bool,
    ) -> Vec<(String, Expr)> {
        let (mut seen, mut found) = (BTreeSet::new(), Vec::new());
        visit_expressions(plan, |part| {
            if let Some(index) = outer_index(part).filter(|index| seen.insert(*index)) {
                let value = &self.outer_values[index];
                found.push((
                    format!("{OUTER_PREFIX}{index}"),
                    if value.level + 1 == self.levels.len() && is_at_hand(&value.expr) {
                        &value.expr
                    } else {
                        part
                    }
                    .clone(),
                ));
            }
        });
        found
    }
}

pub(crate) fn placeholder(id: String, data_type: DataType) -> Expr {
    Expr::Placeholder(Placeholder::new_with_field(
        id,
        Some(Arc::new(Field::new("", data_type, true))),
    ))
}

pub(crate) fn is_outer_value(expr: &Expr) -> bool {
    outer_index(expr).is_some()
}

fn outer_index(expr: &Expr) -> Option<usize> {
    match expr {
        Expr::Placeholder(placeholder) => placeholder.id.strip_prefix(OUTER_PREFIX)?.parse().ok(),
        _ => None,
    }
}
