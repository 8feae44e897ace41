//! Makes, caches and removes views.

use std::sync::Arc;

use elastigres_binder::Bound;
use elastigres_catalog::{PUBLIC_SCHEMA, View, ViewColumn};
use elastigres_syntax::{CreateView, Dialect, OnCommit};
use elastigres_types::{Error, Name, Result, SqlState};

use super::imports::secret_url;
use super::tables::nullable;
use crate::context::{Found, Parameters, Scope, StatementContext, dotted};
use crate::session::temporary::{self, TemporaryTable, already_exists};
use crate::session::{Objects, StoredView};
use crate::write::{TemporaryTarget, Verb, WriteContext, WritePlan};

pub(super) async fn create(
    create: &CreateView,
    context: &StatementContext<'_>,
    objects: &mut Objects,
) -> Result<()> {
    context.check_writable_transaction("CREATE VIEW")?;
    let scope = context.scope();
    let query = scope.bind(&create.query, &Parameters::none(), &[]).await?;
    let namespace = scope.creation_namespace().await?;
    let used = scope
        .used()
        .into_iter()
        .filter(|used| used.source.is_none());
    let temporary_names: Vec<_> = used.map(|used| used.name).collect();
    let temporary = create.temporary || !temporary_names.is_empty();
    let name = if temporary {
        temporary::plain_name(&create.name)?
    } else {
        context.check_writable("CREATE VIEW")?;
        if scope.reads_secret_url() {
            return Err(secret_url("a view"));
        }
        saved_name(&scope, &create.name)?
    };
    let view = View {
        name,
        sql: create.sql.clone(),
        database: namespace.database,
        columns: columns(create, &query, temporary)?,
        dialect: create.dialect.name().to_owned(),
    };
    let stored = StoredView {
        view: Arc::new(view),
        source: namespace.source,
        temporary,
        temporary_names,
    };
    let view = &stored.view;

    let schema = if temporary { "pg_temp" } else { PUBLIC_SCHEMA };
    let replaces = match scope
        .find(&[Name::exact(schema), Name::exact(&view.name)])
        .await
    {
        Err(error) if error.state() == SqlState::UndefinedTable => false,
        Err(error) => return Err(error),
        Ok(_) if !create.or_replace => return Err(already_exists(&view.name)),
        Ok(Found::View(_)) if temporary && create.dialect == Dialect::Spark => true,
        Ok(Found::View(old)) => check_replaceable(&old.view, view).map(|()| true)?,
        Ok(_) => {
            return Err(Error::new(
                SqlState::WrongObjectType,
                format!("\"{}\" is not a view", view.name),
            ));
        }
    };
    // Later reads will not have this connection's search path, and must not lead back here.
    scope.open_view(&stored).await?;

    if temporary {
        if !create.temporary {
            context
                .session
                .notice(format!("view \"{}\" will be a temporary view", view.name));
        }
        objects.temporary.put_view(stored);
        return Ok(());
    }
    if replaces {
        stored.source.replace_view(view).await?;
    } else if !stored.source.create_view(view).await? {
        return Err(already_exists(&view.name));
    }
    context.session.mark_written();
    Ok(())
}

pub(super) async fn remove(
    stored: &StoredView,
    context: &StatementContext<'_>,
    objects: &mut Objects,
) -> Result<()> {
    if stored.temporary {
        objects.temporary.remove(&stored.view.name);
    } else if stored.source.remove_view(&stored.view.name).await? {
        context.session.mark_written();
    }
    Ok(())
}

/// Replaces a temporary view with a table of its rows.
pub(super) async fn cache(
    name: &[Name],
    context: &StatementContext<'_>,
    objects: &mut Objects,
) -> Result<()> {
    let scope = context.scope();
    let stored = match scope.find_local(name) {
        Some(Found::TemporaryTable(_)) => return Ok(()),
        Some(Found::View(stored)) => stored,
        Some(Found::System(_) | Found::Table(..)) | None => {
            let message = format!("\"{}\" is not a temporary view", dotted(name));
            return Err(Error::new(SqlState::WrongObjectType, message)
                .with_hint("Make one with CREATE TEMPORARY VIEW, and cache that."));
        }
    };
    let rows = Bound::of_relation(scope.open_view(&stored).await?, None)?;
    let table = TemporaryTable::new(
        stored.view.name.clone(),
        nullable(&rows.columns),
        &[],
        OnCommit::PreserveRows,
    )?;
    let target = Box::new(TemporaryTarget::for_insert(Arc::new(table)));
    let plan = WritePlan::of_rows(Verb::Insert, target, Vec::new(), rows);
    if let Some(table) = plan.run(&WriteContext::new(context)).await?.temporary {
        objects.temporary.put_table(table);
    }
    Ok(())
}

fn saved_name(scope: &Scope<'_>, name: &[Name]) -> Result<String> {
    let in_source = |source: &Name| source.folded() == scope.source.name();
    match scope.without_database(name).as_slice() {
        [name] => Ok(name.folded().into_owned()),
        [qualifier, name] if qualifier.folded() == PUBLIC_SCHEMA || in_source(qualifier) => {
            Ok(name.folded().into_owned())
        }
        [source, schema, name] if in_source(source) && schema.folded() == PUBLIC_SCHEMA => {
            Ok(name.folded().into_owned())
        }
        _ => Err(Error::new(
            SqlState::FeatureNotSupported,
            format!("cannot create the view \"{}\"", dotted(name)),
        )
        .with_hint("A view is saved in the schema public of the current data source.")),
    }
}

fn columns(create: &CreateView, query: &Bound, temporary: bool) -> Result<Vec<ViewColumn>> {
    if create.columns.len() > query.columns.len() {
        return Err(Error::new(
            SqlState::SyntaxError,
            "CREATE VIEW specifies more column names than columns",
        ));
    }
    let columns = query
        .columns
        .iter()
        .enumerate()
        .map(|(index, column)| ViewColumn {
            name: create
                .columns
                .get(index)
                .map_or_else(|| column.name.clone(), |name| name.folded().into_owned()),
            origin: column.name.clone(),
            ty: column.ty.clone(),
        });
    let columns: Vec<_> = columns.collect();
    temporary::check_distinct(columns.iter().map(|column| column.name.as_str()))?;
    // A struct's type could not be saved.
    let takes_structs = temporary && create.dialect == Dialect::Spark;
    if let Some(column) = columns.iter().find(|column| {
        !takes_structs && column.ty.element().unwrap_or(&column.ty).category() == 'P'
    }) {
        let message = format!("column \"{}\" has pseudo-type {}", column.name, column.ty);
        return Err(Error::new(SqlState::InvalidTableDefinition, message));
    }
    Ok(columns)
}

/// Other views may use the old columns, so a replacement can only add to them.
fn check_replaceable(old: &View, new: &View) -> Result<()> {
    let changed = old
        .columns
        .iter()
        .zip(&new.columns)
        .find(|(old, new)| old.name != new.name || old.ty != new.ty);
    let message = match changed {
        _ if new.columns.len() < old.columns.len() => "cannot drop columns from view".to_owned(),
        Some((old, new)) if old.name != new.name => {
            format!(
                "cannot change name of view column \"{}\" to \"{}\"",
                old.name, new.name
            )
        }
        Some((old, new)) => format!(
            "cannot change data type of view column \"{}\" from {} to {}",
            old.name, old.ty, new.ty
        ),
        None => return Ok(()),
    };
    Err(Error::new(SqlState::InvalidTableDefinition, message)
        .with_hint("Drop the view and create it again."))
}
