//! Chooses the target of a statement. Describe, EXPLAIN and a run all choose here.

use std::sync::Arc;

use elastigres_catalog::Address;
use elastigres_syntax::{Change, CopyIn, Insert, Write};
use elastigres_types::copy::CopyFormat;
use elastigres_types::{Error, Name, Result, SqlState, Type};
use elastigres_writers::write::known_targets;
use sqlparser::ast::SetExpr;

use super::algolia::AlgoliaTarget;
use super::by_name::{LateBinding, may_create};
use super::missing::MissingIndex;
use super::routed::{RoutedTarget, is_routed};
use super::{
    IndexTarget, TemporaryTarget, WriteTarget, algolia_target, cluster_name, cluster_table,
};
use crate::context::{Found, Parameters, Purpose, dotted, system_relation};
use crate::write::{Verb, WriteContext};

pub(in crate::write) async fn for_insert(
    statement: &Arc<Write<Insert>>,
    parameters: &Parameters,
    purpose: Purpose,
    context: &WriteContext<'_>,
) -> Result<Box<dyn WriteTarget>> {
    // An import is kept in a cluster, and writes to that whichever session runs it.
    let name = if context.import.is_some() {
        cluster_name(context.statement, &statement.table)?
    } else {
        if let Some(temporary) = temporary_for_insert(&statement.table, context)? {
            return Ok(Box::new(temporary));
        }
        check_permission(Verb::Insert, purpose, context)?;
        if let Some((algolia, index)) = algolia_target(context.statement, &statement.table) {
            return Ok(Box::new(AlgoliaTarget::for_insert(
                algolia, index, statement,
            )?));
        }
        cluster_table(context.statement, &statement.table, Verb::Insert.name()).await?
    };
    let address = locate(&name, context).await?;
    let found = if is_routed(&address) {
        None
    } else {
        Some(IndexTarget::at(&address, context).await)
    };
    let late = Some(LateBinding {
        statement: Arc::clone(statement),
        parameters: parameters.clone(),
    });
    let has_values = matches!(*statement.action.query.body, SetExpr::Values(_));
    Ok(match found {
        Some(Ok(index)) if index.table.has_columns() => Box::new(index),
        Some(Err(error)) if error.state() != SqlState::UndefinedTable => return Err(error),
        _ if !statement.returning.is_empty() => return Err(nothing_to_return(&address)),
        // With VALUES, a misspelt name is likelier than a wish for a new table. The table may
        // still be made before a statement that is only described now runs.
        Some(Err(error))
            if purpose != Purpose::Describe && (has_values || !may_create(&address, context)) =>
        {
            return Err(error);
        }
        Some(_) => Box::new(MissingIndex { address, late }),
        None => Box::new(RoutedTarget { address, late }),
    })
}

pub(in crate::write) async fn for_change(
    statement: &Write<Change>,
    verb: Verb,
    purpose: Purpose,
    context: &WriteContext<'_>,
) -> Result<Box<dyn WriteTarget>> {
    if let Some(Found::TemporaryTable(table)) = context.scope().find_local(&statement.table) {
        return Ok(Box::new(TemporaryTarget::for_change(table)));
    }
    check_permission(verb, purpose, context)?;
    if let Some((algolia, index)) = algolia_target(context.statement, &statement.table) {
        return Ok(Box::new(
            AlgoliaTarget::for_change(algolia, index, statement).await?,
        ));
    }
    let name = cluster_table(context.statement, &statement.table, verb.name()).await?;
    Ok(Box::new(IndexTarget::named(&name, context).await?))
}

/// The target of a COPY FROM.
pub(crate) struct CopyTarget {
    pub(crate) target: Box<dyn WriteTarget>,
    /// The types that the fields of the data are read as.
    pub(crate) fields: Vec<Type>,
}

impl CopyTarget {
    pub(crate) async fn choose(copy: &CopyIn, context: &WriteContext<'_>) -> Result<Self> {
        if let Some(temporary) = temporary_for_insert(&copy.table, context)? {
            return Ok(Self {
                fields: temporary.table.types(&copy.columns)?,
                target: Box::new(temporary),
            });
        }
        check_permission(Verb::Copy, Purpose::Run, context)?;
        let name = cluster_table(context.statement, &copy.table, Verb::Copy.name()).await?;
        let address = locate(&name, context).await?;
        let index = IndexTarget::at(&address, context).await?;
        let mut fields = known_targets(&index.table, &copy.columns)?;
        if fields.is_empty() {
            let table = &index.table.name;
            let message = format!(
                "the columns of \"{table}\" have no declared order, so COPY needs their names"
            );
            return Err(Error::new(SqlState::SyntaxError, message)
                .with_hint("Give a column list, as in COPY t (a, b) FROM STDIN."));
        }
        // The writer parses text itself, so that a bad value refuses only its row.
        if copy.format != CopyFormat::Binary {
            fields.fill(Type::Text);
        }
        let target: Box<dyn WriteTarget> = if index.table.has_columns() {
            Box::new(index)
        } else {
            Box::new(MissingIndex {
                address,
                late: None,
            })
        };
        Ok(Self { target, fields })
    }
}

/// `None` if the name is not that of a temporary or system relation.
fn temporary_for_insert(
    name: &[Name],
    context: &WriteContext<'_>,
) -> Result<Option<TemporaryTarget>> {
    match context.scope().find_local(name) {
        Some(Found::TemporaryTable(table)) => Ok(Some(TemporaryTarget::for_insert(table))),
        Some(Found::View(_)) => {
            let message = format!("cannot insert into view \"{}\"", dotted(name));
            Err(Error::new(SqlState::WrongObjectType, message))
        }
        Some(Found::System(_)) => Err(system_relation(name)),
        Some(Found::Table(..)) | None => Ok(None),
    }
}

/// As in PostgreSQL, a read-only transaction can prepare and explain a write.
fn check_permission(verb: Verb, purpose: Purpose, context: &WriteContext<'_>) -> Result<()> {
    match purpose {
        Purpose::Run => context.statement.check_writable(verb.name()),
        Purpose::Describe | Purpose::Explain => Ok(()),
    }
}

pub(super) async fn locate(name: &[Name], context: &WriteContext<'_>) -> Result<Address> {
    context
        .statement
        .catalog()
        .locate(&context.namespace().await?, name)
}

fn nothing_to_return(address: &Address) -> Error {
    let message = format!(
        "RETURNING needs an existing table, and \"{}\" is none",
        address.index
    );
    Error::new(SqlState::UndefinedTable, message)
        .with_hint("Create the table first, or leave RETURNING out.")
}
