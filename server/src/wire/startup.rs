//! The start of a connection: the handshake and the client's first settings.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;

use elastigres_engine::{Login, Role};
use elastigres_types::{Error, Result, SqlState};
use futures::StreamExt;
use pgwire::api::auth::protocol_negotiation;
use pgwire::messages::PgWireFrontendMessage;
use pgwire::messages::startup::{Authentication, BackendKeyData, SecretKey};
use pgwire::tokio::server::{MaybeTls, negotiate_tls};
use tokio::net::TcpStream;

use super::cancel::CancelKey;
use super::receiver::Receiver;
use super::sender::Sender;
use super::{Door, Logins, violation};

/// Gives nothing if the client only came to cancel a statement, or left.
pub(super) async fn handshake(
    socket: TcpStream,
    door: &Door,
) -> io::Result<Option<(Receiver, Sender, Result<Login>)>> {
    let address = socket.peer_addr()?;
    let Some(mut framed) = negotiate_tls::<()>(socket, door.tls.clone()).await? else {
        return Ok(None);
    };
    let login = match framed.next().await {
        None => return Ok(None),
        Some(Ok(PgWireFrontendMessage::CancelRequest(request))) => {
            door.keys.cancel(&request);
            return Ok(None);
        }
        Some(Ok(PgWireFrontendMessage::Startup(startup))) => {
            protocol_negotiation(&mut framed, &startup).await?;
            let is_encrypted = matches!(framed.get_ref(), MaybeTls::Tls(_));
            check_encryption(door, address, is_encrypted)
                .and_then(|()| login(startup.parameters, address))
        }
        Some(_) => Err(violation("invalid startup packet")),
    };
    let parts = framed.into_parts();
    let (reader, writer) = tokio::io::split(parts.io);
    let (begin_copy, copies) = tokio::sync::mpsc::unbounded_channel();
    Ok(Some((
        Receiver::new(reader, parts.read_buf, copies, door.sizes),
        Sender::new(writer, begin_copy),
        login,
    )))
}

/// Where TLS is offered, only a local client that sends no password may do without it.
fn check_encryption(door: &Door, address: SocketAddr, is_encrypted: bool) -> Result<()> {
    let is_harmless = address.ip().is_loopback() && !matches!(door.logins, Logins::PassThrough);
    if is_encrypted || is_harmless || door.tls.is_none() {
        return Ok(());
    }
    Err(Error::new(
        SqlState::InvalidAuthorizationSpecification,
        "this server requires TLS",
    )
    .with_hint("Connect with sslmode=verify-full, or sslmode=require."))
}

pub(super) fn welcome(sender: &mut Sender, key: &CancelKey<'_>) {
    sender.send(&Authentication::Ok);
    sender.send(&BackendKeyData::new(
        key.connection,
        SecretKey::I32(key.secret),
    ));
}

fn login(mut parameters: BTreeMap<String, String>, address: SocketAddr) -> Result<Login> {
    let user = parameters
        .remove("user")
        .filter(|user| !user.is_empty())
        .ok_or_else(|| {
            Error::new(
                SqlState::InvalidAuthorizationSpecification,
                "no user name specified in startup packet",
            )
        })?;
    let database = parameters
        .remove("database")
        .filter(|database| !database.is_empty());
    let replication = parameters.remove("replication");
    if replication.is_some_and(|value| !["false", "off", "no", "0"].contains(&value.as_str())) {
        return Err(Error::new(
            SqlState::FeatureNotSupported,
            "replication is not supported",
        ));
    }
    let mut settings = command_line_settings(&parameters.remove("options").unwrap_or_default())?;
    settings.extend(
        parameters
            .into_iter()
            .filter(|(name, _)| !name.starts_with("_pq_.")),
    );
    let mut login = Login::new(user, Role::ReadOnly);
    (login.database, login.settings, login.address) = (database, settings, Some(address));
    Ok(login)
}

/// Reads libpq's `options`: `-c name=value` or `--name=value`, where a backslash escapes a space.
fn command_line_settings(options: &str) -> Result<Vec<(String, String)>> {
    let mut words = vec![String::new()];
    let mut characters = options.chars();
    while let Some(character) = characters.next() {
        match (character, words.last_mut()) {
            ('\\', Some(word)) => word.extend(characters.next()),
            (_, Some(word)) if !character.is_whitespace() => word.push(character),
            _ => words.push(String::new()),
        }
    }
    let assignments = words
        .iter()
        .filter(|word| !word.is_empty() && *word != "-c");
    assignments
        .map(|word| {
            let assignment = word
                .strip_prefix("--")
                .or_else(|| word.strip_prefix("-c"))
                .unwrap_or(word);
            let (name, value) = assignment.split_once('=').ok_or_else(|| {
                Error::new(SqlState::SyntaxError, format!("invalid option \"{word}\""))
                    .with_hint("Write -c name=value.")
            })?;
            Ok((name.replace('-', "_"), value.to_owned()))
        })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn options_take_each_of_libpqs_spellings() {
        let settings = command_line_settings(r" -c a=1  -cb=x\ y --c-d=").unwrap();
        let expected = [("a", "1"), ("b", "x y"), ("c_d", "")];
        assert_eq!(
            settings,
            expected.map(|(name, value)| (name.to_owned(), value.to_owned()))
        );
        assert!(command_line_settings("-x").is_err());
    }
}
