//! Makes AND and OR in filters skip their right side for the rows that the left side decides.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{BinaryExpr, case, lit};
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::filter::{FilterExec, FilterExecBuilder};

use crate::join_filter::change_join_filter;

/// DataFusion computes both sides for a whole batch, so `d <> 0 AND n / d > 1` would divide by
/// zero. This runs after the sides of joins are chosen, which needs plain conjunctions. It runs
/// before sorts are dropped for a constant column, because it hides which those are.
#[derive(Debug)]
pub(crate) struct LazyFilters;

impl PhysicalOptimizerRule for LazyFilters {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        plan.transform_up(|node| {
            Ok(rewrite(node.as_ref())?.map_or(Transformed::no(node), Transformed::yes))
        })
        .data()
    }

    fn name(&self) -> &str {
        "lazy_filters"
    }

    fn schema_check(&self) -> bool {
        false
    }
}

fn rewrite(node: &dyn ExecutionPlan) -> Result<Option<Arc<dyn ExecutionPlan>>> {
    if let Some(filter) = node.downcast_ref::<FilterExec>()
        && needs_care(filter.predicate())
    {
        return Ok(Some(Arc::new(
            FilterExecBuilder::from(filter)
                .with_predicate(lazy(filter.predicate())?)
                .build()?,
        )));
    }
    change_join_filter(node, |condition| {
        needs_care(condition).then(|| lazy(condition)).transpose()
    })
}

fn connective(expr: &Arc<dyn PhysicalExpr>) -> Option<&BinaryExpr> {
    expr.downcast_ref::<BinaryExpr>()
        .filter(|binary| binary.op().is_logic_operator())
}

fn needs_care(expr: &Arc<dyn PhysicalExpr>) -> bool {
    connective(expr).is_some() && calls_function(expr)
}

fn calls_function(expr: &Arc<dyn PhysicalExpr>) -> bool {
    expr.exists(|part| Ok(part.is::<ScalarFunctionExpr>()))
        .unwrap_or(true)
}

/// A filter treats NULL as false, which lets CASE stand in for both connectives.
fn lazy(expr: &Arc<dyn PhysicalExpr>) -> Result<Arc<dyn PhysicalExpr>> {
    let Some(binary) = connective(expr) else {
        return Ok(Arc::clone(expr));
    };
    let (left, right) = (lazy(binary.left())?, lazy(binary.right())?);
    match binary.op() {
        op if !calls_function(&right) => Ok(Arc::new(BinaryExpr::new(left, *op, right))),
        Operator::And => case(None, vec![(left, right)], Some(lit(false))),
        _ => case(None, vec![(left, lit(true))], Some(right)),
    }
}
