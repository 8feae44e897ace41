//! Algolia's REST API, with its failover from host to host.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use bytes::Bytes;
use elastigres_types::{Error, Result, SqlState};
use reqwest::header::{CONTENT_TYPE, HeaderMap, HeaderValue};
use reqwest::{Method, StatusCode};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use url::Url;

use crate::AlgoliaConfig;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
const READ_TIMEOUT: Duration = Duration::from_secs(5);
const WRITE_TIMEOUT: Duration = Duration::from_secs(30);
const LONGEST_TASK: Duration = Duration::from_secs(3600);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
const SLOW_DOWNS: u32 = 10;

#[derive(Debug)]
pub(crate) struct Client {
    http: reqwest::Client,
    for_reads: Hosts,
    for_writes: Hosts,
}

#[derive(Debug)]
struct Hosts {
    urls: Vec<Url>,
    /// The position in `urls` of the host that answered last.
    current: AtomicUsize,
    timeout: Duration,
}

/// An error from Algolia, with the position in the batch of the record at fault, if it names one.
pub(crate) struct Refusal {
    pub error: Error,
    pub position: Option<u64>,
}

#[derive(Deserialize)]
struct Accepted {
    #[serde(rename = "taskID")]
    task: i64,
}

impl Client {
    pub(crate) fn new(config: &AlgoliaConfig) -> Result<Self> {
        let invalid = |what: &str| {
            Error::new(
                SqlState::InvalidParameterValue,
                format!(
                    "the {what} of data source \"{}\" cannot be used",
                    config.name
                ),
            )
            .with_hint("Copy the application's id and key from Algolia's dashboard.")
        };
        let id = &config.application_id;
        // It becomes part of a host's name.
        if id.is_empty() || !id.bytes().all(|byte| byte.is_ascii_alphanumeric()) {
            return Err(invalid("application id"));
        }
        let mut headers = HeaderMap::new();
        for (name, value) in [
            ("x-algolia-application-id", &**id),
            ("x-algolia-api-key", config.api_key.expose()),
        ] {
            let mut value = HeaderValue::from_str(value).map_err(|_| invalid("API key"))?;
            value.set_sensitive(true);
            headers.insert(name, value);
        }
        let hosts = |first: &str, timeout| {
            let urls = if config.urls.is_empty() {
                own_urls(id, first)
            } else {
                config.urls.clone()
            };
            let parse = |url: &String| {
                Url::parse(url.trim())
                    .ok()
                    .filter(|url| url.scheme().starts_with("http") && url.username().is_empty())
            };
            let urls = urls.iter().map(parse).collect::<Option<_>>();
            Ok::<_, Error>(Hosts {
                urls: urls.ok_or_else(|| invalid("url").with_hint("Write it as https://host."))?,
                current: AtomicUsize::new(0),
                timeout,
            })
        };
        let http = reqwest::Client::builder()
            .default_headers(headers)
            .no_proxy()
            .redirect(reqwest::redirect::Policy::none())
            .connect_timeout(CONNECT_TIMEOUT)
            .build();
        Ok(Self {
            http: http.map_err(|_| invalid("TLS set-up"))?,
            for_reads: hosts("-dsn", READ_TIMEOUT)?,
            for_writes: hosts("", WRITE_TIMEOUT)?,
        })
    }

    /// `path` is what follows `/1/indexes`.
    pub(crate) async fn read<T: DeserializeOwned>(
        &self,
        method: Method,
        path: &[&str],
        body: Option<&Value>,
    ) -> Result<T> {
        Ok(self
            .send(
                &self.for_reads,
                method,
                (path, None),
                body.map(|body| body.to_string().into()),
            )
            .await?)
    }

    /// Reads from the hosts that take writes, since the others lag.
    pub(crate) async fn read_current(&self, path: &[&str]) -> Result<Value> {
        Ok(self
            .send(&self.for_writes, Method::GET, (path, None), None)
            .await?)
    }

    pub(crate) async fn list<T: DeserializeOwned>(&self, page: usize) -> Result<T> {
        Ok(self
            .send(&self.for_reads, Method::GET, (&[], Some(page)), None)
            .await?)
    }

    /// Gives the id of the task. Every record must have its id, since a batch may arrive twice.
    pub(crate) async fn batch(&self, index: &str, body: Bytes) -> Result<i64, Refusal> {
        let Accepted { task } = self
            .send(
                &self.for_writes,
                Method::POST,
                (&[index, "batch"], None),
                Some(body),
            )
            .await?;
        Ok(task)
    }

    pub(crate) async fn await_task(&self, index: &str, task: i64) -> Result<()> {
        let started = Instant::now();
        while self
            .read_current(&[index, "task", &task.to_string()])
            .await?["status"]
            != "published"
        {
            if started.elapsed() > LONGEST_TASK {
                return Err(Error::new(
                    SqlState::StatementCompletionUnknown,
                    format!("Algolia has not finished task {task} of \"{index}\" in an hour"),
                )
                .with_hint("It has accepted the records. Check its status page."));
            }
            tokio::time::sleep(
                (started.elapsed() / 2).clamp(Duration::from_millis(20), LONGEST_PAUSE),
            )
            .await;
        }
        Ok(())
    }

