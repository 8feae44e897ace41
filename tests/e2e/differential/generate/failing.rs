//! Queries that may fail, with one source of error that no order of evaluation avoids.

use super::Generator;
use super::aggregate::{count_rows, exact};
use crate::differential::expr::Expr;
use crate::differential::query::{Query, QueryForm};
use crate::differential::value::Type;

impl Generator<'_> {
    /// Fills in the outputs of a query that has at most a filter.
    pub(crate) fn failing(&mut self, query: &mut Query) {
        let column = self.column().expr;
        let Some(risky) = self.risky(column.clone()).filter(|_| self.dice.percent(70)) else {
            query.filter = Some(self.ill_typed(column));
            query.shape = QueryForm::Groups;
            query.aggregates.push(count_rows());
            return;
        };
        // The filter must shield the expression from the rows that it removes.
        match self.dice.below(3) {
            0 => query.values.push(risky),
            1 => {
                query.shape = QueryForm::Groups;
                query.values.push(risky);
                query.aggregates.push(count_rows());
            }
            _ => {
                query.shape = QueryForm::Groups;
                query.aggregates.push(exact(risky.ty, "max({})", [risky]));
            }
        }
    }

    /// An expression that fails on some values.
    fn risky(&mut self, column: Expr) -> Option<Expr> {
        let (ty, template) = match column.ty {
            Type::Int2 | Type::Int4 | Type::Int8 => self.dice.pick(&[
                (Type::Int8, "(100::bigint / {})"),
                (Type::Int8, "({} + 9223372036854775800)"),
                (Type::Int2, "{}::smallint"),
                (column.ty, "({0} * {0})"),
                (column.ty, "abs({})"),
            ]),
            Type::Float4 | Type::Float8 => self
                .dice
                .pick(&[(Type::Int4, "{}::integer"), (Type::Float8, "sqrt({})")]),
            Type::Numeric => (Type::Int8, "{}::bigint"),
            Type::Text => (Type::Int4, "{}::integer"),
            _ => return None,
        };
        Some(Expr::call(ty, template, [column]))
    }

    /// A comparison that is refused before any row is read.
    fn ill_typed(&mut self, column: Expr) -> Expr {
        let wrong = match column.ty {
            Type::Text => self.dice.pick(&["1", "true"]),
            Type::Int2 | Type::Int4 | Type::Int8 => {
                self.dice
                    .pick(&["'1.5'", "'x'", "'99999999999999999999'", "true"])
            }
            Type::Timestamptz => self.dice.pick(&["'2018-02-30'", "'soon'", "1541300400000"]),
            _ => self.dice.pick(&["'x'", "now()"]),
        };
        Expr::test(format!("({{}} = {wrong})"), [column])
    }
}
