//! UPDATE, DELETE and TRUNCATE.
//!
//! A query finds the rows, with their new values. Each document is then changed on the condition
//! that it is still the one that the query saw. If it is not, the WHERE clause and the values are
//! evaluated again on its new state, as PostgreSQL does under READ COMMITTED.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use elastigres_catalog::{Source, Table, cluster_error};
use elastigres_cluster::DocumentKey;
use elastigres_syntax::{Modify, ROWS, parse_query};
use elastigres_types::{Column, Name, Result};
use elastigres_writers::define::check_one_index;
use elastigres_writers::write::{Conflicts, Editor, Load};

use super::revise::{self, CHUNK_ROWS, Reviser, give_way};
use super::{
    Numbered, Written, bind_over, finish, prepare_returning, returned, start_load, target,
};
use crate::write_context::WriteContext;

pub(crate) async fn modify(statement: &Modify, context: &WriteContext<'_>) -> Result<Written> {
    let (source, table) = target(&statement.table, context).await?;
    let query = context
        .bind(
            &statement.rows,
            &revise::targets(&table, &statement.revise)?,
        )
        .await?;
    let reviser = Reviser::new(&table, &statement.revise, context).await?;
    let mut load = start_load(
        &source,
        &table.target,
        &context.options().over(&table.defaults),
        Conflicts::HandBack,
        context,
    );
    prepare_returning(statement.returning.as_deref(), &table, &mut load, context).await?;
    let writing = async {
        let (mut rows, mut seen) = (
            Numbered::run(&query, CHUNK_ROWS, context).await?,
            HashSet::new(),
        );
        while let Some((batch, numbers)) = rows.next().await? {
            let keyed = (0..batch.num_rows()).map(|row| (row, revise::key(&batch, row)));
            // A join can give a document several times, and only the first counts.
            let keyed = keyed.filter(|(_, key)| !statement.joins || seen.insert(key.clone()));
            change_chunk(
                &reviser,
                (&batch, &numbers),
                keyed.collect(),
                &mut load,
                context,
            )
            .await?;
        }
        Ok(())
    };
    let outcome = writing.await;
    let rows = finish(&mut load, outcome, context).await?;
    Ok(Written {
        rows,
        returned: returned(statement.returning.as_deref(), &table, &mut load, context).await?,
    })
}

/// Binds each of the statement's queries, for the types of their parameters, and gives the
/// columns of RETURNING.
pub(crate) async fn describe_modify(
    statement: &Modify,
    context: &WriteContext<'_>,
) -> Result<Option<Vec<Column>>> {
    let (_, table) = target(&statement.table, context).await?;
    context
        .bind(
            &statement.rows,
            &revise::targets(&table, &statement.revise)?,
        )
        .await?;
    match &statement.returning {
        Some(query) => Ok(Some(
            bind_over(query, &table, Vec::new(), context).await?.columns,
        )),
        None => Ok(None),
    }
}

/// Deletes the documents and keeps the index, with its settings and aliases.
pub(crate) async fn truncate(names: &[Vec<Name>], context: &WriteContext<'_>) -> Result<()> {
    let mut tables = Vec::new();
    for name in names {
        let (source, table) = target(name, context).await?;
        check_one_index(&table, "truncate")?;
        tables.push((source, table));
    }
    for (source, table) in &tables {
        delete_where(source, table, "true", context).await?;
    }
    Ok(())
}

/// Deletes what unfinished runs of an import wrote under ids of their own, since the same rows
/// are about to be written under new ones.
pub(super) async fn delete_by_id_prefix(
    source: &Arc<Source>,
    table: &Arc<Table>,
    prefixes: &[String],
    context: &WriteContext<'_>,
) -> Result<()> {
    let Some(length) = prefixes.first().map(String::len) else {
        return Ok(());
    };
    let listed: Vec<_> = prefixes
        .iter()
        .map(|prefix| format!("'{}'", prefix.replace('\'', "''")))
        .collect();
    delete_where(
        source,
        table,
        &format!("left(_id, {length}) IN ({})", listed.join(", ")),
        context,
    )
    .await
}

/// Deletes whatever matches now, changed since or not.
async fn delete_where(
    source: &Arc<Source>,
    table: &Arc<Table>,
    condition: &str,
    context: &WriteContext<'_>,
) -> Result<()> {
    source
        .cluster()
        .refresh(table.target.name())
        .await
        .map_err(cluster_error)?;
    let query = parse_query(&format!(
        "SELECT _index, _id, _routing FROM \"{ROWS}\" WHERE {condition}"
    ))?;
    let documents = context
        .bind_with(
            &query,
            &[],
            &[(
                ROWS,
                elastigres_pushdown::relation(Arc::clone(table), context.options())?,
            )],
        )
        .await?;
    let mut options = context.options().over(&table.defaults);
    options.set("elastigres.dead_letter", "")?;
    let mut load = start_load(source, &table.target, &options, Conflicts::Refuse, context);
    let editor = Editor::new(Arc::clone(table), &[], &[], context.zone())?;
    let deleting = async {
        let mut rows = Numbered::run(&documents, usize::MAX, context).await?;
        while let Some((batch, numbers)) = rows.next().await? {
            for (row, number) in numbers.into_iter().enumerate() {
                editor
                    .delete(&revise::key(&batch, row), number, &mut load)
                    .await?;
            }
        }
        Ok(())
    };
    let outcome = deleting.await;
    finish(&mut load, outcome, context).await.map(drop)
}

async fn change_chunk(
    reviser: &Reviser<'_>,
    (batch, numbers): (&RecordBatch, &[u64]),
    mut rows: Vec<(usize, DocumentKey)>,
    load: &mut Load,
    context: &WriteContext<'_>,
) -> Result<()> {
    let mut contested_rounds = 0;
    loop {
        let keys: Vec<_> = rows.iter().map(|(_, key)| key.clone()).collect();
        let mut changed = Vec::new();
        for (&(row, _), found) in rows.iter().zip(reviser.read(&keys).await?) {
            match found {
                Some(document) if revise::is_current(batch, row, document.revision) => {
                    reviser
                        .editor
                        .apply(&document, (revise::values(batch), row), numbers[row], load)
                        .await?;
                }
                Some(document) => changed.push((numbers[row], document)),
                None => load.count_skipped(1),
            }
        }
        reviser.revise(changed, Vec::new(), load, context).await?;
        load.flush().await?;
        let conflicted = load.take_conflicted();
        rows.retain(|(row, _)| conflicted.contains(&numbers[*row]));
        if rows.is_empty() {
            return Ok(());
        }
        give_way(&mut contested_rounds).await?;
    }
}
