//! Makes joins of the correlated aggregates that [`crate::decorrelate`] leaves, because they may
//! fail, read outer values or are LATERAL.
//!
//! The distinct outer values are joined to the subquery's rows, and only then is anything computed
//! that may fail. The groups are joined back to the outer rows.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{
    Column, JoinConstraint, JoinType, NullEquality, Result as DataFusionResult, ScalarValue,
};
use datafusion::datasource::cte_worktable::CteWorkTable;
use datafusion::datasource::source_as_provider;
use datafusion::functions_window::row_number::row_number_udwf;
use datafusion::logical_expr::expr::WindowFunction;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{
    Aggregate, Case, Cast, Expr, ExprSchemable, Join, LogicalPlan, Sort, Window, lit,
};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};
use elastigres_functions::SearchCall;
use elastigres_functions::call::may_fail;
use elastigres_operators::{
    Apply, Expand, Shared, Subplan, Yield, is_volatile, scans_with_subqueries, visit_expressions,
};
use elastigres_types::Result;

use crate::conditional::{case, lazily};
use crate::decorrelate::{Correlation, is_sorted, without_limit};
use crate::nodes::{self, as_apply, named, projection, reads_only, replace};

/// For so few outer rows, a query for each is likely to read less than a join.
const FEW_ROWS: usize = 100;

/// Must come after the rules that move filters and limits down and prune columns. Those decide
/// which outer rows ask for the subquery, and cannot reach the rows afterwards.
#[derive(Debug)]
pub struct JoinAggregates;

impl OptimizerRule for JoinAggregates {
    fn name(&self) -> &str {
        "join_aggregates"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::TopDown)
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        _: &dyn OptimizerConfig,
    ) -> DataFusionResult<Transformed<LogicalPlan>> {
        let joined = match as_apply(&plan) {
            Some(apply) if may_join(apply) => as_join(apply, plan.schema().columns())?,
            _ => None,
        };
        Ok(joined.map_or(Transformed::no(plan), Transformed::yes))
    }
}

fn may_join(apply: &Apply) -> bool {
    let subplan = &apply.subplan;
    // A search can only be a condition of its own scan.
    let searches = || has_part(&subplan.plan, |part| SearchCall::of(part).is_some());
    // Both sides are computed only once, and a recursive query's rows change with each round.
    let changes = || reads_previous_round(&apply.input) || reads_previous_round(&subplan.plan);
    matches!(subplan.yields, Yield::Scalar | Yield::Rows { .. })
        && !subplan.parameters.is_empty()
        && !subplan.output.fields().is_empty()
        && !has_few_rows(&apply.input)
        && !is_volatile(&subplan.plan)
        && !searches()
        && !changes()
}

/// `output` names the columns of `apply`.
fn as_join(apply: &Apply, output: Vec<Column>) -> Result<Option<LogicalPlan>> {
    let subplan = &apply.subplan;
    let stem = subplan.output.field(0).name();
    let (outer_name, groups_name) = (format!("{stem} outer"), format!("{stem} groups"));

    let (mut input, mut kept) = (apply.input.clone(), columns(&apply.input));
    let width = kept.len();
    kept.push(apply.exprs[0].clone().is_true());
    kept.extend(apply.exprs[1..].iter().cloned());
    let is_ordered = is_sorted(&input);
    if is_ordered {
        let name = format!("{stem} place");
        let place = Expr::from(WindowFunction::new(row_number_udwf(), Vec::new())).alias(&name);
        input = LogicalPlan::Window(Window::try_new(vec![place], Arc::new(input))?);
        kept.push(named(&name));
    }
    let outer = computed_once(input, kept, &outer_name)?;
    let outer_columns = columns(&outer);

    let mut keys = Keys {
        stem: stem.as_str(),
        exprs: Vec::new(),
    };
    let is_asked = keys.add(outer_columns[width].clone());
    let mut values = Vec::new();
    for arg in &outer_columns[width + 1..width + apply.exprs.len()] {
        let data_type = arg.get_type(outer.schema())?;
        if data_type.is_nested() {
            return Ok(None);
        }
        values.push(keys.add_value(arg.clone(), data_type)?);
    }
    let distinct = LogicalPlan::Aggregate(Aggregate::try_new(
        Arc::new(outer.clone()),
        keys.exprs.clone(),
        Vec::new(),
    )?);
    let subquery = JoinedSubquery {
        correlation: Correlation::new(&subplan.parameters, &values),
        keys: columns(&distinct),
        distinct,
        is_asked,
        present: format!("{stem} present"),
    };
    let Some(mut groups) = subquery.groups(&subplan.plan)? else {
        return Ok(None);
    };
    if let Yield::Rows {
        keep_unmatched: false,
    } = subplan.yields
    {
        groups = nodes::filter(groups, [subquery.is_present()])?;
    }
    let results = columns(&subplan.plan)
        .into_iter()
        .map(|result| only_if(subquery.is_present(), result));
    let groups = computed_once(
        groups,
        subquery.keys.iter().cloned().chain(results).collect(),
        &groups_name,
    )?;

    let mut group_keys = columns(&groups);
    let results = group_keys.split_off(keys.exprs.len());
    let on = group_keys
        .into_iter()
        .zip(keys.exprs.into_iter().map(Expr::unalias))
        .collect();
    let mut joined = LogicalPlan::Join(Join::try_new(
        Arc::new(groups),
        Arc::new(outer),
        on,
        None,
        JoinType::Inner,
        JoinConstraint::On,
        NullEquality::NullEqualsNothing,
        false,
    )?);
    if let Some(place) = outer_columns.last().filter(|_| is_ordered) {
        joined = LogicalPlan::Sort(Sort {
            expr: vec![place.clone().sort(true, false)],
            input: Arc::new(joined),
            fetch: None,
        });
    }
    let values = outer_columns.into_iter().take(width).chain(results);
    projection(joined, values.zip(output).map(named_as).collect()).map(Some)
}

