//! PostgreSQL and MySQL databases as sources of rows.

mod condition;
mod location;
mod mysql;
mod pool;
mod postgres;
mod tls;

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use datafusion::logical_expr::Expr;
use elastigres_cluster::Secret;
use elastigres_types::{Column, Error, Name, Relation, Result, SqlState, Type, Value, near_miss};
use futures::{StreamExt, TryStreamExt, stream};
use location::Location;
use pool::Pool;

use crate::rows::{Batches, RowReader, ScanRequest, relation};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DatabaseKind {
    Postgres,
    /// MySQL or MariaDB.
    Mysql,
}

#[derive(Debug, Clone)]
pub struct DatabaseConfig {
    pub name: String,
    pub kind: DatabaseKind,
    /// It may hold a password.
    pub url: Secret,
    pub user: Option<String>,
    pub password: Option<Secret>,
    /// Requires TLS, with a certificate that this authority signed.
    pub ca_file: Option<PathBuf>,
    /// Limits the files that the URL may name, such as a certificate.
    pub files: crate::FileAccess,
    pub verify_ssl: Option<bool>,
}

/// A configured database. Its connections are its own, so no other login can get one.
pub struct Database {
    name: String,
    kind: DatabaseKind,
    location: Location,
    postgres_pool: Pool<postgres::Connection>,
    mysql_pool: Pool<mysql_async::Conn>,
}

/// A table as its database describes it.
#[derive(Debug)]
struct RemoteTable {
    database: Arc<Database>,
    /// Its name in SQL, quoted and with its schema.
    sql_name: String,
    columns: Vec<Column>,
    /// For each column, the SQL expression that selects it.
    selections: Vec<String>,
    /// For each column, whether a comparison in the database matches every row that ours would.
    comparable: Vec<bool>,
    rows: Option<usize>,
}

/// A query with its parameters.
#[derive(Debug)]
struct Select {
    sql: String,
    parameters: Vec<(Value, Type)>,
}

impl DatabaseKind {
    pub fn named(name: &str) -> Option<Self> {
        match &*name.to_ascii_lowercase() {
            "postgresql" | "postgres" => Some(Self::Postgres),
            "mysql" | "mariadb" => Some(Self::Mysql),
            _ => None,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Postgres => "postgresql",
            Self::Mysql => "mysql",
        }
    }

    fn quote(self, name: &str) -> String {
        let quote = if self == Self::Mysql { "`" } else { "\"" };
        format!("{quote}{}{quote}", name.replace(quote, &quote.repeat(2)))
    }
}

impl DatabaseConfig {
    pub fn new(name: String, kind: DatabaseKind, url: Secret) -> Self {
        Self {
            name,
            kind,
            url,
            user: None,
            password: None,
            ca_file: None,
            files: crate::FileAccess::Any,
            verify_ssl: None,
        }
    }
}

impl Database {
    /// Checks the configuration without connecting.
    pub fn new(config: &DatabaseConfig) -> Result<Arc<Self>> {
        Ok(Arc::new(Self {
            name: config.name.clone(),
            kind: config.kind,
            location: Location::new(config)?,
            postgres_pool: Pool::new(),
            mysql_pool: Pool::new(),
        }))
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn kind(&self) -> DatabaseKind {
        self.kind
    }

    /// Each table and view with its schema, which for MySQL is its database.
    pub async fn tables(&self) -> Result<Vec<(String, String)>> {
        let listing = match self.kind {
            DatabaseKind::Postgres => {
                let client = postgres::Client::connect(self).await?;
                let tables = client.tables().await?;
                client.release().await;
                tables
            }
            DatabaseKind::Mysql => {
                let mut client = mysql::Client::connect(self).await?;
                let tables = client.tables().await?;
                client.release().await;
                tables
            }
        };
        Ok(listing
            .into_iter()
            .map(|listed| (listed.schema, listed.name))
            .collect())
    }

    /// `name` is `table` or `schema.table`.
    pub async fn relation(self: &Arc<Self>, name: &[Name]) -> Result<Relation> {
        let table = match self.kind {
            DatabaseKind::Postgres => {
                let client = postgres::Client::connect(self).await?;
                let tables = client.tables().await?;
                let table = client.describe(self, self.find(&tables, name)?).await?;
                client.release().await;
                table
            }
            DatabaseKind::Mysql => {
                let mut client = mysql::Client::connect(self).await?;
                let tables = client.tables().await?;
                let table = client.describe(self, self.find(&tables, name)?).await?;
                client.release().await;
                table
            }
        };
        Ok(relation(Arc::new(table)))
    }

    fn find<'a>(&self, tables: &'a [Listed], name: &[Name]) -> Result<&'a Listed> {
        let (schema, table) = match name {
            [schema, table] => (
                Some(schema.find(tables.iter().map(|listed| &*listed.schema))),
                table,
            ),
            _ => (
                None,
                name.last()
                    .ok_or_else(|| Error::new(SqlState::SyntaxError, "a table needs a name"))?,
            ),
        };
        let candidates = || {
            tables.iter().filter(|listed| {
                schema.map_or(listed.is_on_path, |schema| schema == Some(&listed.schema))
            })
        };
        let found = table.find(candidates().map(|listed| &*listed.name));
        candidates()
            .find(|listed| Some(&*listed.name) == found)
            .ok_or_else(|| {
                let dotted: Vec<_> = name.iter().map(Name::to_string).collect();
                let near = near_miss(&table.text, tables.iter().map(|listed| &*listed.name));
                let hint = match tables.iter().find(|listed| Some(&*listed.name) == near) {
                    Some(near) => format!(
                        "Perhaps you meant {}.{}.{}.",
                        self.name, near.schema, near.name
                    ),
                    None => format!("SHOW TABLES IN {} lists its tables.", self.name),
                };
                Error::new(
                    SqlState::UndefinedTable,
                    format!(
                        "relation \"{}.{}\" does not exist",
                        self.name,
                        dotted.join(".")
                    ),
                )
                .with_hint(hint)
            })
    }

    fn error(&self, state: SqlState, cause: impl fmt::Display) -> Error {
        let hint = match state {
            SqlState::InvalidAuthorizationSpecification => {
                "Check the data source's user and password."
            }
            SqlState::SqlclientUnableToEstablishSqlconnection => {
                "Check the data source's url. For TLS from a private \
                 authority give ca_file, or verify_ssl = false."
            }
            SqlState::InsufficientPrivilege => "Grant the data source's user SELECT on the table.",
            _ => "The error is the source database's; its log may say more.",
        };
        Error::new(
            state,
            format!(
                "data source \"{}\" at {}: {cause}",
                self.name, self.location
            ),
        )
        .with_hint(hint)
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at {}", self.name, self.location)
    }
}

