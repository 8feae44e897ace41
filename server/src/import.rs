//! `elastigres import`: runs another tool's job file.

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use elastigres_engine::{Interrupter, Notice, Progress};
use elastigres_jobs::{Console, Invocation};
use tokio::task::JoinHandle;

use crate::Failure;
use crate::config::{self, Config};
use crate::print::{self, Bar};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// A HOCON job, a .properties file or a pipeline's JSON
    file: PathBuf,

    #[command(flatten)]
    sources: config::Arguments,

    /// A pipeline's destination: a configured data source, or a folder for Parquet files
    #[arg(long, value_name = "DEST")]
    to: Option<String>,

    /// Print the SQL and check the connections, and change nothing
    #[arg(long)]
    dry_run: bool,
}

#[derive(Default)]
struct Terminal {
    bar: Bar,
    awaiting_interrupt: Option<JoinHandle<()>>,
}

pub(crate) async fn run(arguments: Arguments) -> Result<ExitCode, Failure> {
    let config = Config::load(&arguments.sources)?;
    let invocation = Invocation {
        cluster: config.overriding_cluster,
        sources: config.sources,
        destination: arguments.to,
        dry_run: arguments.dry_run,
    };
    let mut terminal = Terminal::default();
    let outcome = elastigres_jobs::run(&arguments.file, invocation, &mut terminal).await;
    terminal.bar.clear();
    terminal
        .awaiting_interrupt
        .iter()
        .for_each(JoinHandle::abort);
    Ok(outcome.map_or_else(
        |error| {
            eprintln!("ERROR:  {}", print::explain(&error, None));
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    ))
}

impl Console for Terminal {
    fn line(&mut self, text: &str) {
        self.bar.clear();
        // A load goes on even if nobody reads its report.
        let _ = writeln!(std::io::stdout(), "{text}");
    }

    fn notice(&mut self, notice: &Notice) {
        self.bar.clear();
        print::notice(notice);
    }

    fn progress(&mut self, progress: Progress) {
        self.bar.show(progress);
    }

    fn connected(&mut self, interrupter: Interrupter) {
        self.awaiting_interrupt = Some(crate::sql::close_on_interrupt(interrupter));
    }
}
