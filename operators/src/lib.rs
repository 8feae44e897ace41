//! What DataFusion needs to run bound plans: a configuration, rules and more operators.

mod apply;
mod apply_exec;
mod concat;
mod costs;
mod driven;
mod expand;
mod expand_exec;
mod held;
mod join_files;
mod join_filter;
mod keep_order;
mod kept_rows;
mod lazy_filters;
mod origin;
mod outcome;
mod outcome_cache;
mod push_filters;
mod shared;
mod sieve;
mod simplify;
mod source;
mod spilling_join;
mod tune;
mod wide_projection;
mod wide_sort;
mod window;
mod yield_points;

use std::sync::Arc;

pub use apply::{Apply, Subplan, Yield, scalar_subquery, scans_with_subqueries};
use async_trait::async_trait;
pub use costs::Costs;
use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions, UInt32Array};
use datafusion::arrow::compute::take_arrays;
use datafusion::arrow::datatypes::{FieldRef, Schema, SchemaRef};
use datafusion::catalog::Session;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, DFSchemaRef, Result, TableReference};
use datafusion::execution::SessionStateBuilder;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{Expr, LogicalPlan, UserDefinedLogicalNode};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::{ExecutionPlan, Partitioning, PlanProperties};
use datafusion::physical_planner::{ExtensionPlanner, PhysicalPlanner};
use datafusion::prelude::SessionConfig;
use datafusion::{optimizer as logical, physical_optimizer as physical};
pub use driven::DrivenExec;
pub use expand::Expand;
pub use held::batch_bytes;
pub use kept_rows::KeptRows;
pub use origin::{drops_unmatched_right_rows, origin};
pub use outcome::too_many_rows;
pub use shared::Shared;
pub use simplify::simplify;
pub use tune::{Tuner, tuned};

type Batches = futures::stream::BoxStream<'static, Result<RecordBatch>>;
type Expression = Arc<dyn PhysicalExpr>;
type PhysicalPlan = Arc<dyn ExecutionPlan>;

/// A session with only those of DataFusion's rules that keep PostgreSQL's answers.
///
/// Its query planner must use [`extension_planners`].
pub fn session_builder() -> SessionStateBuilder {
    // One partition keeps rows in the order that PostgreSQL's users count on, and plans cheap.
    // The `Tuner` adds more where a plan is large.
    let mut config = SessionConfig::new()
        .with_target_partitions(1)
        .with_create_default_catalog_and_schema(false);
    let options = config.options_mut();
    options.execution.skip_physical_aggregate_schema_check = true;
    // A sort sets this aside before its first row. The pool grants so little even while others
    // hold all memory, so a small sort still runs.
    options.execution.sort_spill_reservation_bytes = 2 << 20;
    // A subquery's plan is optimized again within its parent's, which would drop a merge of sorted
    // parts.
    options.optimizer.repartition_sorts = false;
    options.optimizer.enable_dynamic_filter_pushdown = false;
    options.optimizer.enable_topk_dynamic_filter_pushdown = false;
    options.optimizer.enable_join_dynamic_filter_pushdown = false;
    options.optimizer.enable_aggregate_dynamic_filter_pushdown = false;
    SessionStateBuilder::new()
        .with_config(config)
        .with_analyzer_rules(Vec::new())
        .with_optimizer_rules(vec![
            Arc::new(simplify::Simplify),
            Arc::new(logical::extract_equijoin_predicate::ExtractEquijoinPredicate::new()),
            Arc::new(logical::eliminate_filter::EliminateFilter::new()),
            Arc::new(logical::eliminate_cross_join::EliminateCrossJoin::new()),
            Arc::new(logical::eliminate_limit::EliminateLimit::new()),
            Arc::new(logical::propagate_empty_relation::PropagateEmptyRelation::new()),
            Arc::new(logical::eliminate_outer_join::EliminateOuterJoin::new()),
            Arc::new(logical::push_down_limit::PushDownLimit::new()),
            Arc::new(push_filters::PushFilters::default()),
            Arc::new(logical::optimize_projections::OptimizeProjections::new()),
        ])
        .with_physical_optimizer_rules(vec![
            Arc::new(keep_order::KeepOrder),
            Arc::new(physical::join_selection::JoinSelection::new()),
            Arc::new(lazy_filters::LazyFilters),
            Arc::new(physical::ensure_requirements::EnsureRequirements::new()),
            Arc::new(physical::combine_partial_final_agg::CombinePartialFinalAggregate::new()),
            Arc::new(physical::limit_pushdown::LimitPushdown::new()),
            Arc::new(window::OwnWindows),
            Arc::new(physical::ensure_coop::EnsureCooperative::new()),
            Arc::new(yield_points::YieldPoints),
        ])
}

/// The planners of the nodes that run subqueries and set-returning functions.
pub fn extension_planners() -> Vec<Arc<dyn ExtensionPlanner + Send + Sync>> {
    vec![Arc::new(Planner)]
}

