//! The plan node that runs a subquery for its input's rows: a dependent join.

use std::cmp::Ordering;
use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;

use datafusion::common::{DFSchemaRef, Result};
use datafusion::logical_expr::{
    Expr, Extension, LogicalPlan, Operator, TableScan, UserDefinedLogicalNodeCore,
};
use elastigres_types::Type;

use crate::{passed_through, widened};

/// Adds to each input row what a subquery gives for it.
///
/// The subquery is no input, so rules leave it alone. It is optimized on its own once the outer
/// values are in it as constants, which lets a scan use them.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Apply {
    pub input: LogicalPlan,
    pub subplan: Arc<Subplan>,
    /// First a condition, then a value for each parameter, then the left operands of
    /// [`Yield::Any`]. The subquery runs only for rows whose condition is true; the others get
    /// NULL.
    pub exprs: Vec<Expr>,
    schema: DFSchemaRef,
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Subplan {
    pub plan: LogicalPlan,
    /// The placeholders in `plan` that stand for values of the input.
    pub parameters: Vec<String>,
    pub yields: Yield,
    /// The columns added, all nullable.
    pub output: DFSchemaRef,
}

/// What is made of a subquery's rows.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Yield {
    /// The only row's value, or NULL.
    Scalar,
    Array,
    /// Whether the left operands compare with any row as `op` says. Only equality takes several
    /// columns.
    Any {
        op: Operator,
        types: Vec<Type>,
    },
    /// An output row for each of the subquery's rows, as in a LATERAL join.
    Rows {
        keep_unmatched: bool,
    },
}

impl Apply {
    pub fn plan(
        input: LogicalPlan,
        subplan: Subplan,
        guard: Expr,
        values: Vec<Expr>,
    ) -> Result<LogicalPlan> {
        let node = Self::new(
            input,
            Arc::new(subplan),
            [guard].into_iter().chain(values).collect(),
        )?;
        Ok(LogicalPlan::Extension(Extension {
            node: Arc::new(node),
        }))
    }

    fn new(input: LogicalPlan, subplan: Arc<Subplan>, exprs: Vec<Expr>) -> Result<Self> {
        Ok(Self {
            schema: widened(input.schema().iter(), &subplan.output)?,
            input,
            subplan,
            exprs,
        })
    }
}

/// The subquery whose value `plan` adds as its last column, if it is scalar and uncorrelated.
pub fn scalar_subquery(plan: &LogicalPlan) -> Option<&LogicalPlan> {
    let LogicalPlan::Extension(Extension { node }) = plan else {
        return None;
    };
    let subplan = &node.as_any().downcast_ref::<Apply>()?.subplan;
    (subplan.yields == Yield::Scalar && subplan.parameters.is_empty()).then_some(&subplan.plan)
}

/// Every scan that running `plan` may start.
pub fn scans_with_subqueries(plan: &LogicalPlan) -> Vec<&TableScan> {
    let (mut scans, mut pending) = (Vec::new(), vec![plan]);
    while let Some(node) = pending.pop() {
        pending.extend(node.inputs());
        match node {
            LogicalPlan::TableScan(scan) => scans.push(scan),
            LogicalPlan::Extension(Extension { node }) => {
                let apply = node.as_any().downcast_ref::<Apply>();
                pending.extend(apply.map(|apply| &apply.subplan.plan));
            }
            _ => {}
        }
    }
    scans
}

impl PartialOrd for Apply {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        (self == other).then_some(Ordering::Equal)
    }
}

impl UserDefinedLogicalNodeCore for Apply {
    fn name(&self) -> &str {
        "Apply"
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        vec![&self.input]
    }

    fn schema(&self) -> &DFSchemaRef {
        &self.schema
    }

    fn expressions(&self) -> Vec<Expr> {
        self.exprs.clone()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Apply: {:?}", self.subplan.yields)
    }

    fn with_exprs_and_inputs(
        &self,
        exprs: Vec<Expr>,
        mut inputs: Vec<LogicalPlan>,
    ) -> Result<Self> {
        Self::new(
            inputs.remove(0),
            Arc::clone(&self.subplan),
            exprs.into_iter().map(Expr::unalias).collect(),
        )
    }

    fn prevent_predicate_push_down_columns(&self) -> HashSet<String> {
        self.subplan
            .output
            .fields()
            .iter()
            .map(|field| field.name().clone())
            .collect()
    }

    fn necessary_children_exprs(&self, output_columns: &[usize]) -> Option<Vec<Vec<usize>>> {
        passed_through(self.input.schema().fields().len(), output_columns)
    }

    fn supports_limit_pushdown(&self) -> bool {
        self.subplan.yields
            != Yield::Rows {
                keep_unmatched: false,
            }
    }
}
