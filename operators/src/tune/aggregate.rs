//! Shares a large grouping among lanes.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::functions_aggregate::count::count_udaf;
use datafusion::physical_expr::aggregate::{AggregateExprBuilder, AggregateFunctionExpr};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode, PhysicalGroupBy};
use datafusion::physical_plan::{InputOrderMode, replace_children_if_necessary};
use elastigres_functions::aggregates::{ignores_row_order, keeps_rows};
use elastigres_functions::declaration::Partial;
use elastigres_functions::fused::{fuse, fuse_argument};
use elastigres_functions::partial;

use super::{Order, Tuned, Tuner};
use crate::Expression;
use crate::PhysicalPlan;

/// What an aggregate computes, apart from its input.
struct Grouping {
    keys: PhysicalGroupBy,
    calls: Vec<Arc<AggregateFunctionExpr>>,
    filters: Vec<Option<Expression>>,
}

impl Tuner {
    pub(super) fn aggregate(&self, node: &PhysicalPlan, exec: &AggregateExec) -> Result<Tuned> {
        let is_plain = *exec.mode() == AggregateMode::Single
            && exec.group_expr().is_single()
            && exec.limit_options().is_none()
            && *exec.input_order_mode() == InputOrderMode::Linear;
        if !is_plain {
            return self.in_one_lane(node, Order::Kept);
        }
        let order = match exec
            .aggr_expr()
            .iter()
            .all(|call| ignores_row_order(call.fun()))
        {
            true => Order::Any,
            false => Order::Kept,
        };
        let mut input = self.spread(exec.input(), order)?;
        let rows = if exec.group_expr().is_empty() {
            1
        } else {
            input.rows
        };
        if !input.is_large() {
            let plan = replace_children_if_necessary(Arc::clone(node), vec![input.gathered()])?;
            return Ok(Tuned { plan, rows });
        }
        let mut grouping = Grouping::fused(exec)?;
        // As groups, the distinct values can spill.
        if let Some(counted) = grouping.distinct_argument() {
            input = Tuned {
                rows: input.rows,
                plan: self.grouped(grouping.by_one_more(counted), input)?,
            };
            grouping = grouping.counting_last_column(&input.plan)?;
        }
        let plan = self.grouped(grouping, input)?;
        Ok(Tuned { plan, rows })
    }

    fn grouped(&self, grouping: Grouping, input: Tuned) -> Result<PhysicalPlan> {
        let has_large_states =
            (grouping.calls.iter()).any(|call| call.is_distinct() || keeps_rows(call.fun()));
        let has_keys = !grouping.keys.is_empty();
        if has_large_states && has_keys && self.lanes > 1 {
            // The rows of a group stay in the order in which they come.
            let input = self.by_keys(input.plan, grouping.keys.input_exprs())?;
            return Ok(Arc::new(
                grouping.over(AggregateMode::SinglePartitioned, input)?,
            ));
        }
        if has_large_states || !input.is_in_lanes() {
            return Ok(Arc::new(
                grouping.over(AggregateMode::Single, input.gathered())?,
            ));
        }
        let partial = grouping.over(AggregateMode::Partial, input.plan)?;
        let (keys, calls) = (
            partial.group_expr().as_final(),
            partial.aggr_expr().to_vec(),
        );
        let (outputs, schema) = (partial.output_group_expr(), partial.input_schema());
        let states = Tuned {
            plan: Arc::new(partial),
            rows: input.rows,
        };
        let (mode, states) = match has_keys {
            true => (
                AggregateMode::FinalPartitioned,
                self.by_keys(states.plan, outputs)?,
            ),
            false => (AggregateMode::Final, states.gathered()),
        };
        let filters = vec![None; calls.len()];
        Ok(Arc::new(AggregateExec::try_new(
            mode, keys, calls, filters, states, schema,
        )?))
    }
}

impl Grouping {
    fn fused(exec: &AggregateExec) -> Result<Self> {
        let key = |(key, name): &(Expression, String)| Ok((fuse(key)?, name.clone()));
        let call = |call: &Arc<AggregateFunctionExpr>| {
            let args = call.expressions();
            let args = args.iter().map(|arg| fuse_argument(call.fun(), arg));
            let fused = call.with_new_expressions(args.collect::<Result<_>>()?, Vec::new());
            Ok(fused.map_or_else(|| Arc::clone(call), Arc::new))
        };
        let filter = |filter: &Option<Expression>| filter.as_ref().map(fuse).transpose();
        let keys: Vec<_> = exec
            .group_expr()
            .expr()
            .iter()
            .map(key)
            .collect::<Result<_>>()?;
        Ok(Self {
            keys: match keys.is_empty() {
                true => exec.group_expr().clone(),
                false => PhysicalGroupBy::new_single(keys),
            },
            calls: exec.aggr_expr().iter().map(call).collect::<Result<_>>()?,
            filters: exec
                .filter_expr()
                .iter()
                .map(filter)
                .collect::<Result<_>>()?,
        })
    }

    fn over(self, mode: AggregateMode, input: PhysicalPlan) -> Result<AggregateExec> {
        let schema = input.schema();
        AggregateExec::try_new(mode, self.keys, self.calls, self.filters, input, schema)
    }

    /// The argument of `count(DISTINCT ...)`, if that is the only call.
    fn distinct_argument(&self) -> Option<Expression> {
        let ([call], [None]) = (&self.calls[..], &self.filters[..]) else {
            return None;
        };
        let [counted] = <[_; 1]>::try_from(call.expressions()).ok()?;
        (call.is_distinct() && partial(call.fun()) == Some(Partial::Count)).then_some(counted)
    }

    fn by_one_more(&self, key: Expression) -> Self {
        let keys = [self.keys.expr(), &[(key, "(distinct)".to_owned())]].concat();
        Self {
            keys: PhysicalGroupBy::new_single(keys),
            calls: Vec::new(),
            filters: Vec::new(),
        }
    }

    /// The same result, from the groups of [`Self::by_one_more`].
    fn counting_last_column(self, groups: &PhysicalPlan) -> Result<Self> {
        let counted = Arc::new(Column::new("(distinct)", self.keys.expr().len()));
        let count = AggregateExprBuilder::new(count_udaf(), vec![counted])
            .schema(groups.schema())
            .alias(self.calls[0].name());
        Ok(Self {
            keys: self.keys.as_final(),
            calls: vec![Arc::new(count.build()?)],
            filters: self.filters,
        })
    }
}
