//! Makes random queries whose answers do not depend on the plan.

mod aggregate;
mod change;
mod failing;
mod literal;
mod operand;
mod predicate;
mod relation;

use elastigres_tests::Kind;
use jiff::tz::TimeZone;

pub(crate) use self::change::change;
use self::operand::Operand;
use super::data::{Column, Table, Tables};
use super::dice::Dice;
use super::expr::Expr;
use super::query::{Case, Order, Query, QueryForm, Ties};
use super::value::Type;

/// Offsets of half and three quarters of an hour, a half-hour change, a skipped midnight, a
/// repeated one and a skipped day.
const ZONES: &[&str] = &[
    "UTC",
    "UTC",
    "UTC",
    "America/New_York",
    "America/New_York",
    "Europe/Berlin",
    "Asia/Kolkata",
    "Asia/Kathmandu",
    "Australia/Lord_Howe",
    "America/Sao_Paulo",
    "America/Havana",
    "Pacific/Apia",
];

const DIRECTIONS: &[&str] = &["", "", " DESC", " DESC", " NULLS FIRST", " DESC NULLS LAST"];

struct Generator<'a> {
    dice: Dice,
    tables: &'a Tables,
    kind: Kind,
    zone: TimeZone,
    /// The few columns that this query is about, so that its parts meet on the same ones.
    columns: Vec<Operand>,
    allows_parameters: bool,
}

/// Case `number` of a seed, for a server of this kind.
pub(crate) fn case(seed: u64, number: u64, tables: &Tables, kind: Kind) -> Case {
    let mut dice = Dice::new(seed, number);
    let zone = dice.pick(ZONES);
    let page_size = dice
        .percent(25)
        .then(|| dice.pick(&[3, 7, 16, 16, 50, 50, 50]));
    let max_combinations = dice.percent(20).then(|| dice.pick(&[1, 5, 40]));
    let mut generator = Generator::new(dice, tables, kind, zone);
    Case {
        query: generator.query(),
        zone,
        page_size,
        max_combinations,
    }
}

impl<'a> Generator<'a> {
    fn new(dice: Dice, tables: &'a Tables, kind: Kind, zone: &str) -> Self {
        Generator {
            dice,
            tables,
            kind,
            zone: TimeZone::get(zone).unwrap(),
            columns: Vec::new(),
            allows_parameters: false,
        }
    }

    fn query(&mut self) -> Query {
        let table = match self.dice.below(20) {
            0..=6 => &self.tables.clean,
            7..=12 => &self.tables.extreme,
            13..=16 => &self.tables.messy,
            17 => &self.tables.late,
            _ => &self.tables.pattern,
        };
        self.columns = self.some_columns(table, "t");
        let may_fail = self.dice.percent(3);
        let join = (!may_fail && self.dice.percent(12)).then(|| self.join(table));
        let mut query = Query {
            shape: QueryForm::Rows,
            values: Vec::new(),
            aggregates: Vec::new(),
            table: table.name.clone(),
            join,
            filter: self.dice.percent(70).then(|| self.filter(table)),
            having: None,
            order: None,
            counted_up_to: None,
        };
        match self.dice.below(20) {
            _ if may_fail => self.failing(&mut query),
            0..=7 => self.rows(&mut query, table),
            8 => self.distinct(&mut query),
            _ => self.groups(&mut query),
        }
        if !may_fail && query.order.is_none() && self.dice.percent(6) {
            query.counted_up_to = Some(self.dice.pick(&[0, 1, 5, 60, 1000]));
        }
        query
    }

    fn filter(&mut self, table: &'a Table) -> Expr {
        self.allows_parameters = self.dice.percent(30);
        let depth = self.dice.pick(&[0, 0, 0, 1, 1, 2, 3]);
        let filter = match self.dice.below(40) {
            0 | 1 => self.subquery_test(table),
            2 | 3 => Expr::test(
                "({} AND {})",
                [self.subquery_test(table), self.predicate(depth)],
            ),
            4 => Expr::test(
                "({} OR {})",
                [self.subquery_test(table), self.predicate(depth)],
            ),
            _ => self.predicate(depth),
        };
        // A parameter in a key would not match the same key written again.
        self.allows_parameters = false;
        filter
    }

