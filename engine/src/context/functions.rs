//! The functions that tell about sessions, or act on one.

use std::env::consts::{ARCH, OS};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use elastigres_catalog::system::PG_CATALOG;
use elastigres_functions::Function;
use elastigres_settings::postgres::{CLIENT_ENCODING, SERVER_ENCODING, SERVER_VERSION};
use elastigres_types::{Error, Result, SqlState, Value};
use futures::FutureExt;
use tokio::runtime::Handle;
use tokio::task::block_in_place;

use super::{Scope, StatementContext};
use crate::session::{Interrupter, Session, Span};

/// `None` for a name that is not one of them.
pub(super) async fn find(scope: &Scope<'_>, name: &str) -> Result<Option<Vec<Function>>> {
    let session = Arc::clone(&scope.context.session);
    let settings = &scope.context.values.settings;
    let constant = |ty: &str, value: Value| {
        Function::new(&format!("{name}() -> {ty}"), move |_| Ok(value.clone()))
    };
    Ok(Some(vec![match name {
        "version" => constant(
            "text",
            format!(
                "PostgreSQL {} on {ARCH}-{OS}, {}-bit",
                settings.shown(&SERVER_VERSION),
                usize::BITS
            )
            .into(),
        ),
        "current_user" | "session_user" => constant("name", session.user.as_str().into()),
        "current_database" | "current_catalog" => {
            constant("name", scope.context.values.database.as_str().into())
        }
        "current_schema" => constant(
            "name",
            scope.existing_schemas().await?.into_iter().next().into(),
        ),
        "current_schemas" => current_schemas(scope.existing_schemas().await?),
        "pg_backend_pid" => constant("int4", session.id.into()),
        "pg_client_encoding" => constant("name", settings.shown(&CLIENT_ENCODING).into()),
        "getdatabaseencoding" => constant("name", settings.shown(&SERVER_ENCODING).into()),
        "pg_postmaster_start_time" => constant(
            "timestamptz",
            Value::Timestamptz(scope.context.shared.started),
        ),
        "pg_is_in_recovery" => constant("bool", false.into()),
        // There are no advisory locks to release. Connection pools call this.
        "pg_advisory_unlock_all" => constant("void", "".into()),
        // Otherwise it is a constant, which can be pushed down.
        "current_setting" if scope.changes_settings.load(Relaxed) => {
            current_setting(session).volatile()
        }
        "current_setting" => current_setting(session),
        "pg_cancel_backend" => signal_function(scope.context, name, Interrupter::cancel),
        "pg_terminate_backend" => signal_function(scope.context, name, Interrupter::close),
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
        move |args| match session.values().in_force().show(args.text(0)) {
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
        session
            .values()
            .in_force()
            .show(name)
            .map(|(_, value)| value)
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

/// The function `name(pid)`, which gives false if there is no such connection.
fn signal_function(
    context: &StatementContext<'_>,
    name: &str,
    signal: fn(&Interrupter),
) -> Function {
    let (shared, own) = (Arc::clone(&context.shared), Arc::clone(&context.session));
    let function = Function::new(&format!("{name}(int4) -> bool"), move |args| {
        let pid = args.int(0);
        let Some(other) = shared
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
