//! Cuts a part of a plan into stages, each of which every worker runs on its share of the rows.

use std::sync::Arc;

use datafusion::common::internal_err;
use datafusion::error::Result;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::{InputOrderMode, Partitioning};
use datafusion_distributed::{NetworkCoalesceExec, NetworkShuffleExec};
use elastigres_pushdown::{CollectKeysExec, SplitScan};

use crate::PhysicalPlan;
use crate::codec::encode_operator;
use crate::step::Step;

/// How workers treat a node of the server's plan.
enum NodeRole<'a> {
    Scan(Box<SplitScan>),
    /// An operator that matters only within one process, and that workers leave out.
    Plumbing(&'a PhysicalPlan),
    EachRow(&'a PhysicalPlan),
    Join(&'a HashJoinExec),
    Grouping(&'a AggregateExec),
    /// An aggregate of all rows, which only the server can finish.
    Total(&'a AggregateExec),
}

fn role(plan: &PhysicalPlan) -> Option<NodeRole<'_>> {
    let role = if let Some(scan) = SplitScan::of(plan.as_ref()) {
        return Some(NodeRole::Scan(Box::new(scan)));
    } else if plan.is::<CooperativeExec>() || plan.is::<CollectKeysExec>() {
        return Some(NodeRole::Plumbing(plan.children()[0]));
    } else if plan.is::<ProjectionExec>() || plan.is::<FilterExec>() {
        NodeRole::EachRow(plan.children()[0])
    } else if let Some(join) = plan.downcast_ref::<HashJoinExec>() {
        // NOT IN must know of a NULL anywhere on its other side.
        (!join.null_aware).then_some(NodeRole::Join(join))?
    } else {
        let aggregate = plan.downcast_ref::<AggregateExec>()?;
        let is_plain = *aggregate.mode() == AggregateMode::Single
            && aggregate.group_expr().is_single()
            && aggregate.limit_options().is_none()
            && *aggregate.input_order_mode() == InputOrderMode::Linear;
        is_plain.then_some(if aggregate.group_expr().is_empty() {
            NodeRole::Total(aggregate)
        } else {
            NodeRole::Grouping(aggregate)
        })?
    };
    plan.fetch().is_none().then_some(role)
}

/// The scans under `plan`, if workers can run it and send its rows to the server.
pub(crate) fn sendable_scans(plan: &PhysicalPlan) -> Option<Vec<SplitScan>> {
    scans(plan, true).filter(|_| !plan.schema().fields().is_empty())
}

/// The scans under `plan`, if workers can run all of it. With `is_top`, the top node may also be
/// one that the server has to finish.
pub(crate) fn scans(plan: &PhysicalPlan, is_top: bool) -> Option<Vec<SplitScan>> {
    let scans = match role(plan)? {
        NodeRole::Scan(scan) => {
            let filter =
                |condition| FilterExec::try_new(condition, Step::scan(scan.part()?, scan.schema()));
            let can_be_sent = |condition| {
                filter(condition)
                    .and_then(|filter| encode_operator(&(Arc::new(filter) as PhysicalPlan)))
                    .is_ok()
            };
            let all_can = scan.conditions().all(can_be_sent);
            return all_can.then(|| vec![*scan]);
        }
        NodeRole::Plumbing(input) => return scans(input, is_top),
        NodeRole::EachRow(input) => scans(input, false)?,
        NodeRole::Join(join) => [scans(join.left(), false)?, scans(join.right(), false)?]
            .into_iter()
            .flatten()
            .collect(),
        NodeRole::Grouping(aggregate) => scans(aggregate.input(), false)?,
        NodeRole::Total(aggregate) => scans(aggregate.input(), false).filter(|_| is_top)?,
    };
    encode_operator(plan).is_ok().then_some(scans)
}

/// The same rows as `plan`, gathered from this many `tasks`.
pub(crate) fn gathered(plan: &PhysicalPlan, tasks: usize) -> Result<PhysicalPlan> {
    match role(plan) {
        Some(NodeRole::Plumbing(input)) => gathered(input, tasks),
        Some(NodeRole::Total(aggregate)) => {
            let states = gather(partial(aggregate, tasks)?, tasks)?;
            Ok(Arc::new(finish(aggregate, AggregateMode::Final, states)?))
        }
        _ => gather(shared_out(plan, tasks)?, tasks),
    }
}

pub(crate) fn gather(stage: PhysicalPlan, tasks: usize) -> Result<PhysicalPlan> {
    Ok(Arc::new(CoalescePartitionsExec::new(Arc::new(
        NetworkCoalesceExec::try_new(stage, tasks, 1)?,
    ))))
}

/// A stage whose tasks together give the rows of `plan`.
pub(crate) fn shared_out(plan: &PhysicalPlan, tasks: usize) -> Result<PhysicalPlan> {
    Ok(match role(plan) {
        Some(NodeRole::Scan(scan)) => {
            let mut stage = Step::scan(scan.part()?, scan.schema());
            for condition in scan.conditions() {
                stage = Step::of(FilterExec::try_new(condition, stage)?);
            }
            project(stage, plan.schema().fields().len(), Vec::new())?
        }
        Some(NodeRole::Plumbing(input)) => shared_out(input, tasks)?,
        Some(NodeRole::EachRow(input)) => {
            Step::over(Arc::clone(plan), vec![shared_out(input, tasks)?])
        }
        Some(NodeRole::Join(join)) => {
            let (left_keys, right_keys) = join.on().iter().cloned().unzip();
            let side = |input, keys| by_keys(shared_out(input, tasks)?, keys, tasks);
            Step::over(
                Arc::clone(plan),
                vec![
                    side(join.left(), left_keys)?,
                    side(join.right(), right_keys)?,
                ],
            )
        }
        Some(NodeRole::Grouping(aggregate)) => {
            let states = shuffle(
                partial(aggregate, tasks)?,
                aggregate.output_group_expr(),
                tasks,
            )?;
            Step::of(finish(aggregate, AggregateMode::FinalPartitioned, states)?)
        }
        Some(NodeRole::Total(_)) | None => {
            return internal_err!("workers cannot run {}", plan.name());
        }
    })
}

fn partial(aggregate: &AggregateExec, tasks: usize) -> Result<PhysicalPlan> {
    let (keys, calls, filters) = (
        aggregate.group_expr().clone(),
        aggregate.aggr_expr().to_vec(),
        aggregate.filter_expr().to_vec(),
    );
    let input = shared_out(aggregate.input(), tasks)?;
    AggregateExec::try_new(
        AggregateMode::Partial,
        keys,
        calls,
        filters,
        input,
        aggregate.input_schema(),
    )
    .map(Step::of)
}

fn finish(
    aggregate: &AggregateExec,
    mode: AggregateMode,
    states: PhysicalPlan,
) -> Result<AggregateExec> {
    let calls = aggregate.aggr_expr().to_vec();
    let filters = vec![None; calls.len()];
    AggregateExec::try_new(
        mode,
        aggregate.group_expr().as_final(),
        calls,
        filters,
        states,
        aggregate.input_schema(),
    )
}

/// Brings rows with equal keys to one task. A step computes the keys, as they may call our
/// functions.
fn by_keys(
    stage: PhysicalPlan,
    keys: Vec<Arc<dyn PhysicalExpr>>,
    tasks: usize,
) -> Result<PhysicalPlan> {
    let width = stage.schema().fields().len();
    let keyed = project(stage, width, keys)?;
    let keys = (width..keyed.schema().fields().len())
        .map(|at| column(&keyed, at).0)
        .collect();
    project(shuffle(keyed, keys, tasks)?, width, Vec::new())
}

fn shuffle(
    stage: PhysicalPlan,
    keys: Vec<Arc<dyn PhysicalExpr>>,
    tasks: usize,
) -> Result<PhysicalPlan> {
    let hashed = RepartitionExec::try_new(stage, Partitioning::Hash(keys, 1))?;
    Ok(Arc::new(NetworkShuffleExec::try_new(
        Arc::new(hashed),
        tasks,
    )?))
}

/// The first `width` columns, and then `more`.
fn project(
    stage: PhysicalPlan,
    width: usize,
    more: Vec<Arc<dyn PhysicalExpr>>,
) -> Result<PhysicalPlan> {
    let more = more
        .into_iter()
        .enumerate()
        .map(|(at, value)| (value, format!("key{at}")));
    let columns = Vec::from_iter((0..width).map(|at| column(&stage, at)).chain(more));
    ProjectionExec::try_new(columns, stage).map(Step::of)
}

fn column(plan: &PhysicalPlan, at: usize) -> (Arc<dyn PhysicalExpr>, String) {
    let name = plan.schema().field(at).name().clone();
    (Arc::new(Column::new(&name, at)), name)
}