/// Named expressions over the outer rows that are never NULL, and are all equal only where the
/// subquery gets the very same values.
struct Keys<'s> {
    stem: &'s str,
    exprs: Vec<Expr>,
}

impl Keys<'_> {
    fn add(&mut self, key: Expr) -> Expr {
        let name = format!("{} key {}", self.stem, self.exprs.len());
        self.exprs.push(key.alias(&name));
        named(&name)
    }

    /// Adds the keys for a value, and gives the expression that makes the value of them again.
    fn add_value(&mut self, value: Expr, data_type: DataType) -> Result<Expr> {
        if data_type.is_floating() {
            // As numbers, 0 and -0 would share a group.
            let text = Expr::Cast(Cast::new(Box::new(value), DataType::Utf8));
            let text = self.add_value(text, DataType::Utf8)?;
            return Ok(Expr::Cast(Cast::new(Box::new(text), data_type)));
        }
        let filler = lit(ScalarValue::new_default(&data_type)?);
        let has_value = self.add(value.clone().is_not_null());
        let filled = self.add(case(vec![(value.clone().is_null(), filler)], value));
        Ok(only_if(has_value, filled))
    }
}

/// Rebuilds a subquery's plan to run for all outer values at once.
///
/// Each plan that it builds has the `keys`, the columns of the original, and the column `present`.
/// That is true in the rows that the original has. The others stay, so that every outer value keeps
/// its group, but nothing that may fail is computed for them.
struct JoinedSubquery<'s> {
    correlation: Correlation<'s>,
    /// A row for each distinct value of the keys.
    distinct: LogicalPlan,
    keys: Vec<Expr>,
    /// The key that is false where CASE, AND or OR skips the subquery.
    is_asked: Expr,
    present: String,
}

