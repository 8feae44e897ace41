//! INSERT: finds or creates its table, and gives it the rows.

use std::sync::Arc;

use elastigres_binder::Bound;
use elastigres_catalog::{Address, Source, Table};
use elastigres_syntax::{Insert, OnConflict};
use elastigres_types::{Column, Error, Name, Result, SqlState, Type};
use elastigres_writers::define::{NewTable, prepare_for_documents};
use elastigres_writers::write::{
    Conflicts, Inserter, Load, Placement, TargetPattern, known_targets, whole_targets,
};
use sqlparser::ast::{Query, SetExpr};

use super::revise::Reviser;
use super::{
    Numbered, Written, bind_over, finish, modify, on_workers, prepare_returning, returned, routed,
    start_load, target, upsert,
};
use crate::write_context::WriteContext;

/// What an INSERT says besides its table and its query.
#[derive(Clone, Copy, Default)]
pub(super) struct Clauses<'a> {
    pub(super) listed: &'a [Name],
    pub(super) on_conflict: Option<&'a OnConflict>,
    pub(super) returning: Option<&'a Query>,
}

pub(crate) async fn insert(statement: &Insert, context: &WriteContext<'_>) -> Result<Written> {
    let address = context
        .catalog()
        .locate(context.namespace(), &statement.table)?;
    let clauses = Clauses {
        listed: &statement.columns,
        on_conflict: statement.on_conflict.as_ref(),
        returning: statement.returning.as_deref(),
    };
    if is_routed(&address) {
        return routed::insert(
            &address,
            &bind_renamed(statement, context).await?,
            clauses,
            context,
        )
        .await;
    }
    match existing(statement, context).await {
        Ok(Some(table)) => {
            into_table(
                &address.source,
                Arc::clone(&table),
                &bind(statement, &table, context).await?,
                clauses,
                context,
            )
            .await
        }
        // With VALUES, a misspelt name is likelier than a wish for a new table.
        Err(error)
            if !may_create(&error, &address, context)
                || matches!(*statement.query.body, SetExpr::Values(_)) =>
        {
            Err(error)
        }
        _ => {
            let query = bind_renamed(statement, context).await?;
            let table = create_for(&address, &query.columns, clauses, context).await?;
            into_table(
                &address.source,
                table,
                &query,
                Clauses {
                    listed: &own_names(&query),
                    ..clauses
                },
                context,
            )
            .await
        }
    }
}

/// Binds each of the statement's queries, for the types of their parameters, and gives the
/// columns of RETURNING.
pub(crate) async fn describe_insert(
    statement: &Insert,
    context: &WriteContext<'_>,
) -> Result<Option<Vec<Column>>> {
    let address = context
        .catalog()
        .locate(context.namespace(), &statement.table)?;
    let table = match existing(statement, context).await {
        Ok(Some(table)) => table,
        Err(error) if error.state() != SqlState::UndefinedTable && !is_routed(&address) => {
            return Err(error);
        }
        _ if statement.returning.is_some() => {
            let error = Error::new(
                SqlState::UndefinedTable,
                format!(
                    "RETURNING needs an existing table, and \"{}\" is none",
                    address.index
                ),
            );
            return Err(error.with_hint("Create the table first, or leave RETURNING out."));
        }
        _ => return context.bind(&statement.query, &[]).await.map(|_| None),
    };
    bind(statement, &table, context).await?;
    if let Some(update) = statement
        .on_conflict
        .as_ref()
        .and_then(|clause| clause.update.as_ref())
    {
        Reviser::new(&table, update, context).await?;
    }
    match &statement.returning {
        Some(query) => Ok(Some(
            bind_over(query, &table, Vec::new(), context).await?.columns,
        )),
        None => Ok(None),
    }
}

/// The types of the fields of a COPY FROM.
pub(crate) async fn copy_columns(
    statement: &Insert,
    context: &WriteContext<'_>,
) -> Result<Vec<Type>> {
    let (_, table) = target(&statement.table, context).await?;
    let types = known_targets(&table, &statement.columns)?;
    if types.is_empty() {
        let message = format!(
            "the columns of \"{}\" have no declared order, so COPY needs their names",
            table.name
        );
        return Err(Error::new(SqlState::SyntaxError, message)
            .with_hint("Give a column list, as in COPY t (a, b) FROM STDIN."));
    }
    Ok(types)
}

