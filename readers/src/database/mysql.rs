//! Reads MySQL and MariaDB through prepared statements, whose binary rows keep every digit.

use std::sync::Arc;

use async_trait::async_trait;
use elastigres_types::{Column, Error, Interval, Numeric, Result, SqlState, Type, Value, Zone};
use futures::stream::BoxStream;
use futures::{StreamExt, stream};
use mysql_async::prelude::Queryable;
use mysql_async::{
    BinaryProtocol, Conn, DriverError, OptsBuilder, QueryResult, Row, SslOpts, Value as Cell,
};

use super::location::{CONNECT_TIMEOUT, Tls};
use super::pool::Reusable;
use super::{Database, Listed, RemoteTable, tls};
use crate::rows::{BatchBuilder, Batches, ScanRequest};

/// Run on each connection, and after each reset. The long timeout keeps the server from dropping
/// us while a slow load holds up the reading.
const SETUP: &str = "SET NAMES utf8mb4, time_zone = '+00:00', net_write_timeout = 86400";

const TABLES: &str = "
    SELECT table_schema, table_name, table_schema <=> DATABASE() FROM information_schema.tables
    WHERE table_schema NOT IN ('information_schema', 'mysql', 'performance_schema', 'sys') ORDER BY 1, 2";

const COLUMNS: &str = "
    SELECT column_name, lower(data_type), lower(column_type), numeric_precision, numeric_scale
    FROM information_schema.columns
    WHERE table_schema = ? AND table_name = ? ORDER BY ordinal_position";

/// A column's name, base type, full type, precision and scale.
type ColumnRow = (String, String, String, Option<u64>, Option<u64>);

const ROWS: &str =
    "SELECT table_rows FROM information_schema.tables WHERE table_schema = ? AND table_name = ?";

/// Finds MariaDB's JSON columns, which are text with a check constraint. In MySQL, where JSON is a
/// type, this query fails.
const JSON_CHECKS: &str = "SELECT check_clause FROM information_schema.check_constraints \
    WHERE constraint_schema = ? AND table_name = ?";

const SHAPES: [&str; 9] = [
    "geometry",
    "point",
    "linestring",
    "polygon",
    "multipoint",
    "multilinestring",
    "multipolygon",
    "geometrycollection",
    "geomcollection",
];

pub(super) struct Client<'a> {
    database: &'a Database,
    connection: Conn,
}

impl<'a> Client<'a> {
    /// Uses an idle connection if there is one.
    pub(super) async fn connect(database: &'a Database) -> Result<Self> {
        let connection = match database.mysql_pool.take().await {
            Some(connection) => connection,
            None => Self::open(database).await?,
        };
        Ok(Self {
            database,
            connection,
        })
    }

    pub(super) async fn release(self) {
        self.database.mysql_pool.give_back(self.connection).await;
    }

    async fn open(database: &Database) -> Result<Conn> {
        let location = &database.location;
        let unreachable =
            |cause| database.error(SqlState::SqlclientUnableToEstablishSqlconnection, cause);
        let options = OptsBuilder::default()
            .ip_or_hostname(&location.host)
            .tcp_port(location.port)
            .prefer_socket(false)
            .user(location.user.as_ref())
            .pass(location.password.as_ref().map(|password| password.expose()))
            .db_name(location.database.as_ref())
            .setup(vec![SETUP]);
        let authorities = tls::authorities(location).map_err(unreachable)?;
        let encryption = SslOpts::default()
            .with_root_certs(
                authorities
                    .into_iter()
                    .map(|certificate| certificate.to_vec().into())
                    .collect(),
            )
            .with_disable_built_in_roots(location.tls >= Tls::VerifyAuthority)
            .with_danger_accept_invalid_certs(location.tls < Tls::VerifyAuthority)
            .with_danger_skip_domain_validation(location.tls < Tls::VerifyFull);
        let connecting = async {
            match Conn::new(
                options
                    .clone()
                    .ssl_opts((location.tls != Tls::Disable).then_some(encryption)),
            )
            .await
            {
                Err(mysql_async::Error::Driver(DriverError::NoClientSslFlagFromServer))
                    if location.tls == Tls::Prefer =>
                {
                    Conn::new(options).await
                }
                outcome => outcome,
            }
        };
        let outcome = tokio::time::timeout(CONNECT_TIMEOUT, connecting)
            .await
            .map_err(|_| unreachable("it did not answer in time".to_owned()))?;
        outcome.map_err(|error| {
            failure(
                database,
                &error,
                SqlState::SqlclientUnableToEstablishSqlconnection,
            )
        })
    }

    pub(super) async fn tables(&mut self) -> Result<Vec<Listed>> {
        let listed = |(schema, name, is_on_path)| Listed {
            schema,
            name,
            is_on_path,
        };
        self.connection
            .exec_map(TABLES, (), listed)
            .await
            .map_err(|error| failure(self.database, &error, SqlState::ConnectionFailure))
    }

