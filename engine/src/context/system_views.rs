//! The system views that tell about sessions.

use std::sync::Arc;

use elastigres_settings::Listed;
use elastigres_settings::postgres::APPLICATION_NAME;
use elastigres_types::{Type, Value, Zone};

use super::{Client, StatementContext};
use crate::lock::lock;
use crate::session::Session;

/// The values of a system view's row, by column. The other columns are NULL.
pub(crate) type SystemRow = Vec<(&'static str, Value)>;

/// `None` for a view that is not one of them.
pub(super) fn rows(context: &StatementContext<'_>, view: &str) -> Option<Vec<SystemRow>> {
    let client = context.client;
    Some(match view {
        "pg_stat_activity" => activity_rows(context),
        "pg_settings" => context
            .values
            .in_force()
            .list()
            .into_iter()
            .map(setting_row)
            .collect(),
        "pg_prepared_statements" => client.map(Client::prepared_statements).unwrap_or_default(),
        "pg_cursors" => client.map(Client::cursors).unwrap_or_default(),
        _ => return None,
    })
}

fn activity_rows(context: &StatementContext<'_>) -> Vec<SystemRow> {
    let row = |session: Arc<Session>| {
        let values = session.values();
        let mut row: SystemRow = vec![
            ("pid", session.id.into()),
            ("usename", session.user.as_str().into()),
            (
                "application_name",
                values.settings.shown(&APPLICATION_NAME).into(),
            ),
        ];
        if !context.session.oversees(&session) {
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
    context.shared.sessions.all().into_iter().map(row).collect()
}

fn setting_row(setting: Listed) -> SystemRow {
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
