//! Plans the statements that only a connection takes, and has the handlers plan the others.

use std::sync::Arc;

use elastigres_binder::Bound;
use elastigres_functions::assignment_cast;
use elastigres_syntax::{ClientCommand, ClientStatement, Declare, Direction, Execute, Statement};
use elastigres_types::{Column, Error, Remedy, Result, SqlState, Type, Value};
use futures::TryStreamExt;
use futures::future::BoxFuture;

use super::Prepared;
use super::state::ClientState;
use crate::context::{Parameters, Purpose, StatementContext};
use crate::executor::Executor;
use crate::handlers::{self, StatementPlan};
use crate::output::ResultColumns;
use crate::session::shown;

pub(super) enum PortalPlan {
    /// The text held no statement.
    Empty,
    Statement(StatementPlan),
    Declare(Declare, Bound),
    /// `result` is missing if the cursor is.
    Fetch {
        cursor: String,
        direction: Direction,
        result: Option<ResultColumns>,
    },
    Command(ClientCommand),
}

impl PortalPlan {
    pub(super) fn columns(&self) -> Option<Arc<[Column]>> {
        match self {
            Self::Statement(plan) => plan.columns(),
            Self::Fetch { result, .. } => result.as_ref().map(|result| Arc::clone(&result.columns)),
            Self::Empty | Self::Declare(..) | Self::Command(_) => None,
        }
    }

    fn parameters(&self) -> &[Type] {
        match self {
            Self::Statement(plan) => plan.parameters(),
            Self::Declare(_, query) => &query.parameters,
            Self::Empty | Self::Fetch { .. } | Self::Command(_) => &[],
        }
    }
}

/// Plans statements of one connection, and changes nothing.
pub(super) struct Planner<'a> {
    state: &'a ClientState,
    context: StatementContext<'a>,
}

impl<'a> Planner<'a> {
    pub(super) fn new(executor: &Executor, state: &'a ClientState) -> Self {
        Self {
            state,
            context: executor.context(Some(state)),
        }
    }

    pub(super) async fn plan(&self, statement: &Statement) -> Result<PortalPlan> {
        self.context
            .watch
            .over(self.plan_for(statement, &Parameters::none(), Purpose::Run))
            .await
    }

    pub(super) async fn plan_prepared(
        &self,
        prepared: &Prepared,
        values: Vec<Value>,
    ) -> Result<PortalPlan> {
        self.context
            .watch
            .over(self.plan_prepared_for(prepared, values, Purpose::Run))
            .await
    }

    /// Finds a statement's columns, and the types of the parameters that are not `declared`.
    pub(super) async fn describe(
        &self,
        statement: Option<Arc<Statement>>,
        sql: &str,
        declared: Vec<Option<Type>>,
    ) -> Result<Prepared> {
        let given = Parameters {
            types: declared,
            values: None,
        };
        let plan = match &statement {
            Some(statement) => {
                self.context
                    .watch
                    .over(self.plan_for(statement, &given, Purpose::Describe))
                    .await?
            }
            None => PortalPlan::Empty,
        };
        // The parameters in the plan of an EXECUTE are those of another statement.
        let mut parameters = if statement.as_deref().is_some_and(is_execute) {
            Vec::new()
        } else {
            plan.parameters().to_vec()
        };
        for (index, unused) in given.types.into_iter().enumerate().skip(parameters.len()) {
            parameters.push(unused.ok_or_else(|| {
                let message = format!("could not determine data type of parameter ${}", index + 1);
                Error::new(SqlState::IndeterminateDatatype, message)
            })?);
        }
        Ok(Prepared {
            statement,
            parameters,
            columns: plan.columns(),
            sql: sql.to_owned(),
            shown: shown(sql),
            from_sql: false,
            created: self.context.started,
        })
    }

