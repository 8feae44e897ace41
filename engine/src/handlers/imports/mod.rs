//! CREATE IMPORT and DROP IMPORT, and where an import is kept.

mod run;

use std::sync::Arc;

use elastigres_binder::bind_insert;
use elastigres_catalog::Source;
use elastigres_catalog::store::Expect;
use elastigres_checkpoints::saved_import::{Import, is_running};
use elastigres_settings::Settings;
use elastigres_syntax::{CreateImport, Dialect, Insert, Statement, Write};
use elastigres_types::{Error, Result, SqlState, Type, Value, Zone};

pub(super) use self::run::run;
use crate::context::{Parameters, StatementContext};
use crate::write::{algolia_target, cluster_name};

/// The first `{lastRun}`: 1900-01-01 in UTC.
const BEFORE_ANY_RUN: i64 = -2_208_988_800_000_000;

pub(super) async fn create(create: &CreateImport, context: &StatementContext<'_>) -> Result<()> {
    context.check_writable("CREATE IMPORT")?;
    refuse_secrets(&create.sql)?;
    if !create.insert.returning.is_empty() {
        return Err(Error::unsupported("RETURNING in an import").with_hint("Leave it out."));
    }
    let namespace = context.scope().creation_namespace().await?;
    let mut import = Import::default();
    (import.name, import.sql, import.time_zone) = (
        create.name.clone(),
        create.sql.clone(),
        context.zone().name().to_owned(),
    );
    (import.source, import.database) = (
        namespace.source.name().to_owned(),
        namespace.database.clone(),
    );
    import.dialect = create.dialect.name().to_owned();
    for (name, value) in &create.options {
        if name == "overlap" {
            import.overlap_micros = overlap(value)?;
        } else {
            Settings::default().set(name, value)?;
            import.settings.insert(name.clone(), value.clone());
        }
    }
    if algolia_target(context, &create.insert.table).is_some() {
        return Err(Error::unsupported("a saved import into Algolia")
            .with_hint("Run it as a job file, which keeps its state in Algolia."));
    }
    let target = context
        .catalog()
        .locate(&namespace, &cluster_name(context, &create.insert.table)?)?
        .source;
    check_sources(context, &import, &target).await?;

    let saved = match Import::load_idle(&target, &import.name).await? {
        None => target.save(&import.name, &import, Expect::Absent).await?,
        Some((old, revision)) if create.or_replace => {
            (import.last_run, import.unfinished) = (old.last_run, old.unfinished);
            target
                .save(&import.name, &import, Expect::Unchanged(revision))
                .await?
        }
        Some(_) => false,
    };
    let taken = format!("import \"{}\" already exists", import.name);
    match (saved, create.if_not_exists) {
        (true, _) => context.session.mark_written(),
        (false, true) => context.session.notice(format!("{taken}, skipping")),
        (false, false) => {
            return Err(Error::new(SqlState::DuplicateObject, taken)
                .with_hint("CREATE OR REPLACE IMPORT changes it and keeps its state."));
        }
    }
    Ok(())
}

/// The rows that it loaded and its run log stay.
pub(super) async fn remove(
    name: &str,
    if_exists: bool,
    context: &StatementContext<'_>,
) -> Result<()> {
    context.check_writable("DROP IMPORT")?;
    match find_import(context, name).await {
        Ok((source, (_, revision))) if source.remove::<Import>(name, revision).await? => {
            context.session.mark_written()
        }
        Ok(_) => return Err(is_running(name)),
        Err(error) if if_exists && error.state() == SqlState::UndefinedObject => context
            .session
            .notice(format!("{}, skipping", error.message())),
        Err(error) => return Err(error),
    }
    Ok(())
}

/// An import is kept in the cluster that it writes to. The current source is tried first.
async fn find_import(
    context: &StatementContext<'_>,
    name: &str,
) -> Result<(Arc<Source>, (Import, elastigres_cluster::Revision))> {
    let current = Arc::clone(&context.values.namespace.source);
    let others = context
        .catalog()
        .sources()
        .iter()
        .filter(|source| source.name() != current.name());
    for source in [&current].into_iter().chain(others) {
        if let Some(found) = Import::load_idle(source, name).await? {
            return Ok((Arc::clone(source), found));
        }
    }
    Err(Error::new(
        SqlState::UndefinedObject,
        format!("import \"{name}\" does not exist"),
    )
    .with_hint("elastigres.imports lists the imports."))
}

