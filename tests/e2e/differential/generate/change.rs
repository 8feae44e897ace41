//! Statements that change rows, and that either succeed or write nothing.

use elastigres_tests::Kind;

use super::operand::Operand;
use super::{Generator, ZONES};
use crate::differential::data::{Column, Table, Tables};
use crate::differential::dice::Dice;
use crate::differential::expr::{Expr, Statement};
use crate::differential::value::Type;

/// Keys up to this one are often in the table already.
const COMMON_KEYS: i64 = 50;

#[derive(Debug)]
pub(crate) struct Change<'a> {
    pub(crate) table: &'a Table,
    pub(crate) statement: Statement,
    pub(crate) zone: &'static str,
    pub(crate) pushdown: &'static str,
}

/// Change `number` of a seed: to `keyed`, which has the primary key `id` and some of the clean
/// table's columns, or to an index that was made without SQL.
pub(crate) fn change<'a>(
    seed: u64,
    number: u64,
    tables: &'a Tables,
    keyed: &'a Table,
    kind: Kind,
) -> Change<'a> {
    let mut dice = Dice::new(seed, number);
    let zone = dice.pick(ZONES);
    let pushdown = dice.pick(&["on", "on", "on", "off"]);
    let is_keyed = dice.percent(60);
    let table = match is_keyed {
        true => keyed,
        false => dice.pick(&[&tables.messy, &tables.extreme, &tables.pattern]),
    };
    let mut generator = Generator::new(dice, tables, kind, zone);
    generator.columns = generator.some_columns(table, "t");
    let sql = match generator.dice.below(40) {
        0 if is_keyed => fragment(format!("TRUNCATE \"{}\"", table.name), []),
        choice => {
            let sql = match choice {
                0..=19 if is_keyed => generator.insert(table, 1000 + 10 * number as i64),
                0..=31 => generator.update(table),
                _ => generator.delete(table, is_keyed),
            };
            generator.returning(sql, table)
        }
    };
    let mut statement = Statement::default();
    sql.write(&mut statement);
    Change {
        table,
        statement,
        zone,
        pushdown,
    }
}

impl<'a> Generator<'a> {
    /// Keys from `unused_key` on are in no row yet.
    fn insert(&mut self, table: &'a Table, unused_key: i64) -> Expr {
        let mut columns = self.writable(table);
        columns.retain(|_| self.dice.percent(80));
        let names: String = columns
            .iter()
            .map(|c| format!(", \"{}\"", c.name))
            .collect();
        let first = self.dice.between(1, COMMON_KEYS);
        let count = self.dice.between(1, 8);
        let (rows, handles_conflicts) = match self.dice.below(10) {
            // Alone, so that a duplicate key leaves nothing half written.
            0 => (self.values(&columns, first..first + 1), false),
            1 => (self.values(&columns, unused_key..unused_key + count), false),
            2..=5 => (self.values(&columns, first..first + count), true),
            _ => {
                let source = &self.tables.clean.name;
                let select =
                    format!("SELECT id{names} FROM \"{source}\" t WHERE id < {first} AND {{}}");
                let filter = match self.dice.percent(50) {
                    true => self.predicate(1),
                    false => Expr::constant(Type::Bool, true),
                };
                (fragment(select, [filter]), true)
            }
        };
        let insert = fragment(
            format!("INSERT INTO \"{}\" AS t (id{names}) {{}}", table.name),
            [rows],
        );
        if !handles_conflicts {
            return insert;
        }
        if self.dice.percent(30) {
            return fragment("{} ON CONFLICT DO NOTHING", [insert]);
        }
        let assignments = self.assignments(table, Some((table, "excluded")));
        let upsert = fragment(
            "{} ON CONFLICT (id) DO UPDATE SET {}",
            [insert, assignments],
        );
        match self.dice.percent(30) {
            true => fragment("{} WHERE {}", [upsert, self.predicate(0)]),
            false => upsert,
        }
    }

    fn values(&mut self, columns: &[&Column], keys: std::ops::Range<i64>) -> Expr {
        self.allows_parameters = true;
        let mut row = |key| {
            let mut values = vec![Expr::constant(Type::Int8, key)];
            values.extend(columns.iter().map(|column| self.new_value(column)));
            fragment("({})", [Expr::list(values)])
        };
        let rows = keys.map(&mut row).collect();
        self.allows_parameters = false;
        fragment("VALUES {}", [Expr::list(rows)])
    }

