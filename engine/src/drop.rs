//! DROP TABLE and DROP VIEW, and the views that they take with them.

use elastigres_syntax::DropRelations;
use elastigres_types::{Error, Name, Result, SqlState};
use elastigres_writers::define;

use crate::connection::Connection;
use crate::scope::{Found, Identity, StoredView, dotted};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Table,
    View,
}

impl Kind {
    fn noun(self) -> &'static str {
        match self {
            Self::Table => "table",
            Self::View => "view",
        }
    }
}

impl Connection {
    /// Looks at every name before it drops any, because a cluster cannot undo.
    pub(crate) async fn drop_relations(&mut self, drop: &DropRelations, kind: Kind) -> Result<()> {
        let watch = self.session.interrupter.watch();
        let targets = watch.over(self.drop_targets(drop, kind)).await?;
        let identities = Vec::from_iter(targets.iter().filter_map(Found::identity));
        if identities.iter().any(|identity| identity.source.is_some()) {
            self.writable(&format!("DROP {}", kind.noun().to_uppercase()))?;
        }
        for view in watch
            .over(self.views_depending_on(identities, drop.cascade, kind))
            .await?
        {
            self.session
                .notice(format!("drop cascades to view {}", view.view.name));
            self.remove_view(&view).await?;
        }
        for found in targets {
            match found {
                Found::View(view) => self.remove_view(&view).await?,
                Found::TemporaryTable(name, _) => self.temporary.remove(&name),
                Found::Table(source, table) => {
                    define::drop_table(&source, &table).await?;
                    self.session.mark_written();
                }
                Found::System(_) => {}
            }
        }
        Ok(())
    }

    async fn drop_targets(&self, drop: &DropRelations, kind: Kind) -> Result<Vec<Found>> {
        let (scope, noun) = (self.scope(), kind.noun());
        self.catalog
            .sources()
            .iter()
            .for_each(|source| source.expire());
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
                    self.session.notice(format!("{message}, skipping"));
                    continue;
                }
                found => found?,
            };
            let actual = match found {
                Found::System(_) => return Err(system_relation(name)),
                Found::View(_) => Kind::View,
                Found::Table(..) | Found::TemporaryTable(..) => Kind::Table,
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
        &self,
        mut dropped: Vec<Identity>,
        cascade: bool,
        kind: Kind,
    ) -> Result<Vec<StoredView>> {
        let scope = self.scope();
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
}

pub(crate) fn system_relation(name: &[Name]) -> Error {
    Error::new(
        SqlState::InsufficientPrivilege,
        format!(
            "permission denied: \"{}\" is a system catalog",
            dotted(name)
        ),
    )
}