pub(super) async fn into_table(
    source: &Arc<Source>,
    table: Arc<Table>,
    query: &Bound,
    clauses: Clauses<'_>,
    context: &WriteContext<'_>,
) -> Result<Written> {
    let options = context.options().over(&table.defaults);
    let mut load = start_load(
        source,
        &table.target,
        &options,
        clauses.conflicts(),
        context,
    );
    prepare_returning(clauses.returning, &table, &mut load, context).await?;
    let mut sink = Sink::new(source, Arc::clone(&table), &query.columns, clauses, context).await?;
    if let Some(written) = on_workers::insert(&table, query, clauses, context).await? {
        return Ok(written);
    }
    let writing = async {
        let mut rows = Numbered::run(query, sink.most_rows(), context).await?;
        while let Some((batch, numbers)) = rows.next().await? {
            sink.write(&batch, &numbers, &mut load, context).await?;
        }
        Ok(())
    };
    let outcome = writing.await;
    let rows = finish(&mut load, outcome, context).await?;
    Ok(Written {
        rows,
        returned: returned(clauses.returning, &table, &mut load, context).await?,
    })
}

/// Where the rows for one table go.
pub(super) struct Sink<'a> {
    inserter: Inserter,
    /// For ON CONFLICT DO UPDATE.
    reviser: Option<Reviser<'a>>,
}

impl<'a> Sink<'a> {
    pub(super) async fn new(
        source: &Arc<Source>,
        table: Arc<Table>,
        values: &[Column],
        clauses: Clauses<'a>,
        context: &WriteContext<'_>,
    ) -> Result<Self> {
        let options = context.options().over(&table.defaults);
        let mut inserter = Inserter::new(
            Arc::clone(&table),
            clauses.listed,
            values,
            &options,
            context.zone(),
        )?;
        if let Some(clause) = clauses.on_conflict {
            inserter.check_conflict_key(&clause.key, clause.update.is_some())?;
        }
        if let Some(import) = context.import().filter(|_| inserter.generates_ids()) {
            if import.overlaps {
                let error = Error::new(
                    SqlState::InvalidObjectDefinition,
                    "an import with an overlap would write some rows twice, as they have no key",
                );
                return Err(error.with_hint("Give the table a primary key, or the rows an _id."));
            }
            modify::delete_by_id_prefix(source, &table, &import.unfinished, context).await?;
        }
        if let Some(import) = context.import() {
            // Among rows with keys, one without could not be found again after a crash.
            inserter.use_ids(inserter.generates_ids().then(|| import.ids.clone()));
        }
        let reviser = match clauses
            .on_conflict
            .and_then(|clause| clause.update.as_ref())
        {
            Some(update) => Some(Reviser::new(&table, update, context).await?),
            None => None,
        };
        Ok(Self { inserter, reviser })
    }

    pub(super) fn most_rows(&self) -> usize {
        if self.reviser.is_some() {
            super::revise::CHUNK_ROWS
        } else {
            usize::MAX
        }
    }

    pub(super) async fn write(
        &mut self,
        batch: &datafusion::arrow::array::RecordBatch,
        numbers: &[u64],
        load: &mut Load,
        context: &WriteContext<'_>,
    ) -> Result<()> {
        match &self.reviser {
            Some(reviser) => {
                upsert::write(&mut self.inserter, reviser, (batch, numbers), load, context).await
            }
            None => self.inserter.insert(batch, numbers, load).await,
        }
    }
}

impl Clauses<'_> {
    pub(super) fn conflicts(&self) -> Conflicts {
        match self.on_conflict {
            None => Conflicts::Refuse,
            Some(OnConflict { update: None, .. }) => Conflicts::Skip,
            Some(_) => Conflicts::HandBack,
        }
    }
}

pub(super) fn own_names(query: &Bound) -> Vec<Name> {
    query
        .columns
        .iter()
        .map(|column| Name::exact(&*column.name))
        .collect()
}

pub(super) fn may_create(error: &Error, address: &Address, context: &WriteContext<'_>) -> bool {
    error.state() == SqlState::UndefinedTable
        && context
            .options()
            .over(address.source.options())
            .auto_create()
}

