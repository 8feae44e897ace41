//! Joins and subqueries.

use super::Generator;
use super::operand::Operand;
use crate::differential::data::Table;
use crate::differential::expr::Expr;
use crate::differential::query::Join;

impl<'a> Generator<'a> {
    /// Joins `table` with another, whose columns come into use.
    pub(crate) fn join(&mut self, table: &'a Table) -> Join {
        let is_large = self.dice.percent(10);
        let other = if is_large {
            &self.tables.clean
        } else {
            &self.tables.small
        };
        let mut on = match is_large {
            true => {
                let ids = [self.named(table, "t", "id"), self.named(other, "u", "id")];
                Expr::test("({} = {})", ids.map(|id| id.expr))
            }
            false => Expr::test("({} = {})", self.key_pair(table, other, "u")),
        };
        let columns = self.some_columns(other, "u");
        self.columns.extend(columns);
        let kinds = [
            "JOIN",
            "JOIN",
            "JOIN",
            "JOIN",
            "LEFT JOIN",
            "RIGHT JOIN",
            "FULL JOIN",
        ];
        let kind = self.dice.pick(&kinds);
        let extra = match self.dice.below(10) {
            0 => Some(Expr::test("({} = {})", self.key_pair(table, other, "u"))),
            1 | 2 => Some(self.predicate(0)),
            _ => None,
        };
        if let Some(extra) = extra {
            on = Expr::test("({} AND {})", [on, extra]);
        }
        Join {
            kind,
            table: other.name.clone(),
            on,
        }
    }

    /// A condition on `table` that reads the small table.
    pub(crate) fn subquery_test(&mut self, table: &'a Table) -> Expr {
        let other = &self.tables.small;
        let [outer, inner] = self.key_pair(table, other, "v");
        let columns = self.some_columns(other, "v");
        let outer_columns = std::mem::replace(&mut self.columns, columns);
        let filter = self.predicate(0);
        self.columns = outer_columns;

        let from = format!("FROM \"{}\" v WHERE {{}}", other.name);
        let not = self.dice.pick(&["", "", "NOT "]);
        match self.dice.below(10) {
            0 | 1 => {
                let template = format!("({not}EXISTS (SELECT 1 {from} AND {{}} = {{}}))");
                Expr::test(template, [filter, inner, outer])
            }
            2 => Expr::test(
                format!("({{}} >= (SELECT max({{}}) {from}))"),
                [outer, inner, filter],
            ),
            _ => Expr::test(
                format!("({{}} {not}IN (SELECT {{}} {from}))"),
                [outer, inner, filter],
            ),
        }
    }

    /// A column of each table that can be compared, most often the two of one name.
    pub(crate) fn key_pair(
        &mut self,
        table: &'a Table,
        other: &'a Table,
        alias: &str,
    ) -> [Expr; 2] {
        if self.dice.percent(50) {
            let name = self.dice.pick(&["k", "k", "i"]);
            return [
                self.named(table, "t", name).expr,
                self.named(other, alias, name).expr,
            ];
        }
        loop {
            let pair = [self.any_column(table, "t"), self.any_column(other, alias)];
            let [left, right] = pair.map(|Operand { expr, .. }| expr);
            if left.ty.compares_with(right.ty) {
                return [left, right];
            }
        }
    }
}