impl JoinedSubquery<'_> {
    /// The plan from its aggregate upwards, with one row for each outer value.
    fn groups(&self, plan: &LogicalPlan) -> Result<Option<LogicalPlan>> {
        let plan = without_limit(plan);
        match plan {
            LogicalPlan::Sort(sort) => self.groups(&sort.input),
            LogicalPlan::Projection(select) => self
                .groups(&select.input)?
                .map(|groups| self.projected(groups, &select.expr, plan))
                .transpose(),
            LogicalPlan::Filter(filter) => self
                .groups(&filter.input)?
                .map(|groups| self.narrowed(groups, std::slice::from_ref(&filter.predicate)))
                .transpose(),
            LogicalPlan::Aggregate(aggregate) if aggregate.group_expr.is_empty() => self
                .rows(&aggregate.input, Vec::new())?
                .map(|rows| self.aggregated(rows, &aggregate.aggr_expr))
                .transpose(),
            _ => Ok(None),
        }
    }

    /// The rows of `plan` that pass the `conditions`.
    fn rows(&self, plan: &LogicalPlan, mut conditions: Vec<Expr>) -> Result<Option<LogicalPlan>> {
        if !self.correlation.occurs_in_plan(plan) && is_harmless(plan) {
            return self.matched(plan, conditions);
        }
        match plan {
            LogicalPlan::Filter(filter) => {
                let own = split_conjunction(&filter.predicate).into_iter().cloned();
                self.rows(&filter.input, own.chain(conditions).collect())
            }
            LogicalPlan::Projection(select) => {
                let values: Vec<_> = select.expr.iter().cloned().map(Expr::unalias).collect();
                replace(&mut conditions, &columns(plan), &values)?;
                self.rows(&select.input, conditions)?
                    .map(|rows| self.projected(rows, &select.expr, plan))
                    .transpose()
            }
            LogicalPlan::Join(join)
                if join.join_type == JoinType::Left
                    && join.on.is_empty()
                    && !join.filter.as_ref().is_some_and(may_fail)
                    && !self.correlation.occurs_in_plan(&join.right) =>
            {
                self.widened(&join.left, conditions, |rows| {
                    let on = join.filter.as_ref().map(|on| self.correlation.close(on));
                    nodes::join(
                        rows,
                        join.right.as_ref().clone(),
                        JoinType::Left,
                        on.transpose()?,
                    )
                })
            }
            _ => match as_apply(plan).filter(|apply| keeps_every_row(&apply.subplan)) {
                Some(apply) => {
                    self.widened(&apply.input, conditions, |rows| self.applied(rows, apply))
                }
                None => Ok(None),
            },
        }
    }

    /// Joins the outer values to rows that are the same for all of them, if an equality allows it.
    fn matched(&self, plan: &LogicalPlan, conditions: Vec<Expr>) -> Result<Option<LogicalPlan>> {
        let (failing, safe): (Vec<Expr>, Vec<Expr>) = conditions.into_iter().partition(may_fail);
        let (correlated, plain): (Vec<Expr>, Vec<Expr>) = safe
            .into_iter()
            .partition(|condition| self.correlation.occurs_in(condition));
        let is_key = |condition: &Expr| self.correlation.equality(condition).is_some();
        if is_sorted(plan) || !correlated.iter().any(is_key) {
            return Ok(None);
        }
        let mut on = Vec::new();
        for condition in &correlated {
            on.push(match self.correlation.equality(condition) {
                Some((inner, outer)) => {
                    only_if(self.is_asked.clone(), self.correlation.close(outer)?).eq(inner.clone())
                }
                None => self.correlation.close(condition)?,
            });
        }
        let inner = self.with_presence(nodes::filter(plan.clone(), plain)?, lit(true))?;
        let joined = nodes::join(self.distinct.clone(), inner, JoinType::Left, on)?;
        self.narrowed(joined, &failing).map(Some)
    }

    /// The rows of a node that adds columns to `input`, which `widen` builds again.
    fn widened(
        &self,
        input: &LogicalPlan,
        conditions: Vec<Expr>,
        widen: impl FnOnce(LogicalPlan) -> Result<LogicalPlan>,
    ) -> Result<Option<LogicalPlan>> {
        let (below, above): (Vec<Expr>, Vec<Expr>) = conditions
            .into_iter()
            .partition(|condition| reads_only(condition, input));
        self.rows(input, below)?
            .map(|rows| self.narrowed(widen(rows)?, &above))
            .transpose()
    }

    /// A subquery within the subquery. It becomes a join in its turn.
    fn applied(&self, rows: LogicalPlan, apply: &Apply) -> Result<LogicalPlan> {
        let subplan = Subplan {
            plan: apply.subplan.plan.clone(),
            parameters: apply.subplan.parameters.clone(),
            yields: match &apply.subplan.yields {
                Yield::Rows { .. } => Yield::Rows {
                    keep_unmatched: true,
                },
                other => other.clone(),
            },
            output: Arc::clone(&apply.subplan.output),
        };
        let guard = only_if(self.is_present(), self.correlation.close(&apply.exprs[0])?);
        let args = apply.exprs[1..]
            .iter()
            .map(|arg| self.guarded(arg))
            .collect::<Result<_>>()?;
        Ok(Apply::plan(rows, subplan, guard, args)?)
    }

    fn aggregated(&self, rows: LogicalPlan, aggregates: &[Expr]) -> Result<LogicalPlan> {
        let of_present_rows = |part: Expr| -> DataFusionResult<Transformed<Expr>> {
            let Expr::AggregateFunction(mut call) = part else {
                return Ok(Transformed::no(part));
            };
            for arg in &mut call.params.args {
                *arg = self.guarded(arg)?;
            }
            call.params.filter = Some(Box::new(match &call.params.filter {
                Some(filter) => only_if(self.is_present(), self.correlation.close(filter)?),
                None => self.is_present(),
            }));
            Ok(Transformed::yes(Expr::AggregateFunction(call)))
        };
        let mut calls = Vec::new();
        for aggregate in aggregates {
            calls.push(aggregate.clone().transform_up(of_present_rows)?.data);
        }
        let groups = Aggregate::try_new(Arc::new(rows), self.keys.clone(), calls)?;
        self.with_presence(LogicalPlan::Aggregate(groups), self.is_asked.clone())
    }

    /// Computes `exprs`, which are the columns of `original`.
    fn projected(
        &self,
        rows: LogicalPlan,
        exprs: &[Expr],
        original: &LogicalPlan,
    ) -> Result<LogicalPlan> {
        let mut outputs = self.keys.clone();
        outputs.push(self.is_present());
        for (expr, column) in exprs.iter().zip(original.schema().columns()) {
            outputs.push(match expr {
                Expr::Column(_) => expr.clone(),
                _ => named_as((self.guarded(&expr.clone().unalias())?, column)),
            });
        }
        projection(rows, outputs)
    }

    /// Marks the rows that fail a condition as absent. Each sees only what those before it let by.
    fn narrowed(&self, rows: LogicalPlan, conditions: &[Expr]) -> Result<LogicalPlan> {
        if conditions.is_empty() {
            return Ok(rows);
        }
        let mut refusals = vec![(self.is_present().is_not_true(), lit(false))];
        for condition in conditions {
            let condition = lazily(self.correlation.close(condition)?)?;
            refusals.push((condition.is_not_true(), lit(false)));
        }
        self.with_presence(rows, case(refusals, lit(true)))
    }

    fn with_presence(&self, rows: LogicalPlan, is_present: Expr) -> Result<LogicalPlan> {
        let mut outputs = columns(&rows);
        outputs.retain(|column| *column != self.is_present());
        outputs.push(is_present.alias(&self.present));
        projection(rows, outputs)
    }

    fn guarded(&self, value: &Expr) -> Result<Expr> {
        let value = self.correlation.close(value)?;
        Ok(if may_fail(&value) {
            only_if(self.is_present(), value)
        } else {
            value
        })
    }

    fn is_present(&self) -> Expr {
        named(&self.present)
    }
}

