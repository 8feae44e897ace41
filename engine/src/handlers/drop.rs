//! DROP TABLE and DROP VIEW, and the views that they take with them.

use elastigres_syntax::DropRelations;
use elastigres_types::{Error, Result, SqlState};
use elastigres_writers::define;

use super::views;
use crate::context::{Found, StatementContext, dotted, system_relation};
use crate::session::{Identity, Objects, StoredView};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum RelationKind {
    Table,
    View,
}

impl RelationKind {
    fn noun(self) -> &'static str {
        match self {
            Self::Table => "table",
            Self::View => "view",
        }
    }
}

/// Looks at every name before it drops any, because a cluster cannot undo.
pub(super) async fn drop_relations(
    drop: &DropRelations,
    kind: RelationKind,
    context: &StatementContext<'_>,
    objects: &mut Objects,
) -> Result<()> {
    let command = format!("DROP {}", kind.noun().to_uppercase());
    context.check_writable_transaction(&command)?;
    let watch = &context.watch;
    let targets = watch.over(drop_targets(drop, kind, context)).await?;
    let identities = Vec::from_iter(targets.iter().filter_map(Found::identity));
    if identities.iter().any(|identity| identity.source.is_some()) {
        context.check_writable(&command)?;
    }
    for view in watch
        .over(views_depending_on(identities, drop.cascade, kind, context))
        .await?
    {
        context
            .session
            .notice(format!("drop cascades to view {}", view.view.name));
        views::remove(&view, context, objects).await?;
    }
    for found in targets {
        match found {
            Found::View(view) => views::remove(&view, context, objects).await?,
            Found::TemporaryTable(table) => objects.temporary.remove(&table.name),
            Found::Table(source, table) => {
                define::drop_table(&source, &table).await?;
                context.session.mark_written();
            }
            Found::System(_) => {}
        }
    }
    Ok(())
}

async fn drop_targets(
    drop: &DropRelations,
    kind: RelationKind,
    context: &StatementContext<'_>,
) -> Result<Vec<Found>> {
    let (scope, noun) = (context.scope(), kind.noun());
    context.objects.expire_tables();
    let mut targets = Vec::new();
    for name in &drop.names {
        let shown = dotted(name);
        let found = match scope.find(name).await {
            Err(error) if error.state() == SqlState::UndefinedTable => {
                let message = format!("{noun} \"{shown}\" does not exist");
                if !drop.if_exists {
                    return Err(Error::new(SqlState::UndefinedTable, message)
                        .with_hint(error.hint().unwrap_or("Check the name.")));
                }
                context.session.notice(format!("{message}, skipping"));
                continue;
            }
            found => found?,
        };
        let actual = match found {
            Found::System(_) => return Err(system_relation(name)),
            Found::View(_) => RelationKind::View,
            Found::Table(..) | Found::TemporaryTable(..) => RelationKind::Table,
        };
        if actual != kind {
            let hint = format!(
                "Use DROP {} to remove a {}.",
                actual.noun().to_uppercase(),
                actual.noun()
            );
            return Err(Error::new(
                SqlState::WrongObjectType,
                format!("\"{shown}\" is not a {noun}"),
            )
            .with_hint(hint));
        }
        if let Found::Table(source, table) = &found {
            define::check_droppable(source, table).await?;
        }
        if !targets
            .iter()
            .any(|earlier: &Found| earlier.identity() == found.identity())
        {
            targets.push(found);
        }
    }
    Ok(targets)
}

/// The other views that would stop working, or without `cascade` an error if there are any.
async fn views_depending_on(
    mut dropped: Vec<Identity>,
    cascade: bool,
    kind: RelationKind,
    context: &StatementContext<'_>,
) -> Result<Vec<StoredView>> {
    let scope = context.scope();
    let mut views = Vec::new();
    let mut next = 0;
    while let Some(relation) = dropped.get(next).cloned() {
        next += 1;
        for view in scope.dependents(&relation).await? {
            if dropped.contains(&view.identity()) {
                continue;
            }
            if !cascade {
                let what = format!("{} {}", kind.noun(), relation.name);
                let message = format!("cannot drop {what} because other objects depend on it");
                return Err(Error::new(SqlState::DependentObjectsStillExist, message)
                    .with_detail(format!("view {} depends on {what}", view.view.name))
                    .with_hint("Use DROP ... CASCADE to drop the dependent objects too."));
            }
            dropped.push(view.identity());
            views.push(view);
        }
    }
    Ok(views)
}
