//! Binds a statement to tables and parameter values, which tells what it takes and gives.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use elastigres_binder::Bound;
use elastigres_functions::assignment_cast;
use elastigres_syntax::{Direction, Insert, Modify, Statement};
use elastigres_types::copy::CopyFormat;
use elastigres_types::{Column, Error, Relation, Result, SqlState, Type, Value};
use futures::TryStreamExt;
use futures::future::BoxFuture;
use sqlparser::ast::Query;

use crate::connection::{Connection, Prepared};
use crate::output::Shape;

/// The message for a prepared statement whose tables have since changed its columns.
pub const RESULT_TYPE_CHANGED: &str = "cached plan must not change result type";

/// The protocol counts columns in 16 bits.
const MAX_COLUMNS: usize = i16::MAX as usize;

#[derive(Debug, Clone)]
pub(crate) struct Parameters {
    pub(crate) types: Vec<Option<Type>>,
    /// `None` while the statement is only being described.
    pub(crate) values: Option<Vec<Value>>,
    /// Rows that the statement itself supplies, by name.
    pub(crate) relations: Vec<(&'static str, Relation)>,
}

impl Parameters {
    pub(crate) fn none() -> Self {
        Self {
            types: Vec::new(),
            values: Some(Vec::new()),
            relations: Vec::new(),
        }
    }
}

pub(crate) enum Plan {
    Empty,
    Query(Bound),
    Explain {
        query: Bound,
        analyze: bool,
    },
    Copy(Bound, CopyFormat),
    /// The answer of a SHOW.
    Listing(Arc<[Column]>, RecordBatch),
    /// `shape` is missing if the cursor is.
    Fetch {
        cursor: String,
        direction: Direction,
        shape: Option<Shape>,
    },
    /// A change with RETURNING.
    Returning(Arc<Statement>, Parameters, Arc<[Column]>),
    /// A statement that gives no rows.
    Command(Arc<Statement>, Parameters),
}

impl Plan {
    pub(crate) fn columns(&self) -> Option<Arc<[Column]>> {
        match self {
            Self::Query(query) => Some(query.columns.as_slice().into()),
            Self::Explain { .. } => Some([Column::new("QUERY PLAN", Type::Text)].into()),
            Self::Listing(columns, _) | Self::Returning(.., columns) => Some(Arc::clone(columns)),
            Self::Fetch { shape, .. } => shape.as_ref().map(|shape| Arc::clone(&shape.columns)),
            Self::Empty | Self::Copy(..) | Self::Command(..) => None,
        }
    }
}

impl Connection {
    pub(crate) fn plan<'a>(
        &'a self,
        statement: &'a Arc<Statement>,
        parameters: Parameters,
    ) -> BoxFuture<'a, Result<Plan>> {
        Box::pin(async move {
            Ok(match &**statement {
                Statement::Query(query) => Plan::Query(self.bind_result(query, &parameters).await?),
                Statement::Copy(copy) => Plan::Copy(
                    self.bind_result(&copy.query, &parameters).await?,
                    copy.format.clone(),
                ),
                Statement::Explain { analyze, statement } => {
                    match self.plan(statement, parameters).await? {
                        Plan::Query(query) => Plan::Explain {
                            query,
                            analyze: *analyze,
                        },
                        _ => return Err(Error::unsupported("EXPLAIN of this statement")),
                    }
                }
                Statement::Execute { name, arguments } => {
                    let prepared = self.prepared(name)?;
                    // Only the protocol can prepare these, and they could run each other for ever.
                    if let Some(Statement::Execute { .. } | Statement::Explain { .. }) =
                        prepared.statement.as_deref()
                    {
                        return Err(Error::unsupported(
                            "EXECUTE of a prepared EXECUTE or EXPLAIN",
                        ));
                    }
                    let values = self
                        .arguments(name, arguments.as_deref(), &prepared.parameters)
                        .await?;
                    self.plan_prepared(&prepared, values)
                        .await
                        .map_err(Error::without_position)?
                }
                Statement::Show(target) => self.show(target)?,
                Statement::List(list) => self.list(list).await?,
                Statement::Fetch { cursor, direction } => Plan::Fetch {
                    cursor: cursor.clone(),
                    direction: *direction,
                    shape: self.portal_shape(cursor).ok().flatten(),
                },
                Statement::Insert(Insert {
                    returning: Some(_), ..
                })
                | Statement::Modify(Modify {
                    returning: Some(_), ..
                }) => {
                    let columns = self.describe_change(statement, &parameters).await?.1;
                    Plan::Returning(
                        Arc::clone(statement),
                        parameters,
                        columns.unwrap_or_default().into(),
                    )
                }
                _ => Plan::Command(Arc::clone(statement), parameters),
            })
        })
    }

    pub(crate) async fn plan_prepared(
        &self,
        prepared: &Prepared,
        values: Vec<Value>,
    ) -> Result<Plan> {
        let Some(statement) = &prepared.statement else {
            return Ok(Plan::Empty);
        };
        let types = prepared.parameters.iter().cloned().map(Some).collect();
        let plan = self
            .plan(
                statement,
                Parameters {
                    types,
                    values: Some(values),
                    relations: Vec::new(),
                },
            )
            .await?;
        let same = |before: &Column, now: &Column| {
            before.name == now.name && before.ty.oid() == now.ty.oid()
        };
        if let (Some(before), Some(now)) = (&prepared.columns, plan.columns())
            && !(before.len() == now.len()
                && before.iter().zip(now.iter()).all(|(a, b)| same(a, b)))
        {
            return Err(Error::new(
                SqlState::FeatureNotSupported,
                RESULT_TYPE_CHANGED,
            ));
        }
        Ok(plan)
    }

    pub(crate) async fn describe(
        &self,
        statement: Option<Arc<Statement>>,
        sql: &str,
        declared: Vec<Option<Type>>,
    ) -> Result<Prepared> {
        let plan = match &statement {
            Some(statement) => {
                self.plan(
                    statement,
                    Parameters {
                        types: declared.clone(),
                        values: None,
                        relations: Vec::new(),
                    },
                )
                .await?
            }
            None => Plan::Empty,
        };
        let columns = plan.columns();
        let mut parameters = match (statement.as_deref(), plan) {
            (Some(Statement::Execute { .. }), _) => Vec::new(),
            (_, Plan::Query(query) | Plan::Explain { query, .. } | Plan::Copy(query, _)) => {
                query.parameters
            }
            (_, Plan::Command(command, parameters) | Plan::Returning(command, parameters, _)) => {
                self.command_parameters(&command, &parameters).await?
            }
            _ => Vec::new(),
        };
        for (index, unused) in declared.into_iter().enumerate().skip(parameters.len()) {
            parameters.push(unused.ok_or_else(|| {
                let message = format!("could not determine data type of parameter ${}", index + 1);
                Error::new(SqlState::IndeterminateDatatype, message)
            })?);
        }
        let created = self.statement_started;
        Ok(Prepared {
            statement,
            parameters,
            columns,
            sql: sql.to_owned(),
            shown: crate::activity::shown(sql),
            from_sql: false,
            created,
        })
    }

    async fn command_parameters(
        &self,
        command: &Statement,
        parameters: &Parameters,
    ) -> Result<Vec<Type>> {
        let query = match command {
            Statement::Declare(declare) => Some(&declare.query),
            Statement::CopyToFile(copy) => Some(&copy.query),
            Statement::CreateTable(table) | Statement::CreateTemporaryTable(table, _) => {
                table.query.as_ref()
            }
            Statement::Insert(_) | Statement::Modify(_) => {
                return Ok(self.describe_change(command, parameters).await?.0);
            }
            _ => None,
        };
        match query {
            Some(query) => Ok(self.bind_query(query, parameters, &[]).await?.parameters),
            None => Ok(Vec::new()),
        }
    }

    /// Binds a query whose rows go to the client.
    pub(crate) async fn bind_result(
        &self,
        query: &Query,
        parameters: &Parameters,
    ) -> Result<Bound> {
        let scope = self.scope();
        let mut bound = scope.bind(query, parameters, &[]).await?;
        if let Some(rows) = scope
            .row_limit()
            .filter(|_| query.limit_clause.is_none() && query.fetch.is_none())
            && !bound
                .plan
                .exists(|node| Ok(matches!(node, LogicalPlan::Aggregate(_))))?
        {
            self.session.notice(format!(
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

    /// Evaluates the arguments of an EXECUTE.
    async fn arguments(
        &self,
        name: &str,
        row: Option<&Query>,
        types: &[Type],
    ) -> Result<Vec<Value>> {
        let bound = match row {
            Some(row) if !types.is_empty() => {
                Some(self.bind_query(row, &Parameters::none(), types).await?)
            }
            _ => None,
        };
        let given = bound.as_ref().map_or(0, |bound| bound.columns.len());
        if given != types.len() {
            let message = format!("wrong number of parameters for prepared statement \"{name}\"");
            let detail = format!("Expected {} parameters but got {given}.", types.len());
            return Err(Error::new(SqlState::SyntaxError, message).with_detail(detail));
        }
        let Some(bound) = bound else {
            return Ok(Vec::new());
        };
        let zone = self.zone();
        let mut values = Vec::new();
        let mut batches = self.engine.runner.run(&bound.plan).await?;
        while let Some(batch) = batches.try_next().await? {
            for ((array, column), ty) in batch.columns().iter().zip(&bound.columns).zip(types) {
                values.push(Value::at(
                    &assignment_cast(&column.ty, ty, &zone)?.apply(array)?,
                    0,
                    ty,
                ));
            }
        }
        Ok(values)
    }
}
