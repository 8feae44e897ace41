//! Which names are in scope at each level of a query, and what they refer to.

use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::logical_expr::expr::Placeholder;
use datafusion::logical_expr::{Expr, LogicalPlan};
use elastigres_operators::visit_expressions;
use elastigres_types::{Error, Name, Result, Value, bail, err, near_miss};
use sqlparser::ast::{self, Ident};
use sqlparser::tokenizer::Location;

use crate::conditional::case;
use crate::cte::Cte;
use crate::lookup::Lookup;
use crate::nodes::{gather, rewrite};
use crate::{Binder, Typed};

/// The state of one query among those nested in a statement.
#[derive(Default)]
pub(crate) struct Level {
    pub(crate) scope: Vec<FromItem>,
    pub(crate) ctes: Vec<Cte>,
    pub(crate) windows: Vec<ast::NamedWindowDefinition>,
    /// The subqueries bound at this level, each with its index in [`Binder::subqueries`].
    pub(crate) subqueries: Vec<(ast::Query, usize)>,
    pub(crate) clause: Clause,
    pub(crate) has_aggregate: bool,
    /// Each reference to one of this level's columns, with its name for error messages.
    pub(crate) references: Vec<(Expr, String, Location)>,
}

/// The part of a query that an expression is in, which limits what it may contain.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Clause {
    #[default]
    Select,
    Having,
    GroupBy,
    WindowDefinition,
    JoinCondition,
    /// Any other clause, which allows only scalar functions. The text is its name in error
    /// messages, and serves nothing else.
    Plain(&'static str),
}

impl Clause {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Select => "SELECT",
            Self::Having => "HAVING",
            Self::GroupBy => "GROUP BY",
            Self::WindowDefinition => "window definitions",
            Self::JoinCondition => "JOIN conditions",
            Self::Plain(name) => name,
        }
    }
}

/// An item of FROM.
#[derive(Clone)]
pub(crate) struct FromItem {
    pub(crate) name: Option<String>,
    pub(crate) columns: Rc<[Attribute]>,
    /// Its columns can be reached only as `name.column`, because a join with USING has put its own
    /// item in scope for the unqualified names.
    pub(crate) qualified_only: bool,
    pub(crate) kind: FromItemKind,
    pub(crate) presence: Presence,
}

/// How to tell whether an outer join found no row of an item. A reference to the whole row is then
/// NULL, which differs from a row whose fields are all NULL.
#[derive(Clone)]
pub(crate) enum Presence {
    /// The item is not on the nullable side of an outer join.
    Certain,
    /// The join does not record it. Few statements need to know, and those are bound again.
    Unmarked,
    /// An expression that is true where the item has a row, and NULL elsewhere.
    Marked(Expr),
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum FromItemKind {
    /// A table without an alias, so its columns can also be written `schema.table.column`.
    Table,
    /// A function with one column; its name stands for that value and not for a row.
    ScalarFunction,
    Other,
}

/// A named value, such as a column of an item of FROM.
#[derive(Clone)]
pub(crate) struct Attribute {
    pub(crate) name: String,
    pub(crate) value: Typed,
    pub(crate) hidden: bool,
}

/// A value of an enclosing query, which a subquery's plan holds as a placeholder.
pub(crate) struct OuterValue {
    level: usize,
    expr: Expr,
}

const OUTER_PREFIX: &str = "$outer";

impl FromItem {
    pub(crate) fn new(name: Option<String>, columns: impl IntoIterator<Item = Attribute>) -> Self {
        Self {
            name,
            columns: columns.into_iter().collect(),
            qualified_only: false,
            kind: FromItemKind::Other,
            presence: Presence::Certain,
        }
    }

    pub(crate) fn visible(&self) -> impl Iterator<Item = &Attribute> {
        self.columns.iter().filter(|column| !column.hidden)
    }
}

impl Attribute {
    pub(crate) fn new(name: impl Into<String>, value: Typed) -> Self {
        Self {
            name: name.into(),
            value,
            hidden: false,
        }
    }
}

/// The columns that unqualified names reach.
pub(crate) fn unqualified(
    scope: &[FromItem],
) -> impl Iterator<Item = (&FromItem, &Attribute)> + Clone {
    scope
        .iter()
        .filter(|item| !item.qualified_only)
        .flat_map(with_columns)
}

fn with_columns(item: &FromItem) -> impl Iterator<Item = (&FromItem, &Attribute)> + Clone {
    item.columns.iter().map(move |column| (item, column))
}

/// The one column called `name`, if any.
pub(crate) fn find_column<'s>(
    columns: impl Iterator<Item = (&'s FromItem, &'s Attribute)> + Clone,
    name: &Name,
) -> Result<Option<(&'s FromItem, &'s Attribute)>> {
    let Some(spelling) = name.find(columns.clone().map(|(_, column)| column.name.as_str())) else {
        return Ok(None);
    };
    let mut matches = columns.filter(|(_, column)| column.name == spelling);
    match (matches.next(), matches.next()) {
        (found, None) => Ok(found),
        _ => bail!(
            AmbiguousColumn,
            "column reference \"{spelling}\" is ambiguous"
        ),
    }
}

