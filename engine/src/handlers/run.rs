//! Runs a planned statement.

use elastigres_types::{Column, Result};
use futures::TryStreamExt;

use super::progress::with_progress;
use super::read::explanation;
use super::{StatementPlan, command, copy, tables};
use crate::batches::Batches;
use crate::context::StatementContext;
use crate::output::{CommandTag, Layout, Output};
use crate::session::Objects;
use crate::write::{Verb, WriteContext, WritePlan, Written};

pub(crate) enum Outcome {
    Done(CommandTag),
    /// The caller sends the rows, and puts their number into the tag.
    Rows(Batches, CommandTag),
}

/// Only COPY sends rows to `output` from here. Other statements use it to tell their progress.
pub(crate) async fn run(
    plan: StatementPlan,
    context: &StatementContext<'_>,
    objects: &mut Objects,
    output: &mut dyn Output,
) -> Result<Outcome> {
    let rows = |(batches, tag)| Outcome::Rows(batches, tag);
    let session = &context.session;
    match plan {
        StatementPlan::Read(read) => context.watch.over(read.start(context)).await.map(rows),
        StatementPlan::CopyOut(query, format) => {
            let batches = context
                .watch
                .over(context.runner().run(&query.plan))
                .await?;
            let sent = send_all(
                batches,
                (&query.columns, Layout::Copy(format)),
                context,
                output,
            )
            .await?;
            Ok(Outcome::Done(CommandTag::counted("COPY", sent)))
        }
        StatementPlan::CopyToFile {
            query,
            path,
            format,
        } => {
            let copying = context
                .watch
                .over(copy::to_file(&query, &path, &format, context));
            let written = with_progress(session, output, copying).await?;
            Ok(Outcome::Done(CommandTag::counted("COPY", written)))
        }
        StatementPlan::CopyIn(copy) => {
            let write = Box::pin(copy::plan_from_client(&copy, context, output)).await?;
            Ok(outcome_of(
                write.verb,
                run_write(&write, context, objects, output).await?,
            ))
        }
        StatementPlan::Write(write) => Ok(outcome_of(
            write.verb,
            run_write(&write, context, objects, output).await?,
        )),
        StatementPlan::AnalyzeWrite(write) => {
            let written = run_write(&write, context, objects, output).await?;
            explanation(
                write
                    .explain(
                        written.map(|written| written.cost),
                        &WriteContext::new(context),
                    )
                    .await?,
            )
            .map(rows)
        }
        StatementPlan::CreateTable(table) => {
            Box::pin(tables::create_empty(&table, context, objects)).await?;
            Ok(Outcome::Done(CommandTag::new("CREATE TABLE")))
        }
        StatementPlan::Command(command) => {
            with_progress(session, output, command::run(&command, context, objects))
                .await
                .map(Outcome::Done)
        }
    }
}

/// `None` if CREATE TABLE IF NOT EXISTS has found its table.
async fn run_write(
    write: &WritePlan,
    context: &StatementContext<'_>,
    objects: &mut Objects,
    output: &mut dyn Output,
) -> Result<Option<Written>> {
    let outcome = with_progress(
        &context.session,
        output,
        write.run(&WriteContext::new(context)),
    )
    .await;
    let if_not_exists = write.verb
        == Verb::CreateTable {
            if_not_exists: true,
        };
    let mut written = tables::unless_it_exists(outcome, if_not_exists, context)?;
    if let Some(table) = written
        .as_mut()
        .and_then(|written| written.temporary.take())
    {
        objects.temporary.put_table(table);
    }
    Ok(written)
}

fn outcome_of(verb: Verb, written: Option<Written>) -> Outcome {
    match written {
        Some(Written {
            returned: Some(batches),
            rows,
            ..
        }) => Outcome::Rows(batches, verb.tag(rows)),
        Some(Written { rows, .. }) => Outcome::Done(verb.tag(rows)),
        None => Outcome::Done(CommandTag::new(verb.name())),
    }
}

/// Sends a whole result, and gives the number of its rows.
pub(crate) async fn send_all(
    mut batches: Batches,
    (columns, layout): (&[Column], Layout),
    context: &StatementContext<'_>,
    output: &mut dyn Output,
) -> Result<u64> {
    output.start(columns, &layout, context.zone())?;
    let sending = async {
        let mut rows = 0;
        while let Some(batch) = batches.try_next().await? {
            rows += batch.num_rows() as u64;
            output.rows(&batch).await?;
            // Lets a cancellation in, even if neither side ever has to wait.
            tokio::task::coop::consume_budget().await;
        }
        Ok(rows)
    };
    context.watch.over(sending).await
}
