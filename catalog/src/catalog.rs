//! The data sources, and what a dotted name means among them.

use std::sync::Arc;

use elastigres_cluster::Auth;
use elastigres_types::{Error, Name, Result, SqlState};

use crate::{Source, SourceConfig, Table};
use elastigres_settings::Settings;

/// The schema with a table for every index, alias and data stream.
pub const PUBLIC_SCHEMA: &str = "public";

/// A clone shares the sources, and can gain and lose sources of its own.
#[derive(Debug, Clone)]
pub struct Catalog {
    sources: Vec<Arc<Source>>,
    default: Arc<Source>,
}

/// Where a connection looks for names that have no qualifier.
#[derive(Debug, Clone)]
pub struct Namespace {
    pub source: Arc<Source>,
    /// An index, whose tables are its mapping types. `public` is searched after it.
    pub database: Option<String>,
}

/// What a name points at, whether or not that exists.
#[derive(Debug, Clone)]
pub struct Address {
    pub source: Arc<Source>,
    pub index: Name,
    pub mapping_type: Option<Name>,
}

impl Catalog {
    /// Calls no cluster.
    pub fn new(configs: Vec<SourceConfig>, default: &str) -> Result<Self> {
        let sources = configs
            .into_iter()
            .map(|config| Source::new(config).map(Arc::new))
            .collect::<Result<Vec<_>>>()?;
        Self::of_sources(sources, default)
    }

    /// The same sources under another login. They share nothing that is cached.
    pub fn with_login(&self, auth: &Auth) -> Result<Self> {
        let sources = self
            .sources
            .iter()
            .map(|source| source.with_login(auth).map(Arc::new));
        Self::of_sources(sources.collect::<Result<_>>()?, self.default.name())
    }

    fn of_sources(sources: Vec<Arc<Source>>, default: &str) -> Result<Self> {
        let default = sources
            .iter()
            .find(|source| source.name() == default)
            .cloned()
            .ok_or_else(|| {
                Error::new(
                    SqlState::ConfigFileError,
                    format!("the default data source \"{default}\" is not configured"),
                )
                .with_hint("Name one of the configured sources.")
            })?;
        Ok(Self { sources, default })
    }

    pub fn add(&mut self, config: SourceConfig) -> Result<()> {
        self.sources.push(Arc::new(Source::new(config)?));
        Ok(())
    }

    pub fn remove(&mut self, name: &str) {
        self.sources.retain(|source| source.name() != name);
    }

    pub fn sources(&self) -> &[Arc<Source>] {
        &self.sources
    }

    pub fn default_source(&self) -> &Arc<Source> {
        &self.default
    }

    pub fn source(&self, name: &Name) -> Option<&Arc<Source>> {
        let found = name.find(self.sources.iter().map(|source| source.name()))?;
        self.sources.iter().find(|source| source.name() == found)
    }

    /// Like [`Self::source`], with 3D000 for an unknown name.
    pub fn require_source(&self, name: &Name) -> Result<&Arc<Source>> {
        self.source(name).ok_or_else(|| {
            Error::new(
                SqlState::InvalidCatalogName,
                format!("data source \"{name}\" does not exist"),
            )
            .with_hint("SHOW DATASOURCES lists them.")
        })
    }

    /// The namespace `source`, `database` or `source.database`, as in USE. 3D000 if there is none.
    pub async fn namespace(&self, current: &Arc<Source>, name: &[Name]) -> Result<Namespace> {
        let (source, database) = match name {
            [only] if only.folded() != PUBLIC_SCHEMA && self.source(only).is_some() => {
                (self.require_source(only)?, None)
            }
            [database] => (current, Some(database)),
            [source, database] => (self.require_source(source)?, Some(database)),
            _ => return Err(too_many_parts(name)),
        };
        let database = match database.filter(|database| database.folded() != PUBLIC_SCHEMA) {
            None => None,
            Some(database) => Some(
                source
                    .database(database)
                    .await
                    .map_err(|error| as_missing_database(error, database))?
                    .0,
            ),
        };
        Ok(Namespace {
            source: Arc::clone(source),
            database,
        })
    }

    /// `public` wins over sources, and sources over indices.
    pub fn locate(&self, namespace: &Namespace, name: &[Name]) -> Result<Address> {
        let address = |source: &Arc<Source>, index: &Name, mapping_type: Option<&Name>| Address {
            source: Arc::clone(source),
            index: index.clone(),
            mapping_type: mapping_type.cloned(),
        };
        let in_schema = |source, schema: &Name, table| match &*schema.folded() {
            PUBLIC_SCHEMA => address(source, table, None),
            _ => address(source, schema, Some(table)),
        };
        Ok(match (name, &namespace.database) {
            ([table], None) => address(&namespace.source, table, None),
            ([table], Some(database)) => {
                address(&namespace.source, &Name::exact(database), Some(table))
            }
            ([qualifier, table], _) => match self.source(qualifier) {
                Some(source) if qualifier.folded() != PUBLIC_SCHEMA => address(source, table, None),
                _ => in_schema(&namespace.source, qualifier, table),
            },
            ([source, schema, table], _) => match (self.source(source), &namespace.database) {
                // Clients qualify names with the database that they connected to.
                (None, Some(database)) if source.folded() == **database => {
                    in_schema(&namespace.source, schema, table)
                }
                _ => in_schema(self.require_source(source)?, schema, table),
            },
            _ => return Err(too_many_parts(name)),
        })
    }

    /// The table that a name means; 42P01 if there is none.
    pub async fn resolve(
        &self,
        namespace: &Namespace,
        name: &[Name],
        settings: &Settings,
    ) -> Result<Arc<Table>> {
        match (self.locate(namespace, name)?.table(settings).await, name) {
            (Err(error), [table])
                if error.state() == SqlState::UndefinedTable && namespace.database.is_some() =>
            {
                namespace.source.table(table, None, settings).await
            }
            (table, _) => table,
        }
    }
}

impl Address {
    pub fn new(source: Arc<Source>, index: Name, mapping_type: Option<Name>) -> Self {
        Self {
            source,
            index,
            mapping_type,
        }
    }

    pub async fn table(&self, settings: &Settings) -> Result<Arc<Table>> {
        self.source
            .table(&self.index, self.mapping_type.as_ref(), settings)
            .await
    }
}

fn as_missing_database(error: Error, name: &Name) -> Error {
    if error.state() != SqlState::UndefinedTable {
        return error;
    }
    Error::new(
        SqlState::InvalidCatalogName,
        format!("database \"{name}\" does not exist"),
    )
    .with_hint("A database is a data source or an index; SHOW DATABASES lists them.")
}

fn too_many_parts(name: &[Name]) -> Error {
    let parts: Vec<_> = name.iter().map(Name::to_string).collect();
    Error::new(
        SqlState::SyntaxError,
        format!(
            "improper qualified name (too many dotted names): {}",
            parts.join(".")
        ),
    )
    .with_hint("Put a name that holds dots in double quotes.")
}
