//! Views: making them, reading them, and finding the ones that depend on a relation.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use datafusion::logical_expr::{Expr, LogicalPlanBuilder};
use elastigres_binder::Bound;
use elastigres_catalog::{PUBLIC_SCHEMA, View, ViewColumn};
use elastigres_syntax::{CreateView, Dialect, parse_query_as};
use elastigres_types::{Column, Error, Name, Relation, RelationRows, Result, SqlState};

use crate::connection::Connection;
use crate::imports::secret_url;
use crate::plan::Parameters;
use crate::scope::{Found, Identity, Scope, StoredView, dotted};
use crate::temporary::{self, already_exists};

const MAX_NESTING: usize = 50;

impl<'a> Scope<'a> {
    /// The view's columns are those it was made with, even if `*` has gained fields since.
    pub(crate) async fn open_view(&self, stored: &StoredView) -> Result<Relation> {
        let name = &stored.view.name;
        let in_view = |error: Error| match error.detail() {
            Some(_) => error.without_position(),
            None => error
                .without_position()
                .with_detail(format!("In the query of view \"{name}\".")),
        };
        let query = self
            .inside(stored)?
            .bind_view(&stored.view)
            .await
            .map_err(in_view)?;

        let mut unused: Vec<_> = query
            .columns
            .iter()
            .zip(query.plan.schema().columns())
            .collect();
        let (mut columns, mut fields) = (Vec::new(), Vec::new());
        for column in &stored.view.columns {
            let Some(index) = unused
                .iter()
                .position(|(output, _)| output.name == column.origin)
            else {
                let message = format!(
                    "column \"{}\" of view \"{name}\" no longer exists",
                    column.name
                );
                return Err(Error::new(SqlState::UndefinedColumn, message)
                    .with_hint("Drop the view and create it again."));
            };
            let (output, field) = unused.remove(index);
            columns.push(Column::new(&column.name, output.ty.clone()));
            fields.push(Expr::Column(field));
        }
        Ok(Relation {
            columns,
            rows: RelationRows::Plan(
                LogicalPlanBuilder::from(query.plan)
                    .project(fields)?
                    .build()?,
            ),
        })
    }

    /// The scope of a view's own query.
    fn inside(&self, stored: &StoredView) -> Result<Scope<'a>> {
        let name = &stored.view.name;
        if self.within.contains(&stored.identity()) {
            let message = format!("infinite recursion detected in view \"{name}\"");
            return Err(Error::new(SqlState::InvalidObjectDefinition, message));
        }
        if self.within.len() == MAX_NESTING {
            let message = format!("views are nested more than {MAX_NESTING} deep at \"{name}\"");
            return Err(Error::new(SqlState::StatementTooComplex, message));
        }
        let path = stored
            .view
            .database
            .iter()
            .cloned()
            .chain([PUBLIC_SCHEMA.to_owned()])
            .collect();
        let mut scope = Scope::new(self.connection, Arc::clone(&stored.source), path);
        scope.temporary_names = Some(stored.temporary_names.clone());
        scope.within = [self.within.clone(), vec![stored.identity()]].concat();
        Ok(scope)
    }

    async fn bind_view(&self, view: &View) -> Result<Bound> {
        self.bind(
            &*parse_query_as(&view.sql, Dialect::named(&view.dialect))?,
            &Parameters::none(),
            &[],
        )
        .await
    }

    /// The views whose own query names this relation: temporary ones, and those saved beside it.
    pub(crate) async fn dependents(&self, relation: &Identity) -> Result<Vec<StoredView>> {
        let mut views: Vec<_> = self.connection.temporary.views().collect();
        if let Some(source) = relation
            .source
            .as_ref()
            .and_then(|name| self.connection.catalog.source(&Name::exact(name)))
        {
            let saved = source.views().await?.into_iter();
            views.extend(saved.map(|view| StoredView::saved(view, Arc::clone(source))));
        }
        // However a query spells the name, it holds this much of it.
        let words = relation
            .name
            .split(|character: char| !character.is_alphanumeric());
        let telltale = words
            .rev()
            .find(|word| !word.is_empty())
            .unwrap_or_default()
            .to_lowercase();
        let mut dependents = Vec::new();
        for view in views
            .into_iter()
            .filter(|stored| stored.view.sql.to_lowercase().contains(&telltale))
        {
            let scope = self.inside(&view)?;
            // A view that no longer works holds nothing back.
            if scope.bind_view(&view.view).await.is_ok() && scope.used().contains(relation) {
                dependents.push(view);
            }
        }
        Ok(dependents)
    }
}

impl Connection {
    pub(crate) async fn create_view(&mut self, create: &CreateView) -> Result<()> {
        let scope = self.scope();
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
            self.writable("CREATE VIEW")?;
            if scope.reads_secret_url.load(Ordering::Relaxed) {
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
                self.session
                    .notice(format!("view \"{}\" will be a temporary view", view.name));
            }
            self.temporary.put_view(stored);
            return Ok(());
        }
        if replaces {
            stored.source.replace_view(view).await?;
        } else if !stored.source.create_view(view).await? {
            return Err(already_exists(&view.name));
        }
        self.session.mark_written();
        Ok(())
    }

    pub(crate) async fn remove_view(&mut self, stored: &StoredView) -> Result<()> {
        if stored.temporary {
            self.temporary.remove(&stored.view.name);
        } else if stored.source.remove_view(&stored.view.name).await? {
            self.session.mark_written();
        }
        Ok(())
    }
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
