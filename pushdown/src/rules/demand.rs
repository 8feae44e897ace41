//! Works out which keys a table must be grouped by for a set of expressions to keep their values.

use std::sync::Arc;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::datasource::provider_as_source;
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};
use elastigres_catalog::Table;
use elastigres_settings::cluster::MAX_COMBINATIONS;

use super::path::Path;
use crate::expr::{plain_column, position, without_sort_key};
use crate::filter::Filter;
use crate::grain::Grain;
use crate::provider::PlannedRead;
use crate::read::{Estimate, Groups, Key, Metric, Note, ReadOutput, WEIGHT};

/// The most keys beyond those that the query groups by. With more, the combinations are rarely few.
const MOST_EXTRA_KEYS: usize = 4;
const MOST_KEYS: usize = 16;
/// Without `composite`, each key that can be NULL doubles the request.
const MOST_NESTED_KEYS: usize = 6;

#[derive(Debug, Clone)]
pub(super) struct Demand<'a> {
    path: &'a Path<'a>,
    table: &'a Table,
    filter: Filter,
    keys: Vec<Key>,
    /// The columns that the query itself groups by or counts the distinct values of.
    own: Vec<usize>,
    /// Columns that only a count(DISTINCT) needs.
    distinct: Vec<usize>,
    pub metrics: Vec<Metric>,
    pub estimates: Vec<Estimate>,
}

impl<'a> Demand<'a> {
    /// Starts with what the filters and joins between the scan and the top of the path need.
    pub(super) fn new(path: &'a Path<'a>) -> Result<Self> {
        let table = &*path.table.table;
        let filter = Filter::new(&path.scan.filters, table);
        let conditions: Vec<Expr> = filter
            .leftovers()
            .map(|condition| condition.expr.clone())
            .chain(path.conditions()?)
            .collect();
        let mut demand = Self {
            path,
            table,
            filter,
            keys: Vec::new(),
            own: Vec::new(),
            distinct: Vec::new(),
            metrics: Vec::new(),
            estimates: Vec::new(),
        };
        conditions
            .iter()
            .try_for_each(|condition| demand.evaluate(condition))?;
        Ok(demand)
    }

    /// Adds the keys for an expression that the query groups by. It must come from [`Path::lower`].
    pub(super) fn group_by(&mut self, expr: &Expr) -> Result<()> {
        self.own
            .extend(plain_column(without_sort_key(expr), self.table));
        self.evaluate(expr)
    }

    /// Whether the groups so far are by exactly this many columns, none of them `column`.
    pub(super) fn has_only_keys(&self, count: usize, column: usize) -> bool {
        self.keys.len() == count
            && self.distinct.is_empty()
            && self.keys.iter().all(|key| key.column != column)
    }

    /// A column whose distinct values are needed, though not in combination with other such
    /// columns.
    pub(super) fn list_distinct(&mut self, column: usize) {
        self.own.push(column);
        self.distinct.push(column);
    }

    /// Adds the keys for an expression that will be evaluated on each group. It must come from
    /// [`Path::lower`].
    pub(super) fn evaluate(&mut self, expr: &Expr) -> Result<()> {
        let visit = |part: &Expr| {
            if let Some((column, grain)) = Grain::of(part, self.table) {
                self.add_key(column, Some(grain));
                return Ok(TreeNodeRecursion::Jump);
            }
            if let Expr::Column(column) = part
                && let Some(column) = position(self.table, &column.name)
            {
                self.add_key(column, None);
            }
            Ok(TreeNodeRecursion::Continue)
        };
        expr.apply(visit).map(drop)
    }

