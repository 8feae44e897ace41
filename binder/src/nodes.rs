//! Builds plan nodes over bound expressions.

use std::sync::Arc;

use datafusion::arrow::datatypes::Field;
use datafusion::catalog::TableProvider;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{
    Column, DFSchema, DFSchemaRef, JoinConstraint, JoinType, NullEquality, TableReference,
};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{
    EmptyRelation, Expr, Filter, Join, Limit, LogicalPlan, LogicalPlanBuilder, Projection, lit,
};
use elastigres_operators::Apply;
use elastigres_types::{Result, Type};

/// A column by the name that [`crate::Binder::fresh`] gave it.
pub(crate) fn named(name: &str) -> Expr {
    Expr::Column(Column::new_unqualified(name))
}

pub(crate) fn schema<'t>(
    columns: impl IntoIterator<Item = (String, &'t Type)>,
) -> Result<DFSchemaRef> {
    let fields = columns
        .into_iter()
        .map(|(name, ty)| Field::new(name, ty.arrow(), true))
        .collect();
    Ok(Arc::new(DFSchema::from_unqualified_fields(
        fields,
        Default::default(),
    )?))
}

pub(crate) fn one_row() -> LogicalPlan {
    LogicalPlan::EmptyRelation(EmptyRelation {
        produce_one_row: true,
        schema: Arc::new(DFSchema::empty()),
    })
}

pub(crate) fn projection(input: LogicalPlan, exprs: Vec<Expr>) -> Result<LogicalPlan> {
    Ok(LogicalPlan::Projection(Projection::try_new(
        exprs,
        Arc::new(input),
    )?))
}

pub(crate) fn filter(
    input: LogicalPlan,
    conditions: impl IntoIterator<Item = Expr>,
) -> Result<LogicalPlan> {
    Ok(match conjunction(conditions) {
        Some(predicate) => LogicalPlan::Filter(Filter::try_new(predicate, Arc::new(input))?),
        None => input,
    })
}

/// The optimizer finds the equalities among the conditions.
pub(crate) fn join(
    left: LogicalPlan,
    right: LogicalPlan,
    kind: JoinType,
    conditions: impl IntoIterator<Item = Expr>,
) -> Result<LogicalPlan> {
    let condition = conjunction(conditions).or((kind != JoinType::Inner).then(|| lit(true)));
    Ok(LogicalPlan::Join(Join::try_new(
        Arc::new(left),
        Arc::new(right),
        Vec::new(),
        condition,
        kind,
        JoinConstraint::On,
        NullEquality::NullEqualsNothing,
        false,
    )?))
}

pub(crate) fn limit(input: LogicalPlan, skip: Option<Expr>, fetch: Option<Expr>) -> LogicalPlan {
    if skip.is_none() && fetch.is_none() {
        return input;
    }
    LogicalPlan::Limit(Limit {
        skip: skip.map(Box::new),
        fetch: fetch.map(Box::new),
        input: Arc::new(input),
    })
}

/// The distinct outermost parts of `exprs` that are `wanted`.
pub(crate) fn gather<'e>(
    exprs: impl IntoIterator<Item = &'e Expr>,
    wanted: impl Fn(&Expr) -> bool,
) -> Result<Vec<Expr>> {
    let mut found = Vec::new();
    for expr in exprs {
        expr.apply(|part| {
            if !wanted(part) {
                return Ok(TreeNodeRecursion::Continue);
            }
            if !found.contains(part) {
                found.push(part.clone());
            }
            Ok(TreeNodeRecursion::Jump)
        })?;
    }
    Ok(found)
}

/// Replaces the outermost parts of `expr` for which there is a `replacement`.
pub(crate) fn rewrite(
    expr: &mut Expr,
    mut replacement: impl FnMut(&Expr) -> Result<Option<Expr>>,
) -> Result<()> {
    let rewritten = std::mem::take(expr).transform_down(|part| {
        Ok(replacement(&part)?.map_or(Transformed::no(part), |new| {
            Transformed::new(new, true, TreeNodeRecursion::Jump)
        }))
    })?;
    *expr = rewritten.data;
    Ok(())
}

/// Replaces each of `old` with its counterpart in `new`.
pub(crate) fn replace<'e>(
    exprs: impl IntoIterator<Item = &'e mut Expr>,
    old: &[Expr],
    new: &[Expr],
) -> Result<()> {
    exprs.into_iter().try_for_each(|expr| {
        rewrite(expr, |part| {
            Ok(old
                .iter()
                .position(|old| old == part)
                .map(|index| new[index].clone()))
        })
    })
}

/// Whether all columns that `expr` reads are the plan's.
pub(crate) fn reads_only(expr: &Expr, plan: &LogicalPlan) -> bool {
    expr.column_refs()
        .iter()
        .all(|column| plan.schema().has_column(column))
}

/// The plan's columns, as an outer join gives them.
pub(crate) fn nullable_schema(plan: &LogicalPlan) -> Result<DFSchemaRef> {
    let fields = plan.schema().iter().map(|(qualifier, field)| {
        (
            qualifier.cloned(),
            Arc::new(field.as_ref().clone().with_nullable(true)),
        )
    });
    Ok(Arc::new(DFSchema::new_with_metadata(
        fields.collect(),
        Default::default(),
    )?))
}

pub(crate) fn as_apply(plan: &LogicalPlan) -> Option<&Apply> {
    match plan {
        LogicalPlan::Extension(extension) => extension.node.as_any().downcast_ref(),
        _ => None,
    }
}

pub(crate) fn scan(name: String, provider: Arc<dyn TableProvider>) -> Result<LogicalPlan> {
    Ok(LogicalPlanBuilder::scan(
        TableReference::bare(name),
        provider_as_source(provider),
        None,
    )?
    .build()?)
}
