//! Calls that only an index can answer, as the binder leaves them for the planner.

use datafusion::logical_expr::Expr;
use elastigres_types::{Error, Value, err};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json};

use crate::Function;
use crate::call::{Call, literal};

/// The function in a plan. Its arguments are a [`SearchCall`] as JSON, and then columns.
const MARKER: &str = "search call";

/// A call of `match`, `highlight` or their kin, with its constants.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct SearchCall {
    pub function: String,
    pub query: String,
    /// Those given as strings, which may have a boost or a wildcard.
    pub fields: Vec<String>,
    pub options: Map<String, Json>,
    /// The call's columns are fields too. Otherwise they only lead to its table.
    pub names_columns: bool,
}

impl SearchCall {
    /// The call at the root of `expr`, and its columns.
    pub fn of(expr: &Expr) -> Option<(Self, &[Expr])> {
        let (_, args) = Call::of(expr).filter(|(call, _)| call.function.name() == MARKER)?;
        let (constants, columns) = args.split_first()?;
        Some((
            serde_json::from_str(literal(constants)?.try_as_str()??).ok()?,
            columns,
        ))
    }

    pub fn cannot_run(&self, why: &str) -> Error {
        err!(FeatureNotSupported, "{}() cannot run here: {why}", self.function)
            .with_hint("Only a cluster can search. Call it on the columns of an index, before they are grouped or computed.")
    }

    pub fn marker(&self) -> Function {
        let error = self.cannot_run("the rows do not come from an index");
        Function::new(&format!("{MARKER}(any...) -> any"), move |_| {
            Err::<Value, _>(error.clone())
        })
        .called_on_null()
    }
}
