//! A scriptable fault proxy in front of a real server.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use std::{fmt, io};

use bytes::Bytes;
use futures::future::BoxFuture;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::header::{self, HeaderMap};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use serde_json::{Value, json};
use tokio::net::{TcpListener, TcpSocket};
use tokio::task::{JoinHandle, JoinSet};

use crate::cluster::{Cluster, http_client};

/// Forwards everything until it is given a rule, and records what passes. Stops on drop.
#[derive(Debug)]
pub struct Proxy {
    pub url: String,
    shared: Arc<Shared>,
    acceptor: JoinHandle<()>,
}

#[derive(Clone, Debug)]
pub struct ProxiedRequest {
    pub method: String,
    /// With its query string.
    pub path: String,
    pub headers: HeaderMap,
    pub body: String,
}

/// What to do with one request.
pub enum Action {
    Forward,
    /// Forward this request in its place.
    ForwardAs(ProxiedRequest),
    /// Finish this work, then forward.
    ForwardAfter(BoxFuture<'static, ()>),
    /// Answer without forwarding.
    Status {
        status: u16,
        retry_after: Option<String>,
    },
    /// Close the connection without forwarding.
    DropRequest,
    /// Forward, wait for the reply, and close the connection instead of passing it on.
    DropReply,
    /// Wait, then forward.
    Delay(Duration),
    /// Forward this request, if given, or else the original, and edit the real reply.
    Rewrite(Option<ProxiedRequest>, Edit),
    /// Forward, and edit the bytes of the reply.
    Garble(Garbling),
}

type Edit = Box<dyn FnOnce(&mut Value) + Send>;
type Garbling = Box<dyn FnOnce(&[u8]) -> Vec<u8> + Send>;
type Rule = Box<dyn FnMut(&ProxiedRequest) -> Action + Send>;

/// A request as received, and what the client got.
#[derive(Clone, Debug)]
pub struct Exchange {
    pub at: Instant,
    pub request: ProxiedRequest,
    /// None while the request is pending, and if the connection was dropped.
    pub status: Option<u16>,
    pub reply: Bytes,
}

struct Shared {
    upstream: String,
    http: reqwest::Client,
    rule: Mutex<Rule>,
    log: Mutex<Vec<Arc<Mutex<Exchange>>>>,
}

impl Proxy {
    pub async fn start(cluster: &Cluster) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let shared = Arc::new(Shared {
            upstream: cluster.url.clone(),
            http: http_client(cluster.url.starts_with("https")),
            rule: Mutex::new(Box::new(|_| Action::Forward)),
            log: Mutex::default(),
        });
        let acceptor = tokio::spawn(accept(listener, Arc::clone(&shared)));
        Self {
            url,
            shared,
            acceptor,
        }
    }

    /// Replaces the rule, which decides on each request in order of arrival.
    pub fn set_rule(&self, rule: impl FnMut(&ProxiedRequest) -> Action + Send + 'static) {
        *self.shared.rule.lock().unwrap() = Box::new(rule);
    }

    /// A rule that spends `actions`, in order, on the requests whose path contains `part`.
    pub fn on_next(&self, part: &str, actions: impl IntoIterator<Item = Action>) {
        let part = part.to_owned();
        let mut actions = Vec::from_iter(actions).into_iter();
        self.set_rule(move |request| {
            let action = request.path.contains(&part).then(|| actions.next());
            action.flatten().unwrap_or(Action::Forward)
        });
    }

    pub fn forward_all(&self) {
        self.set_rule(|_| Action::Forward);
    }

    /// The exchanges since the last call, in order of arrival.
    pub fn take_log(&self) -> Vec<Exchange> {
        let log = std::mem::take(&mut *self.shared.log.lock().unwrap());
        log.iter()
            .map(|exchange| exchange.lock().unwrap().clone())
            .collect()
    }

    /// The same, keeping those whose path contains `part`.
    pub fn take_log_of(&self, part: &str) -> Vec<Exchange> {
        let mut log = self.take_log();
        log.retain(|exchange| exchange.request.path.contains(part));
        log
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.acceptor.abort();
    }
}

impl Action {
    pub fn status(status: u16) -> Self {
        Self::Status {
            status,
            retry_after: None,
        }
    }

    pub fn retry_after(status: u16, value: impl ToString) -> Self {
        Self::Status {
            status,
            retry_after: Some(value.to_string()),
        }
    }

    /// Forwards a bulk of `create` actions without its first, and reports that one as rejected.
    pub fn reject_first_item(request: &ProxiedRequest, status: u16) -> Self {
        let body = request.body.splitn(3, '\n').nth(2).unwrap().to_owned();
        if body.is_empty() {
            return Self::status(status);
        }
        let reject = move |reply: &mut Value| {
            let error =
                json!({"type": "es_rejected_execution_exception", "reason": "queue is full"});
            if let Some(items) = reply.get_mut("items").and_then(Value::as_array_mut) {
                items.insert(0, json!({"create": {"status": status, "error": error}}));
                reply["errors"] = json!(true);
            }
        };
        Self::Rewrite(
            Some(ProxiedRequest {
                body,
                ..request.clone()
            }),
            Box::new(reject),
        )
    }

