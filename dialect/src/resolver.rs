//! What the binder asks of its caller, and what it gives back.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::TableProvider;
use datafusion::logical_expr::LogicalPlan;
use sqlparser::ast::Ident;

use crate::{Function, Result, Type, Value, Zone};

/// Looks up the names that the language itself does not define.
///
/// The binder asks for each name once per statement, and only when it meets it.
#[async_trait]
pub trait Resolver: Send + Sync {
    async fn relation(&self, name: &[Name]) -> Result<Relation>;

    /// A function in FROM whose columns depend on its constant arguments, such as `read_csv`.
    /// Asked only for a name that is neither built in nor known to [`Resolver::functions`].
    async fn table_function(&self, _name: &str, _args: &[Argument]) -> Result<Option<Relation>> {
        Ok(None)
    }

    /// The overloads of a function that is not built in; `name` is folded and has no schema.
    ///
    /// `current_user` and its kin arrive as functions without arguments. A cast to `regclass`,
    /// `regproc`, `regnamespace` or `regrole` calls the function of that name, which must have
    /// one overload for `text` and one for `oid`, each returning a [`Value::Reg`].
    async fn functions(&self, _name: &str) -> Result<Vec<Function>> {
        Ok(Vec::new())
    }
}

/// An identifier as it was typed.
#[derive(Clone, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub struct Name {
    pub text: String,
    pub quoted: bool,
}

impl Name {
    /// A name that matches `text` and nothing else.
    pub fn exact(text: impl Into<String>) -> Self {
        Self {
            text: text.into(),
            quoted: true,
        }
    }

    /// The name as PostgreSQL reads it: in lower case unless quoted.
    pub fn folded(&self) -> Cow<'_, str> {
        if self.quoted || !self.text.bytes().any(|byte| byte.is_ascii_uppercase()) {
            Cow::Borrowed(&self.text)
        } else {
            Cow::Owned(self.text.to_ascii_lowercase())
        }
    }

    /// The candidate equal to the folded name, or else, for an unquoted name, the only one that
    /// differs from it just in case.
    pub fn find<'a>(&self, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
        let folded = self.folded();
        let mut loose = Vec::new();
        for candidate in candidates {
            if candidate == folded {
                return Some(candidate);
            }
            if !self.quoted
                && candidate.eq_ignore_ascii_case(&folded)
                && !loose.contains(&candidate)
            {
                loose.push(candidate);
            }
        }
        (loose.len() == 1).then(|| loose[0])
    }
}

impl From<&Ident> for Name {
    fn from(ident: &Ident) -> Self {
        Self {
            text: ident.value.clone(),
            // Spark's backquotes leave a name to match in any case.
            quoted: ident.quote_style.is_some_and(|quote| quote != '`'),
        }
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.folded())
    }
}

#[derive(
    Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, serde::Serialize, serde::Deserialize,
)]
pub struct Column {
    pub name: String,
    pub ty: Type,
    /// Selectable by name but absent from `*`.
    pub hidden: bool,
}

impl Column {
    /// A visible column.
    pub fn new(name: impl Into<String>, ty: Type) -> Self {
        Self {
            name: name.into(),
            ty,
            hidden: false,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Relation {
    pub columns: Vec<Column>,
    pub rows: Rows,
}

/// Where a relation's rows come from. Either has one field per column, in order.
#[derive(Clone, Debug)]
pub enum Rows {
    Table(Arc<dyn TableProvider>),
    Plan(LogicalPlan),
}

/// A constant argument of a table function.
#[derive(Clone, Debug, PartialEq)]
pub struct Argument {
    /// As typed.
    pub name: Option<String>,
    pub value: Value,
}

/// The connection's state that the meaning of a statement depends on.
#[derive(Clone, Debug)]
pub struct Context {
    pub zone: Zone,
    /// Unix microseconds; the value of `now()`.
    pub transaction_start: i64,
    pub statement_start: i64,
    /// The declared types of `$1`, `$2`, ...; one that is `None` or past the end is inferred.
    pub parameter_types: Vec<Option<Type>>,
    /// Values of the declared types. Without them the plan serves only to describe the statement.
    pub parameter_values: Option<Vec<Value>>,
}

impl Context {
    /// The context of a statement without parameters that starts its transaction now.
    pub fn new(zone: Zone) -> Self {
        let now = crate::datetime::clock();
        Self {
            zone,
            transaction_start: now,
            statement_start: now,
            parameter_types: Vec::new(),
            parameter_values: None,
        }
    }
}

/// A bound query.
#[derive(Clone, Debug)]
pub struct Bound {
    /// Has one field per column. Field names are unique and need not be the columns' names.
    pub plan: LogicalPlan,
    pub columns: Vec<Column>,
    pub parameters: Vec<Type>,
}