    fn rows(&mut self, query: &mut Query, table: &'a Table) {
        query.values = match self.dice.below(10) {
            0..=2 => vec![self.named(table, "t", "id").expr],
            // Wide enough to be read from `_source` in place of doc values.
            3 => (0..14).map(|_| self.any_column(table, "t").expr).collect(),
            _ => self.keys(),
        };
        if self.dice.percent(50) {
            let is_by_id = self.dice.percent(80);
            let count = if is_by_id {
                self.dice.pick(&[0, 1, 1, 1, 2])
            } else {
                0
            };
            let keys = (0..count).map(|_| self.operand(10).expr).collect();
            let ties = if is_by_id { Ties::ById } else { Ties::ByValues };
            query.order = Some(self.order(keys, ties));
        }
    }

    fn distinct(&mut self, query: &mut Query) {
        query.shape = QueryForm::Distinct;
        query.values = self.keys();
        if self.dice.percent(40) {
            query.order = Some(self.order(Vec::new(), Ties::ByValues));
        }
    }

    fn groups(&mut self, query: &mut Query) {
        query.shape = QueryForm::Groups;
        if self.dice.percent(70) {
            query.values = self.keys();
        }
        let count = self.dice.pick(&[1, 1, 2, 2, 3, 5]);
        query.aggregates = (0..count).map(|_| self.aggregate()).collect();
        if self.dice.percent(15) {
            let aggregate = self.exact_aggregate();
            query.having = Some(self.compare(&aggregate));
        }
        if query.values.is_empty() {
            return;
        }
        // In grouping sets a key and its cast to varchar count as one, as docs/sql.md says.
        let has_relabelled_key = query.values.iter().any(|key| key.mentions("::varchar"));
        if self.dice.percent(8) && !has_relabelled_key {
            // Left unordered: PostgreSQL 15 skips sorting by a key that WHERE fixes, although
            // the subtotals have NULL there.
            query.shape = QueryForm::Subtotals(self.dice.pick(&["ROLLUP", "ROLLUP", "CUBE"]));
        } else if self.dice.percent(40) {
            let key = self.dice.percent(60).then(|| self.exact_aggregate().expr);
            query.order = Some(self.order(key.into_iter().collect(), Ties::ByValues));
        }
    }

    /// A few different values to select or to group by.
    fn keys(&mut self) -> Vec<Expr> {
        let mut keys = Vec::new();
        for _ in 0..self.dice.pick(&[1, 1, 1, 2, 2, 3]) {
            let key = match self.dice.percent(5) {
                true => self.comparison(),
                false => self.operand(35).expr,
            };
            if !keys.contains(&key) {
                keys.push(key);
            }
        }
        keys
    }

    fn order(&mut self, keys: Vec<Expr>, ties: Ties) -> Order {
        let keys = keys
            .into_iter()
            .map(|key| (key, self.dice.pick(DIRECTIONS)));
        let keys = keys.collect();
        let limit = self.dice.pick(&[0, 1, 1, 3, 3, 10, 10, 10, 40, 40, 1000]);
        let limit = match self.dice.below(10) {
            0 | 1 => None,
            2 => Some(Expr::parameter(Type::Int8, Some(limit.to_string()))),
            _ => Some(Expr::constant(Type::Int8, limit)),
        };
        Order {
            keys,
            ties,
            direction: self.dice.pick(DIRECTIONS),
            limit,
            offset: self
                .dice
                .percent(25)
                .then(|| self.dice.pick(&[1, 4, 30, 140])),
        }
    }

    fn column(&mut self) -> Operand {
        self.dice.pick(&self.columns)
    }

    fn some_columns(&mut self, table: &Table, alias: &str) -> Vec<Operand> {
        let count = self.dice.pick(&[1, 2, 2, 3, 3, 4]);
        (0..count).map(|_| self.any_column(table, alias)).collect()
    }

    fn any_column(&mut self, table: &Table, alias: &str) -> Operand {
        loop {
            let column = &table.columns[self.dice.below(table.columns.len())];
            let is_skipped = column.name.starts_with('_') && self.dice.percent(60);
            if column
                .needs
                .is_none_or(|feature| feature.exists_on(self.kind))
                && !is_skipped
            {
                return self.read(column, alias);
            }
        }
    }

    fn named(&mut self, table: &Table, alias: &str, name: &str) -> Operand {
        let column = table.columns.iter().find(|column| column.name == name);
        self.read(column.unwrap(), alias)
    }

    fn read(&mut self, column: &Column, alias: &str) -> Operand {
        Operand {
            expr: Expr::column(column.ty, alias, column.name),
            samples: (0..5).map(|_| self.dice.pick(&column.values)).collect(),
            is_moderate: column.is_moderate,
        }
    }
}
