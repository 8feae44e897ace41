//! The way from a plan node down to a cluster scan, through nodes that treat each row on its own.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, DFSchema, JoinType};
use datafusion::error::Result;
use datafusion::logical_expr::expr::Placeholder;
use datafusion::logical_expr::{
    Expr, Filter, Join, LogicalPlan, Projection, SubqueryAlias, TableScan,
};

use crate::provider::ClusterTable;
use crate::read::Note;

#[derive(Debug)]
pub(super) struct Path<'a> {
    /// From the top down: each node, and which of its inputs the way takes.
    steps: Vec<(&'a LogicalPlan, usize)>,
    pub scan: &'a TableScan,
    pub table: ClusterTable,
}

impl<'a> Path<'a> {
    /// The way to the largest table whose rows reach the output of `plan`.
    pub(super) fn to_largest(plan: &'a LogicalPlan) -> Option<Self> {
        let inputs: &[usize] = match plan {
            LogicalPlan::TableScan(scan) => {
                return Some(Self {
                    steps: Vec::new(),
                    scan,
                    table: ClusterTable::of_scan(scan)?,
                });
            }
            LogicalPlan::Projection(_) | LogicalPlan::Filter(_) | LogicalPlan::SubqueryAlias(_) => {
                &[0]
            }
            LogicalPlan::Join(join) => match join.join_type {
                JoinType::Inner | JoinType::Left | JoinType::Right | JoinType::Full => &[1, 0],
                JoinType::LeftSemi | JoinType::LeftAnti | JoinType::LeftMark => &[0],
                JoinType::RightSemi | JoinType::RightAnti | JoinType::RightMark => &[1],
            },
            _ => return None,
        };
        // A volatile expression must be evaluated for each row, not once for a whole group.
        if plan.expressions().iter().any(Expr::is_volatile) {
            return None;
        }
        let ways = inputs
            .iter()
            .filter_map(|&input| Some((input, Self::to_largest(plan.inputs()[input])?)));
        let (input, mut path) = ways.max_by_key(|(_, path)| path.table.table.estimated_rows())?;
        path.steps.insert(0, (plan, input));
        Some(path)
    }

    pub(super) fn has_join(&self) -> bool {
        self.steps
            .iter()
            .any(|(node, _)| matches!(node, LogicalPlan::Join(_)))
    }

