//! Lets a cancellation through while a join works.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::ScalarUDF;
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::coop::CooperativeExec;
use elastigres_functions::builtins::forms;
use elastigres_functions::call::Call;
use elastigres_types::{Type, Zone};

use crate::join_filter::change_join_filter;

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
        plan.transform_up(|node| {
            Ok(if node.children().len() > 1 {
                let node =
                    change_join_filter(node.as_ref(), |condition| Ok(Some(stoppable(condition))))?
                        .unwrap_or(node);
                Transformed::yes(Arc::new(CooperativeExec::new(node)) as _)
            } else {
                Transformed::no(node)
            })
        })
        .data()
    }

    fn name(&self) -> &str {
        "yield_points"
    }

    fn schema_check(&self) -> bool {
        false
    }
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