    pub(super) async fn describe(
        &mut self,
        database: &Arc<Database>,
        listed: &Listed,
    ) -> Result<RemoteTable> {
        let (names, failure) = ((&listed.schema, &listed.name), |error| {
            failure(database, &error, SqlState::ConnectionFailure)
        });
        let rows: Option<Option<usize>> = self
            .connection
            .exec_first(ROWS, names)
            .await
            .map_err(failure)?;
        let checks: Vec<String> = self
            .connection
            .exec(JSON_CHECKS, names)
            .await
            .unwrap_or_default();
        let columns: Vec<ColumnRow> = self
            .connection
            .exec(COLUMNS, names)
            .await
            .map_err(failure)?;
        let mut table = RemoteTable::new(database, listed, rows.flatten());
        for (name, data_type, full_type, precision, scale) in columns {
            let unsigned = full_type.contains("unsigned");
            let is_flag =
                database.location.has_tiny_booleans && full_type.starts_with("tinyint(1)");
            let quoted = database.kind.quote(&name);
            let is_json = checks
                .iter()
                .any(|check| *check == format!("json_valid({quoted})"));
            let ty = if is_json {
                Type::Jsonb
            } else if is_flag {
                Type::Bool
            } else {
                sql_type(
                    &data_type,
                    unsigned,
                    precision.zip(scale),
                    precision == Some(1),
                )
            };
            let is_comparable = data_type.ends_with("int")
                || matches!(
                    &*data_type,
                    "decimal" | "varchar" | "char" | "date" | "datetime" | "timestamp"
                );
            let selection = match &*data_type {
                shape if SHAPES.contains(&shape) => format!("ST_AsText({quoted})"),
                "bit" => format!("{quoted} + 0"),
                _ if is_flag => format!("{quoted} <> 0"),
                _ => quoted,
            };
            table.add_column(
                Column::new(name, ty),
                selection,
                is_comparable && !SHAPES.contains(&&*data_type) && !is_flag,
            );
        }
        Ok(table)
    }

    pub(super) async fn read(
        mut self,
        table: Arc<RemoteTable>,
        request: ScanRequest,
    ) -> Result<Batches> {
        let select = table.select(&request);
        let parameters: Vec<Cell> = select
            .parameters
            .iter()
            .map(|(value, ty)| parameter(value, ty))
            .collect();
        let database = Arc::clone(&table.database);
        self.connection
            .exec_iter(select.sql, parameters)
            .await
            .map_err(|error| failure(&database, &error, SqlState::ConnectionFailure))?;
        Ok(BatchBuilder::new(&request, &table.columns).gather(
            rows_then_release(self.connection, database),
            move |row, columns| {
                let mut bytes = 0;
                for (at, (&column, builder)) in request.columns.iter().zip(columns).enumerate() {
                    let cell = row.as_ref(at).unwrap_or(&Cell::NULL);
                    bytes += cell.bin_len() as usize;
                    builder.push(
                        value(cell, &table.columns[column].ty)
                            .map_err(|error| table.unreadable(column, &error))?,
                    )?;
                }
                Ok(bytes)
            },
        ))
    }
}

#[async_trait]
impl Reusable for Conn {
    async fn is_alive(&mut self) -> bool {
        self.ping().await.is_ok()
    }

    async fn reset_session(&mut self) -> bool {
        self.reset().await.unwrap_or(false)
    }
}

/// The rows of the statement that `connection` has started. Gives the connection back after the
/// last one. An error or an early drop closes it.
fn rows_then_release(connection: Conn, database: Arc<Database>) -> BoxStream<'static, Result<Row>> {
    let start = (connection, database);
    stream::try_unfold(start, |(mut connection, database)| async move {
        let next = next_row(&mut connection).await;
        match next {
            Ok(Some(row)) => Ok(Some((row, (connection, database)))),
            Ok(None) => {
                database.mysql_pool.give_back(connection).await;
                Ok(None)
            }
            Err(error) => Err(failure(&database, &error, SqlState::ConnectionFailure)),
        }
    })
    .boxed()
}

/// The driver's own stream never returns a connection that it owns. A result's state is all in
/// the connection, so it can be borrowed for each row.
async fn next_row(connection: &mut Conn) -> mysql_async::Result<Option<Row>> {
    let mut result: QueryResult<'_, 'static, BinaryProtocol> = QueryResult::new(connection);
    result.next().await
}

