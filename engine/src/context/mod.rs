//! What one statement may read of its session and its server.

mod functions;
mod import_tables;
mod permissions;
mod scope;
mod system_views;
mod views;

use std::sync::Arc;

use elastigres_catalog::Catalog;
use elastigres_settings::postgres::SEARCH_PATH;
use elastigres_types::{Type, Value, Zone};

pub(crate) use self::import_tables::IMPORTS_SCHEMA;
pub(crate) use self::scope::{Found, Scope, dotted, is_local_schema, system_relation};
pub(crate) use self::system_views::SystemRow;
use crate::session::{Objects, Session, Values, Watch};
use crate::shared::{Runner, Shared};

/// The settings and objects are those that the statement started with. A handler that changes
/// objects is given them apart from this.
pub(crate) struct StatementContext<'a> {
    pub(crate) shared: Arc<Shared>,
    pub(crate) session: Arc<Session>,
    pub(crate) values: Arc<Values>,
    pub(crate) objects: Objects,
    pub(crate) watch: Watch,
    /// Unix microseconds.
    pub(crate) started: i64,
    /// Whether the statement is one of several that came together.
    pub(crate) in_batch: bool,
    /// `None` if the statement came from no client's connection.
    pub(crate) client: Option<&'a dyn Client>,
}

/// What a statement may know of the connection that it came from.
pub(crate) trait Client: Sync {
    /// Unix microseconds.
    fn transaction_start(&self) -> Option<i64>;

    /// Whether BEGIN has started the transaction.
    fn has_begun(&self) -> bool;

    /// The rows of `pg_prepared_statements`.
    fn prepared_statements(&self) -> Vec<SystemRow>;

    /// The rows of `pg_cursors`.
    fn cursors(&self) -> Vec<SystemRow>;
}

#[derive(Debug, Clone)]
pub(crate) struct Parameters {
    pub(crate) types: Vec<Option<Type>>,
    /// `None` while the statement is only being described.
    pub(crate) values: Option<Vec<Value>>,
}

impl Parameters {
    pub(crate) fn none() -> Self {
        Self {
            types: Vec::new(),
            values: Some(Vec::new()),
        }
    }
}

/// Why a statement is planned.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// To learn its parameters and columns. It will be planned again before it runs.
    Describe,
    Explain,
    Run,
}

impl StatementContext<'_> {
    pub(crate) fn catalog(&self) -> &Catalog {
        &self.objects.catalog
    }

    pub(crate) fn runner(&self) -> &Runner {
        &self.shared.runner
    }

    pub(crate) fn zone(&self) -> &Zone {
        self.values.zone()
    }

    /// Whether later statements can belong to the same transaction as this one.
    pub(crate) fn in_block(&self) -> bool {
        self.in_batch || self.client.is_some_and(Client::has_begun)
    }

    /// Names as the session's current source and search path have them.
    pub(crate) fn scope(&self) -> Scope<'_> {
        let named = self
            .values
            .settings
            .get(&SEARCH_PATH)
            .iter()
            .filter(|schema| !matches!(schema.as_str(), "$user" | ""));
        let namespace = &self.values.namespace;
        let path = namespace.database.iter().chain(named).cloned().collect();
        Scope::new(self, Arc::clone(&namespace.source), path)
    }
}