/// The key of ON CONFLICT becomes the new table's primary key.
pub(super) async fn create_for(
    address: &Address,
    columns: &[Column],
    clauses: Clauses<'_>,
    context: &WriteContext<'_>,
) -> Result<Arc<Table>> {
    let options = context.options().over(address.source.options());
    let stored: Vec<_> = columns
        .iter()
        .filter(|column| options.writes_column(&column.name))
        .cloned()
        .collect();
    if options.is_schemaless() {
        context.mark_written();
        return prepare_for_documents(address, &stored, context.options()).await;
    }
    let mut definition = NewTable::of_query(&stored)?;
    let key = clauses.on_conflict.iter().flat_map(|clause| &clause.key);
    definition.primary_key = key
        .filter(|name| !Placement::is_directive(&name.folded()))
        .cloned()
        .collect();
    let table = definition
        .create_or_open(address, context.options())
        .await?;
    context.mark_written();
    context.notice(format!("created table \"{}\" for the rows", table.name));
    Ok(table)
}

/// `None` for an index that has no columns yet.
async fn existing(statement: &Insert, context: &WriteContext<'_>) -> Result<Option<Arc<Table>>> {
    let (_, table) = target(&statement.table, context).await?;
    Ok(Some(table).filter(|table| table.has_columns()))
}

fn is_routed(address: &Address) -> bool {
    [&address.index]
        .into_iter()
        .chain(&address.mapping_type)
        .any(|name| TargetPattern::is_pattern(&name.text))
}

async fn bind(statement: &Insert, table: &Table, context: &WriteContext<'_>) -> Result<Bound> {
    let has_directive = |query: &Bound| {
        query
            .columns
            .iter()
            .any(|column| Placement::is_directive(&column.name))
    };
    // A column that the settings leave out need not be in the table.
    let options = context.options().over(&table.defaults);
    let leaves_out = statement
        .columns
        .iter()
        .any(|name| !options.writes_column(&name.folded()));
    if options.is_schemaless() {
        return context.bind(&statement.query, &[]).await;
    }
    let targets = if leaves_out {
        Vec::new()
    } else {
        known_targets(table, &statement.columns)?
    };
    if statement.columns.is_empty()
        && let Some(bound) = bind_wholes(statement, table, context).await
    {
        return Ok(bound);
    }
    let bound = context.bind(&statement.query, &targets).await;
    if bound.is_err()
        && !statement.columns.is_empty()
        && let Some(bound) = bind_wholes(statement, table, context).await
    {
        return Ok(bound);
    }
    // A directive takes no position, so the types after it would be out of step.
    if statement.columns.is_empty()
        && !targets.is_empty()
        && bound.as_ref().map_or(true, has_directive)
        && let Ok(untyped) = context.bind(&statement.query, &[]).await
        && has_directive(&untyped)
    {
        return Ok(untyped);
    }
    bound
}

/// The query if it gives structs and points as wholes, so that a NULL stands for all their leaves.
async fn bind_wholes(
    statement: &Insert,
    table: &Table,
    context: &WriteContext<'_>,
) -> Option<Bound> {
    let (targets, are_wholes): (Vec<_>, Vec<_>) = whole_targets(table, &statement.columns)
        .ok()?
        .into_iter()
        .unzip();
    let fits = |bound: &Bound| {
        let fits = |(value, is_whole): (&Column, &bool)| {
            !Placement::is_directive(&value.name) && (!is_whole || Placement::is_whole(&value.ty))
        };
        bound.columns.len() <= targets.len() && bound.columns.iter().zip(&are_wholes).all(fits)
    };
    are_wholes.contains(&true).then_some(())?;
    context.bind_if(&statement.query, &targets, fits).await
}

/// The query, with the names of the column list.
pub(super) async fn bind_renamed(statement: &Insert, context: &WriteContext<'_>) -> Result<Bound> {
    let mut query = context.bind(&statement.query, &[]).await?;
    Placement::check_count(&statement.columns, &query.columns)?;
    query
        .columns
        .iter_mut()
        .zip(&statement.columns)
        .for_each(|(column, name)| column.name = name.folded().into_owned());
    Ok(query)
}
