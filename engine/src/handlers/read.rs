//! The statements that give rows and change nothing.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use elastigres_binder::Bound;
use elastigres_catalog::system;
use elastigres_types::{Column, Error, Result, SqlState, Type, Value};
use futures::{TryStreamExt, future};
use sqlparser::ast::Query;

use crate::batches::{Batches, from_memory};
use crate::context::{Parameters, StatementContext};
use crate::output::CommandTag;
use crate::write::{WriteContext, WritePlan};

/// The protocol counts columns in 16 bits.
const MAX_COLUMNS: usize = i16::MAX as usize;

pub(crate) enum ReadPlan {
    Query(Bound),
    Explain {
        query: Bound,
        analyze: bool,
    },
    ExplainWrite(WritePlan),
    /// The answer of a SHOW.
    Listing(Arc<[Column]>, RecordBatch),
}

impl ReadPlan {
    pub(super) fn columns(&self) -> Arc<[Column]> {
        match self {
            Self::Query(query) => query.columns.as_slice().into(),
            Self::Explain { .. } | Self::ExplainWrite(_) => [plan_column()].into(),
            Self::Listing(columns, _) => Arc::clone(columns),
        }
    }

    pub(super) fn parameters(&self) -> &[Type] {
        match self {
            Self::Query(query) | Self::Explain { query, .. } => &query.parameters,
            Self::ExplainWrite(write) => write.parameters(),
            Self::Listing(..) => &[],
        }
    }

    /// The tag has yet to be given the number of rows.
    pub(crate) async fn start(
        self,
        context: &StatementContext<'_>,
    ) -> Result<(Batches, CommandTag)> {
        let runner = context.runner();
        match self {
            Self::Query(query) => Ok((
                runner.run(&query.plan).await?,
                CommandTag::counted("SELECT", 0),
            )),
            Self::Explain { query, analyze } => {
                let plan = runner.plan(&query.plan).await?;
                if analyze {
                    runner
                        .execute(Arc::clone(&plan))?
                        .try_for_each(|_| future::ok(()))
                        .await?;
                }
                explanation(elastigres_pushdown::explain(&plan, analyze))
            }
            Self::ExplainWrite(write) => {
                explanation(write.explain(None, &WriteContext::new(context)).await?)
            }
            Self::Listing(_, batch) => Ok((from_memory(vec![batch]), CommandTag::new("SHOW"))),
        }
    }
}

pub(super) fn plan_column() -> Column {
    Column::new("QUERY PLAN", Type::Text)
}

/// The result of EXPLAIN.
pub(super) fn explanation(lines: Vec<String>) -> Result<(Batches, CommandTag)> {
    let rows = lines.into_iter().map(|line| vec![Value::Text(line)]);
    Ok((
        from_memory(vec![system::batch(&[plan_column()], rows)?]),
        CommandTag::new("EXPLAIN"),
    ))
}

/// Binds a query whose rows go to the client.
pub(crate) async fn bind_result(
    query: &Query,
    parameters: &Parameters,
    context: &StatementContext<'_>,
) -> Result<Bound> {
    let scope = context.scope();
    let mut bound = scope.bind(query, parameters, &[]).await?;
    if let Some(rows) = scope
        .row_limit()
        .filter(|_| query.limit_clause.is_none() && query.fetch.is_none())
        && !bound
            .plan
            .exists(|node| Ok(matches!(node, LogicalPlan::Aggregate(_))))?
    {
        context.session.notice(format!(
            "es.scroll.limit cuts this result off at {rows} rows"
        ));
        bound.plan = LogicalPlanBuilder::from(bound.plan)
            .limit(0, Some(rows))?
            .build()?;
    }
    if bound.columns.len() > MAX_COLUMNS {
        let message = format!("a result can have at most {MAX_COLUMNS} columns");
        return Err(Error::new(SqlState::TooManyColumns, message));
    }
    Ok(bound)
}
