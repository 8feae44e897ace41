//! Folds constants. DataFusion's own simplifier also rewrites in ways that lose NULLs and errors.

use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::Schema;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::execution_props::ExecutionProps;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{BinaryExpr, Case, Expr, LogicalPlan, Operator, lit};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};
use datafusion::physical_expr::create_physical_expr;
use elastigres_functions::call::{Call, literal};
use elastigres_types::stopping;

#[derive(Debug)]
pub(crate) struct Simplify;

impl OptimizerRule for Simplify {
    fn name(&self) -> &str {
        "simplify"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        _: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        if let LogicalPlan::Limit(limit) = &plan {
            // Raises the error of a failing LIMIT or OFFSET. DataFusion would only say that it is
            // not a literal.
            for count in limit.skip.iter().chain(&limit.fetch) {
                let count = simplify(count.as_ref().clone())?.data;
                if Call::of(&count)
                    .is_some_and(|(call, args)| call.constant_arguments(args).is_some())
                {
                    evaluate(&count)?;
                }
            }
        }
        let names = NamePreserver::new(&plan);
        plan.map_expressions(|expr| {
            if matches!(expr, Expr::Column(_) | Expr::Literal(..)) {
                return Ok(Transformed::no(expr));
            }
            let name = names.save(&expr);
            Ok(simplify(expr)?.update_data(|expr| name.restore(expr)))
        })
    }
}

/// A constant that raises an error stays, so that only a row which reaches it fails.
pub fn simplify(expr: Expr) -> Result<Transformed<Expr>> {
    expr.transform_up(|expr| {
        stopping::check()?;
        Ok(match (constant(&expr), expr) {
            (Some(value), _) => Transformed::yes(lit(value)),
            (None, Expr::BinaryExpr(binary)) => simplify_binary(binary),
            (None, Expr::Case(case)) => simplify_case(case),
            (None, expr) => Transformed::no(expr),
        })
    })
}

fn constant(expr: &Expr) -> Option<ScalarValue> {
    match expr {
        Expr::ScalarFunction(_) => {
            let (call, args) = Call::of(expr)
                .filter(|(call, _)| !call.function.volatile && !call.returns_set())?;
            if call.function.strict && args.iter().any(is_null) {
                return ScalarValue::try_from(call.returns.arrow()).ok();
            }
        }
        Expr::BinaryExpr(_)
        | Expr::Not(_)
        | Expr::Cast(_)
        | Expr::InList(_)
        | Expr::Like(_)
        | Expr::Case(_)
        | Expr::IsNull(_)
        | Expr::IsNotNull(_)
        | Expr::IsTrue(_)
        | Expr::IsNotTrue(_)
        | Expr::IsFalse(_)
        | Expr::IsNotFalse(_) => {}
        _ => return None,
    }
    let scan = expr.apply_children(|child| {
        Ok(if literal(child).is_some() {
            TreeNodeRecursion::Continue
        } else {
            TreeNodeRecursion::Stop
        })
    });
    (scan.ok()? == TreeNodeRecursion::Continue).then(|| evaluate(expr).ok())?
}

fn evaluate(expr: &Expr) -> Result<ScalarValue> {
    let one_row = RecordBatch::try_new_with_options(
        Arc::new(Schema::empty()),
        Vec::new(),
        &RecordBatchOptions::new().with_row_count(Some(1)),
    )?;
    let physical = create_physical_expr(
        expr,
        &DFSchema::empty(),
        &ExecutionProps::new(),
        &PhysicalPlanningContext::default(),
    )?;
    ScalarValue::try_from_array(&physical.evaluate(&one_row)?.into_array(1)?, 0)
}

fn simplify_binary(BinaryExpr { left, op, right }: BinaryExpr) -> Transformed<Expr> {
    let is_comparison = matches!(
        op,
        Operator::Eq
            | Operator::NotEq
            | Operator::Lt
            | Operator::LtEq
            | Operator::Gt
            | Operator::GtEq
    );
    Transformed::yes(match (op, truth(&left), truth(&right), op.swap()) {
        (Operator::And, Some(true), ..)
        | (Operator::Or, Some(false), ..)
        | (Operator::And, _, Some(false), _)
        | (Operator::Or, _, Some(true), _) => *right,
        (Operator::And | Operator::Or, Some(_), ..)
        | (Operator::And | Operator::Or, _, Some(_), _) => *left,
        _ if is_comparison && (is_null(&left) || is_null(&right)) => {
            lit(ScalarValue::Boolean(None))
        }
        // Later rules expect the constant on the right.
        (.., Some(swapped)) if is_comparison && literal(&left).is_some() => {
            Expr::BinaryExpr(BinaryExpr::new(right, swapped, left))
        }
        _ => return Transformed::no(Expr::BinaryExpr(BinaryExpr { left, op, right })),
    })
}

fn simplify_case(case: Case) -> Transformed<Expr> {
    let is_decided = |(when, _): &(Box<Expr>, Box<Expr>)| literal(when).is_some();
    if case.expr.is_some()
        || case.else_expr.is_none()
        || !case.when_then_expr.iter().any(is_decided)
    {
        return Transformed::no(Expr::Case(case));
    }
    let (mut branches, mut otherwise) = (Vec::new(), case.else_expr);
    for branch in case.when_then_expr {
        if truth(&branch.0) == Some(true) {
            otherwise = Some(branch.1);
            break;
        }
        branches.extend((!is_decided(&branch)).then_some(branch));
    }
    Transformed::yes(match otherwise {
        Some(otherwise) if branches.is_empty() => *otherwise,
        otherwise => Expr::Case(Case::new(None, branches, otherwise)),
    })
}

fn truth(expr: &Expr) -> Option<bool> {
    match literal(expr) {
        Some(ScalarValue::Boolean(value)) => *value,
        _ => None,
    }
}

fn is_null(expr: &Expr) -> bool {
    literal(expr).is_some_and(ScalarValue::is_null)
}
