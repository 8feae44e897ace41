//! What names mean to one statement.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use async_trait::async_trait;
use elastigres_binder::{Bound, Context, Resolver, bind_query_as};
use elastigres_catalog::system::{
    INFORMATION_SCHEMA, PG_CATALOG, PG_TEMP, SystemCatalog, SystemRelation, Viewpoint,
};
use elastigres_catalog::{Namespace, PUBLIC_SCHEMA, Source, Table};
use elastigres_functions::Function;
use elastigres_readers::{read_files, reads_secret_url};
use elastigres_types::{
    Argument, Error, Name, Relation, Remedy, Result, SqlState, Type, near_miss,
};
use sqlparser::ast::Query;

use super::{IMPORTS_SCHEMA, Parameters, StatementContext, functions, import_tables, system_views};
use crate::lock::lock;
use crate::session::temporary::{self, Entry, TemporaryTable};
use crate::session::{Identity, StoredView};

pub(crate) struct Scope<'a> {
    pub(super) context: &'a StatementContext<'a>,
    pub(crate) source: Arc<Source>,
    /// The schemas searched after `pg_temp` and `pg_catalog`.
    pub(crate) path: Vec<String>,
    /// Inside a view, the only temporary relations that it sees.
    pub(super) temporary_names: Option<Vec<String>>,
    /// The views whose queries are being bound, outermost first.
    pub(super) within: Vec<Identity>,
    /// Whether a call of `set_config` has been met.
    pub(super) changes_settings: AtomicBool,
    reads_secret_url: AtomicBool,
    used: Mutex<BTreeSet<Identity>>,
    system: OnceLock<SystemCatalog>,
}

/// What a name stands for.
pub(crate) enum Found {
    System(&'static SystemRelation),
    TemporaryTable(Arc<TemporaryTable>),
    Table(Arc<Source>, Arc<Table>),
    View(StoredView),
}

impl Found {
    pub(crate) fn identity(&self) -> Option<Identity> {
        match self {
            Self::System(_) => None,
            Self::TemporaryTable(table) => Some(Identity {
                source: None,
                name: table.name.clone(),
            }),
            Self::Table(source, table) => Some(Identity {
                source: Some(source.name().to_owned()),
                name: table.name.clone(),
            }),
            Self::View(view) => Some(view.identity()),
        }
    }
}

impl<'a> Scope<'a> {
    pub(super) fn new(
        context: &'a StatementContext<'a>,
        source: Arc<Source>,
        path: Vec<String>,
    ) -> Self {
        Self {
            context,
            source,
            path,
            temporary_names: None,
            within: Vec::new(),
            changes_settings: AtomicBool::new(false),
            reads_secret_url: AtomicBool::new(false),
            used: Mutex::default(),
            system: OnceLock::new(),
        }
    }

    /// The scope of something saved, such as a view, whose names do not depend on a search path.
    pub(crate) fn of_saved(
        context: &'a StatementContext<'a>,
        source: &Arc<Source>,
        database: Option<&String>,
    ) -> Self {
        let path = database
            .cloned()
            .into_iter()
            .chain([PUBLIC_SCHEMA.to_owned()]);
        Self::new(context, Arc::clone(source), path.collect())
    }

    /// `targets` are the types that untyped output columns take, by position.
    pub(crate) async fn bind(
        &self,
        query: &Query,
        parameters: &Parameters,
        targets: &[Type],
    ) -> Result<Bound> {
        let context = self.binder_context(parameters);
        self.with_current_columns(|| bind_query_as(query, self, &context, targets))
            .await
    }

    pub(crate) fn binder_context(&self, parameters: &Parameters) -> Context {
        let StatementContext {
            client, started, ..
        } = *self.context;
        Context {
            zone: self.context.zone().clone(),
            transaction_start: client
                .and_then(|client| client.transaction_start())
                .unwrap_or(started),
            statement_start: started,
            parameter_types: parameters.types.clone(),
            parameter_values: parameters.values.clone(),
        }
    }

    /// Binds a second time if a column is missing, since it may be newer than the cached mapping.
    pub(crate) async fn with_current_columns<T, F: Future<Output = Result<T>>>(
        &self,
        bind: impl Fn() -> F,
    ) -> Result<T> {
        match bind().await {
            Err(error)
                if error.state() == SqlState::UndefinedColumn
                    && self.within.is_empty()
                    && self.expire_used() => {}
            bound => return bound,
        }
        bind().await
    }

    /// Whether the queries bound so far name a URL that may hold a secret.
    pub(crate) fn reads_secret_url(&self) -> bool {
        self.reads_secret_url.load(Ordering::Relaxed)
    }

    /// The relations that the queries bound so far name directly.
    pub(crate) fn used(&self) -> BTreeSet<Identity> {
        lock(&self.used).clone()
    }

