//! Finds out who a client is.

use std::collections::BTreeMap;
use std::io;

use elastigres_cluster::{Auth, Secret};
use elastigres_engine::{Login, Role};
use elastigres_types::{Error, Result, SqlState};
use pgwire::messages::startup::Authentication;

use super::receiver::{Receiver, text};
use super::sender::Sender;
use super::violation;
use crate::Failure;
use crate::config::{LoginMode, User};
use crate::scram::{Exchange, MECHANISM, Verifier};

/// Under pass-through, this user's password is an API key.
const API_KEY_USER: &str = "api_key";

pub(crate) enum Logins {
    Trust,
    Scram(BTreeMap<String, (Verifier, Role)>),
    PassThrough,
}

impl Logins {
    pub(crate) fn new(
        mode: Option<LoginMode>,
        users: BTreeMap<String, User>,
        has_tls: bool,
    ) -> Result<Self, Failure> {
        let user = |(name, User { verifier, role }): (String, User)| match verifier
            .as_str()
            .and_then(Verifier::parse)
        {
            Some(verifier) => Ok((name, (verifier, role))),
            None => Err(format!(
                "the verifier of user \"{name}\" is none; `elastigres password` makes one"
            )),
        };
        match (mode, users.is_empty()) {
            (None | Some(LoginMode::Trust), true) => Ok(Self::Trust),
            (None | Some(LoginMode::Scram), false) => users
                .into_iter()
                .map(user)
                .collect::<Result<_, _>>()
                .map(Self::Scram),
            (Some(LoginMode::Scram), true) => {
                Err("the login scram needs [users.NAME] in the configuration".to_owned())
            }
            (Some(_), false) => {
                Err("the configuration has users, which only the login scram checks".to_owned())
            }
            (Some(LoginMode::PassThrough), true) if has_tls => Ok(Self::PassThrough),
            (Some(LoginMode::PassThrough), true) => Err(
                "the login pass-through receives passwords, so it needs --tls-cert and --tls-key"
                    .to_owned(),
            ),
        }
    }

    /// Gives `login` its role and its credentials.
    pub(super) async fn authenticate(
        &self,
        login: &mut Login,
        (receiver, sender): (&mut Receiver, &mut Sender),
    ) -> Result<()> {
        let mut ask = async |request: Authentication| {
            sender.send(&request);
            sender.flush().await.map_err(broken)?;
            receiver
                .password()
                .await
                .map_err(broken)?
                .ok_or_else(|| violation("expected a password message"))
        };
        match self {
            Self::Trust => login.role = Role::Admin,
            Self::PassThrough => {
                let message = ask(Authentication::CleartextPassword).await?;
                let password = Secret::new(
                    text(message.strip_suffix(b"\0").unwrap_or(&message))
                        .map_err(|_| failed(login))?,
                );
                if password.expose().contains(char::is_control) {
                    return Err(failed(login));
                }
                login.credentials = Some(match &*login.user {
                    API_KEY_USER => Auth::ApiKey(password),
                    // Basic authentication would read the rest as part of the password.
                    user if user.contains(':') => return Err(failed(login)),
                    user => Auth::Basic {
                        user: user.to_owned(),
                        password,
                    },
                });
                login.role = Role::Writer;
            }
            Self::Scram(users) => {
                let (verifier, role) = users
                    .get(&login.user)
                    .cloned()
                    .unwrap_or_else(|| (Verifier::of_unknown(&login.user), Role::ReadOnly));
                let first = ask(Authentication::SASL(vec![MECHANISM.to_owned()])).await?;
                // The mechanism ends in a NUL, and four bytes give the length of the rest.
                let first = first
                    .strip_prefix(MECHANISM.as_bytes())
                    .and_then(|rest| text(rest.get(5..)?).ok());
                let (exchange, challenge) = first
                    .and_then(|first| Exchange::start(verifier, first))
                    .ok_or_else(|| violation("malformed SCRAM message"))?;
                let last = ask(Authentication::SASLContinue(challenge.into())).await?;
                let proof = text(&last)
                    .ok()
                    .and_then(|last| exchange.finish(last))
                    .ok_or_else(|| failed(login))?;
                sender.send(&Authentication::SASLFinal(proof.into()));
                login.role = role;
            }
        }
        Ok(())
    }
}

fn failed(login: &Login) -> Error {
    Error::new(
        SqlState::InvalidPassword,
        format!("password authentication failed for user \"{}\"", login.user),
    )
}

/// psql hangs up to ask for the password, and comes again.
fn broken(error: io::Error) -> Error {
    Error::new(SqlState::ConnectionDoesNotExist, error.to_string())
}