/// A scan of `exprs` over `input`. Those are planned on their own, and run once for all readers.
fn computed_once(input: LogicalPlan, exprs: Vec<Expr>, name: &str) -> Result<LogicalPlan> {
    let exprs = exprs
        .into_iter()
        .enumerate()
        .map(|(place, expr)| expr.alias(format!("{name} {place}")))
        .collect();
    let plan = projection(input, exprs)?;
    let fields: Vec<Field> = plan
        .schema()
        .fields()
        .iter()
        .map(|field| Field::new(field.name(), field.data_type().clone(), true))
        .collect();
    let shared = Shared::new(plan, Arc::new(Schema::new(fields)));
    nodes::scan(name.to_owned(), Arc::new(shared))
}

fn columns(plan: &LogicalPlan) -> Vec<Expr> {
    Vec::from_iter(plan.schema().columns().into_iter().map(Expr::Column))
}

fn named_as((value, column): (Expr, Column)) -> Expr {
    value.alias_qualified(column.relation, column.name)
}

/// `value` where `condition` holds. Elsewhere it is NULL, and is not computed.
fn only_if(condition: Expr, value: Expr) -> Expr {
    let branch = (Box::new(condition), Box::new(value));
    Expr::Case(Case::new(None, vec![branch], None))
}

fn has_part(plan: &LogicalPlan, wanted: impl Fn(&Expr) -> bool) -> bool {
    let mut is_found = false;
    visit_expressions(plan, |part| is_found |= wanted(part));
    is_found
}

/// Whether all rows of `plan` may be computed, also those that no outer row asks for.
fn is_harmless(plan: &LogicalPlan) -> bool {
    let is_dependent = match plan {
        LogicalPlan::Extension(extension) => extension
            .node
            .as_any()
            .downcast_ref::<Expand>()
            .is_none_or(|expand| expand.input != nodes::one_row()),
        _ => false,
    };
    !is_dependent
        && !plan.expressions().iter().any(may_fail)
        && plan.inputs().into_iter().all(is_harmless)
}

fn keeps_every_row(subplan: &Subplan) -> bool {
    let mut plan = &subplan.plan;
    while let LogicalPlan::Projection(select) = plan {
        plan = &select.input;
    }
    let drops_unmatched = Yield::Rows {
        keep_unmatched: false,
    };
    subplan.yields != drops_unmatched
        || matches!(plan, LogicalPlan::Aggregate(aggregate) if aggregate.group_expr.is_empty())
}

fn has_few_rows(plan: &LogicalPlan) -> bool {
    match plan {
        _ if matches!(plan.fetch(), Ok(Some(0..=FEW_ROWS))) => true,
        LogicalPlan::EmptyRelation(_) => true,
        LogicalPlan::Projection(select) => has_few_rows(&select.input),
        LogicalPlan::Filter(filter) => has_few_rows(&filter.input),
        _ => as_apply(plan).is_some_and(|apply| has_few_rows(&apply.input)),
    }
}

fn reads_previous_round(plan: &LogicalPlan) -> bool {
    scans_with_subqueries(plan).into_iter().any(|scan| {
        source_as_provider(&scan.source).is_ok_and(|provider| provider.is::<CteWorkTable>())
    })
}