    fn plan_for<'s>(
        &'s self,
        statement: &'s Statement,
        parameters: &'s Parameters,
        purpose: Purpose,
    ) -> BoxFuture<'s, Result<PortalPlan>> {
        Box::pin(async move {
            let Statement::Client(statement) = statement else {
                return handlers::plan(statement, parameters, purpose, &self.context)
                    .await
                    .map(PortalPlan::Statement);
            };
            Ok(match statement {
                ClientStatement::Execute(execute) => {
                    let (prepared, values) = self.arguments(execute).await?;
                    self.plan_prepared_for(&prepared, values, purpose)
                        .await
                        .map_err(Error::without_position)?
                }
                ClientStatement::ExplainExecute { analyze, execute } => {
                    let (prepared, values) = self.arguments(execute).await?;
                    let statement = prepared
                        .statement
                        .as_deref()
                        .ok_or_else(|| Error::unsupported("EXPLAIN of an empty statement"))?;
                    let parameters = with_values(&prepared, values);
                    let plan = handlers::plan_explain(
                        statement,
                        *analyze,
                        &parameters,
                        purpose,
                        &self.context,
                    )
                    .await;
                    PortalPlan::Statement(plan.map_err(Error::without_position)?)
                }
                ClientStatement::Declare(declare) => {
                    let query = match purpose {
                        Purpose::Describe => {
                            self.context
                                .scope()
                                .bind(&declare.query, parameters, &[])
                                .await?
                        }
                        Purpose::Explain | Purpose::Run => {
                            handlers::bind_result(&declare.query, parameters, &self.context).await?
                        }
                    };
                    PortalPlan::Declare(declare.clone(), query)
                }
                ClientStatement::Fetch { cursor, direction } => PortalPlan::Fetch {
                    cursor: cursor.clone(),
                    direction: *direction,
                    result: self
                        .state
                        .portals
                        .get(cursor, "cursor")
                        .ok()
                        .and_then(|portal| portal.result.clone()),
                },
                ClientStatement::Command(command) => PortalPlan::Command(command.clone()),
            })
        })
    }

    async fn plan_prepared_for(
        &self,
        prepared: &Prepared,
        values: Vec<Value>,
        purpose: Purpose,
    ) -> Result<PortalPlan> {
        let Some(statement) = &prepared.statement else {
            return Ok(PortalPlan::Empty);
        };
        let plan = self
            .plan_for(statement, &with_values(prepared, values), purpose)
            .await?;
        let same = |before: &Column, now: &Column| {
            before.name == now.name && before.ty.oid() == now.ty.oid()
        };
        if let (Some(before), Some(now)) = (&prepared.columns, plan.columns())
            && !(before.len() == now.len()
                && before.iter().zip(now.iter()).all(|(a, b)| same(a, b)))
        {
            let message = "cached plan must not change result type";
            return Err(Error::new(SqlState::FeatureNotSupported, message)
                .with_remedy(Remedy::PrepareAgain));
        }
        Ok(plan)
    }

    /// The statement that an EXECUTE names, and the values of its arguments.
    async fn arguments(
        &self,
        Execute { name, arguments }: &Execute,
    ) -> Result<(Arc<Prepared>, Vec<Value>)> {
        let prepared = self.state.statements.get(name)?;
        // Only the protocol can prepare these, and they could run each other for ever.
        if prepared.statement.as_deref().is_some_and(|statement| {
            is_execute(statement) || matches!(statement, Statement::Explain { .. })
        }) {
            return Err(Error::unsupported(
                "EXECUTE of a prepared EXECUTE or EXPLAIN",
            ));
        }
        let types = &prepared.parameters;
        let bound = match arguments {
            Some(row) if !types.is_empty() => Some(
                self.context
                    .scope()
                    .bind(row, &Parameters::none(), types)
                    .await?,
            ),
            _ => None,
        };
        let given = bound.as_ref().map_or(0, |bound| bound.columns.len());
        if given != types.len() {
            let message = format!("wrong number of parameters for prepared statement \"{name}\"");
            let detail = format!("Expected {} parameters but got {given}.", types.len());
            return Err(Error::new(SqlState::SyntaxError, message).with_detail(detail));
        }
        let Some(bound) = bound else {
            return Ok((prepared, Vec::new()));
        };
        let zone = self.context.zone();
        let mut values = Vec::new();
        let mut batches = self.context.runner().run(&bound.plan).await?;
        while let Some(batch) = batches.try_next().await? {
            for ((array, column), ty) in batch.columns().iter().zip(&bound.columns).zip(types) {
                values.push(Value::at(
                    &assignment_cast(&column.ty, ty, zone)?.apply(array)?,
                    0,
                    ty,
                ));
            }
        }
        Ok((prepared, values))
    }
}

fn with_values(prepared: &Prepared, values: Vec<Value>) -> Parameters {
    Parameters {
        types: prepared.parameters.iter().cloned().map(Some).collect(),
        values: Some(values),
    }
}

fn is_execute(statement: &Statement) -> bool {
    matches!(
        statement,
        Statement::Client(ClientStatement::Execute(_) | ClientStatement::ExplainExecute { .. })
    )
}
