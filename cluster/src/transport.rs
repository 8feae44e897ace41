//! HTTP to a set of nodes: login, TLS, timeouts, failover and retries.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, SystemTime};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bytes::Bytes;
use percent_encoding::percent_decode_str;
use reqwest::header::{
    AUTHORIZATION, CONNECTION, CONTENT_TYPE, HeaderMap, HeaderName, HeaderValue, RETRY_AFTER,
};
use serde::de::DeserializeOwned;
use url::Url;

use crate::caller::{Caller, OPAQUE_ID};
use crate::reply_body::ReplyBody;
use crate::request::HttpRequest;
use crate::{Auth, ClusterConfig, Error, Gate, Refusal, Result, Secret, TlsFault};

const FIRST_BACKOFF: Duration = Duration::from_millis(100);
const LONGEST_BACKOFF: Duration = Duration::from_secs(10);
/// A cluster that asks for a longer wait than this has refused.
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(120);

#[derive(Debug)]
pub(crate) struct Transport {
    client: reqwest::Client,
    /// Base URLs, without credentials or a final slash.
    nodes: Vec<String>,
    /// Requests go to this node until it fails. The node itself spreads the work over the cluster.
    current: AtomicUsize,
    gate: Arc<Gate>,
    pub read_timeout: Duration,
    pub retries: u32,
}

#[derive(Debug)]
pub(crate) struct Failure {
    pub error: Error,
    pub retry_after: Option<Duration>,
}

impl Transport {
    pub(crate) fn new(config: &ClusterConfig) -> Result<Self> {
        let mut auth = config.auth.clone();
        let mut nodes = Vec::new();
        for text in config.urls.iter().flat_map(|urls| split_urls(urls)) {
            let (node, login) = parse_node(text)?;
            nodes.push(node);
            if auth == Auth::None {
                auth = login;
            }
        }
        if nodes.is_empty() {
            return Err(Error::Config("the cluster has no URL".to_owned()));
        }
        let mut builder = reqwest::Client::builder()
            .user_agent(concat!("elastigres/", env!("CARGO_PKG_VERSION")))
            .default_headers(extra_headers(config)?)
            .default_headers(auth_headers(&auth)?)
            .no_proxy()
            .redirect(reqwest::redirect::Policy::none())
            .connect_timeout(config.connect_timeout)
            .read_timeout(config.read_timeout)
            .tls_built_in_root_certs(nodes.iter().any(|node| node.starts_with("https:")))
            .danger_accept_invalid_certs(!config.verify_ssl);
        if let Some(url) = &config.proxy {
            let proxy = reqwest::Proxy::all(url.expose());
            builder = builder.proxy(
                proxy.map_err(|_| Error::Config("the proxy's URL cannot be read".to_owned()))?,
            );
        }
        for certificate in crate::trust::certificates(config)? {
            builder = builder.add_root_certificate(certificate);
        }
        let client = builder
            .build()
            .map_err(|error| Error::Config(root_cause(&error)))?;
        Ok(Self {
            client,
            nodes,
            current: AtomicUsize::new(0),
            gate: Arc::clone(&config.gate),
            read_timeout: config.read_timeout,
            retries: config.retries,
        })
    }

    pub(crate) async fn json<T: DeserializeOwned>(&self, request: &HttpRequest) -> Result<T> {
        Ok(serde_json::from_slice(&self.send(request).await?)?)
    }

    /// The body of a successful reply, after retries where they are safe.
    pub(crate) async fn send(&self, request: &HttpRequest) -> Result<Bytes> {
        let mut attempt = 0;
        loop {
            let failure = match self.attempt(request).await {
                Ok(body) => return Ok(body),
                Err(failure) => failure,
            };
            let worth_retrying = match &failure.error {
                Error::Refused(refusal) if refusal.status == 429 => true,
                Error::Refused(refusal) => request.repeatable && refusal.is_transient(),
                Error::ReplyLost { .. } => request.repeatable,
                Error::Timeout { .. } => {
                    request.repeatable && (attempt as usize) + 1 < self.nodes.len()
                }
                _ => false,
            };
            match backoff(attempt, None, failure.retry_after) {
                Some(wait) if worth_retrying && attempt < self.retries => {
                    tokio::time::sleep(wait).await
                }
                _ => return Err(failure.error),
            }
            attempt += 1;
        }
    }

    /// Sends the request once, to the first node that takes a connection.
    pub(crate) async fn attempt(&self, request: &HttpRequest) -> Result<Bytes, Failure> {
        let _turn = match request.is_urgent {
            true => None,
            false => Some(
                self.gate
                    .enter(self.read_timeout)
                    .await
                    .map_err(|error| Failure {
                        error,
                        retry_after: None,
                    })?,
            ),
        };
        let first = self.current.load(Ordering::Relaxed);
        let mut cause = String::new();
        for step in 0..self.nodes.len() {
            let at = (first + step) % self.nodes.len();
            let failure = match self.exchange(&self.nodes[at], request).await {
                Ok(body) => return Ok(body),
                Err(failure) => failure,
            };
            let is_our_choice = matches!(failure.error, Error::ReplyTooLarge { .. });
            if !is_our_choice && failure.error.refusal().is_none_or(Refusal::is_transient) {
                self.current
                    .store((at + 1) % self.nodes.len(), Ordering::Relaxed);
            }
            match failure.error {
                Error::Unreachable { cause: latest, .. } => cause = latest,
                _ => return Err(failure),
            }
        }
        let error = Error::Unreachable {
            nodes: self.nodes.join(", "),
            cause,
        };
        Err(Failure {
            error,
            retry_after: None,
        })
    }

