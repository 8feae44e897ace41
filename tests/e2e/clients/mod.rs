//! Real clients, from `tests/clients`. Each runs on PostgreSQL, which proves the test, then on elastigres.

mod bi;
mod fdw;
mod terminal;

use std::process::Stdio;
use std::time::Duration;

use elastigres_tests::{Cluster, Index, Kind, Postgres, Server, Session, repository, unique_name};
pub(crate) use terminal::psql;
use tokio::io::AsyncWriteExt;
use tokio::process::Command;

const PATIENCE: Duration = Duration::from_secs(180);

macro_rules! clients {
    ($($name:ident)*) => {
        $(#[tokio::test]
        async fn $name() {
            let fixture = Fixture::load().await;
            for url in fixture.urls() {
                fixture.run(stringify!($name), &url, "").await;
            }
        })*
    };
}

clients! { asyncpg node odbc pgjdbc pgx psql_completion psycopg sqlalchemy }

/// The table and the view of `fixture.sql`, under the same names on both servers.
struct Fixture {
    trips: Index,
    fares: String,
    postgres: Postgres,
    server: Server,
}

impl Fixture {
    async fn load() -> Self {
        let cluster = Cluster::new(Kind::Es8);
        let (postgres, server) = tokio::join!(Postgres::create(), Server::start(&cluster));
        let fixture = Self {
            trips: cluster.reserve("trips"),
            fares: unique_name("fares"),
            postgres,
            server,
        };
        for url in fixture.urls() {
            let session = fixture.connect(&url).await;
            session.run(include_str!("../../clients/fixture.sql")).await;
        }
        fixture
    }

    /// PostgreSQL's, then elastigres's.
    fn urls(&self) -> [String; 2] {
        [self.postgres.url.clone(), self.server.url_of("es")]
    }

    async fn connect(&self, url: &str) -> Session {
        let session = Session::open(url, url).await.unwrap();
        session
            .with("trips", &self.trips)
            .with("fares", &self.fares)
    }

    /// The standard output of `tests/clients/run client`, which must succeed.
    async fn run(&self, client: &str, url: &str, input: &str) -> String {
        let mut command = client_command(repository().join("tests/clients/run"), url);
        command.arg(client);
        command.env("TRIPS", &self.trips.name);
        command.env("FARES", &self.fares);
        output_of(command, url, input).await
    }
}

impl Drop for Fixture {
    fn drop(&mut self) {
        let mut psql = client_command("psql", &self.urls()[1]).into_std();
        let drop_view = format!("DROP VIEW {}", self.fares);
        psql.args(["--no-psqlrc", "--command", &drop_view])
            .output()
            .ok();
    }
}

/// A command whose environment names the server at `url`, and holds none of the developer's settings.
fn client_command(program: impl AsRef<std::ffi::OsStr>, url: &str) -> Command {
    let url = reqwest::Url::parse(url).unwrap();
    let is_needed = |name: &str| ["PATH", "HOME", "XDG_CACHE_HOME"].contains(&name);
    let mut command = Command::new(program);
    command.env_clear();
    command.envs(std::env::vars().filter(|(name, _)| is_needed(name)));
    command.envs([
        ("PGHOST", url.host_str().unwrap()),
        ("PGPORT", &url.port().unwrap().to_string()),
        ("PGUSER", url.username()),
        ("PGDATABASE", &url.path()[1..]),
        ("LANG", "C.UTF-8"),
        ("TZ", "UTC"),
    ]);
    command
}

async fn output_of(mut command: Command, url: &str, input: &str) -> String {
    command.stdin(Stdio::piped()).kill_on_drop(true);
    command.stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    // A client that ends early is reported below, with its output.
    stdin.write_all(input.as_bytes()).await.ok();
    drop(stdin);
    let output = tokio::time::timeout(PATIENCE, child.wait_with_output()).await;
    let output = output.expect("the client did not end").unwrap();
    let stdout = String::from_utf8(output.stdout).unwrap();
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "on {url}:\n{stdout}\n{stderr}");
    stdout
}
