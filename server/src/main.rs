//! The `elastigres` command.

mod config;
mod import;
mod infer;
mod listen;
mod map;
mod print;
mod scram;
mod serve;
mod sql;
mod tls;
mod wire;
mod worker;

use std::io::{IsTerminal, Write};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use clap::{CommandFactory, Parser, Subcommand, ValueEnum};
use tracing_subscriber::EnvFilter;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Planning recurses as deep as a statement nests. Only the pages in use take memory.
const STACK_SIZE: usize = 256 * 1024 * 1024;

/// Each statement that computes for long has a thread, and the sockets must still find one.
const MOST_THREADS: usize = 10_000;

const EXIT_GRACE: Duration = Duration::from_secs(1);

/// Why a command could not do its work, worded for the person who ran it.
type Failure = String;

/// Elasticsearch and OpenSearch behind PostgreSQL's protocol.
#[derive(Parser)]
#[command(
    version,
    after_help = "Examples:
  elastigres serve --url http://localhost:9200
  psql -h 127.0.0.1 -p 5433 es
  elastigres help serve"
)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// The form of the log on standard error; ELASTIGRES_LOG=debug makes it longer
    #[arg(
        long,
        global = true,
        value_name = "FORMAT",
        default_value = "text",
        env = "ELASTIGRES_LOG_FORMAT"
    )]
    log_format: LogFormat,
}

#[derive(Clone, Copy, ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

#[derive(Subcommand)]
enum Command {
    /// Accept connections from PostgreSQL clients
    #[command(after_help = "Examples:
  elastigres serve --url http://localhost:9200 --import-dir ./files
  elastigres serve --url https://es:9200 --listen 0.0.0.0:5433 \\
    --login pass-through --tls-cert server.pem --tls-key server.key")]
    Serve(Box<serve::Arguments>),
    /// Run SQL without a server and print the results
    #[command(after_help = "Examples:
  elastigres sql -c 'SELECT origin, count(*) FROM flights GROUP BY 1'
  elastigres sql -f report.sql --format csv > report.csv")]
    Sql(sql::Arguments),
    /// Run an import handler's job, a CSV loader's properties or a Lakeflow pipeline
    #[command(after_help = "Examples:
  elastigres import users.conf --dry-run
  elastigres import pipeline.json --config elastigres.toml --to ./lake")]
    Import(import::Arguments),
    /// Write the properties and the mapping that load a CSV file
    #[command(after_help = "Example:
  elastigres infer calls.csv && elastigres import calls.properties")]
    Infer(infer::Arguments),
    /// Draw a query's points or polygons on one self-contained web page
    #[command(after_help = "Example:
  elastigres map -c 'SELECT loc, name, sales FROM shops' -o shops.html")]
    Map(map::Arguments),
    /// Run parts of large queries for servers that are started with --workers
    #[command(after_help = "Example:
  export ELASTIGRES_WORKER_SECRET=$(openssl rand -hex 32)
  elastigres worker --listen 127.0.0.1:7001 &
  elastigres worker --listen 127.0.0.1:7002 &
  elastigres serve --workers 127.0.0.1:7001,127.0.0.1:7002")]
    Worker(worker::Arguments),
    /// Print the verifier, for the configuration, of a password on standard input
    #[command(after_help = "Example:
  read -rs p; elastigres password <<<\"$p\"")]
    Password,
    /// Print the completions for a shell
    #[command(after_help = "Example:
  source <(elastigres completions bash)")]
    Completions { shell: clap_complete::Shell },
}

fn main() -> ExitCode {
    let Arguments {
        command,
        log_format,
    } = Arguments::parse();
    let log = tracing_subscriber::fmt()
        .with_env_filter(
            EnvFilter::try_from_env("ELASTIGRES_LOG").unwrap_or_else(|_| "warn".into()),
        )
        .with_writer(std::io::stderr);
    match log_format {
        LogFormat::Text => log.with_ansi(std::io::stderr().is_terminal()).init(),
        LogFormat::Json => {
            log.json().flatten_event(true).init();
            std::panic::set_hook(Box::new(|panic| tracing::error!(%panic)));
        }
    }
    run(command).unwrap_or_else(|failure| {
        eprintln!("elastigres: {failure}");
        ExitCode::FAILURE
    })
}

fn run(command: Command) -> Result<ExitCode, Failure> {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .thread_stack_size(STACK_SIZE)
        .max_blocking_threads(MOST_THREADS)
        .enable_all()
        .build()
        .map_err(|error| format!("cannot start threads: {error}"))?;
    // Spawned, because the main thread's stack is small.
    let task = runtime.spawn(async {
        match command {
            Command::Serve(arguments) => serve::run(*arguments).await,
            Command::Sql(arguments) => sql::run(arguments).await,
            Command::Import(arguments) => import::run(arguments).await,
            Command::Infer(arguments) => infer::run(&arguments),
            Command::Map(arguments) => map::run(arguments).await,
            Command::Worker(arguments) => worker::run(arguments).await,
            Command::Password => scram::run(),
            Command::Completions { shell } => print_completions(shell),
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

fn print_completions(shell: clap_complete::Shell) -> Result<ExitCode, Failure> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "elastigres", &mut script);
    std::io::stdout()
        .write_all(&script)
        .map_err(|error| format!("cannot write the completions: {error}"))?;
    Ok(ExitCode::SUCCESS)
}