    /// Whether every row of the scan comes out at the top, once.
    pub(super) fn keeps_rows(&self) -> bool {
        self.steps.iter().all(|(node, _)| {
            matches!(
                node,
                LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_)
            )
        })
    }

    /// Whether an outer join can make up rows in which the scan's columns are all NULL.
    pub(super) fn is_padded(&self) -> bool {
        self.steps.iter().any(|(node, input)| match node {
            LogicalPlan::Join(join) => matches!(
                (join.join_type, input),
                (JoinType::Full, _) | (JoinType::Left, 1) | (JoinType::Right, 0)
            ),
            _ => false,
        })
    }

    /// An expression over the top node's output, in terms of the scan's unqualified columns. A
    /// placeholder stands for each column that comes from elsewhere.
    pub(super) fn lower(&self, expr: &Expr) -> Result<Expr> {
        self.lower_from(0, expr.clone())
    }

    /// The conditions of the filters and joins on the way, lowered.
    pub(super) fn conditions(&self) -> Result<Vec<Expr>> {
        let mut conditions = Vec::new();
        for (depth, (node, input)) in self.steps.iter().enumerate() {
            if matches!(node, LogicalPlan::Filter(_) | LogicalPlan::Join(_)) {
                for expr in node.expressions() {
                    conditions.push(self.lower_from(
                        depth + 1,
                        keep_columns_of(expr, node.inputs()[*input].schema())?,
                    )?);
                }
            }
        }
        Ok(conditions)
    }

    /// Rebuilds the path with `bottom` in place of the scan. Expressions that `bottom` no longer
    /// has the columns for are dropped, and the columns called `extras` are passed up.
    pub(super) fn rebuild(&self, bottom: LogicalPlan, extras: &[String]) -> Result<LogicalPlan> {
        self.steps
            .iter()
            .rev()
            .try_fold(bottom, |input, (node, side)| {
                let input = Arc::new(input);
                Ok(match node {
                    LogicalPlan::Projection(projection) => {
                        let is_available = |expr: &&Expr| {
                            expr.column_refs()
                                .iter()
                                .all(|column| input.schema().has_column(column))
                        };
                        let mut exprs: Vec<Expr> = projection
                            .expr
                            .iter()
                            .filter(is_available)
                            .cloned()
                            .collect();
                        for name in extras {
                            exprs.push(find_column(input.schema(), name)?);
                        }
                        LogicalPlan::Projection(Projection::try_new(exprs, input)?)
                    }
                    LogicalPlan::Filter(filter) => {
                        LogicalPlan::Filter(Filter::try_new(filter.predicate.clone(), input)?)
                    }
                    LogicalPlan::SubqueryAlias(alias) => LogicalPlan::SubqueryAlias(
                        SubqueryAlias::try_new(input, alias.alias.clone())?,
                    ),
                    LogicalPlan::Join(join) if *side == 0 => LogicalPlan::Join(Join {
                        left: input,
                        ..join.clone()
                    })
                    .recompute_schema()?,
                    LogicalPlan::Join(join) => LogicalPlan::Join(Join {
                        right: input,
                        ..join.clone()
                    })
                    .recompute_schema()?,
                    other => {
                        return datafusion::common::internal_err!(
                            "{} is not on a path",
                            other.display()
                        );
                    }
                })
            })
    }

    /// Rebuilds the path with `table` as the scan's provider.
    pub(super) fn with_table(&self, table: ClusterTable) -> Result<LogicalPlan> {
        self.rebuild(LogicalPlan::TableScan(table.into_scan(self.scan)), &[])
    }

    pub(super) fn with_note(&self, note: Note) -> Result<LogicalPlan> {
        let mut table = self.table.clone();
        table.notes.push(note);
        self.with_table(table)
    }

    fn lower_from(&self, depth: usize, mut expr: Expr) -> Result<Expr> {
        for (node, input) in &self.steps[depth..] {
            let input = node.inputs()[*input].schema();
            expr = match node {
                LogicalPlan::Projection(projection) => replace_columns(expr, |column| {
                    Some(projection.expr[projection.schema.maybe_index_of_column(column)?].clone())
                })?,
                LogicalPlan::SubqueryAlias(alias) => replace_columns(expr, |column| {
                    Some(Expr::Column(
                        input
                            .qualified_field(alias.schema.maybe_index_of_column(column)?)
                            .into(),
                    ))
                })?,
                _ => keep_columns_of(expr, input)?,
            };
        }
        replace_columns(expr.unalias_nested().data, |column| {
            Some(Expr::Column(Column::new_unqualified(&column.name)))
        })
    }
}

/// The column of this name, whatever its qualifier.
pub(super) fn find_column(schema: &DFSchema, name: &str) -> Result<Expr> {
    Ok(Expr::Column(
        schema.qualified_field_with_unqualified_name(name)?.into(),
    ))
}

pub(super) fn has_foreign_part(expr: &Expr) -> bool {
    expr.exists(|part| {
        Ok(matches!(
            part,
            Expr::Placeholder(_) | Expr::ScalarSubquery(_)
        ))
    })
    .unwrap_or(true)
}

fn keep_columns_of(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    replace_columns(expr, |column| {
        schema
            .has_column(column)
            .then(|| Expr::Column(column.clone()))
    })
}

fn replace_columns(expr: Expr, replacement: impl Fn(&Column) -> Option<Expr>) -> Result<Expr> {
    let replace = |part| match &part {
        Expr::Column(column) => {
            let foreign =
                || Expr::Placeholder(Placeholder::new_with_field(column.name.clone(), None));
            Ok(Transformed::yes(
                replacement(column).unwrap_or_else(foreign),
            ))
        }
        _ => Ok(Transformed::no(part)),
    };
    expr.transform_up(replace).data()
}
