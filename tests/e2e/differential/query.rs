//! A query whose answer is fully determined, and the settings under which it runs.

use std::collections::BTreeSet;

use super::answer::Freedom;
use super::expr::{Expr, Statement};
use super::value::Type;

#[derive(Clone, Debug)]
pub(crate) struct Case {
    pub(crate) query: Query,
    pub(crate) zone: &'static str,
    pub(crate) page_size: Option<u32>,
    pub(crate) max_combinations: Option<u32>,
}

#[derive(Clone, Debug)]
pub(crate) struct Query {
    pub(crate) shape: QueryForm,
    /// The output columns that are not aggregates; the group keys, if there are groups.
    pub(crate) values: Vec<Expr>,
    pub(crate) aggregates: Vec<Aggregate>,
    /// Known as `t`.
    pub(crate) table: String,
    pub(crate) join: Option<Join>,
    pub(crate) filter: Option<Expr>,
    pub(crate) having: Option<Expr>,
    pub(crate) order: Option<Order>,
    /// Returns only the number of rows, which even a LIMIT without an order determines.
    pub(crate) counted_up_to: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum QueryForm {
    Rows,
    Distinct,
    Groups,
    /// `ROLLUP` or `CUBE`.
    Subtotals(&'static str),
}

#[derive(Clone, Debug)]
pub(crate) struct Aggregate {
    pub(crate) expr: Expr,
    /// The relative error that a float sum may have; zero for everything else.
    pub(crate) tolerance: f64,
}

#[derive(Clone, Debug)]
pub(crate) struct Join {
    pub(crate) kind: &'static str,
    /// Known as `u`.
    pub(crate) table: String,
    pub(crate) on: Expr,
}

/// Printing adds whatever keys make the order total.
#[derive(Clone, Debug)]
pub(crate) struct Order {
    pub(crate) keys: Vec<(Expr, &'static str)>,
    pub(crate) ties: Ties,
    pub(crate) direction: &'static str,
    pub(crate) limit: Option<Expr>,
    pub(crate) offset: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ties {
    ById,
    ByValues,
}

impl Query {
    pub(crate) fn statement(&self) -> Statement {
        let mut out = Statement::default();
        match self.counted_up_to {
            None => self.write(&mut out),
            Some(limit) => {
                out.sql += "SELECT count(*) FROM (";
                self.write(&mut out);
                out.sql += &format!(" LIMIT {limit}) s");
            }
        }
        out
    }

    pub(crate) fn freedom(&self) -> Freedom {
        let ties = self.order.as_ref().map(|order| order.ties);
        let aggregates = self.aggregates.iter().map(|aggregate| aggregate.tolerance);
        let tolerances = self.values.iter().map(|_| 0.0).chain(aggregates);
        Freedom {
            is_ordered: ties.is_some(),
            merges_zeros: self.shape != QueryForm::Rows || ties == Some(Ties::ByValues),
            tolerances: tolerances
                .filter(|_| self.counted_up_to.is_none())
                .collect(),
        }
    }

    /// The table and the columns that it reads: what shrunk queries that show one fault share.
    pub(crate) fn outline(&self) -> String {
        let mut query = self.clone();
        let expressions = query.expressions_mut();
        let columns: BTreeSet<_> = expressions.iter().flat_map(|expr| expr.columns()).collect();
        format!("{:?} of {} {columns:?}", self.shape, self.table)
    }

    pub(crate) fn expressions_mut(&mut self) -> Vec<&mut Expr> {
        let mut all: Vec<_> = self.filter.iter_mut().chain(&mut self.having).collect();
        all.extend(&mut self.values);
        all.extend(
            self.aggregates
                .iter_mut()
                .map(|aggregate| &mut aggregate.expr),
        );
        all.extend(self.join.as_mut().map(|join| &mut join.on));
        if let Some(order) = &mut self.order {
            all.extend(order.keys.iter_mut().map(|(key, _)| key));
            all.extend(&mut order.limit);
        }
        all
    }

    fn write(&self, out: &mut Statement) {
        out.sql += match self.shape {
            QueryForm::Distinct => "SELECT DISTINCT ",
            _ => "SELECT ",
        };
        let aggregates = self.aggregates.iter().map(|aggregate| &aggregate.expr);
        out.separated(self.values.iter().chain(aggregates), Expr::write);
        out.sql += &format!(" FROM \"{}\" t", self.table);
        if let Some(join) = &self.join {
            out.sql += &format!(" {} \"{}\" u ON ", join.kind, join.table);
            join.on.write(out);
        }
        if let Some(filter) = &self.filter {
            out.sql += " WHERE ";
            filter.write(out);
        }
        self.write_grouping(out);
        if let Some(order) = &self.order {
            self.write_order(order, out);
        }
    }

    fn write_grouping(&self, out: &mut Statement) {
        match self.shape {
            QueryForm::Groups if !self.values.is_empty() => {
                out.sql += " GROUP BY ";
                out.separated(1..=self.values.len(), |n, out| out.sql += &n.to_string());
            }
            QueryForm::Subtotals(kind) if !self.values.is_empty() => {
                out.sql += &format!(" GROUP BY {kind} (");
                out.separated(&self.values, Expr::write);
                out.sql += ")";
            }
            _ => {}
        }
        if let Some(having) = &self.having {
            out.sql += " HAVING ";
            having.write(out);
        }
    }

    fn write_order(&self, order: &Order, out: &mut Statement) {
        let ties: Vec<_> = match order.ties {
            Ties::ByValues => (1..=self.values.len())
                .map(|position| Expr::constant(Type::Int4, position))
                .collect(),
            Ties::ById => std::iter::once("t")
                .chain(self.join.as_ref().map(|_| "u"))
                .map(|alias| Expr::column(Type::Int8, alias, "id"))
                .collect(),
        };
        let mut keys = order.keys.clone();
        keys.extend(ties.into_iter().map(|tie| (tie, order.direction)));
        if !keys.is_empty() {
            out.sql += " ORDER BY ";
        }
        out.separated(keys, |(key, direction), out| {
            key.write(out);
            out.sql += direction;
        });
        if let Some(limit) = &order.limit {
            out.sql += " LIMIT ";
            limit.write(out);
        }
        if let Some(offset) = order.offset {
            out.sql += &format!(" OFFSET {offset}");
        }
    }
}

impl Case {
    /// The statements that prepare an elastigres connection for the query.
    pub(crate) fn settings(&self) -> String {
        let setting = |name, value: Option<u32>| match value {
            Some(value) => format!(" SET {name} = {value};"),
            None => format!(" RESET {name};"),
        };
        self.zone_setting()
            + &setting("es.scroll.size", self.page_size)
            + &setting("elastigres.max_combinations", self.max_combinations)
    }

    pub(crate) fn zone_setting(&self) -> String {
        format!("SET TIME ZONE '{}';", self.zone)
    }
}