    /// The least `es.scroll.limit` among the clusters that those are in.
    pub(crate) fn row_limit(&self) -> Option<usize> {
        let used = lock(&self.used);
        let sources = used.iter().filter_map(|used| {
            self.context
                .catalog()
                .source(&Name::exact(used.source.as_deref()?))
        });
        sources
            .filter_map(|source| {
                self.context
                    .values
                    .settings
                    .over(source.settings())
                    .row_limit()
            })
            .min()
    }

    /// Whether there was a cluster's table among them.
    fn expire_used(&self) -> bool {
        let names: BTreeSet<_> = self
            .used()
            .into_iter()
            .filter_map(|used| used.source)
            .collect();
        let sources = self.context.catalog().sources().iter();
        sources
            .filter(|source| names.contains(source.name()))
            .for_each(|source| source.expire());
        !names.is_empty()
    }

    pub(crate) async fn find(&self, name: &[Name]) -> Result<Found> {
        let name = self.without_database(name);
        if let Some(found) = self.find_local(&name) {
            return Ok(found);
        }
        let [table] = name.as_slice() else {
            return match name.as_slice() {
                [schema, _] if is_local_schema(&schema.folded()) => Err(undefined(&name)),
                _ => self.find_in_cluster(&name).await,
            };
        };
        self.find_on_path(table).await.map(|(_, found)| found)
    }

    /// Also gives the name in full.
    pub(crate) async fn find_on_path(&self, table: &Name) -> Result<(Vec<Name>, Found)> {
        let mut missing = None;
        for schema in self.path.iter().filter(|schema| !is_local_schema(schema)) {
            let name = vec![
                Name::exact(self.source.name()),
                Name::exact(schema),
                table.clone(),
            ];
            match self.find_in_cluster(&name).await {
                Err(error) if error.state() == SqlState::UndefinedTable => missing = Some(error),
                found => return Ok((name, found?)),
            }
        }
        Err(missing.unwrap_or_else(|| {
            undefined(std::slice::from_ref(table))
                .with_hint("The search_path does not hold the schema public.")
        }))
    }

    /// A temporary or system relation, which takes no request to find.
    pub(crate) fn find_local(&self, name: &[Name]) -> Option<Found> {
        let in_schema = |schema: &str, name: &Name| match schema {
            _ if temporary::is_schema(schema) => {
                let name = name.folded();
                let is_seen = self
                    .temporary_names
                    .as_ref()
                    .is_none_or(|seen| seen.iter().any(|seen| *seen == name));
                let entry = self
                    .context
                    .objects
                    .temporary
                    .find(&name)
                    .filter(|_| is_seen)?;
                Some(match entry {
                    Entry::Table(table) => Found::TemporaryTable(Arc::clone(table)),
                    Entry::View(view) => Found::View(view.clone()),
                })
            }
            PG_CATALOG | INFORMATION_SCHEMA => {
                SystemRelation::find(schema, &name.folded()).map(Found::System)
            }
            _ => None,
        };
        match self.without_database(name).as_slice() {
            [schema, name] => in_schema(&schema.folded(), name),
            [name] => {
                let mut schemas = [PG_TEMP, PG_CATALOG]
                    .into_iter()
                    .chain(self.path.iter().map(String::as_str));
                schemas.find_map(|schema| in_schema(schema, name))
            }
            _ => None,
        }
    }

    async fn find_in_cluster(&self, name: &[Name]) -> Result<Found> {
        let namespace = Namespace {
            source: Arc::clone(&self.source),
            database: None,
        };
        let address = self.context.catalog().locate(&namespace, name)?;
        match address.table(&self.context.values.settings).await {
            Ok(table) => Ok(Found::Table(address.source, table)),
            // A user with rights on some indices is refused any other name, a view's too.
            Err(error)
                if matches!(
                    error.state(),
                    SqlState::UndefinedTable | SqlState::InsufficientPrivilege
                ) && address.mapping_type.is_none() =>
            {
                let view = address
                    .source
                    .view(&address.index.folded())
                    .await?
                    .ok_or(error)?;
                Ok(Found::View(StoredView::saved(view, address.source)))
            }
            Err(error) => Err(error),
        }
    }

    /// Clients qualify names with the database that they connected to, which may be `postgres`.
    pub(crate) fn without_database(&self, name: &[Name]) -> Vec<Name> {
        let [database, schema, table] = name else {
            return name.to_vec();
        };
        if ![self.context.values.database.as_str(), self.source.name()]
            .contains(&&*database.folded())
        {
            name.to_vec()
        } else if is_local_schema(&schema.folded()) {
            vec![schema.clone(), table.clone()]
        } else {
            vec![
                Name::exact(self.source.name()),
                schema.clone(),
                table.clone(),
            ]
        }
    }

    /// The schemas of the path that exist.
    pub(crate) async fn existing_schemas(&self) -> Result<Vec<String>> {
        let mut schemas = Vec::new();
        for schema in &self.path {
            let is_known = schema == PUBLIC_SCHEMA || is_local_schema(schema);
            let exists = is_known
                || match self.source.database(&Name::exact(schema)).await {
                    Err(error) if error.state() == SqlState::UndefinedTable => false,
                    database => database.map(|_| true)?,
                };
            if exists && schema != PG_TEMP && !schemas.contains(schema) {
                schemas.push(schema.clone());
            }
        }
        Ok(schemas)
    }

