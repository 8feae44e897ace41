//! What the binder asks of its caller, and what it gives back.

use async_trait::async_trait;
use datafusion::logical_expr::{Expr, LogicalPlan};
use elastigres_functions::Function;
use elastigres_types::{
    Argument, Column, Name, Relation, RelationRows, Result, Type, Value, Zone, err,
};

use crate::nodes::{projection, scan};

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
        let now = elastigres_types::datetime::clock();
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

impl Bound {
    /// Reads the `named` columns of a relation, or all of them.
    pub fn of_relation(relation: Relation, named: Option<&[&str]>) -> Result<Self> {
        let plan = match relation.rows {
            RelationRows::Table(provider) => scan("relation".to_owned(), provider)?,
            RelationRows::Plan(plan) => plan,
        };
        let fields = plan.schema().columns().into_iter().map(Expr::Column);
        let mut pairs: Vec<_> = relation.columns.into_iter().zip(fields).collect();
        if let Some(names) = named {
            let find = |name: &&str| {
                let found = pairs
                    .iter()
                    .find(|(column, _)| column.name == *name)
                    .cloned();
                found.ok_or_else(|| err!(UndefinedColumn, "column \"{name}\" does not exist"))
            };
            pairs = names.iter().map(find).collect::<Result<_>>()?;
        }
        let (columns, fields) = pairs.into_iter().unzip();
        Ok(Self {
            plan: projection(plan, fields)?,
            columns,
            parameters: Vec::new(),
        })
    }
}