#[derive(Debug)]
struct Listed {
    schema: String,
    name: String,
    /// Whether its name finds it without a schema.
    is_on_path: bool,
}

impl RemoteTable {
    fn new(database: &Arc<Database>, table: &Listed, rows: Option<usize>) -> Self {
        let sql_name = format!(
            "{}.{}",
            database.kind.quote(&table.schema),
            database.kind.quote(&table.name)
        );
        Self {
            database: Arc::clone(database),
            sql_name,
            columns: Vec::new(),
            selections: Vec::new(),
            comparable: Vec::new(),
            rows,
        }
    }

    fn add_column(&mut self, column: Column, selection: String, is_comparable: bool) {
        self.columns.push(column);
        self.selections.push(selection);
        self.comparable.push(is_comparable);
    }

    fn select(&self, request: &ScanRequest) -> Select {
        let list: Vec<&str> = request
            .columns
            .iter()
            .map(|&at| &*self.selections[at])
            .collect();
        let mut sql = format!(
            "SELECT {} FROM {}",
            if list.is_empty() {
                "1".to_owned()
            } else {
                list.join(", ")
            },
            self.sql_name
        );
        let mut parameters = Vec::new();
        let conditions: Vec<_> = request
            .filters
            .iter()
            .filter_map(|filter| condition::render(filter, self, &mut parameters))
            .collect();
        if !conditions.is_empty() {
            sql += &format!(" WHERE {}", conditions.join(" AND "));
        }
        if let Some(limit) = request.limit {
            sql += &format!(" LIMIT {limit}");
        }
        Select { sql, parameters }
    }

    fn unreadable(&self, column: usize, error: &Error) -> Error {
        let message = format!(
            "column \"{}\" of {}.{}: {error}",
            self.columns[column].name, self.database.name, self.sql_name
        );
        Error::new(error.state(), message)
            .with_hint("Read it through a view in the source database that casts it to text.")
    }
}

impl RowReader for RemoteTable {
    fn columns(&self) -> &[Column] {
        &self.columns
    }

    fn estimated_rows(&self) -> Option<usize> {
        self.rows
    }

    fn narrows_by(&self, filter: &Expr) -> bool {
        condition::render(filter, self, &mut Vec::new()).is_some()
    }

    fn describe(&self, request: &ScanRequest) -> String {
        format!("{}: {}", self.database.name, self.select(request).sql)
    }

    fn read(self: Arc<Self>, request: ScanRequest) -> Batches {
        let start = async move {
            match self.database.kind {
                DatabaseKind::Postgres => {
                    postgres::Client::connect(&self.database)
                        .await?
                        .read(Arc::clone(&self), request)
                        .await
                }
                DatabaseKind::Mysql => {
                    mysql::Client::connect(&self.database)
                        .await?
                        .read(Arc::clone(&self), request)
                        .await
                }
            }
        };
        stream::once(start).try_flatten().boxed()
    }
}
