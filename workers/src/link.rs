//! Connections to workers, from the server and from one another.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use async_trait::async_trait;
use datafusion::error::DataFusionError;
use datafusion_distributed::grpc::{BoxCloneSyncChannel, create_worker_client};
use datafusion_distributed::{ChannelResolver, GetWorkerInfoRequest, WorkerChannel};
use elastigres_cluster::Secret;
use elastigres_types::{Error, Result, SqlState};
use futures::future::join_all;
use tonic::codegen::http::{HeaderValue, Request};
use tonic::transport::{Certificate, Channel, ClientTlsConfig};
use tonic::{Code, Status};
use tower::util::MapRequest;
use url::Url;

pub(crate) const VERSION: &str = env!("CARGO_PKG_VERSION");
pub(crate) const SECRET_HEADER: &str = "elastigres-secret";
pub(crate) const PING_EVERY: Duration = Duration::from_secs(10);
const ANSWER_WITHIN: Duration = Duration::from_secs(5);
const SHORTEST_SECRET: usize = 16;

/// What the server and all of its workers share.
#[derive(Debug, Clone)]
pub struct Trust {
    pub secret: Secret,
    /// The PEM certificates that sign the workers' own. With them, connections use TLS.
    pub ca: Option<Vec<u8>>,
}

/// The workers of a server.
#[derive(Debug, Clone)]
pub struct Workers {
    urls: Arc<[Url]>,
    pub(crate) links: Links,
}

#[derive(Debug, Clone)]
pub(crate) struct Links {
    pub secret: HeaderValue,
    ca: Option<Certificate>,
    channels: Arc<Mutex<HashMap<Url, Channel>>>,
}

impl Workers {
    /// `addresses` are `host:port`. None is called yet.
    pub fn new(addresses: &[String], trust: &Trust) -> Result<Self> {
        let scheme = if trust.ca.is_some() { "https" } else { "http" };
        let url = |address: &String| {
            let url = Url::parse(&format!("{scheme}://{}", address.trim()))
                .ok()
                .filter(|url| url.path() == "/" && url.username().is_empty());
            let url = url.ok_or_else(|| {
                invalid("a worker's address is not of the form host:port".to_owned())
            })?;
            let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
            if trust.ca.is_none()
                && host != "localhost"
                && !host
                    .parse()
                    .is_ok_and(|ip: std::net::IpAddr| ip.is_loopback())
            {
                return Err(invalid(format!(
                    "the worker at {host} would get the cluster's login without TLS"
                ))
                .with_hint("Give the workers' ca_file."));
            }
            Ok(url)
        };
        Ok(Self {
            urls: addresses.iter().map(url).collect::<Result<_>>()?,
            links: Links::new(trust)?,
        })
    }

    pub(crate) fn count(&self) -> usize {
        self.urls.len()
    }

    /// The workers that answer now. One that has another version or secret is an error.
    pub(crate) async fn available(&self) -> Result<Vec<Url>> {
        let ask = async |url: &Url| {
            self.links
                .get_worker_client_for_url(url)
                .await?
                .get_worker_info(GetWorkerInfoRequest {})
                .await
        };
        let answers = join_all(
            self.urls
                .iter()
                .map(|url| tokio::time::timeout(ANSWER_WITHIN, ask(url))),
        )
        .await;
        let mut available = Vec::new();
        for (url, answer) in self.urls.iter().zip(answers) {
            let worker = url.authority();
            match answer.unwrap_or_else(|late| Err(DataFusionError::External(Box::new(late)))) {
                Ok(info) if info.version == VERSION => available.push(url.clone()),
                Ok(info) => {
                    return Err(invalid(format!(
                        "the worker at {worker} has version {}, and the server {VERSION}",
                        info.version
                    ))
                    .with_hint("Run the same version on both."));
                }
                Err(error) if is_unauthenticated(&error) => {
                    let message = format!("the worker at {worker} refused the server's secret");
                    return Err(
                        Error::new(SqlState::InvalidAuthorizationSpecification, message)
                            .with_hint("Give both the same one."),
                    );
                }
                Err(error) => {
                    tracing::warn!(worker, cause = &*error.message(), "leaving a worker out")
                }
            }
        }
        Ok(available)
    }
}

fn is_unauthenticated(error: &DataFusionError) -> bool {
    let DataFusionError::External(cause) = error else {
        return false;
    };
    cause
        .downcast_ref::<Status>()
        .is_some_and(|status| status.code() == Code::Unauthenticated)
}

impl Links {
    pub(crate) fn new(trust: &Trust) -> Result<Self> {
        let secret = Some(trust.secret.expose()).filter(|secret| secret.len() >= SHORTEST_SECRET);
        let mut secret = secret
            .and_then(|secret| HeaderValue::from_str(&hex::encode(secret)).ok())
            .ok_or_else(|| {
                invalid(format!(
                    "the workers' secret is shorter than {SHORTEST_SECRET} characters"
                ))
                .with_hint("`openssl rand -hex 32` makes one.")
            })?;
        secret.set_sensitive(true);
        Ok(Self {
            secret,
            ca: trust.ca.as_ref().map(Certificate::from_pem),
            channels: Arc::default(),
        })
    }

    /// The channel to a worker. It connects on first use, and again after a broken connection.
    fn channel(&self, url: &Url) -> Result<Channel, Box<dyn std::error::Error + Send + Sync>> {
        let mut channels = self.channels.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(channel) = channels.get(url) {
            return Ok(channel.clone());
        }
        let mut endpoint = Channel::from_shared(url.to_string())?
            .connect_timeout(ANSWER_WITHIN)
            .http2_keep_alive_interval(PING_EVERY);
        if let Some(ca) = &self.ca {
            endpoint = endpoint.tls_config(ClientTlsConfig::new().ca_certificate(ca.clone()))?;
        }
        Ok(channels
            .entry(url.clone())
            .or_insert(endpoint.connect_lazy())
            .clone())
    }
}

#[async_trait]
impl ChannelResolver for Links {
    async fn get_worker_client_for_url(
        &self,
        url: &Url,
    ) -> Result<Box<dyn WorkerChannel>, DataFusionError> {
        let secret = self.secret.clone();
        let with_secret = move |mut request: Request<tonic::body::Body>| {
            request.headers_mut().insert(SECRET_HEADER, secret.clone());
            request
        };
        let channel = self.channel(url).map_err(DataFusionError::External)?;
        Ok(create_worker_client(BoxCloneSyncChannel::new(
            MapRequest::new(channel, with_secret),
        )))
    }
}

pub(crate) fn invalid(message: String) -> Error {
    Error::new(SqlState::ConfigFileError, message)
}
