//! The `elastigres` command.

mod config;
mod import;
mod infer;
mod map;
mod print;
mod serve;
mod sql;
mod wire;

use std::io::IsTerminal;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use clap::{Parser, Subcommand};
use tracing_subscriber::EnvFilter;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Planning recurses as deep as a statement nests. Only the pages in use take memory.
const STACK_SIZE: usize = 256 * 1024 * 1024;

const EXIT_GRACE: Duration = Duration::from_secs(1);

/// Why a command could not do its work, worded for the person who ran it.
type Failure = String;

/// Elasticsearch and OpenSearch behind PostgreSQL's protocol.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Accept connections from PostgreSQL clients
    Serve(serve::Arguments),
    /// Run SQL without a server and print the results
    Sql(sql::Arguments),
    /// Run an import handler's job, a CSV loader's properties or a Lakeflow pipeline
    Import(import::Arguments),
    /// Write the properties and the mapping that load a CSV file
    Infer(infer::Arguments),
    /// Draw a query's points or polygons on one self-contained web page
    Map(map::Arguments),
}

fn main() -> ExitCode {
    let command = Arguments::parse().command;
    tracing_subscriber::fmt()
        .with_env_filter(
            EnvFilter::try_from_env("ELASTIGRES_LOG").unwrap_or_else(|_| "warn".into()),
        )
        .with_writer(std::io::stderr)
        .with_ansi(std::io::stderr().is_terminal())
        .init();
    run(command).unwrap_or_else(|failure| {
        eprintln!("elastigres: {failure}");
        ExitCode::FAILURE
    })
}

fn run(command: Command) -> Result<ExitCode, Failure> {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .thread_stack_size(STACK_SIZE)
        .enable_all()
        .build()
        .map_err(|error| format!("cannot start threads: {error}"))?;
    // Spawned, because the main thread's stack is small.
    let task = runtime.spawn(async {
        match command {
            Command::Serve(arguments) => serve::run(arguments).await,
            Command::Sql(arguments) => sql::run(arguments).await,
            Command::Import(arguments) => import::run(arguments).await,
            Command::Infer(arguments) => infer::run(&arguments),
            Command::Map(arguments) => map::run(arguments).await,
        }
    });
    let result = runtime.block_on(task).map_err(|error| error.to_string());
    // Tasks that close cursors in the cluster may still be running.
    let ended = Instant::now();
    while runtime.metrics().num_alive_tasks() > 0 && ended.elapsed() < EXIT_GRACE {
        std::thread::sleep(Duration::from_millis(1));
    }
    runtime.shutdown_background();
    result?
}
