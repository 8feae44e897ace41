//! One PostgreSQL connection, to the product or the reference, that gives rows as text.

use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use tokio_postgres::config::SslMode;
use tokio_postgres::error::ErrorPosition;
use tokio_postgres::{AsyncMessage, Client, Config, SimpleQueryMessage};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::server::Server;

/// A statement that hangs fails its test instead of the whole run.
const PATIENCE: Duration = Duration::from_secs(180);

/// Dereferences to the client, for the extended protocol.
#[derive(Debug)]
pub struct Session {
    pub(crate) label: String,
    pub(crate) placeholders: Vec<(String, String)>,
    client: Client,
    notices: Arc<Mutex<Vec<String>>>,
    /// Set if this session has a server to itself.
    pub(crate) server: Option<Server>,
}

/// The result of a simple query; of the last, if there were several.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Answer {
    /// Empty for a command.
    pub columns: Vec<String>,
    pub rows: Vec<Vec<Option<String>>>,
    /// The number in the command tag.
    pub count: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SqlError {
    /// The SQLSTATE; empty if the failure was not the server's word, such as a closed connection.
    pub code: String,
    pub message: String,
    pub detail: Option<String>,
    pub hint: Option<String>,
    pub position: Option<u32>,
}

impl Session {
    /// `label` names the server in failure messages. TLS is used if the URL requires it.
    pub async fn open(url: &str, label: &str) -> Result<Self, SqlError> {
        let mut config: Config = url.parse()?;
        if config.get_ssl_mode() == SslMode::Prefer {
            config.ssl_mode(SslMode::Disable);
        }
        let (client, mut connection) = config.connect(trusting_the_test_ca()).await?;
        let notices = Arc::new(Mutex::new(Vec::new()));
        let sink = Arc::clone(&notices);
        tokio::spawn(async move {
            while let Some(Ok(message)) =
                std::future::poll_fn(|cx| connection.poll_message(cx)).await
            {
                if let AsyncMessage::Notice(notice) = message {
                    sink.lock().unwrap().push(notice.message().to_owned());
                }
            }
        });
        Ok(Self {
            label: label.into(),
            placeholders: vec![],
            client,
            notices,
            server: None,
        })
    }

    /// From now on `$name` stands for `value` in statements sent as text, and in scripts.
    pub fn with(mut self, name: &str, value: impl ToString) -> Self {
        self.placeholders
            .push((format!("${name}"), value.to_string()));
        self.placeholders
            .sort_by_key(|(name, _)| std::cmp::Reverse(name.len()));
        self
    }

    pub fn expand(&self, text: &str) -> String {
        let replace = |text: String, (name, value): &(String, String)| text.replace(name, value);
        self.placeholders.iter().fold(text.to_owned(), replace)
    }

    pub async fn try_run(&self, sql: &str) -> Result<Answer, SqlError> {
        let sql = self.expand(sql);
        let messages = tokio::time::timeout(PATIENCE, self.client.simple_query(&sql)).await;
        let messages = messages.unwrap_or_else(|_| panic!("{}: no answer to {sql}", self.label))?;
        let (mut last, mut current) = (Answer::default(), Answer::default());
        for message in messages {
            match message {
                SimpleQueryMessage::RowDescription(columns) => {
                    current.columns = columns.iter().map(|c| c.name().to_owned()).collect();
                }
                SimpleQueryMessage::Row(row) => {
                    let cells = (0..row.len()).map(|i| row.get(i).map(String::from));
                    current.rows.push(cells.collect());
                }
                SimpleQueryMessage::CommandComplete(count) => {
                    last = Answer {
                        count,
                        ..std::mem::take(&mut current)
                    };
                }
                _ => {}
            }
        }
        Ok(last)
    }

    /// A statement that must succeed.
    pub async fn run(&self, sql: &str) -> Answer {
        let answer = self.try_run(sql).await;
        answer.unwrap_or_else(|e| panic!("{}: {}\n  {e}", self.label, self.expand(sql)))
    }

    /// Its rows as `1|a; 2|NULL`.
    pub async fn text(&self, sql: &str) -> String {
        self.run(sql).await.to_string()
    }

    /// Its first column, a line for each row: what EXPLAIN prints.
    pub async fn lines(&self, sql: &str) -> Vec<String> {
        let rows = self.run(sql).await.rows;
        rows.into_iter()
            .map(|mut row| row.swap_remove(0).unwrap_or_default())
            .collect()
    }

    /// A statement that must fail.
    pub async fn error(&self, sql: &str) -> SqlError {
        match self.try_run(sql).await {
            Ok(answer) => panic!(
                "{}: {}\n  did not fail: {answer}",
                self.label,
                self.expand(sql)
            ),
            Err(error) => error,
        }
    }

    /// The notices received since the last call.
    pub fn take_notices(&self) -> Vec<String> {
        std::mem::take(&mut self.notices.lock().unwrap())
    }
}

fn trusting_the_test_ca() -> MakeRustlsConnect {
    let mut roots = rustls::RootCertStore::empty();
    if let Ok(path) = std::env::var("ELASTIGRES_TEST_CA") {
        roots
            .add(CertificateDer::from_pem_file(path).unwrap())
            .unwrap();
    }
    #[expect(deprecated, reason = "it is the server's provider")]
    let provider = rustls::crypto::ring::default_provider();
    MakeRustlsConnect::new(
        rustls::ClientConfig::builder_with_provider(provider.into())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(roots)
            .with_no_client_auth(),
    )
}

impl Deref for Session {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl DerefMut for Session {
    fn deref_mut(&mut self) -> &mut Client {
        &mut self.client
    }
}

impl Answer {
    /// Each row as `1|a|NULL`.
    pub fn lines(&self) -> Vec<String> {
        let line = |row: &Vec<Option<String>>| {
            row.iter()
                .map(|cell| cell.as_deref().unwrap_or("NULL"))
                .collect::<Vec<_>>()
                .join("|")
        };
        self.rows.iter().map(line).collect()
    }
}

impl fmt::Display for Answer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.lines().join("; "))
    }
}

impl From<tokio_postgres::Error> for SqlError {
    fn from(error: tokio_postgres::Error) -> Self {
        let Some(error) = error.as_db_error() else {
            return Self {
                message: format!("{error:?}"),
                ..Self::default()
            };
        };
        Self {
            code: error.code().code().into(),
            message: error.message().into(),
            detail: error.detail().map(String::from),
            hint: error.hint().map(String::from),
            position: match error.position() {
                Some(ErrorPosition::Original(position)) => Some(*position),
                _ => None,
            },
        }
    }
}

impl fmt::Display for SqlError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ERROR {} {}", self.code, self.message)?;
        for (label, text) in [("DETAIL", &self.detail), ("HINT", &self.hint)] {
            if let Some(text) = text {
                write!(f, " {label}: {text}")?;
            }
        }
        Ok(())
    }
}

impl std::error::Error for SqlError {}