    /// Where a table is made if its name has no qualifier.
    pub(crate) async fn creation_namespace(&self) -> Result<Namespace> {
        let first = self
            .existing_schemas()
            .await?
            .into_iter()
            .find(|schema| !is_local_schema(schema));
        Ok(Namespace {
            source: Arc::clone(&self.source),
            database: first.filter(|schema| schema != PUBLIC_SCHEMA),
        })
    }

    pub(crate) async fn open(&self, found: Found) -> Result<Relation> {
        match found {
            Found::System(relation) => match system_views::rows(self.context, relation.name()) {
                Some(rows) => relation.with_rows(rows),
                None => self.system().relation(relation),
            },
            Found::TemporaryTable(table) => table.relation(),
            Found::Table(_, table) => {
                elastigres_pushdown::relation(table, &self.context.values.settings)
            }
            Found::View(view) => self.open_view(&view).await,
        }
    }

    /// Adds views and temporary relations to the near misses, among which the catalog has only indices.
    async fn suggest(&self, name: &[Name], error: Error) -> Error {
        let reaches_cluster =
            name.len() > 1 || !self.path.iter().all(|schema| is_local_schema(schema));
        let views = if reaches_cluster {
            self.source.views().await.unwrap_or_default()
        } else {
            Vec::new()
        };
        let views = views.iter().map(|view| view.name.as_str());
        let others = self.context.objects.temporary.names().chain(views);
        let typed = name.last().map(Name::folded).unwrap_or_default();
        match near_miss(&typed, others).filter(|near| *near != typed) {
            Some(near) if error.remedy() != Some(Remedy::Respell) => error.with_near_miss(near),
            _ => error,
        }
    }

    /// A table of another database, or a table of imports.
    async fn outside_the_catalog(&self, name: &[Name]) -> Result<Option<Relation>> {
        match name {
            [source, table @ ..]
                if let Some(database) = self.context.objects.external(source)
                    && matches!(table.len(), 1 | 2) =>
            {
                lock(&self.used).insert(Identity {
                    source: Some(database.name().to_owned()),
                    name: dotted(table),
                });
                database.relation(table).await.map(Some)
            }
            [source @ .., schema, table] if schema.folded() == IMPORTS_SCHEMA => {
                let source = source
                    .first()
                    .and_then(|name| self.context.catalog().source(name));
                import_tables::table(source.unwrap_or(&self.source), &table.folded()).await
            }
            _ => Ok(None),
        }
    }

    fn system(&self) -> &SystemCatalog {
        self.system.get_or_init(|| {
            let sources = self
                .context
                .catalog()
                .sources()
                .iter()
                .map(|source| source.name());
            let databases: BTreeSet<_> = sources
                .chain([self.context.values.database.as_str()])
                .collect();
            SystemCatalog::new(Viewpoint {
                source: Arc::clone(&self.source),
                settings: self.context.values.settings.clone(),
                user: self.context.session.user.clone(),
                database: self.context.values.database.clone(),
                databases: databases.into_iter().map(str::to_owned).collect(),
                search_path: self.path.clone(),
                temporary: self.context.objects.temporary.describe(),
            })
        })
    }
}

#[async_trait]
impl Resolver for Scope<'_> {
    async fn relation(&self, name: &[Name]) -> Result<Relation> {
        if let Some(relation) = self.outside_the_catalog(name).await? {
            return Ok(relation);
        }
        let found = match self.find(name).await {
            Err(error) if error.state() == SqlState::UndefinedTable => {
                return Err(self.suggest(name, error).await);
            }
            found => found?,
        };
        lock(&self.used).extend(found.identity());
        self.open(found).await
    }

    async fn table_function(&self, name: &str, arguments: &[Argument]) -> Result<Option<Relation>> {
        if reads_secret_url(name, arguments, self.context.zone()) {
            self.reads_secret_url.store(true, Ordering::Relaxed);
        }
        read_files(name, arguments, &self.context.files(), self.context.zone()).await
    }

    async fn functions(&self, name: &str) -> Result<Vec<Function>> {
        match functions::find(self, name).await? {
            Some(overloads) => Ok(overloads),
            None => self.system().functions(name).await,
        }
    }
}

/// Whether the schema's relations are in no cluster.
pub(crate) fn is_local_schema(schema: &str) -> bool {
    schema == PG_CATALOG || schema == INFORMATION_SCHEMA || temporary::is_schema(schema)
}

fn undefined(name: &[Name]) -> Error {
    Error::new(
        SqlState::UndefinedTable,
        format!("relation \"{}\" does not exist", dotted(name)),
    )
}

pub(crate) fn dotted(name: &[Name]) -> String {
    name.iter().map(Name::folded).collect::<Vec<_>>().join(".")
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
