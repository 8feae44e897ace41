//! What it takes to run a server for others: logins, limits, stopping, monitoring, losing a node.

mod large_plans;
mod limits;
mod logins;
mod lost_node;
mod monitoring;
mod nesting;
mod pass_through;
mod runaway;
mod stopping;

use elastigres_tests::{Server, Session, SqlError};

/// `options` follow the `?` of the URL.
async fn log_in(
    server: &Server,
    user: &str,
    password: &str,
    options: &str,
) -> Result<Session, SqlError> {
    let mut url = reqwest::Url::parse(&format!("{}?{options}", server.url_of("es"))).unwrap();
    url.set_username(user)
        .and(url.set_password(Some(password)))
        .unwrap();
    Session::open(url.as_str(), user).await
}
