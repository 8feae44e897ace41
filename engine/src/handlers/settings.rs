//! SET, RESET and USE.

use elastigres_settings::join_values;
use elastigres_syntax::{Target, TransactionModes};
use elastigres_types::{Error, Name, Result, SqlState};

use crate::context::StatementContext;
use crate::session::Span;

pub(super) fn set(
    name: &str,
    values: &[String],
    local: bool,
    context: &StatementContext<'_>,
) -> Result<()> {
    let span = if local {
        warn_outside_block("SET LOCAL", context);
        Span::Transaction
    } else {
        Span::Session
    };
    context
        .session
        .settings()
        .set(name, join_values(name, values)?.as_deref(), span)
}

pub(super) fn set_transaction(modes: TransactionModes, context: &StatementContext<'_>) {
    warn_outside_block("SET TRANSACTION", context);
    context.session.settings().set_transaction_modes(modes);
}

pub(super) fn reset(target: &Target, context: &StatementContext<'_>) -> Result<()> {
    let mut settings = context.session.settings();
    match target {
        Target::All => settings.reset_all(),
        Target::Named(name) => settings.set(name, None, Span::Session)?,
    }
    Ok(())
}

pub(super) async fn use_namespace(name: &[Name], context: &StatementContext<'_>) -> Result<()> {
    let namespace = context
        .catalog()
        .namespace(&context.values.namespace.source, name)
        .await?;
    context.session.settings().use_namespace(&namespace)
}

/// Such a change would end with its own statement.
fn warn_outside_block(command: &str, context: &StatementContext<'_>) {
    if !context.in_block() {
        context.session.warn(outside_block(command));
    }
}

pub(crate) fn outside_block(command: &str) -> Error {
    let message = format!("{command} can only be used in transaction blocks");
    Error::new(SqlState::NoActiveSqlTransaction, message)
}
