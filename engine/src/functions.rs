//! The functions and system views that tell about the connection.

use std::env::consts::{ARCH, OS};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use elastigres_catalog::system::PG_CATALOG;
use elastigres_functions::Function;
use elastigres_types::{Result, SqlState, Value};
use futures::FutureExt;
use tokio::runtime::Handle;
use tokio::task::block_in_place;

use crate::connection::{Connection, Prepared};
use crate::interrupt::Interrupter;
use crate::scope::Scope;
use crate::session::Session;
use crate::settings::{Listed, SERVER_VERSION, Span};

/// `None` for a name that is not one of them.
pub(crate) async fn find(scope: &Scope<'_>, name: &str) -> Result<Option<Vec<Function>>> {
    let session = Arc::clone(&scope.connection.session);
    let constant = |ty: &str, value: Value| {
        Function::new(&format!("{name}() -> {ty}"), move |_| Ok(value.clone()))
    };
    Ok(Some(vec![match name {
        "version" => constant(
            "text",
            format!(
                "PostgreSQL {SERVER_VERSION} on {ARCH}-{OS}, {}-bit",
                usize::BITS
            )
            .into(),
        ),
        "current_user" | "session_user" => constant("name", session.user.as_str().into()),
        "current_database" | "current_catalog" => {
            constant("name", scope.values.database.as_str().into())
        }
        "current_schema" => constant(
            "name",
            scope.existing_schemas().await?.into_iter().next().into(),
        ),
        "current_schemas" => current_schemas(scope.existing_schemas().await?),
        "pg_backend_pid" => constant("int4", session.id.into()),
        "pg_client_encoding" => constant("name", scope.values.get("client_encoding").into()),
        "getdatabaseencoding" => constant("name", scope.values.get("server_encoding").into()),
        "pg_postmaster_start_time" => constant(
            "timestamptz",
            Value::Timestamptz(scope.connection.engine.started),
        ),
        "pg_is_in_recovery" => constant("bool", false.into()),
        // There are no advisory locks to release. Connection pools call this.
        "pg_advisory_unlock_all" => constant("void", "".into()),
        // Otherwise it is a constant, which can be pushed down.
        "current_setting" if scope.changes_settings.load(Relaxed) => {
            current_setting(session).volatile()
        }
        "current_setting" => current_setting(session),
        "pg_cancel_backend" => scope.connection.signal_function(name, Interrupter::cancel),
        "pg_terminate_backend" => scope.connection.signal_function(name, Interrupter::close),
        "pg_sleep" => sleep(session),
        "set_config" => {
            scope.changes_settings.store(true, Relaxed);
            set_config(session)
        }
        _ => return Ok(None),
    }]))
}

fn current_schemas(schemas: Vec<String>) -> Function {
    Function::new("current_schemas(bool) -> name[]", move |args| {
        let implicit = args.bool(0) && !schemas.iter().any(|schema| schema == PG_CATALOG);
        let names = implicit
            .then_some(PG_CATALOG)
            .into_iter()
            .chain(schemas.iter().map(String::as_str));
        Ok(names.map(Value::from).collect::<Vec<_>>())
    })
}

fn current_setting(session: Arc<Session>) -> Function {
    Function::new(
        "current_setting(text, missing_ok bool = false) -> text",
        move |args| match session.values().show(args.text(0)) {
            Err(error) if error.state() == SqlState::UndefinedObject && args.bool(1) => Ok(None),
            shown => shown.map(|(_, value)| Some(value)),
        },
    )
}

fn set_config(session: Arc<Session>) -> Function {
    let function = Function::new("set_config(text, text, bool) -> text", move |args| {
        let name = args[0].as_str().unwrap_or_default();
        let span = if args.bool(2) {
            Span::Transaction
        } else {
            Span::Session
        };
        session.settings().set(name, args[1].as_str(), span)?;
        session.values().show(name).map(|(_, value)| value)
    });
    function.called_on_null().volatile()
}

fn sleep(session: Arc<Session>) -> Function {
    let function = Function::new("pg_sleep(float8) -> void", move |args| {
        let seconds = args[0].as_f64().unwrap_or(0.0).max(0.0);
        let duration = Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX);
        let watch = session.interrupter.watch();
        // A function cannot yield, so the runtime's other tasks move to another thread.
        block_in_place(|| {
            Handle::current().block_on(watch.over(tokio::time::sleep(duration).map(|()| Ok(""))))
        })
    });
    function.volatile()
}

pub(crate) type Row = Vec<(&'static str, Value)>;

impl Connection {
    /// The rows of a system view, if it is about the connection.
    pub(crate) fn session_rows(&self, view: &str) -> Option<Vec<Row>> {
        match view {
            "pg_stat_activity" => Some(self.activity_rows()),
            "pg_settings" => Some(
                self.session
                    .values()
                    .list()
                    .into_iter()
                    .map(setting_row)
                    .collect(),
            ),
            "pg_prepared_statements" => {
                let named = self.statements.iter().filter(|(name, _)| !name.is_empty());
                Some(
                    named
                        .map(|(name, prepared)| prepared_row(name, prepared))
                        .collect(),
                )
            }
            "pg_cursors" => {
                let rows = self.portals.declarations().map(|(declare, created)| {
                    vec![
                        ("name", declare.name.as_str().into()),
                        ("statement", declare.sql.as_str().into()),
                        ("is_holdable", declare.hold.into()),
                        ("is_binary", declare.binary.into()),
                        ("is_scrollable", declare.scroll.into()),
                        ("creation_time", Value::Timestamptz(*created)),
                    ]
                });
                Some(rows.collect())
            }
            _ => None,
        }
    }
}

fn setting_row(setting: Listed) -> Row {
    vec![
        ("name", setting.name.into()),
        (
            "setting",
            setting
                .milliseconds
                .map_or(setting.value, |count| count.to_string())
                .into(),
        ),
        ("unit", setting.milliseconds.map(|_| "ms").into()),
        ("short_desc", setting.description.into()),
        (
            "context",
            if setting.changeable {
                "user"
            } else {
                "internal"
            }
            .into(),
        ),
        ("vartype", setting.type_name.into()),
        ("pending_restart", false.into()),
    ]
}

fn prepared_row(name: &str, prepared: &Prepared) -> Row {
    let types = prepared
        .parameters
        .iter()
        .map(|ty| Value::Reg(ty.oid(), ty.base().to_string()));
    vec![
        ("name", name.into()),
        ("statement", prepared.sql.as_str().into()),
        ("prepare_time", Value::Timestamptz(prepared.created)),
        ("parameter_types", Value::Array(types.collect())),
        ("from_sql", prepared.from_sql.into()),
    ]
}
