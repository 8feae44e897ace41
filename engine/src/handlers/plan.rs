//! Binds a statement to tables and parameter values, which tells what it takes and gives.

use std::sync::Arc;

use elastigres_binder::Bound;
use elastigres_syntax::{Command, CopyIn, CreateTable, Statement};
use elastigres_types::copy::{CopyFormat, FileFormat};
use elastigres_types::{Column, Error, Result, Type};
use futures::future::BoxFuture;

use super::read::{ReadPlan, bind_result, plan_column};
use super::{listings, tables};
use crate::context::{Parameters, Purpose, StatementContext};
use crate::write::{WriteContext, WritePlan};

pub(crate) enum StatementPlan {
    Read(ReadPlan),
    CopyOut(Bound, CopyFormat),
    CopyToFile {
        query: Bound,
        path: String,
        format: FileFormat,
    },
    /// Its target is chosen when it runs, together with the request for its data.
    CopyIn(CopyIn),
    Write(WritePlan),
    /// EXPLAIN ANALYZE of a write, which runs it.
    AnalyzeWrite(WritePlan),
    /// One that loads no rows. CREATE TABLE AS is a write.
    CreateTable(CreateTable),
    Command(Command),
}

impl StatementPlan {
    /// `None` for a statement that gives no rows.
    pub(crate) fn columns(&self) -> Option<Arc<[Column]>> {
        match self {
            Self::Read(read) => Some(read.columns()),
            Self::Write(write) => write.columns().map(Arc::from),
            Self::AnalyzeWrite(_) => Some([plan_column()].into()),
            Self::CopyOut(..)
            | Self::CopyToFile { .. }
            | Self::CopyIn(_)
            | Self::CreateTable(_)
            | Self::Command(_) => None,
        }
    }

    pub(crate) fn parameters(&self) -> &[Type] {
        match self {
            Self::Read(read) => read.parameters(),
            Self::CopyOut(query, _) | Self::CopyToFile { query, .. } => &query.parameters,
            Self::Write(write) | Self::AnalyzeWrite(write) => write.parameters(),
            Self::CopyIn(_) | Self::CreateTable(_) | Self::Command(_) => &[],
        }
    }

    /// Whether it changes something by what it found when it was made: tables, rows or permissions.
    /// Such a plan must be made again if another statement runs before it.
    pub(crate) fn goes_stale(&self) -> bool {
        match self {
            Self::Write(_)
            | Self::AnalyzeWrite(_)
            | Self::CopyToFile { .. }
            | Self::CreateTable(_) => true,
            Self::Read(_) | Self::CopyOut(..) | Self::CopyIn(_) | Self::Command(_) => false,
        }
    }
}

pub(crate) fn plan<'a>(
    statement: &'a Statement,
    parameters: &'a Parameters,
    purpose: Purpose,
    context: &'a StatementContext<'a>,
) -> BoxFuture<'a, Result<StatementPlan>> {
    Box::pin(async move {
        let writing = WriteContext::new(context);
        Ok(match statement {
            Statement::Query(query) => StatementPlan::Read(ReadPlan::Query(
                bind_result(query, parameters, context).await?,
            )),
            Statement::Explain { analyze, statement } => {
                plan_explain(statement, *analyze, parameters, purpose, context).await?
            }
            Statement::Copy(copy) => StatementPlan::CopyOut(
                bind_result(&copy.query, parameters, context).await?,
                copy.format.clone(),
            ),
            Statement::CopyToFile(copy) => {
                if purpose == Purpose::Run {
                    context.check_writable("COPY TO a file")?;
                }
                StatementPlan::CopyToFile {
                    query: context.scope().bind(&copy.query, parameters, &[]).await?,
                    path: copy.path.clone(),
                    format: copy.format.clone(),
                }
            }
            Statement::CopyIn(copy) => StatementPlan::CopyIn(copy.clone()),
            Statement::Insert(insert) => StatementPlan::Write(
                WritePlan::insert(insert, parameters, purpose, &writing).await?,
            ),
            Statement::Change(change) => StatementPlan::Write(
                WritePlan::change(change, parameters, purpose, &writing).await?,
            ),
            Statement::CreateTable(table) => {
                match tables::plan_create(table, parameters, purpose, context).await? {
                    Some(write) => StatementPlan::Write(write),
                    None => StatementPlan::CreateTable(table.clone()),
                }
            }
            Statement::Show(target) => StatementPlan::Read(listings::show(target, context)?),
            Statement::List(list) => StatementPlan::Read(listings::list(list, context).await?),
            Statement::Command(command) => StatementPlan::Command(command.clone()),
            Statement::Client(_) => {
                return Err(Error::unsupported(
                    "a transaction, a prepared statement or a cursor without a connection",
                )
                .with_hint("Connect with a client to run this statement."));
            }
        })
    })
}

/// Plans EXPLAIN of `statement`.
pub(crate) async fn plan_explain(
    statement: &Statement,
    analyze: bool,
    parameters: &Parameters,
    purpose: Purpose,
    context: &StatementContext<'_>,
) -> Result<StatementPlan> {
    let purpose = if purpose == Purpose::Run && !analyze {
        Purpose::Explain
    } else {
        purpose
    };
    let explained = match statement {
        Statement::Client(_) => None,
        _ => Some(plan(statement, parameters, purpose, context).await?),
    };
    match explained {
        Some(StatementPlan::Read(ReadPlan::Query(query))) => {
            Ok(StatementPlan::Read(ReadPlan::Explain { query, analyze }))
        }
        Some(StatementPlan::Write(write)) if analyze => Ok(StatementPlan::AnalyzeWrite(write)),
        Some(StatementPlan::Write(write)) => Ok(StatementPlan::Read(ReadPlan::ExplainWrite(write))),
        _ => Err(Error::unsupported("EXPLAIN of this statement")
            .with_hint("EXPLAIN takes a query, INSERT, UPDATE, DELETE, MERGE or CREATE TABLE AS.")),
    }
}
