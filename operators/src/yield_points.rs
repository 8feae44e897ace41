//! Lets a cancellation through while a join works.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::Result;
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::ScalarUDF;
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::{ExecutionPlan, replace_children_if_necessary};
use elastigres_functions::builtins::forms;
use elastigres_functions::call::Call;
use elastigres_types::{Type, Zone};

use crate::PhysicalPlan;
use crate::apply_exec::ApplyExec;
use crate::join_filter::change_join_filter;

/// Each yield point takes one of the 128 steps that Tokio allows a task at a time, on the way down.
/// With that many above a leaf, the task would yield for ever and never read it.
const MOST_NESTED: usize = 100;

/// DataFusion yields only where it reads a leaf, but an operator with several inputs can make
/// any number of batches from one of theirs.
#[derive(Debug)]
pub(crate) struct YieldPoints;

impl PhysicalOptimizerRule for YieldPoints {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(with_yield_points(plan)?.0)
    }

    fn name(&self) -> &str {
        "yield_points"
    }

    fn schema_check(&self) -> bool {
        false
    }
}

/// Also gives the number of yield points on the longest way down.
fn with_yield_points(node: PhysicalPlan) -> Result<(PhysicalPlan, usize)> {
    // A subquery's plan comes here again within its parent's.
    let node = match node.downcast_ref::<CooperativeExec>() {
        Some(point) if point.input().children().len() > 1 => Arc::clone(point.input()),
        _ => node,
    };
    let (mut children, mut depth) = (Vec::new(), 0);
    for child in node.children() {
        let (child, below) = with_yield_points(Arc::clone(child))?;
        children.push(child);
        depth = depth.max(below);
    }
    let node = replace_children_if_necessary(node, children)?;
    // A subquery looks for an interruption itself.
    if node.children().len() < 2 || node.is::<ApplyExec>() {
        return Ok((node, depth));
    }
    let node = change_join_filter(node.as_ref(), |condition| Ok(Some(stoppable(condition))))?
        .unwrap_or(node);
    Ok(match depth {
        ..MOST_NESTED => (Arc::new(CooperativeExec::new(node)), depth + 1),
        _ => (node, depth),
    })
}

/// A join whose condition rejects every pair makes no batch, and so never yields.
fn stoppable(condition: &Arc<dyn PhysicalExpr>) -> Arc<dyn PhysicalExpr> {
    let call = Call::new(
        Arc::new(forms::stop_point()),
        vec![Type::Bool],
        Type::Bool,
        &Zone::utc(),
    );
    let function = Arc::new(ScalarUDF::new_from_impl(call));
    Arc::new(ScalarFunctionExpr::new(
        function.name(),
        Arc::clone(&function),
        vec![Arc::clone(condition)],
        Arc::new(Field::new("", DataType::Boolean, true)),
        Arc::default(),
    ))
}