/// Binds the import's query, and warns of whatever another connection will not find.
async fn check_sources(
    context: &StatementContext<'_>,
    import: &Import,
    target: &Source,
) -> Result<()> {
    let insert = insert_of(import, BEFORE_ANY_RUN, BEFORE_ANY_RUN)?;
    let scope = context.scope();
    let values = scope.binder_context(&Parameters::none());
    match scope
        .with_current_columns(|| bind_insert(&insert, None, &scope, &values))
        .await
    {
        // The files may arrive later, and literals may need the target's types.
        Err(error)
            if matches!(
                error.state(),
                SqlState::UndefinedFile | SqlState::InvalidTextRepresentation
            ) =>
        {
            context.session.notice(error.message().to_owned())
        }
        bound => drop(bound.map_err(Error::without_position)?),
    }
    let used = scope.used();
    let mut sources: Vec<_> = used
        .iter()
        .filter_map(|used| used.source.as_deref())
        .chain([target.name()])
        .filter(|name| !context.shared.is_configured(name))
        .collect();
    sources.dedup();
    for name in sources {
        context.session.notice(format!(
            "data source \"{name}\" is temporary: to run the import from another connection, \
             create it there too, or configure it"
        ));
    }
    for name in used
        .iter()
        .filter(|used| used.source.is_none())
        .map(|used| &used.name)
    {
        context.session.notice(format!(
            "\"{name}\" is temporary: another connection must create it to run the import"
        ));
    }
    Ok(())
}

/// The import's statement for a window of time, whose ends are written with their zone offset.
fn insert_of(import: &Import, last_run: i64, this_run: i64) -> Result<Arc<Write<Insert>>> {
    let zone = Zone::parse(&import.time_zone)?;
    let text = |micros| Value::Timestamptz(micros).to_text(&Type::Timestamptz, &zone);
    let sql = import
        .sql
        .replace("{lastRun}", &text(last_run))
        .replace("{thisRun}", &text(this_run));
    match elastigres_syntax::parse_as(&sql, Dialect::named(&import.dialect))
        .map_err(Error::without_position)?
        .pop()
    {
        Some(Statement::Insert(insert)) => Ok(insert),
        _ => Err(Error::new(
            SqlState::DataCorrupted,
            format!("import \"{}\" holds no INSERT", import.name),
        )
        .with_hint("Create it again.")),
    }
}

fn overlap(text: &str) -> Result<i64> {
    match Value::parse(text, &Type::Interval, &Zone::utc()) {
        Ok(Value::Interval(span))
            if span.months == 0
                && (0..=36_500).contains(&span.days)
                && (0..1 << 60).contains(&span.micros) =>
        {
            Ok(i64::from(span.days) * 86_400_000_000 + span.micros)
        }
        _ => Err(Error::new(
            SqlState::InvalidParameterValue,
            format!("invalid overlap: \"{text}\""),
        )
        .with_hint("Give a time such as '5 minutes'.")),
    }
}

/// A URL's login or query may be a secret, and the statement is about to be saved.
fn refuse_secrets(sql: &str) -> Result<()> {
    let urls = sql
        .split("://")
        .skip(1)
        .map(|rest| rest.split('\'').next().unwrap_or(rest));
    let is_web = sql
        .split("://")
        .map(|before| before.to_ascii_lowercase())
        .map(|before| before.ends_with("http") || before.ends_with("https"));
    if urls.zip(is_web).any(|(url, is_web)| {
        url.split('/').next().is_some_and(|host| host.contains('@'))
            || (is_web && url.contains('?'))
    }) {
        return Err(secret_url("an import"));
    }
    Ok(())
}

pub(super) fn secret_url(what: &str) -> Error {
    Error::new(
        SqlState::InvalidObjectDefinition,
        format!(
            "{what} cannot be saved with a URL that has a login or a query, which may be secret"
        ),
    )
    .with_hint("Use a plain URL, or s3:// with credentials from the environment.")
}
