//! What the name of a table that is to be changed refers to.

use std::sync::Arc;

use elastigres_algolia::Algolia;
use elastigres_catalog::Address;
use elastigres_types::{Error, Name, Result, SqlState};

use crate::context::{Found, IMPORTS_SCHEMA, StatementContext, is_local_schema, system_relation};
use crate::session::External;

/// The source and the rest of the name, if that is a table of Algolia's.
pub(crate) fn algolia_target<'a>(
    context: &'a StatementContext<'_>,
    name: &'a [Name],
) -> Option<(&'a Arc<Algolia>, &'a [Name])> {
    let (source, index) = name.split_first().filter(|(_, index)| !index.is_empty())?;
    match context.objects.external(source)? {
        External::Algolia(algolia) => Some((algolia, index)),
        External::Database(_) => None,
    }
}

/// A name to write to, as the catalog reads it.
pub(crate) fn cluster_name(context: &StatementContext<'_>, name: &[Name]) -> Result<Vec<Name>> {
    let name = context.scope().without_database(name);
    match name.as_slice() {
        [schema, _] if is_local_schema(&schema.folded()) || schema.folded() == IMPORTS_SCHEMA => {
            Err(system_relation(&name))
        }
        [source, _, ..] if context.objects.external(source).is_some() => {
            let hint = "PostgreSQL and MySQL sources can only be read, \
                        and Algolia takes only INSERT and DELETE.";
            Err(
                Error::unsupported(format!("this change to data source \"{source}\""))
                    .with_hint(hint),
            )
        }
        _ => Ok(name),
    }
}

/// The name of a table that `action` needs to be in a cluster. An existing table is the one that
/// a query would find under the same name.
pub(crate) async fn cluster_table(
    context: &StatementContext<'_>,
    name: &[Name],
    action: &str,
) -> Result<Vec<Name>> {
    let scope = context.scope();
    match (scope.find_local(name), name, scope.path.len()) {
        (Some(Found::System(_)), ..) => Err(system_relation(name)),
        (Some(_), ..) => Err(
            Error::unsupported(format!("{action} on this temporary relation"))
                .with_hint("Make a new temporary table from a query on it, and use that."),
        ),
        (None, [only], 2..) => match context.watch.over(scope.find_on_path(only)).await {
            Err(error) if error.state() == SqlState::UndefinedTable => cluster_name(context, name),
            found => Ok(found?.0),
        },
        (None, ..) => cluster_name(context, name),
    }
}

/// A saved view and an index cannot share a name, and a view cannot be written to.
pub(crate) async fn refuse_view(address: &Address, state: SqlState) -> Result<()> {
    if address.mapping_type.is_some()
        || address
            .source
            .view(&address.index.folded())
            .await?
            .is_none()
    {
        return Ok(());
    }
    Err(Error::new(
        state,
        format!("\"{}\" already exists as a view", address.index),
    )
    .with_hint("Name a table, or drop the view first."))
}