/// The placeholder for a constant, or `None` if the database cannot take the value exactly.
pub(super) fn placeholder(value: &Value) -> Option<&'static str> {
    // The years 1000 to 9999.
    let is_in_range =
        |micros: i64| (-30_610_224_000_000_000..253_402_300_800_000_000).contains(&micros);
    match value {
        Value::Date(days) => is_in_range(i64::from(*days).saturating_mul(86_400_000_000))
            .then_some("CAST(? AS DATE)"),
        Value::Timestamp(micros) | Value::Timestamptz(micros) => {
            is_in_range(*micros).then_some("CAST(? AS DATETIME(6))")
        }
        Value::Numeric(number) => {
            let text = number.to_string();
            (text.len() <= 30 && text.ends_with(|last: char| last.is_ascii_digit()))
                .then_some("CAST(? AS DECIMAL(65, 30))")
        }
        _ => Some("?"),
    }
}

fn parameter(value: &Value, ty: &Type) -> Cell {
    match value {
        Value::Int2(_) | Value::Int4(_) | Value::Int8(_) => value.as_i64().into(),
        // The connection's zone is UTC.
        Value::Timestamptz(micros) => parameter(&Value::Timestamp(*micros), &Type::Timestamp),
        _ => value.to_text(ty, &Zone::utc()).into(),
    }
}

fn sql_type(
    data_type: &str,
    unsigned: bool,
    digits: Option<(u64, u64)>,
    is_one_wide: bool,
) -> Type {
    match (data_type, unsigned) {
        ("tinyint" | "year", _) | ("smallint", false) => Type::Int2,
        ("smallint" | "mediumint", _) | ("int", false) => Type::Int4,
        ("int", _) | ("bigint", false) => Type::Int8,
        ("bit", _) if is_one_wide => Type::Bool,
        ("bigint" | "bit", _) => Type::Numeric(Some((20, 0))),
        ("decimal", _) => {
            Type::Numeric(digits.map(|(precision, scale)| (precision as u16, scale as i16)))
        }
        ("float", _) => Type::Float4,
        ("double", _) => Type::Float8,
        ("date", _) => Type::Date,
        ("datetime", _) => Type::Timestamp,
        ("timestamp", _) => Type::Timestamptz,
        // MySQL's TIME runs from -838 to 838 hours, so it is not a time of day.
        ("time", _) => Type::Interval,
        ("json", _) => Type::Jsonb,
        (other, _) if other.ends_with("binary") || other.ends_with("blob") => Type::Bytea,
        _ => Type::Text,
    }
}

fn value(cell: &Cell, ty: &Type) -> Result<Value> {
    let parse = |text: &str| Value::parse(text, ty, &Zone::utc());
    match (cell, ty) {
        (Cell::NULL | Cell::Date(0, 0, 0, ..), _) => Ok(Value::Null),
        (Cell::Int(number), Type::Int8) => Ok(Value::Int8(*number)),
        (Cell::Int(number), _) => parse(itoa::Buffer::new().format(*number)),
        (Cell::UInt(number), Type::Numeric(_)) => Ok(Numeric::from(*number).into()),
        (Cell::UInt(number), _) => parse(itoa::Buffer::new().format(*number)),
        (Cell::Float(number), _) => Ok((*number).into()),
        (Cell::Double(number), _) => Ok((*number).into()),
        (Cell::Date(year, month, day, hour, minute, second, micros), _) => parse(&format!(
            "{year:04}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}.{micros:06}"
        )),
        (Cell::Time(negative, days, hours, minutes, seconds, micros), _) => {
            let seconds = ((i64::from(*days) * 24 + i64::from(*hours)) * 60 + i64::from(*minutes))
                * 60
                + i64::from(*seconds);
            let micros =
                (seconds * 1_000_000 + i64::from(*micros)) * if *negative { -1 } else { 1 };
            Ok(Interval {
                months: 0,
                days: 0,
                micros,
            }
            .into())
        }
        (Cell::Bytes(bytes), Type::Bytea) => Ok(Value::Bytea(bytes.clone())),
        (Cell::Bytes(bytes), _) => {
            parse(std::str::from_utf8(bytes).map_err(|error| {
                Error::new(SqlState::CharacterNotInRepertoire, error.to_string())
            })?)
        }
    }
}

fn failure(database: &Database, error: &mysql_async::Error, otherwise: SqlState) -> Error {
    let mysql_async::Error::Server(reported) = error else {
        let root = std::iter::successors(Some(error as &dyn std::error::Error), |error| {
            error.source()
        })
        .last();
        return database.error(otherwise, root.unwrap_or(error));
    };
    let state = match reported.code {
        1045 | 1698 => SqlState::InvalidAuthorizationSpecification,
        1044 | 1142 | 1143 => SqlState::InsufficientPrivilege,
        1049 => SqlState::SqlclientUnableToEstablishSqlconnection,
        _ => SqlState::FdwError,
    };
    database.error(state, &reported.message)
}