    async fn send<T: DeserializeOwned>(
        &self,
        hosts: &Hosts,
        method: Method,
        place: (&[&str], Option<usize>),
        body: Option<Bytes>,
    ) -> Result<T, Refusal> {
        let mut slow_downs = 0;
        let (status, reply) = loop {
            let (status, reply) = self
                .on_any_host(hosts, &method, place, body.as_ref())
                .await?;
            if status != StatusCode::TOO_MANY_REQUESTS || slow_downs == SLOW_DOWNS {
                break (status, reply);
            }
            tokio::time::sleep(Duration::from_millis(100 << slow_downs).min(LONGEST_PAUSE)).await;
            slow_downs += 1;
        };
        if !status.is_success() {
            return Err(Refusal::new(
                status,
                &serde_json::from_slice(&reply).unwrap_or_default(),
            ));
        }
        serde_json::from_slice(&reply).map_err(|error| {
            Error::new(
                SqlState::ProtocolViolation,
                format!("Algolia's reply could not be read: {error}"),
            )
            .with_hint("Check the data source's url.")
            .into()
        })
    }

    /// The first answer with a status of 2xx or 4xx.
    async fn on_any_host(
        &self,
        hosts: &Hosts,
        method: &Method,
        (path, page): (&[&str], Option<usize>),
        body: Option<&Bytes>,
    ) -> Result<(StatusCode, Bytes)> {
        let (first, mut causes) = (hosts.current.load(Relaxed), Vec::new());
        for at in (first..)
            .take(hosts.urls.len())
            .map(|at| at % hosts.urls.len())
        {
            let mut url = hosts.urls[at].clone();
            url.set_query(page.map(|page| format!("page={page}")).as_deref());
            if let Ok(mut segments) = url.path_segments_mut() {
                segments
                    .pop_if_empty()
                    .extend(["1", "indexes"])
                    .extend(path);
            }
            let mut request = self
                .http
                .request(method.clone(), url)
                .timeout(hosts.timeout);
            if let Some(body) = body {
                request = request
                    .header(CONTENT_TYPE, "application/json")
                    .body(body.clone());
            }
            let exchange = async {
                let response = request.send().await?;
                Ok::<_, reqwest::Error>((response.status(), response.bytes().await?))
            };
            let cause = match exchange.await {
                Ok((status, reply)) if status.is_success() || status.is_client_error() => {
                    hosts.current.store(at, Relaxed);
                    return Ok((status, reply));
                }
                Ok((status, _)) => status.to_string(),
                Err(error) => {
                    std::iter::successors(Some(&error as &dyn std::error::Error), |error| {
                        error.source()
                    })
                    .last()
                    .map(ToString::to_string)
                    .unwrap_or_default()
                }
            };
            causes.push(format!("{}: {cause}", hosts.urls[at].authority()));
        }
        Err(Error::new(
            SqlState::ConnectionFailure,
            format!("no host of Algolia's answered: {}", causes.join("; ")),
        )
        .with_hint("Check the application id and the network."))
    }
}

/// The main host, and then its three fallbacks in any order.
fn own_urls(application: &str, suffix: &str) -> Vec<String> {
    let mut fallbacks =
        [1, 2, 3].map(|number| format!("https://{application}-{number}.algolianet.com"));
    fastrand::shuffle(&mut fallbacks);
    [format!("https://{application}{suffix}.algolia.net")]
        .into_iter()
        .chain(fallbacks)
        .collect()
}

impl Refusal {
    fn new(status: StatusCode, reply: &Value) -> Self {
        let (state, hint) = match status.as_u16() {
            400 => (
                SqlState::DataException,
                "Correct or shorten the record; Algolia takes 10 to 100 KB, by plan.",
            ),
            402 => (
                SqlState::InsufficientResources,
                "The plan's limit has been reached.",
            ),
            401 | 403 => (
                SqlState::InvalidAuthorizationSpecification,
                "Check the application id, and the key and its rights.",
            ),
            404 => (
                SqlState::UndefinedTable,
                "SHOW TABLES IN the data source lists its indices.",
            ),
            429 => (SqlState::InsufficientResources, "Try again later."),
            _ => (SqlState::FdwError, "Check Algolia's logs."),
        };
        let message = format!(
            "Algolia answered {}: {}",
            status.as_u16(),
            reply["message"].as_str().unwrap_or("no reason was given")
        );
        Self {
            error: Error::new(state, message).with_hint(hint),
            position: reply["position"].as_u64(),
        }
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self {
            error,
            position: None,
        }
    }
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        refusal.error
    }
}

#[cfg(test)]
mod tests {
    use super::own_urls;

    #[test]
    fn the_main_host_comes_before_its_fallbacks() {
        let mut urls = own_urls("APP", "-dsn");
        urls[1..].sort();
        assert_eq!(
            urls,
            [
                "https://APP-dsn.algolia.net",
                "https://APP-1.algolianet.com",
                "https://APP-2.algolianet.com",
                "https://APP-3.algolianet.com"
            ]
        );
    }
}