    async fn exchange(&self, node: &str, request: &HttpRequest) -> Result<Bytes, Failure> {
        tracing::debug!(method = %request.method, location = request.location, node, "request");
        let mut builder = self.client.request(
            request.method.clone(),
            format!("{node}{}", request.location),
        );
        if let Some(caller) = Caller::current() {
            caller.record(request);
            builder = builder.header(OPAQUE_ID, caller.id());
        }
        if let Some((body, content_type)) = &request.body {
            builder = builder
                .header(CONTENT_TYPE, *content_type)
                .body(body.clone());
            // An old node that refuses a body as too large reads the rest of it as the next
            // request.
            if request.is_large() {
                builder = builder.header(CONNECTION, "close");
            }
        }
        let broken = |error| Failure {
            error: self.classify(node, &error),
            retry_after: None,
        };
        let mut response = builder.send().await.map_err(broken)?;
        let status = response.status();
        let retry_after = response
            .headers()
            .get(RETRY_AFTER)
            .and_then(parse_retry_after);
        let too_large = |error: Error| Failure {
            error,
            retry_after: None,
        };
        let announced = response.content_length().unwrap_or(0) as usize;
        let mut body = ReplyBody::new(request.reply.clone(), announced).map_err(too_large)?;
        while let Some(chunk) = response.chunk().await.map_err(broken)? {
            body.push(&chunk).map_err(too_large)?;
        }
        let body = body.finish();
        if status.is_success() {
            return Ok(body);
        }
        let error = Error::Refused(Refusal::from_body(status.as_u16(), &body));
        Err(Failure { error, retry_after })
    }

    fn classify(&self, node: &str, error: &reqwest::Error) -> Error {
        let (node, cause) = (node.to_owned(), root_cause(error));
        if error.is_connect() {
            if let Some(fault) = tls_fault(error) {
                return Error::Tls { node, cause, fault };
            }
            return Error::Unreachable { nodes: node, cause };
        }
        if error.is_timeout() {
            return Error::Timeout {
                node,
                after: self.read_timeout,
            };
        }
        Error::ReplyLost { node, cause }
    }
}

/// The wait after failed attempt number `attempt`; `None` if the cluster asks for too long a one.
pub(crate) fn backoff(
    attempt: u32,
    longest: Option<Duration>,
    retry_after: Option<Duration>,
) -> Option<Duration> {
    let growing = FIRST_BACKOFF
        .saturating_mul(3u32.saturating_pow(attempt))
        .min(longest.unwrap_or(LONGEST_BACKOFF));
    let jittered = growing.mul_f64(1.0 + fastrand::f64() / 4.0);
    let asked = retry_after.unwrap_or_default();
    (asked <= LONGEST_RETRY_AFTER).then(|| jittered.max(asked))
}

/// Splits at commas, except those inside a password.
fn split_urls(text: &str) -> Vec<&str> {
    let mut urls = Vec::new();
    let mut start = 0;
    for (comma, _) in text.match_indices(',') {
        let before_next_url = text[comma..].split("://").next().unwrap_or_default();
        if !before_next_url.contains('@') {
            urls.push(text[start..comma].trim());
            start = comma + 1;
        }
    }
    urls.push(text[start..].trim());
    urls.retain(|url| !url.is_empty());
    urls
}

fn parse_node(text: &str) -> Result<(String, Auth)> {
    // The text is not quoted back: it may hold a password.
    let invalid = |why: &dyn std::fmt::Display| {
        Error::Config(format!(
            "a cluster URL is not of the form http://host:9200: {why}"
        ))
    };
    let text = if text.contains("://") {
        text.to_owned()
    } else {
        format!("http://{text}")
    };
    let mut url = Url::parse(&text).map_err(|error| invalid(&error))?;
    if !matches!(url.scheme(), "http" | "https") {
        return Err(invalid(&"it must start with http:// or https://"));
    }
    if url.query().is_some() || url.fragment().is_some() || url.path().contains('@') {
        return Err(invalid(
            &"in a password, write ? as %3F, # as %23 and / as %2F",
        ));
    }
    let decode = |part: &str| percent_decode_str(part).decode_utf8_lossy().into_owned();
    let auth = match url.username() {
        "" => Auth::None,
        user => Auth::Basic {
            user: decode(user),
            password: Secret::new(decode(url.password().unwrap_or_default())),
        },
    };
    url.set_username("")
        .and(url.set_password(None))
        .map_err(|()| invalid(&"it has no host"))?;
    Ok((url.as_str().trim_end_matches('/').to_owned(), auth))
}

