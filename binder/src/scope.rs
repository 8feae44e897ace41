//! The levels of a nested query, and the items of FROM that are in scope at each.

use std::rc::Rc;

use datafusion::logical_expr::Expr;
use elastigres_types::Result;
use sqlparser::ast;
use sqlparser::tokenizer::Location;

use crate::cte::Cte;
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

pub(crate) fn with_columns(
    item: &FromItem,
) -> impl Iterator<Item = (&FromItem, &Attribute)> + Clone {
    item.columns.iter().map(move |column| (item, column))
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
}
