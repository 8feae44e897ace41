//! COPY to a file, and COPY from the client.

use elastigres_binder::Bound;
use elastigres_readers::read_copy;
use elastigres_syntax::CopyIn;
use elastigres_types::copy::FileFormat;
use elastigres_types::{Column, Name, Result};
use elastigres_writers::export::FileWriter;
use futures::TryStreamExt;
use tokio::task::block_in_place;

use crate::context::StatementContext;
use crate::output::Output;
use crate::shared::Runner;
use crate::write::{CopyTarget, Verb, WriteContext, WritePlan};

/// Gives the number of rows.
pub(super) async fn to_file(
    query: &Bound,
    path: &str,
    format: &FileFormat,
    context: &StatementContext<'_>,
) -> Result<u64> {
    let mut file = FileWriter::create(
        path,
        &context.files(),
        format,
        &query.columns,
        context.zone(),
    )?;
    let plan = context.runner().plan(&query.plan).await?;
    context.session.begin_progress(Runner::estimate(&*plan));
    let (mut batches, mut rows) = (context.runner().execute(plan)?, 0);
    while let Some(batch) = batches.try_next().await? {
        block_in_place(|| file.write(&batch))?;
        rows += batch.num_rows() as u64;
        context.session.advance_progress(rows);
    }
    block_in_place(|| file.finish()).map(|()| rows)
}

/// Asks the client for the data, which becomes the input of the plan.
pub(super) async fn plan_from_client(
    copy: &CopyIn,
    context: &StatementContext<'_>,
    output: &mut dyn Output,
) -> Result<WritePlan> {
    let CopyTarget { target, fields } =
        CopyTarget::choose(copy, &WriteContext::new(context)).await?;
    let name = |at: usize| {
        copy.columns
            .get(at)
            .map_or((at + 1).to_string(), Name::to_string)
    };
    let columns: Vec<_> = fields
        .into_iter()
        .enumerate()
        .map(|(at, ty)| Column::new(name(at), ty))
        .collect();
    let data = output.receive_copy(&copy.format, columns.len()).await?;
    let rows = read_copy(data, copy.format.clone(), columns, context.zone().clone());
    Ok(WritePlan::of_rows(
        Verb::Copy,
        target,
        copy.columns.clone(),
        Bound::of_relation(rows, None)?,
    ))
}