struct Planner;

#[async_trait]
impl ExtensionPlanner for Planner {
    async fn plan_extension(
        &self,
        _planner: &dyn PhysicalPlanner,
        node: &dyn UserDefinedLogicalNode,
        _logical_inputs: &[&LogicalPlan],
        inputs: &[Arc<dyn ExecutionPlan>],
        session: &dyn Session,
        _context: &PhysicalPlanningContext,
    ) -> Result<Option<Arc<dyn ExecutionPlan>>> {
        if let Some(apply) = node.as_any().downcast_ref::<Apply>() {
            return Ok(Some(Arc::new(
                apply_exec::ApplyExec::plan(apply, Arc::clone(&inputs[0]), session).await?,
            )));
        }
        if let Some(expand) = node.as_any().downcast_ref::<Expand>() {
            return Ok(Some(Arc::new(expand_exec::ExpandExec::plan(
                expand,
                Arc::clone(&inputs[0]),
                session,
            )?)));
        }
        Ok(None)
    }
}

/// Replaces the placeholders for which `replacement` has an expression.
pub fn substitute(
    expr: Expr,
    replacement: &impl Fn(&str) -> Option<Expr>,
) -> Result<Transformed<Expr>> {
    expr.transform_up(|part| match &part {
        Expr::Placeholder(placeholder) => {
            Ok(replacement(&placeholder.id).map_or(Transformed::no(part), Transformed::yes))
        }
        _ => Ok(Transformed::no(part)),
    })
}

/// Calls `visit` on every part of every expression in a plan.
pub fn visit_expressions(plan: &LogicalPlan, mut visit: impl FnMut(&Expr)) {
    let mut visit_part = |part: &Expr| {
        visit(part);
        Ok(TreeNodeRecursion::Continue)
    };
    plan.apply(|node| node.apply_expressions(|expr| expr.apply(&mut visit_part)))
        .expect("the visitor does not fail");
}

pub fn is_volatile(plan: &LogicalPlan) -> bool {
    let mut volatile = false;
    visit_expressions(plan, |part| volatile |= part.is_volatile_node());
    volatile
}

/// The schema of a node that adds columns to its input's.
fn widened<'a>(
    input: impl Iterator<Item = (Option<&'a TableReference>, &'a FieldRef)>,
    added: &'a DFSchema,
) -> Result<DFSchemaRef> {
    let fields = input
        .chain(added.iter())
        .map(|(table, field)| (table.cloned(), Arc::clone(field)));
    Ok(Arc::new(DFSchema::new_with_metadata(
        fields.collect(),
        Default::default(),
    )?))
}

/// Which of the `wanted` columns of such a node are among the first `count`, which are its input's.
fn passed_through(count: usize, wanted: &[usize]) -> Option<Vec<Vec<usize>>> {
    Some(vec![
        wanted
            .iter()
            .copied()
            .filter(|index| *index < count)
            .collect(),
    ])
}

fn single_partition(schema: SchemaRef) -> Arc<PlanProperties> {
    Arc::new(PlanProperties::new(
        EquivalenceProperties::new(schema),
        Partitioning::UnknownPartitioning(1),
        EmissionType::Incremental,
        Boundedness::Bounded,
    ))
}

fn compile(
    exprs: &[Expr],
    input: &LogicalPlan,
    session: &dyn Session,
) -> Result<Vec<Arc<dyn PhysicalExpr>>> {
    let context = PhysicalPlanningContext::default();
    exprs
        .iter()
        .map(|expr| {
            datafusion::physical_expr::create_physical_expr(
                expr,
                input.schema(),
                session.execution_props(),
                &context,
            )
        })
        .collect()
}

fn evaluate(exprs: &[Arc<dyn PhysicalExpr>], batch: &RecordBatch) -> Result<Vec<ArrayRef>> {
    exprs
        .iter()
        .map(|expr| expr.evaluate(batch)?.into_array(batch.num_rows()))
        .collect()
}

/// The given rows of `batch`, with more columns beside them.
fn widen_batch(
    schema: &SchemaRef,
    batch: &RecordBatch,
    rows: Vec<u32>,
    added: Vec<ArrayRef>,
) -> Result<RecordBatch> {
    let count = rows.len();
    let mut columns = take_arrays(batch.columns(), &UInt32Array::from(rows), None)?;
    columns.extend(added);
    rebuilt(schema, count, columns)
}

/// A batch that knows its number of rows even if it has no columns.
fn rebuilt(schema: &SchemaRef, rows: usize, columns: Vec<ArrayRef>) -> Result<RecordBatch> {
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(
        Arc::clone(schema),
        columns,
        &options,
    )?)
}

/// The physical counterpart of [`widened`].
fn widened_arrow(input: &[FieldRef], added: &DFSchema) -> SchemaRef {
    let fields = input
        .iter()
        .chain(added.fields())
        .cloned()
        .collect::<Vec<_>>();
    Arc::new(Schema::new(fields))
}
