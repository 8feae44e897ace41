//! `pg_stat_activity`, and the functions that stop another connection's work.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, Weak};

use elastigres_functions::Function;
use elastigres_types::{Error, SqlState, Type, Value, Zone};

use crate::functions::Row;
use crate::interrupt::Interrupter;
use crate::session::Session;
use crate::{Connection, Role, TransactionStatus, lock, now};

const SHOWN_BYTES: usize = 4096;

#[derive(Debug, Default)]
pub(crate) struct Sessions(Mutex<BTreeMap<i32, Weak<Session>>>);

/// Times are Unix microseconds.
#[derive(Debug, Clone)]
pub(crate) struct Activity {
    state: &'static str,
    query: Arc<str>,
    connected: i64,
    transaction_start: Option<i64>,
    query_start: Option<i64>,
    changed: i64,
}

impl Sessions {
    pub(crate) fn add(&self, session: &Arc<Session>) {
        lock(&self.0).insert(session.id, Arc::downgrade(session));
    }

    pub(crate) fn remove(&self, id: i32) {
        lock(&self.0).remove(&id);
    }

    pub(crate) fn all(&self) -> Vec<Arc<Session>> {
        lock(&self.0).values().filter_map(Weak::upgrade).collect()
    }
}

impl Activity {
    pub(crate) fn new() -> Self {
        Self {
            state: "idle",
            query: "".into(),
            connected: now(),
            transaction_start: None,
            query_start: None,
            changed: now(),
        }
    }

    pub(crate) fn begin(&mut self, query: Arc<str>, at: i64) {
        (self.state, self.query, self.query_start, self.changed) = ("active", query, Some(at), at);
        self.transaction_start.get_or_insert(at);
    }

    pub(crate) fn rest(&mut self, status: TransactionStatus) {
        self.state = match status {
            TransactionStatus::Idle => "idle",
            TransactionStatus::Open => "idle in transaction",
            TransactionStatus::Failed => "idle in transaction (aborted)",
        };
        self.transaction_start
            .take_if(|_| status == TransactionStatus::Idle);
        self.changed = now();
    }
}

const SIGNS_OF_A_SECRET: [&str; 7] = [
    "datasource",
    "://",
    "password",
    "es.net.",
    "api_key",
    "token",
    "secret",
];

/// A statement as others may see it. One that may hold a secret is cut off at its first quote.
pub(crate) fn shown(sql: &str) -> Arc<str> {
    let mut end = sql.floor_char_boundary(SHOWN_BYTES);
    let has = |word: &[u8]| {
        sql.as_bytes()[..end]
            .windows(word.len())
            .any(|part| part.eq_ignore_ascii_case(word))
    };
    if SIGNS_OF_A_SECRET.iter().any(|sign| has(sign.as_bytes())) {
        end = sql[..end].find(['\'', '"', '$', '(']).unwrap_or(end);
    }
    if end == sql.len() {
        sql.into()
    } else {
        format!("{}...", &sql[..end]).into()
    }
}

impl Session {
    /// Whether this user may see and stop what `other` does.
    fn oversees(&self, other: &Self) -> bool {
        self.role == Role::Admin
            || (self.user == other.user && self.credentials == other.credentials)
    }
}

impl Connection {
    pub(crate) fn activity_rows(&self) -> Vec<Row> {
        let row = |session: Arc<Session>| {
            let values = session.values();
            let mut row: Row = vec![
                ("pid", session.id.into()),
                ("usename", session.user.as_str().into()),
                ("application_name", values.get("application_name").into()),
            ];
            if !self.session.oversees(&session) {
                row.push(("query", "<insufficient privilege>".into()));
                return row;
            }
            let activity = lock(&session.activity).clone();
            let time = |micros: Option<i64>| micros.map_or(Value::Null, Value::Timestamptz);
            let address = session.address.and_then(|address| {
                Value::parse(&address.ip().to_string(), &Type::Inet, &Zone::utc()).ok()
            });
            row.extend([
                ("datname", values.database.as_str().into()),
                ("client_addr", address.into()),
                (
                    "client_port",
                    session
                        .address
                        .map(|address| i32::from(address.port()))
                        .into(),
                ),
                ("backend_start", time(Some(activity.connected))),
                ("xact_start", time(activity.transaction_start)),
                ("query_start", time(activity.query_start)),
                ("state_change", time(Some(activity.changed))),
                ("state", activity.state.into()),
                ("query", (*activity.query).into()),
                ("backend_type", "client backend".into()),
            ]);
            row
        };
        self.engine.sessions.all().into_iter().map(row).collect()
    }

    /// The function `name(pid)`, which gives false if there is no such connection.
    pub(crate) fn signal_function(&self, name: &str, signal: fn(&Interrupter)) -> Function {
        let (engine, own) = (Arc::clone(&self.engine), Arc::clone(&self.session));
        let function = Function::new(&format!("{name}(int4) -> bool"), move |args| {
            let pid = args.int(0);
            let Some(other) = engine
                .sessions
                .all()
                .into_iter()
                .find(|other| i64::from(other.id) == pid)
            else {
                own.warn(Error::new(
                    SqlState::Warning,
                    format!("PID {pid} is not a PostgreSQL backend process"),
                ));
                return Ok(false);
            };
            if !own.oversees(&other) {
                let error = Error::new(
                    SqlState::InsufficientPrivilege,
                    format!("permission denied to stop connection {pid}"),
                );
                return Err(error.with_hint("Only its own user or an admin may."));
            }
            signal(&other.interrupter);
            Ok(true)
        });
        function.volatile()
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.engine.sessions.remove(self.session.id);
    }
}
