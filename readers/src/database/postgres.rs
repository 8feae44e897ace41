//! Reads PostgreSQL, in its binary format, which is exact and independent of any setting.

use std::sync::Arc;

use async_trait::async_trait;
use elastigres_types::{Column, Error, Result, SqlState, Type, Value, Zone};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};
use tokio_postgres::config::SslMode;
use tokio_postgres::types::{FromSql, Type as WireType};
use tokio_postgres::{Row, RowStream};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::location::{CONNECT_TIMEOUT, Tls};
use super::pool::Reusable;
use super::{Database, Listed, RemoteTable, tls};
use crate::rows::{BatchBuilder, Batches, ScanRequest};

const TABLES: &str = "
    SELECT n.nspname::text, c.relname::text, pg_table_is_visible(c.oid)
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE c.relkind IN ('r', 'v', 'm', 'p', 'f') AND n.nspname !~ '^pg_' AND n.nspname <> 'information_schema'
    ORDER BY 1, 2";

/// Lists a table's columns. For a domain it gives the base type.
const COLUMNS: &str = "
    SELECT a.attname::text, COALESCE(NULLIF(t.typbasetype, 0), t.oid), greatest(a.atttypmod, t.typtypmod),
        t.typcategory::text, a.attndims > 1, c.reltuples::int8
    FROM pg_attribute a JOIN pg_class c ON c.oid = a.attrelid JOIN pg_type t ON t.oid = a.atttypid
    WHERE a.attrelid = $1::text::regclass AND a.attnum > 0 AND NOT a.attisdropped
    ORDER BY a.attnum";

/// `DISCARD ALL`, but for the prepared statements, some of which the driver keeps.
const RESET: &str = "
    CLOSE ALL; RESET SESSION AUTHORIZATION; RESET ROLE; RESET ALL; UNLISTEN *;
    SELECT pg_advisory_unlock_all(); DISCARD TEMP; DISCARD SEQUENCES";

pub(super) struct Client<'a> {
    database: &'a Database,
    connection: Connection,
}

/// Closes the socket when dropped, which ends a query that nobody reads any more.
pub(super) struct Connection {
    client: tokio_postgres::Client,
    socket_task: tokio::task::AbortHandle,
}

/// A value's bytes in the binary format, not yet decoded.
struct Raw<'a>(&'a [u8]);

impl<'a> Client<'a> {
    /// Uses an idle connection if there is one.
    pub(super) async fn connect(database: &'a Database) -> Result<Self> {
        let connection = match database.postgres_pool.take().await {
            Some(connection) => connection,
            None => Self::open(database).await?,
        };
        Ok(Self {
            database,
            connection,
        })
    }

    pub(super) async fn release(self) {
        self.database.postgres_pool.give_back(self.connection).await;
    }

    async fn open(database: &Database) -> Result<Connection> {
        let location = &database.location;
        let mut config = tokio_postgres::Config::new();
        config
            .host(&location.host)
            .port(location.port)
            .application_name("elastigres")
            .connect_timeout(CONNECT_TIMEOUT);
        config.ssl_mode(match location.tls {
            Tls::Disable => SslMode::Disable,
            Tls::Prefer => SslMode::Prefer,
            _ => SslMode::Require,
        });
        location.user.iter().for_each(|user| _ = config.user(user));
        location
            .password
            .iter()
            .for_each(|password| _ = config.password(password.expose()));
        location
            .database
            .iter()
            .for_each(|name| _ = config.dbname(name));
        let unreachable =
            |cause| database.error(SqlState::SqlclientUnableToEstablishSqlconnection, cause);
        let connecting = config.connect(MakeRustlsConnect::new(
            tls::client_config(location).map_err(unreachable)?,
        ));
        let outcome = tokio::time::timeout(CONNECT_TIMEOUT, connecting)
            .await
            .map_err(|_| unreachable("it did not answer in time".to_owned()))?;
        let (client, connection) = outcome.map_err(|error| {
            failure(
                database,
                &error,
                SqlState::SqlclientUnableToEstablishSqlconnection,
            )
        })?;
        Ok(Connection {
            client,
            socket_task: tokio::spawn(connection).abort_handle(),
        })
    }

    pub(super) async fn tables(&self) -> Result<Vec<Listed>> {
        let rows = self
            .connection
            .client
            .query(TABLES, &[])
            .await
            .map_err(|error| self.failure(&error))?;
        Ok(rows
            .iter()
            .map(|row| Listed {
                schema: row.get(0),
                name: row.get(1),
                is_on_path: row.get::<_, Option<bool>>(2) == Some(true),
            })
            .collect())
    }

