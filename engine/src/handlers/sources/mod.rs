//! CREATE, DROP and REFRESH DATASOURCE. A source that is made so lives in its session alone.

mod options;

use elastigres_algolia::Algolia;
use elastigres_catalog::PUBLIC_SCHEMA;
use elastigres_readers::database::{Database, DatabaseKind};
use elastigres_types::{Error, Name, Result, SqlState};

use self::options::Given;
use crate::context::{IMPORTS_SCHEMA, StatementContext, is_local_schema};
use crate::session::{External, Objects, Role};

const CLUSTER_TYPES: [&str; 3] = ["elasticsearch", "opensearch", "es"];

pub(super) fn create(
    name: &str,
    if_not_exists: bool,
    options: &[(String, String)],
    context: &StatementContext<'_>,
    objects: &mut Objects,
) -> Result<()> {
    context.require(Role::Admin, "CREATE DATASOURCE")?;
    let exact = Name::exact(name);
    if context.catalog().source(&exact).is_some() || context.objects.external(&exact).is_some() {
        let taken = format!("data source \"{name}\" already exists");
        if !if_not_exists {
            return Err(Error::new(SqlState::DuplicateObject, taken)
                .with_hint("Choose another name, or DROP DATASOURCE first."));
        }
        context.session.notice(format!("{taken}, skipping"));
        return Ok(());
    }
    if is_local_schema(name) || [PUBLIC_SCHEMA, IMPORTS_SCHEMA].contains(&name) {
        return Err(Error::new(
            SqlState::ReservedName,
            format!("\"{name}\" is the name of a schema"),
        )
        .with_hint("Choose another name."));
    }
    let mut given = Given(options.iter().cloned().collect());
    let kind = given.required("type")?;
    if kind.eq_ignore_ascii_case("algolia") {
        objects
            .externals
            .push(External::Algolia(Algolia::new(&given.algolia(name)?)?));
        return Ok(());
    }
    let endpoint = given.endpoint(context.files())?;
    if let Some(kind) = DatabaseKind::named(&kind) {
        given.refuse_the_rest()?;
        objects.externals.push(External::Database(Database::new(
            &endpoint.database(name, kind),
        )?));
        return Ok(());
    }
    if !CLUSTER_TYPES.contains(&&*kind.to_ascii_lowercase()) {
        let hint =
            "The types are elasticsearch, opensearch, postgresql, mysql, mariadb and algolia.";
        return Err(
            Error::unsupported(format!("a data source of type \"{kind}\"")).with_hint(hint),
        );
    }
    objects.catalog.add(given.cluster(name, endpoint)?)
}

pub(super) fn remove(
    name: &Name,
    if_exists: bool,
    context: &StatementContext<'_>,
    objects: &mut Objects,
) -> Result<()> {
    let found = match context.objects.external(name) {
        Some(database) => Ok(database.name().to_owned()),
        None => context
            .catalog()
            .require_source(name)
            .map(|source| source.name().to_owned()),
    };
    let name = match found {
        Err(error) if if_exists => {
            context
                .session
                .notice(format!("{}, skipping", error.message()));
            return Ok(());
        }
        found => found?,
    };
    if context.shared.is_configured(&name) {
        return Err(Error::new(
            SqlState::WrongObjectType,
            format!("data source \"{name}\" is configured"),
        )
        .with_hint("Remove it from the configuration."));
    }
    if context.values.namespace.source.name() == name {
        return Err(Error::new(
            SqlState::ObjectInUse,
            format!("data source \"{name}\" is the current one"),
        )
        .with_hint("USE another first."));
    }
    objects.externals.retain(|database| database.name() != name);
    objects.catalog.remove(&name);
    Ok(())
}

pub(super) fn refresh(name: &Name, context: &StatementContext<'_>) -> Result<()> {
    // Nothing of a database is cached.
    if context.objects.external(name).is_none() {
        context.catalog().require_source(name)?.refresh();
    }
    Ok(())
}
