//! Gives each statement that takes no parameters and gives no rows to its handler.

use elastigres_syntax::Command;
use elastigres_types::Result;

use super::drop::{RelationKind, drop_relations};
use super::{imports, settings, sources, tables, views};
use crate::context::StatementContext;
use crate::output::CommandTag;
use crate::session::Objects;

/// A handler that changes a cluster in several steps watches for interruptions itself, so that it
/// is not dropped between them.
pub(super) async fn run(
    command: &Command,
    context: &StatementContext<'_>,
    objects: &mut Objects,
) -> Result<CommandTag> {
    let watch = &context.watch;
    let (outcome, words) = match command {
        Command::Set {
            name,
            values,
            local,
        } => (settings::set(name, values, *local, context), "SET"),
        Command::SetTransaction(modes) => {
            settings::set_transaction(*modes, context);
            (Ok(()), "SET")
        }
        Command::SetSessionCharacteristics(modes) => {
            context
                .session
                .settings()
                .set_default_transaction_modes(*modes);
            (Ok(()), "SET")
        }
        Command::Reset(target) => (settings::reset(target, context), "RESET"),
        Command::Use(name) => (
            watch.over(settings::use_namespace(name, context)).await,
            "USE",
        ),

        Command::CreateView(view) => (views::create(view, context, objects).await, "CREATE VIEW"),
        Command::CacheView(name) => (
            watch.over(views::cache(name, context, objects)).await,
            "CACHE TABLE",
        ),
        Command::DropView(views) => (
            drop_relations(views, RelationKind::View, context, objects).await,
            "DROP VIEW",
        ),
        Command::CreateDatabase(database) => (
            tables::create_database(database, context).await,
            "CREATE DATABASE",
        ),
        Command::AddColumns(add) => (tables::add_columns(add, context).await, "ALTER TABLE"),
        Command::DropTable(tables) => (
            drop_relations(tables, RelationKind::Table, context, objects).await,
            "DROP TABLE",
        ),
        Command::Truncate(names) => (
            tables::truncate(names, context, objects).await,
            "TRUNCATE TABLE",
        ),

        Command::RefreshDatasource(name) => (sources::refresh(name, context), "REFRESH DATASOURCE"),
        Command::CreateDatasource {
            name,
            if_not_exists,
            options,
        } => (
            sources::create(name, *if_not_exists, &options.0, context, objects),
            "CREATE DATASOURCE",
        ),
        Command::DropDatasource { name, if_exists } => (
            sources::remove(name, *if_exists, context, objects),
            "DROP DATASOURCE",
        ),

        Command::CreateImport(import) => (
            watch.over(imports::create(import, context)).await,
            "CREATE IMPORT",
        ),
        Command::RunImport { name, full } => {
            let rows = imports::run(name, *full, context).await?;
            return Ok(CommandTag::counted("RUN IMPORT", rows));
        }
        Command::DropImport { name, if_exists } => (
            watch.over(imports::remove(name, *if_exists, context)).await,
            "DROP IMPORT",
        ),
    };
    outcome.map(|()| CommandTag::new(words))
}