/// `geo.zip` as one name.
fn dotted(parts: &[Ident]) -> Name {
    let text = parts
        .iter()
        .map(|part| Name::from(part).folded().into_owned())
        .collect::<Vec<_>>()
        .join(".");
    Name {
        text,
        quoted: parts.iter().all(|part| part.quote_style.is_some()),
    }
}

impl Binder<'_> {
    pub(crate) fn level(&mut self) -> &mut Level {
        self.levels.last_mut().expect("a query is being bound")
    }

    pub(crate) fn in_level<T>(&mut self, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.levels.push(Level::default());
        let bound = bind(self);
        self.levels.pop();
        bound
    }

    pub(crate) fn in_clause<T>(
        &mut self,
        clause: Clause,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let outer = std::mem::replace(&mut self.level().clause, clause);
        let bound = bind(self);
        self.level().clause = outer;
        bound
    }

    pub(crate) fn in_scope<T>(
        &mut self,
        scope: Vec<FromItem>,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let outer = std::mem::replace(&mut self.level().scope, scope);
        let bound = bind(self);
        self.level().scope = outer;
        bound
    }

    /// What a possibly qualified name refers to, under the name that it has there.
    pub(crate) fn column(&mut self, parts: &[Ident]) -> Result<Attribute> {
        let at = parts[0].span.start;
        if let Some((level, item, column)) = self
            .locate(parts)
            .map_err(|error| error.with_position(at))?
        {
            return Ok(self.reference(level, &item, &column, at));
        }
        match self.find_from_item(parts) {
            Some((level, item)) if item.kind == FromItemKind::ScalarFunction => {
                Ok(self.reference(level, &item, &item.columns[0], at))
            }
            Some((_, item)) => Ok(Attribute::new(
                item.name.unwrap_or_default(),
                self.whole_row(parts)?,
            )),
            None => Err(self.no_such_column(parts).with_position(at)),
        }
    }

    /// Whether the current query's FROM has a column with exactly this name, once it is folded.
    pub(crate) fn is_local_column(&mut self, name: &Ident) -> bool {
        let folded = Name::from(name).folded().into_owned();
        unqualified(&self.level().scope).any(|(_, column)| column.name == folded)
    }

    pub(crate) fn column_name(&self, parts: &[Ident]) -> Option<String> {
        Some(self.locate(parts).ok()??.2.name)
    }

    pub(crate) fn whole_row(&mut self, table: &[Ident]) -> Result<Typed> {
        let (names, fields) = self
            .columns_of(table)?
            .into_iter()
            .map(|column| (column.name, column.value))
            .unzip();
        let mut row = self.record(names, fields)?;
        let Some((level, item)) = self.find_from_item(table) else {
            return Ok(row);
        };
        match &item.presence {
            Presence::Certain => {}
            Presence::Unmarked => return Err(self.start_again(Lookup::RowMarks)),
            Presence::Marked(mark) => {
                let mark = self.reference(
                    level,
                    &item,
                    &Attribute::new("*", Typed::boolean(mark.clone())),
                    table[0].span.start,
                );
                row.expr = case(
                    vec![(mark.value.expr, row.expr)],
                    Typed::constant(Value::Null, row.ty.clone())?.expr,
                );
            }
        }
        Ok(row)
    }

    /// The columns of `table.*`.
    pub(crate) fn columns_of(&mut self, table: &[Ident]) -> Result<Vec<Attribute>> {
        let at = table[0].span.start;
        let (level, item) = self
            .find_from_item(table)
            .ok_or_else(|| self.no_such_table(&table[table.len() - 1]))?;
        Ok(item
            .visible()
            .map(|column| self.reference(level, &item, column, at))
            .collect())
    }

    /// The columns of `*`.
    pub(crate) fn all_columns(&mut self, at: Location) -> Vec<Attribute> {
        let (level, scope) = (self.levels.len() - 1, self.level().scope.clone());
        unqualified(&scope)
            .filter(|(_, column)| !column.hidden)
            .map(|(item, column)| self.reference(level, item, column, at))
            .collect()
    }

    /// Finds a column and the level of its query. Column names may contain dots, so each prefix of
    /// `parts` is tried as a table's name, longest first, and then the whole as a column's name.
    fn locate(&self, parts: &[Ident]) -> Result<Option<(usize, FromItem, Attribute)>> {
        for split in (1..parts.len()).rev() {
            if let Some((level, item)) = self.find_from_item(&parts[..split])
                && let Some((_, column)) =
                    find_column(with_columns(&item), &dotted(&parts[split..]))?
            {
                return Ok(Some((level, item.clone(), column.clone())));
            }
        }
        // An exact match in an outer query comes before one that ignores case in an inner query.
        let name = dotted(parts);
        for name in [Name::exact(name.text.clone()), name] {
            for (index, level) in self.levels.iter().enumerate().rev() {
                if let Some((item, column)) = find_column(unqualified(&level.scope), &name)? {
                    return Ok(Some((index, item.clone(), column.clone())));
                }
            }
        }
        Ok(None)
    }

    /// The innermost item of FROM with this name, and the level of its query.
    pub(crate) fn find_from_item(&self, parts: &[Ident]) -> Option<(usize, FromItem)> {
        let name = Name::from(parts.last()?);
        self.levels
            .iter()
            .enumerate()
            .rev()
            .find_map(|(index, level)| {
                let items = level
                    .scope
                    .iter()
                    .filter(|item| parts.len() == 1 || item.kind == FromItemKind::Table);
                let spelling = name.find(items.clone().filter_map(|item| item.name.as_deref()))?;
                items
                    .clone()
                    .find(|item| item.name.as_deref() == Some(spelling))
                    .map(|item| (index, item.clone()))
            })
    }

    fn reference(
        &mut self,
        level: usize,
        item: &FromItem,
        column: &Attribute,
        at: Location,
    ) -> Attribute {
        let Typed { expr, ty, .. } = column.value.clone();
        let spelled = item.name.as_ref().map_or_else(
            || column.name.clone(),
            |table| format!("{table}.{}", column.name),
        );
        self.levels[level]
            .references
            .push((expr.clone(), spelled, at));
        let expr = if level + 1 == self.levels.len() {
            expr
        } else {
            self.outer_value(level, expr, ty.arrow())
        };
        Attribute::new(&column.name, Typed { expr, ty, at })
    }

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

    fn no_such_column(&self, parts: &[Ident]) -> Error {
        let name = dotted(parts).text;
        let columns = || {
            self.levels
                .iter()
                .rev()
                .flat_map(|level| &level.scope)
                .flat_map(with_columns)
        };
        let (error, wanted) = match parts {
            [_] => (
                err!(UndefinedColumn, "column \"{name}\" does not exist"),
                name,
            ),
            [_, rest @ ..]
                if self.find_from_item(&parts[..1]).is_some()
                    || self.find_from_item(&parts[..parts.len() - 1]).is_some() =>
            {
                (
                    err!(UndefinedColumn, "column {name} does not exist"),
                    dotted(rest).text,
                )
            }
            _ if columns().any(|(_, column)| {
                column
                    .name
                    .split_once('.')
                    .is_some_and(|(object, _)| object.eq_ignore_ascii_case(&parts[0].value))
            }) =>
            {
                (
                    err!(UndefinedColumn, "column \"{name}\" does not exist"),
                    name,
                )
            }
            _ => return self.no_such_table(&parts[parts.len() - 2]),
        };
        let close = near_miss(&wanted, columns().map(|(_, column)| column.name.as_str()));
        match columns()
            .find(|(item, column)| item.name.is_some() && Some(column.name.as_str()) == close)
        {
            Some((item, column)) => error.with_hint(format!(
                "Perhaps you meant to reference the column \"{}.{}\".",
                item.name.as_deref().unwrap_or_default(),
                column.name
            )),
            None => error,
        }
    }

    fn no_such_table(&self, table: &Ident) -> Error {
        err!(
            UndefinedTable,
            "missing FROM-clause entry for table \"{}\"",
            Name::from(table)
        )
        .with_position(table.span.start)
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
