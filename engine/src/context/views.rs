//! Reads views, and finds the ones that depend on a relation.

use std::sync::Arc;

use datafusion::logical_expr::{Expr, LogicalPlanBuilder};
use elastigres_binder::Bound;
use elastigres_catalog::View;
use elastigres_syntax::{Dialect, parse_query_as};
use elastigres_types::{Column, Error, Name, Relation, RelationRows, Result, SqlState};

use super::{Parameters, Scope};
use crate::session::{Identity, StoredView};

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
        let mut scope =
            Scope::of_saved(self.context, &stored.source, stored.view.database.as_ref());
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
        let mut views: Vec<_> = self.context.objects.temporary.views().collect();
        if let Some(source) = relation
            .source
            .as_ref()
            .and_then(|name| self.context.catalog().source(&Name::exact(name)))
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