    pub(super) async fn describe(
        &self,
        database: &Arc<Database>,
        listed: &Listed,
    ) -> Result<RemoteTable> {
        let mut table = RemoteTable::new(database, listed, None);
        for row in self
            .connection
            .client
            .query(COLUMNS, &[&table.sql_name])
            .await
            .map_err(|error| self.failure(&error))?
        {
            let (name, category): (&str, &str) = (row.get(0), row.get(3));
            let quoted = database.kind.quote(name);
            let known = Type::from_oid(row.get(1))
                .map(|ty| ty.with_modifier(row.get(2)))
                .filter(|ty| is_portable(ty.element().unwrap_or(ty)));
            let (ty, selection) = match (known.clone(), category) {
                // An array of several dimensions, or a composite.
                _ if row.get(4) || category == "C" => (Type::Jsonb, format!("to_jsonb({quoted})")),
                (Some(ty), _) => (ty, quoted),
                (None, "A") => (Type::Text.array(), format!("{quoted}::text[]")),
                (None, _) => (Type::Text, format!("{quoted}::text")),
            };
            let is_comparable = known.is_some_and(|known| {
                use Type::{
                    Bool, Date, Int2, Int4, Int8, Numeric, Text, Timestamp, Timestamptz, Uuid,
                    Varchar,
                };
                matches!(
                    known,
                    Bool | Int2
                        | Int4
                        | Int8
                        | Numeric(_)
                        | Text
                        | Varchar(_)
                        | Date
                        | Timestamp
                        | Timestamptz
                        | Uuid
                )
            });
            table.add_column(Column::new(name, ty), selection, is_comparable);
            table.rows = usize::try_from(row.get::<_, i64>(5))
                .ok()
                .filter(|rows| *rows > 0);
        }
        Ok(table)
    }

    pub(super) async fn read(
        self,
        table: Arc<RemoteTable>,
        request: ScanRequest,
    ) -> Result<Batches> {
        let select = table.select(&request);
        let parameters = select
            .parameters
            .iter()
            .map(|(value, ty)| value.to_text(ty, &Zone::utc()));
        let rows = self
            .connection
            .client
            .query_raw(&select.sql, parameters)
            .await
            .map_err(|error| self.failure(&error))?;
        let rows = rows_then_release(rows, self.connection, Arc::clone(&table.database));
        let builder = BatchBuilder::new(&request, &table.columns);
        Ok(builder.gather(rows, move |row, columns| {
            for (at, (&column, builder)) in request.columns.iter().zip(columns).enumerate() {
                let raw: Option<Raw<'_>> = row
                    .try_get(at)
                    .map_err(|error| failure(&table.database, &error, SqlState::FdwError))?;
                let value = raw.map_or(Ok(Value::Null), |Raw(bytes)| {
                    Value::from_binary(bytes, &table.columns[column].ty)
                });
                builder.push(value.map_err(|error| table.unreadable(column, &error))?)?;
            }
            Ok(row.raw_size_bytes())
        }))
    }

    fn failure(&self, error: &tokio_postgres::Error) -> Error {
        failure(self.database, error, SqlState::ConnectionFailure)
    }
}

/// Gives the connection back after the last row. An error or an early drop closes it.
fn rows_then_release(
    rows: RowStream,
    connection: Connection,
    database: Arc<Database>,
) -> BoxStream<'static, Result<Row>> {
    let start = (Box::pin(rows), connection, database);
    stream::try_unfold(start, |(mut rows, connection, database)| async move {
        let next = rows.try_next().await;
        match next {
            Ok(Some(row)) => Ok(Some((row, (rows, connection, database)))),
            Ok(None) => {
                database.postgres_pool.give_back(connection).await;
                Ok(None)
            }
            Err(error) => Err(failure(&database, &error, SqlState::ConnectionFailure)),
        }
    })
    .boxed()
}

/// Whether values of the type mean the same outside their database.
fn is_portable(ty: &Type) -> bool {
    !matches!(
        ty,
        Type::Regclass
            | Type::Regtype
            | Type::Regproc
            | Type::Regnamespace
            | Type::Regrole
            | Type::NodeTree
            | Type::AclItem
            | Type::Record(_)
    )
}

fn failure(database: &Database, error: &tokio_postgres::Error, otherwise: SqlState) -> Error {
    let Some(reported) = error.as_db_error() else {
        let root = std::iter::successors(Some(error as &dyn std::error::Error), |error| {
            error.source()
        })
        .last();
        return database.error(otherwise, root.unwrap_or(error));
    };
    let state = match reported.code().code() {
        "28000" | "28P01" => SqlState::InvalidAuthorizationSpecification,
        "42501" => SqlState::InsufficientPrivilege,
        "3D000" => SqlState::SqlclientUnableToEstablishSqlconnection,
        _ => SqlState::FdwError,
    };
    database.error(state, reported.message())
}

#[async_trait]
impl Reusable for Connection {
    async fn is_alive(&mut self) -> bool {
        self.client.check_connection().await.is_ok()
    }

    async fn reset_session(&mut self) -> bool {
        self.client.batch_execute(RESET).await.is_ok()
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.socket_task.abort();
    }
}

impl<'a> FromSql<'a> for Raw<'a> {
    fn from_sql(
        _: &WireType,
        bytes: &'a [u8],
    ) -> Result<Self, Box<dyn std::error::Error + Sync + Send>> {
        Ok(Self(bytes))
    }

    fn accepts(_: &WireType) -> bool {
        true
    }
}
