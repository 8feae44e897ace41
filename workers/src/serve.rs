//! A worker: runs the stages that a server with its secret sends.

use datafusion_distributed::{DistributedExt, Worker, WorkerQueryContext};
use elastigres_types::{Error, Result, SqlState};
use subtle::ConstantTimeEq;
use tokio::net::TcpListener;
use tonic::service::interceptor::InterceptedService;
pub use tonic::transport::Identity;
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Server, ServerTlsConfig};
use tonic::{Request, Status};

use crate::codec::Codec;
use crate::link::{Links, PING_EVERY, SECRET_HEADER, Trust, VERSION, invalid};

/// Checks the configuration, and gives a future that serves until `stop` and then lets the running
/// stages finish. `memory` is the bytes that all stages may hold together.
pub fn serve(
    listener: TcpListener,
    (trust, identity): (&Trust, Option<Identity>),
    memory: usize,
    stop: impl Future<Output = ()>,
) -> Result<impl Future<Output = Result<()>>> {
    let links = Links::new(trust)?;
    let secret = links.secret.clone();
    let authenticate = move |request: Request<()>| {
        let given = request
            .metadata()
            .get(SECRET_HEADER)
            .map_or(&[][..], |value| value.as_bytes());
        if given.ct_eq(secret.as_bytes()).into() {
            return Ok(request);
        }
        tracing::warn!(client = ?request.remote_addr(), "refused a request without the secret");
        Err(Status::unauthenticated("the worker has another secret"))
    };
    let session = move |context: WorkerQueryContext| {
        let builder = context
            .builder
            .with_distributed_user_codec(Codec)
            .with_distributed_channel_resolver(links.clone());
        async { Ok(builder.build()) }
    };
    let worker = Worker::from_session_builder(session)
        .with_runtime_env(elastigres_pushdown::runtime(memory))
        .with_version(VERSION);
    let mut server = Server::builder().http2_keepalive_interval(Some(PING_EVERY));
    if let Some(identity) = identity {
        server = server
            .tls_config(ServerTlsConfig::new().identity(identity))
            .map_err(|error| invalid(format!("TLS cannot be set up: {error}")))?;
    }
    let router = server.add_service(InterceptedService::new(
        worker.into_worker_server(),
        authenticate,
    ));
    let incoming = TcpIncoming::from(listener).with_nodelay(Some(true));
    Ok(async {
        router
            .serve_with_incoming_shutdown(incoming, stop)
            .await
            .map_err(|error| Error::new(SqlState::IoError, error.to_string()))
    })
}