    fn update(&mut self, table: &'a Table) -> Expr {
        let (name, tables) = (&table.name, self.tables);
        let filter = self.filter(table);
        let (source, other, link) = match self.dice.below(10) {
            // A row that several rows match changes once, so the values must not depend on which.
            0 | 1 => (
                None,
                &tables.small,
                Expr::test("({} = {})", self.key_pair(table, &tables.small, "u")),
            ),
            2 | 3 if table.indices.is_empty() => (
                Some((&tables.clean, "u")),
                &tables.clean,
                Expr::test("(t.id = u.id + 3)", []),
            ),
            _ => {
                let update = format!("UPDATE \"{name}\" t SET {{}} WHERE {{}}");
                return fragment(update, [self.assignments(table, None), filter]);
            }
        };
        let update = format!(
            "UPDATE \"{name}\" t SET {{}} FROM \"{}\" u WHERE {{}} AND {{}}",
            other.name
        );
        fragment(update, [self.assignments(table, source), link, filter])
    }

    /// Takes only a few rows from a table that nothing fills again.
    fn delete(&mut self, table: &'a Table, is_refilled: bool) -> Expr {
        let mut filter = self.filter(table);
        if !is_refilled {
            let first = self.dice.between(1, 130);
            filter = Expr::test(
                format!("({{}} AND t.id BETWEEN {first} AND {first} + 20)"),
                [filter],
            );
        }
        let (name, small) = (&table.name, &self.tables.small);
        if self.dice.percent(70) {
            return fragment(format!("DELETE FROM \"{name}\" t WHERE {{}}"), [filter]);
        }
        let [left, right] = self.key_pair(table, small, "u");
        let delete = format!(
            "DELETE FROM \"{name}\" t USING \"{}\" u WHERE {{}} = {{}} AND {{}}",
            small.name
        );
        fragment(delete, [left, right, filter])
    }

    fn returning(&mut self, sql: Expr, table: &'a Table) -> Expr {
        if self.dice.percent(50) {
            return sql;
        }
        let mut values = vec![self.named(table, "t", "id").expr];
        values.extend(self.keys());
        fragment("{} RETURNING {}", [sql, Expr::list(values)])
    }

    /// `source` is a table with the same columns, and its alias.
    fn assignments(&mut self, table: &'a Table, source: Option<(&Table, &str)>) -> Expr {
        let mut columns = self.writable(table);
        let mut assignments = Vec::new();
        for _ in 0..self.dice.between(1, 3) {
            let column = columns.swap_remove(self.dice.below(columns.len()));
            let old = self.read(column, "t");
            let value = match (self.dice.below(4), source) {
                (0 | 1, Some((source, alias))) => self.named(source, alias, column.name).expr,
                // A smallint may be mapped as a byte, which holds less.
                (2, _) if matches!(column.ty, Type::Int4 | Type::Int8) && column.is_moderate => {
                    Expr::call(column.ty, "{} + 1", [old.expr])
                }
                (3, _) if is_conditional_safe(&old) => self.conditional(old).expr,
                _ => self.new_value(column),
            };
            assignments.push(fragment(format!("\"{}\" = {{}}", column.name), [value]));
        }
        Expr::list(assignments)
    }

    /// NULL or a value that the column held, which its mapping therefore keeps unchanged.
    fn new_value(&mut self, column: &Column) -> Expr {
        let value = (!self.dice.percent(15)).then(|| self.dice.pick(&column.values));
        self.untyped(column.ty, value.map(|value| value.input(column.ty)))
    }

    fn writable(&self, table: &'a Table) -> Vec<&'a Column> {
        let is_writable = |column: &&Column| {
            // Behind the pattern, only these have one mapping in every index.
            let is_uniform = table.indices.len() < 2 || ["k", "i", "d"].contains(&column.name);
            let exists = column
                .needs
                .is_none_or(|feature| feature.exists_on(self.kind));
            is_uniform && exists && !["id", "_id", "_index"].contains(&column.name)
        };
        table.columns.iter().filter(is_writable).collect()
    }
}

fn is_conditional_safe(column: &Operand) -> bool {
    column.expr.ty.is_scalar() && column.expr.ty != Type::Numeric
}

/// A part of a statement, which has no type of its own.
fn fragment(template: impl ToString, parts: impl Into<Vec<Expr>>) -> Expr {
    Expr::call(Type::Text, template, parts)
}