    /// Rebuilds the path over a read of the table's groups, or says why the table cannot be
    /// grouped.
    ///
    /// With [`Repetition::Weighted`], the weight and the metrics are passed up as extra columns.
    pub(super) fn into_plan(mut self, repetition: Repetition) -> Result<Result<LogicalPlan, Note>> {
        let sets = self.sets(repetition);
        let is_extra = |key: &&Key| key.grain.is_none() && !self.own.contains(&key.column);
        let extra_columns: Vec<usize> = self
            .keys
            .iter()
            .filter(is_extra)
            .map(|key| key.column)
            .collect();
        let note = |expr, reason| {
            Ok(Err(Note {
                clause: "aggregate",
                expr,
                reason,
            }))
        };
        let most_keys = if self.table.target.capabilities().has_composite() {
            MOST_KEYS
        } else {
            MOST_NESTED_KEYS
        };
        if extra_columns.len() > MOST_EXTRA_KEYS || sets[0].len() > most_keys {
            return note(None, "it reads too many columns to have few combinations");
        }
        if !extra_columns.is_empty() && self.path.table.settings.value(&MAX_COMBINATIONS) == 0 {
            return note(None, "elastigres.max_combinations is 0");
        }
        for column in self.keys.iter().map(|key| &self.table.columns[key.column]) {
            if let Err(reason) = column
                .facts
                .as_ref()
                .map_err(|reason| *reason)
                .and_then(|facts| facts.grouping)
            {
                return note(
                    Some(Expr::Column(datafusion::common::Column::new_unqualified(
                        &column.name,
                    ))),
                    reason,
                );
            }
        }
        if let (
            [
                Key {
                    column,
                    grain: None,
                },
            ],
            [],
            [],
        ) = (&self.keys[..], &self.metrics[..], &self.estimates[..])
        {
            self.filter.drop_nulls_here(*column, self.table);
        }
        let mut extras = Vec::new();
        if repetition == Repetition::Weighted {
            extras.push(WEIGHT.to_owned());
            extras.extend((0..self.metrics.len()).map(Groups::metric_name));
            extras.extend((0..self.estimates.len()).map(Groups::estimate_name));
        }
        let groups = Groups {
            keys: self.keys,
            sets,
            metrics: self.metrics,
            estimates: self.estimates,
            extra_columns,
            expands: repetition == Repetition::Expanded,
            feeds_join: self.path.has_join(),
        };
        let source = provider_as_source(Arc::new(PlannedRead(
            self.path
                .table
                .read(self.filter, ReadOutput::Groups(groups)),
        )));
        let scan =
            LogicalPlanBuilder::scan(self.path.scan.table_name.clone(), source, None)?.build()?;
        self.path.rebuild(scan, &extras).map(Ok)
    }

    /// Gives each column that only a count(DISTINCT) needs a set of its own, since their
    /// combinations would be far more than their values.
    fn sets(&mut self, repetition: Repetition) -> Vec<Vec<usize>> {
        let mut apart = Vec::new();
        for column in std::mem::take(&mut self.distinct) {
            let is_new = self.keys.iter().all(|key| key.column != column);
            self.add_key(column, None);
            if is_new && repetition == Repetition::Weighted {
                apart.push(self.keys.len() - 1);
            }
        }
        let shared: Vec<usize> = (0..self.keys.len())
            .filter(|at| !apart.contains(at))
            .collect();
        if apart.is_empty() {
            return vec![shared];
        }
        apart
            .into_iter()
            .map(|at| [&shared[..], &[at]].concat())
            .collect()
    }

    fn add_key(&mut self, column: usize, grain: Option<Grain>) {
        match self.keys.iter_mut().find(|key| key.column == column) {
            Some(key) => {
                key.grain = key
                    .grain
                    .as_ref()
                    .zip(grain)
                    .and_then(|(old, new)| old.common(&new))
            }
            None => self.keys.push(Key { column, grain }),
        }
    }
}

/// How the groups stand for the table's rows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Repetition {
    Weighted,
    /// Each group is repeated as often as it has documents.
    Expanded,
    /// The reader needs each group only once.
    Unweighted,
}

#[cfg(test)]
mod tests {
    use crate::testing::{plan, plan_with};

    #[test]
    fn an_inexact_condition_adds_its_columns_to_the_keys() {
        plan("SELECT count(*) FROM t WHERE n < id").assert_line("Combinations", "n, id");
    }

    #[test]
    fn each_distinct_count_has_groups_of_its_own() {
        let request = plan("SELECT count(DISTINCT n), count(DISTINCT tag) FROM t").request();
        assert_eq!(request["aggs"]["groups_0"]["terms"]["field"], "n");
        assert_eq!(request["aggs"]["groups_1"]["terms"]["field"], "tag");
    }

    #[test]
    fn combinations_are_limited() {
        plan("SELECT max(concat(id, n, x, tag, flag)) FROM t")
            .assert_line("Local", "too many columns");
        plan_with(
            &[("elastigres.max_combinations", "0")],
            "SELECT max(tag) FROM t",
        )
        .assert_line("Local", "max_combinations");
    }
}
