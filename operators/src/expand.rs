//! The plan node that runs set-returning functions.

use std::cmp::Ordering;
use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;

use datafusion::common::{Column, DFSchema, DFSchemaRef, Result};
use datafusion::logical_expr::{
    Expr, Extension, LogicalPlan, Projection, UserDefinedLogicalNodeCore,
};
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
    /// How many of the input's first columns are repeated. The others are only arguments.
    pub(crate) repeated: usize,
    schema: DFSchemaRef,
}

impl Expand {
    pub fn new(
        mut input: LogicalPlan,
        calls: Vec<Call>,
        mut args: Vec<Expr>,
        output: DFSchemaRef,
    ) -> Result<Self> {
        // An argument gets a column of its own. The column that it comes from, often a whole array,
        // is then not repeated for each element unless something else reads it.
        let mut columns: Vec<_> = input
            .schema()
            .columns()
            .into_iter()
            .map(Expr::Column)
            .collect();
        let repeated = columns.len();
        for arg in args.iter_mut().filter(|arg| arg.any_column_refs()) {
            let name = format!("{} argument {}", output.field(0).name(), columns.len());
            let column = Expr::Column(Column::new_unqualified(&name));
            columns.push(std::mem::replace(arg, column).alias(name));
        }
        if columns.len() > repeated {
            input = LogicalPlan::Projection(Projection::try_new(columns, Arc::new(input))?);
        }
        Ok(Self {
            schema: schema_of(&input, repeated, &output)?,
            input,
            calls,
            args,
            output,
            repeated,
            keep_unmatched: false,
        })
    }

    pub fn into_plan(self) -> LogicalPlan {
        LogicalPlan::Extension(Extension {
            node: Arc::new(self),
        })
    }
}

fn schema_of(input: &LogicalPlan, repeated: usize, output: &DFSchema) -> Result<DFSchemaRef> {
    widened(input.schema().iter().take(repeated), output)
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
        let (input, arguments) = (
            inputs.remove(0),
            self.input.schema().fields().len() - self.repeated,
        );
        let repeated = input.schema().fields().len() - arguments;
        Ok(Self {
            schema: schema_of(&input, repeated, &self.output)?,
            input,
            calls: self.calls.clone(),
            args: exprs.into_iter().map(Expr::unalias).collect(),
            output: Arc::clone(&self.output),
            repeated,
            keep_unmatched: self.keep_unmatched,
        })
    }

    fn prevent_predicate_push_down_columns(&self) -> HashSet<String> {
        self.output.field_names().into_iter().collect()
    }

    fn necessary_children_exprs(&self, output_columns: &[usize]) -> Option<Vec<Vec<usize>>> {
        passed_through(self.repeated, output_columns)
    }
}
