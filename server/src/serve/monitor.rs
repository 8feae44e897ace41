//! The HTTP port for monitoring: `/metrics`, `/health` and `/ready`.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::Full;
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::metrics;
use crate::wire::{Door, Logins};

const MOST_CLIENTS: usize = 32;
const CLIENT_TIME: Duration = Duration::from_secs(10);
const CLUSTER_TIME: Duration = Duration::from_secs(2);
const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub(super) async fn serve(listener: TcpListener, door: Arc<Door>) {
    let mut clients = JoinSet::new();
    loop {
        if clients.len() >= MOST_CLIENTS {
            clients.join_next().await;
        }
        let Ok((socket, _)) = listener.accept().await else {
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let door = Arc::clone(&door);
        let service = service_fn(move |request: Request<_>| {
            answer(request.uri().path().to_owned(), Arc::clone(&door))
        });
        let exchange = http1::Builder::new()
            .keep_alive(false)
            .serve_connection(TokioIo::new(socket), service);
        clients.spawn(timeout(CLIENT_TIME, exchange));
    }
}

async fn answer(path: String, door: Arc<Door>) -> Result<Response<Full<Bytes>>, Infallible> {
    let line = |status, text: &str| (status, "text/plain", format!("{text}\n"));
    let (status, content_type, body) = match &*path {
        "/metrics" => (StatusCode::OK, OPEN_METRICS, metrics::text(&door)),
        "/health" => line(StatusCode::OK, "ok"),
        "/ready" => obstacle(&door)
            .await
            .map_or(line(StatusCode::OK, "ready"), |why| {
                line(StatusCode::SERVICE_UNAVAILABLE, why)
            }),
        _ => line(
            StatusCode::NOT_FOUND,
            "there are /metrics, /health and /ready",
        ),
    };
    let mut response = Response::new(body.into());
    *response.status_mut() = status;
    response
        .headers_mut()
        .insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    Ok(response)
}

/// Why new clients should go elsewhere.
async fn obstacle(door: &Door) -> Option<&'static str> {
    if door.draining.is_cancelled() {
        return Some("draining");
    }
    match timeout(
        CLUSTER_TIME,
        door.engine
            .catalog()
            .default_source()
            .cluster()
            .accepts_login(),
    )
    .await
    {
        Ok(Ok(false)) if !matches!(door.logins, Logins::PassThrough) => {
            Some("the cluster refuses the login")
        }
        Ok(Ok(_)) => None,
        _ => Some("the cluster does not answer"),
    }
}