fn auth_headers(auth: &Auth) -> Result<HeaderMap> {
    let text = match auth {
        Auth::None => return Ok(HeaderMap::new()),
        Auth::Basic { user, password } => {
            format!(
                "Basic {}",
                STANDARD.encode(format!("{user}:{}", password.expose()))
            )
        }
        Auth::ApiKey(key) if key.expose().contains(':') => {
            format!("ApiKey {}", STANDARD.encode(key.expose()))
        }
        Auth::ApiKey(key) => format!("ApiKey {}", key.expose()),
        Auth::Bearer(token) => format!("Bearer {}", token.expose()),
    };
    let mut value = HeaderValue::from_str(&text).map_err(|_| {
        Error::Config("the API key or token holds a line break or another control character".into())
    })?;
    value.set_sensitive(true);
    Ok(HeaderMap::from_iter([(AUTHORIZATION, value)]))
}

fn extra_headers(config: &ClusterConfig) -> Result<HeaderMap> {
    let header = |(name, value): &(String, Secret)| {
        let invalid = || {
            Error::Config(format!(
                "the header \"{name}\" has a character that HTTP forbids"
            ))
        };
        let mut value = HeaderValue::from_str(value.expose()).map_err(|_| invalid())?;
        value.set_sensitive(true);
        Ok((HeaderName::try_from(name).map_err(|_| invalid())?, value))
    };
    config.headers.iter().map(header).collect()
}

fn parse_retry_after(value: &HeaderValue) -> Option<Duration> {
    let text = value.to_str().ok()?.trim();
    match text.parse() {
        Ok(seconds) => Some(Duration::from_secs(seconds)),
        Err(_) => httpdate::parse_http_date(text)
            .ok()?
            .duration_since(SystemTime::now())
            .ok(),
    }
}

/// What went wrong in a TLS handshake, if `error` comes from one.
fn tls_fault(mut error: &(dyn std::error::Error + 'static)) -> Option<TlsFault> {
    use rustls::Error::{
        AlertReceived, InvalidCertificate, InvalidMessage, NoCertificatesPresented,
    };
    while !error.is::<rustls::Error>() {
        // The `source` of an I/O error skips the error that it wraps.
        error = match error.downcast_ref::<std::io::Error>() {
            Some(wrapper) => wrapper.get_ref()?,
            None => error.source()?,
        };
    }
    match error.downcast_ref()? {
        AlertReceived(rustls::AlertDescription::HandshakeFailure) => Some(TlsFault::NoCommonCipher),
        AlertReceived(_) | InvalidCertificate(_) | InvalidMessage(_) | NoCertificatesPresented => {
            Some(TlsFault::Other)
        }
        _ => None,
    }
}

fn root_cause(mut error: &dyn std::error::Error) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string()
}

#[cfg(test)]
mod tests {
    use std::io::{Read, Write};
    use std::net::TcpListener;

    use super::*;

    #[tokio::test]
    async fn a_failed_handshake_says_what_went_wrong() {
        const HANDSHAKE_FAILURE: &[u8] = &[21, 3, 3, 0, 2, 2, 40];
        for (reply, expected) in [
            (HANDSHAKE_FAILURE, TlsFault::NoCommonCipher),
            (b"HTTP/1.1 400 Bad Request\r\n\r\n", TlsFault::Other),
        ] {
            let listener = TcpListener::bind("127.0.0.1:0").unwrap();
            let config = ClusterConfig {
                urls: vec![format!("https://{}", listener.local_addr().unwrap())],
                retries: 0,
                ..ClusterConfig::default()
            };
            std::thread::spawn(move || {
                let (mut stream, _) = listener.accept()?;
                stream.read_exact(&mut [0])?;
                stream.write_all(reply)?;
                stream.read_to_end(&mut Vec::new())
            });
            let request = HttpRequest::new(reqwest::Method::GET, []);
            match Transport::new(&config).unwrap().send(&request).await {
                Err(Error::Tls { fault, .. }) => assert_eq!(fault, expected),
                other => panic!("{other:?}"),
            }
        }
    }

    #[test]
    fn commas_separate_nodes_but_not_passwords() {
        let urls = split_urls("http://u:a,b@one:1, https://u:p@two,three:3");
        assert_eq!(urls, ["http://u:a,b@one:1", "https://u:p@two", "three:3"]);
    }

    #[test]
    fn a_login_moves_out_of_the_url() {
        let (node, auth) = parse_node("https://ann:p%40ss@host:9243/prefix/").unwrap();
        assert_eq!(node, "https://host:9243/prefix");
        assert_eq!(
            auth,
            Auth::Basic {
                user: "ann".into(),
                password: Secret::new("p@ss")
            }
        );
    }

    #[test]
    fn a_bad_url_is_not_quoted_back() {
        for url in [
            "http://ann:hunter2@",
            "ftp://ann:hunter2@host",
            "http://ann:1/hunter2@host",
        ] {
            assert!(
                !parse_node(url).unwrap_err().to_string().contains("hunter2"),
                "{url}"
            );
        }
    }
}