    pub fn rewrite(edit: impl FnOnce(&mut Value) + Send + 'static) -> Self {
        Self::Rewrite(None, Box::new(edit))
    }
}

impl ProxiedRequest {
    /// The body; null if it is not one JSON value.
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_default()
    }
}

async fn accept(listener: TcpListener, shared: Arc<Shared>) {
    // Owning the connections here closes them when the proxy is dropped.
    let mut connections = JoinSet::new();
    while let Ok((stream, _)) = listener.accept().await {
        stream.set_nodelay(true).ok();
        let shared = Arc::clone(&shared);
        connections.spawn(async move {
            let service = service_fn(|request| shared.handle(request));
            http1::Builder::new()
                .serve_connection(TokioIo::new(stream), service)
                .await
                .ok();
        });
    }
}

type Response = hyper::Response<Bytes>;

impl Shared {
    /// An error makes hyper close the connection without a reply.
    async fn handle(
        &self,
        request: hyper::Request<Incoming>,
    ) -> io::Result<hyper::Response<Full<Bytes>>> {
        let (head, body) = request.into_parts();
        let body = body.collect().await.map_err(io::Error::other)?.to_bytes();
        let request = ProxiedRequest {
            method: head.method.to_string(),
            path: head.uri.to_string(),
            headers: head.headers,
            body: String::from_utf8(body.into()).expect("the proxy reads only text requests"),
        };
        let exchange = Arc::new(Mutex::new(Exchange {
            at: Instant::now(),
            request: request.clone(),
            status: None,
            reply: Bytes::new(),
        }));
        self.log.lock().unwrap().push(Arc::clone(&exchange));
        let action = (self.rule.lock().unwrap())(&request);
        let response = self.perform(action, request).await?;
        let mut exchange = exchange.lock().unwrap();
        exchange.status = Some(response.status().as_u16());
        exchange.reply = response.body().clone();
        Ok(response.map(Full::new))
    }

    async fn perform(&self, action: Action, request: ProxiedRequest) -> io::Result<Response> {
        match action {
            Action::Forward => self.forward(request).await,
            Action::ForwardAs(request) => self.forward(request).await,
            Action::ForwardAfter(work) => {
                work.await;
                self.forward(request).await
            }
            Action::Status {
                status,
                retry_after,
            } => Ok(refusal(status, retry_after)),
            Action::DropRequest => Err(io::ErrorKind::ConnectionAborted.into()),
            Action::DropReply => {
                self.forward(request).await?;
                Err(io::ErrorKind::ConnectionAborted.into())
            }
            Action::Delay(delay) => {
                tokio::time::sleep(delay).await;
                self.forward(request).await
            }
            Action::Garble(edit) => Ok(self.forward(request).await?.map(|body| edit(&body).into())),
            Action::Rewrite(replacement, edit) => {
                let response = self.forward(replacement.unwrap_or(request)).await?;
                Ok(response.map(|body| {
                    let mut json = serde_json::from_slice(&body).expect("the reply is not JSON");
                    edit(&mut json);
                    json.to_string().into()
                }))
            }
        }
    }

    async fn forward(&self, mut request: ProxiedRequest) -> io::Result<Response> {
        for name in [
            header::HOST,
            header::CONTENT_LENGTH,
            header::ACCEPT_ENCODING,
        ] {
            request.headers.remove(name);
        }
        let url = format!("{}{}", self.upstream, request.path);
        let outgoing = self.http.request(request.method.parse().unwrap(), url);
        let reply = outgoing
            .headers(request.headers)
            .body(request.body)
            .send()
            .await;
        let reply = reply.map_err(io::Error::other)?;
        let (status, mut headers) = (reply.status(), reply.headers().clone());
        for name in [header::CONTENT_LENGTH, header::TRANSFER_ENCODING] {
            headers.remove(name);
        }
        let mut response = Response::new(reply.bytes().await.map_err(io::Error::other)?);
        *response.status_mut() = status;
        *response.headers_mut() = headers;
        Ok(response)
    }
}

fn refusal(status: u16, retry_after: Option<String>) -> Response {
    let mut response = hyper::Response::builder()
        .status(status)
        .header(header::CONTENT_TYPE, "application/json");
    if let Some(value) = retry_after {
        response = response.header(header::RETRY_AFTER, value);
    }
    let error = json!({"type": "injected_fault", "reason": "refused by the fault proxy"});
    response
        .body(json!({"error": error, "status": status}).to_string().into())
        .unwrap()
}

/// A loopback port that refuses connections: bound, so that nothing else takes it, but not listening.
#[derive(Debug)]
pub struct ClosedPort {
    pub url: String,
    _socket: TcpSocket,
}

impl ClosedPort {
    pub fn reserve() -> Self {
        let socket = TcpSocket::new_v4().unwrap();
        socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
        Self {
            url: format!("http://{}", socket.local_addr().unwrap()),
            _socket: socket,
        }
    }
}

impl fmt::Debug for Action {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Action")
            .field(&std::mem::discriminant(self))
            .finish()
    }
}

impl fmt::Debug for Shared {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Shared")
            .field("upstream", &self.upstream)
            .finish_non_exhaustive()
    }
}
