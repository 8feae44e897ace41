//! The plan node that runs set-returning functions.

use std::cmp::Ordering;
use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;

use datafusion::common::{DFSchemaRef, Result};
use datafusion::logical_expr::{Expr, Extension, LogicalPlan, UserDefinedLogicalNodeCore};
use elastigres_functions::call::Call;

use crate::{passed_through, widened};

/// Repeats each input row beside the rows of some functions. These advance together, and those
/// that end early give NULL.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Expand {
    pub input: LogicalPlan,
    pub calls: Vec<Call>,
    /// The arguments of all calls, in order.
    pub args: Vec<Expr>,
    /// A column for each call, and perhaps one more that numbers the rows.
    pub output: DFSchemaRef,
    /// Gives one row of NULLs where the functions give none, as LEFT JOIN does.
    pub keep_unmatched: bool,
    schema: DFSchemaRef,
}

impl Expand {
    pub fn new(
        input: LogicalPlan,
        calls: Vec<Call>,
        args: Vec<Expr>,
        output: DFSchemaRef,
    ) -> Result<Self> {
        Ok(Self {
            schema: widened(&input, &output)?,
            input,
            calls,
            args,
            output,
            keep_unmatched: false,
        })
    }

    pub fn into_plan(self) -> LogicalPlan {
        LogicalPlan::Extension(Extension {
            node: Arc::new(self),
        })
    }
}

impl PartialOrd for Expand {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        (self == other).then_some(Ordering::Equal)
    }
}

impl UserDefinedLogicalNodeCore for Expand {
    fn name(&self) -> &str {
        "Expand"
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        vec![&self.input]
    }

    fn schema(&self) -> &DFSchemaRef {
        &self.schema
    }

    fn expressions(&self) -> Vec<Expr> {
        self.args.clone()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Expand: {}", self.output.field_names().join(", "))
    }

    fn with_exprs_and_inputs(
        &self,
        exprs: Vec<Expr>,
        mut inputs: Vec<LogicalPlan>,
    ) -> Result<Self> {
        let args = exprs.into_iter().map(Expr::unalias).collect();
        Ok(Self {
            keep_unmatched: self.keep_unmatched,
            ..Self::new(
                inputs.remove(0),
                self.calls.clone(),
                args,
                Arc::clone(&self.output),
            )?
        })
    }

    fn prevent_predicate_push_down_columns(&self) -> HashSet<String> {
        self.output.field_names().into_iter().collect()
    }

    fn necessary_children_exprs(&self, output_columns: &[usize]) -> Option<Vec<Vec<usize>>> {
        passed_through(&self.input, output_columns)
    }
}
