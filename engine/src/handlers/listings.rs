//! The statements that list things: SHOW for settings, and XSQL's SHOW and DESCRIBE.

use elastigres_binder::Resolver;
use elastigres_catalog::{Namespace, PUBLIC_SCHEMA, Source, TableKind, system};
use elastigres_settings::cluster::SHOW_HIDDEN;
use elastigres_syntax::{List, Target};
use elastigres_types::{Column, Name, Result, Type, Value};

use super::read::ReadPlan;
use crate::context::StatementContext;

type ListedRows = Vec<Vec<Value>>;

const DATABASE_COLUMNS: [&str; 3] = ["databaseName", "dataSourceName", "dataSourceType"];

pub(super) fn show(target: &Target, context: &StatementContext<'_>) -> Result<ReadPlan> {
    let values = context.values.in_force();
    let Target::Named(name) = target else {
        let rows = values
            .list()
            .into_iter()
            .map(|it| vec![it.name.into(), it.value.into(), it.description.into()]);
        return listing(texts(&["name", "setting", "description"]), rows.collect());
    };
    let (name, value) = values.show(name)?;
    listing(texts(&[&name]), vec![vec![value.into()]])
}

pub(super) async fn list(list: &List, context: &StatementContext<'_>) -> Result<ReadPlan> {
    let catalog = context.catalog();
    let current = context.values.namespace.clone();
    let (columns, mut rows, pattern) = match list {
        List::Datasources { pattern } => {
            let rows = catalog
                .sources()
                .iter()
                .map(|source| source.name())
                .chain(
                    context
                        .objects
                        .externals
                        .iter()
                        .map(|database| database.name()),
                )
                .map(|name| vec![name.into()]);
            (texts(&["dataSourceName"]), rows.collect(), pattern)
        }
        List::Databases {
            source: Some(name),
            pattern,
        } if let Some(database) = context.objects.external(name) => {
            let mut schemas: Vec<_> = database
                .tables()
                .await?
                .into_iter()
                .map(|(schema, _)| schema)
                .collect();
            schemas.dedup();
            let rows = schemas.into_iter().map(|schema| {
                vec![
                    schema.into(),
                    database.name().into(),
                    database.type_name().into(),
                ]
            });
            (texts(&DATABASE_COLUMNS), rows.collect(), pattern)
        }
        List::Databases { source, pattern } => {
            let source = source
                .as_ref()
                .map_or(Ok(&current.source), |name| catalog.require_source(name))?;
            let indices = listed(context, source)
                .await?
                .filter(|(_, kind)| *kind == TableKind::Index);
            let rows = indices
                .map(|(name, _)| vec![name.into(), source.name().into(), "elasticsearch".into()]);
            (texts(&DATABASE_COLUMNS), rows.collect(), pattern)
        }
        List::Tables { database, pattern } => {
            let mut columns = texts(&["tableName", "database", "dataSourceName"]);
            columns.push(Column::new("isTemporary", Type::Bool));
            let rows = if database.is_empty() {
                let temporary = context.objects.temporary.names().map(|name| {
                    vec![
                        name.into(),
                        system::PG_TEMP.into(),
                        Value::Null,
                        true.into(),
                    ]
                });
                tables(context, &current)
                    .await?
                    .into_iter()
                    .chain(temporary)
                    .collect()
            } else if let Some(source) = context.objects.external(&database[0]) {
                let is_wanted = |(schema, _): &(String, String)| {
                    database
                        .get(1)
                        .is_none_or(|wanted| wanted.find([&**schema]).is_some())
                };
                let tables = source.tables().await?.into_iter().filter(is_wanted);
                tables
                    .map(|(schema, name)| {
                        vec![
                            name.into(),
                            schema.into(),
                            source.name().into(),
                            false.into(),
                        ]
                    })
                    .collect()
            } else {
                tables(
                    context,
                    &catalog.namespace(&current.source, database).await?,
                )
                .await?
            };
            (columns, rows, pattern)
        }
        List::Columns { table, extended } => (
            texts(&["col_name", "data_type", "comment"]),
            column_rows(context, table, *extended).await?,
            &None,
        ),
    };
    if let Some(pattern) = pattern {
        rows.retain(|row: &Vec<Value>| row[0].as_str().is_some_and(|name| matches(pattern, name)));
    }
    listing(columns, rows)
}

async fn listed(
    context: &StatementContext<'_>,
    source: &Source,
) -> Result<impl Iterator<Item = (String, TableKind)> + use<>> {
    let show_hidden = context
        .values
        .settings
        .over(source.settings())
        .value(&SHOW_HIDDEN);
    let shown = source
        .listing()
        .await?
        .into_iter()
        .filter(move |entry| show_hidden || !entry.hidden);
    Ok(shown.map(|entry| (entry.name, entry.kind)))
}

async fn tables(
    context: &StatementContext<'_>,
    Namespace { source, database }: &Namespace,
) -> Result<ListedRows> {
    let names = match database {
        Some(index) => {
            source.expire();
            source.database(&Name::exact(index)).await?.1
        }
        None => {
            let (tables, views) = futures::try_join!(listed(context, source), source.views())?;
            tables
                .map(|(name, _)| name)
                .chain(views.into_iter().map(|view| view.name))
                .collect()
        }
    };
    let database = database.as_deref().unwrap_or(PUBLIC_SCHEMA);
    Ok(names
        .into_iter()
        .map(|name| {
            vec![
                name.into(),
                database.into(),
                source.name().into(),
                false.into(),
            ]
        })
        .collect())
}

/// `extended` adds the columns that `*` leaves out.
async fn column_rows(
    context: &StatementContext<'_>,
    name: &[Name],
    extended: bool,
) -> Result<ListedRows> {
    context.objects.expire_tables();
    let columns = context.scope().relation(name).await?.columns.into_iter();
    let shown = columns.filter(|column| extended || !column.hidden);
    Ok(shown
        .map(|column| {
            vec![
                column.name.into(),
                column.ty.to_string().into(),
                Value::Null,
            ]
        })
        .collect())
}

fn texts(names: &[&str]) -> Vec<Column> {
    names
        .iter()
        .map(|name| Column::new(*name, Type::Text))
        .collect()
}

fn listing(columns: Vec<Column>, rows: ListedRows) -> Result<ReadPlan> {
    let batch = system::batch(&columns, rows)?;
    Ok(ReadPlan::Listing(columns.into(), batch))
}

/// `*` or `%` stands for any text and `|` separates alternatives. Case is ignored.
fn matches(pattern: &str, name: &str) -> bool {
    let name = name.to_lowercase();
    pattern.to_lowercase().split('|').any(|alternative| {
        let mut pieces = alternative.trim().split(['*', '%']);
        let Some(rest) = pieces.next().and_then(|first| name.strip_prefix(first)) else {
            return false;
        };
        let Some(last) = pieces.next_back() else {
            return rest.is_empty();
        };
        pieces
            .try_fold(rest, |rest, piece| Some(rest.split_once(piece)?.1))
            .is_some_and(|rest| rest.ends_with(last))
    })
}

#[cfg(test)]
mod tests {
    use super::matches;

    #[test]
    fn patterns_are_sparks_and_likes() {
        for pattern in ["logs-2024", "LOGS*", "%2024", "x|l*s*4", "*"] {
            assert!(matches(pattern, "logs-2024"), "{pattern}");
        }
        for pattern in ["logs", "logs_2024", "*2025", "logs-2024*4", ""] {
            assert!(!matches(pattern, "logs-2024"), "{pattern}");
        }
    }
}
