//! The harness of the end-to-end tests: real clusters, the real binary, SQL sessions and a fault proxy.
//!
//! Helpers panic when something goes wrong, which fails the test that called them.

mod algolia;
mod cluster;
mod file_server;
mod index;
mod mariadb;
mod postgres;
mod proxy;
mod script;
mod server;
mod session;
mod support;

pub use algolia::Algolia;
pub use cluster::{Cleanup, Cluster, Kind, Reply, on_every_cluster};
pub use file_server::FileServer;
pub use index::Index;
pub use mariadb::MariaDb;
pub use postgres::Postgres;
pub use proxy::{Action, ClosedPort, Exchange, ProxiedRequest, Proxy};
pub use server::{Launch, Output, Server};
pub use session::{Answer, Session, SqlError};
pub use support::{eventually, repository, test_env, unique_name};
