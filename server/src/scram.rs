//! SCRAM-SHA-256 (RFC 5802 and 7677) against stored verifiers, and `elastigres password`.
//!
//! pgwire's own needs the salted password, with which a reader of the configuration could log in.

use std::io::{BufRead, IsTerminal};
use std::process::ExitCode;
use std::sync::LazyLock;

use base64::prelude::{BASE64_STANDARD as BASE64, Engine};
use ring::{digest, hmac};
use subtle::ConstantTimeEq;
use uuid::Uuid;

use crate::Failure;

pub(crate) const MECHANISM: &str = "SCRAM-SHA-256";

/// As PostgreSQL stores it in `pg_authid`.
#[derive(Clone)]
pub(crate) struct Verifier {
    iterations: u32,
    salt: String,
    stored_key: [u8; 32],
    server_key: [u8; 32],
}

/// A login after its first message.
pub(crate) struct Exchange {
    verifier: Verifier,
    /// What the client's last message must start with.
    expected: String,
    first_messages: String,
}

/// Prints the verifier of the password on standard input.
pub(crate) fn run() -> Result<ExitCode, Failure> {
    if std::io::stdin().is_terminal() {
        return Err("the password would show as it is typed; \
             run: read -rs p; elastigres password <<<\"$p\""
            .to_owned());
    }
    let line = std::io::stdin()
        .lock()
        .lines()
        .next()
        .transpose()
        .map_err(|error| format!("cannot read the password: {error}"))?;
    let password = line
        .filter(|password| !password.is_empty())
        .ok_or("the password on standard input is empty")?;
    println!(
        "{}",
        postgres_protocol::password::scram_sha_256(password.as_bytes())
    );
    Ok(ExitCode::SUCCESS)
}

impl Verifier {
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let [MECHANISM, iterations, salt, stored_key, server_key] =
            Vec::from_iter(text.split(['$', ':']))[..]
        else {
            return None;
        };
        let key = |text| BASE64.decode(text).ok()?.try_into().ok();
        BASE64.decode(salt).ok()?;
        Some(Self {
            iterations: iterations.parse().ok()?,
            salt: salt.to_owned(),
            stored_key: key(stored_key)?,
            server_key: key(server_key)?,
        })
    }

    /// One that no password fits, and that looks to a client as a real user's would.
    pub(crate) fn of_unknown(user: &str) -> Self {
        static SECRET: LazyLock<Uuid> = LazyLock::new(Uuid::new_v4);
        let salt = BASE64.encode(&sign(SECRET.as_bytes(), user).as_ref()[..16]);
        Self {
            iterations: 4096,
            salt,
            stored_key: [0; 32],
            server_key: [0; 32],
        }
    }
}

impl Exchange {
    /// Also gives the reply. `None` if the message is malformed.
    pub(crate) fn start(verifier: Verifier, message: &str) -> Option<(Self, String)> {
        // Neither channel binding nor a second identity is offered.
        let (header, bare) = message
            .split_at_checked(3)
            .filter(|(header, _)| ["n,,", "y,,"].contains(header))?;
        let client_nonce = bare
            .strip_prefix("n=")?
            .split(',')
            .nth(1)?
            .strip_prefix("r=")?;
        let nonce = format!(
            "{client_nonce}{}{}",
            Uuid::new_v4().simple(),
            Uuid::new_v4().simple()
        );
        let reply = format!("r={nonce},s={},i={}", verifier.salt, verifier.iterations);
        let expected = format!("c={},r={nonce}", BASE64.encode(header));
        Some((
            Self {
                verifier,
                expected,
                first_messages: format!("{bare},{reply}"),
            },
            reply,
        ))
    }

    /// The server's own proof, if the client's is right.
    pub(crate) fn finish(self, message: &str) -> Option<String> {
        let proof = message.strip_prefix(&self.expected)?.strip_prefix(",p=")?;
        let proof: [u8; 32] = BASE64.decode(proof).ok()?.try_into().ok()?;
        let messages = format!("{},{}", self.first_messages, self.expected);
        let signature = sign(&self.verifier.stored_key, &messages);
        let client_key = Vec::from_iter(proof.iter().zip(signature.as_ref()).map(|(a, b)| a ^ b));
        let is_right = digest::digest(&digest::SHA256, &client_key)
            .as_ref()
            .ct_eq(&self.verifier.stored_key);
        bool::from(is_right).then(|| {
            format!(
                "v={}",
                BASE64.encode(sign(&self.verifier.server_key, &messages))
            )
        })
    }
}

fn sign(key: &[u8], text: &str) -> hmac::Tag {
    hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), text.as_bytes())
}
