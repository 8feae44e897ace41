//! `elastigres sql`: runs statements on the engine with no server between.

use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use elastigres_engine::{Connection, FileAccess, Interrupter, Login, Output, Policy, Role};
use tokio::task::JoinHandle;

use crate::Failure;
use crate::config::{self, Config};
use crate::print::{self, Printer, Style};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    script: Script,
    /// How to print results
    #[arg(long, value_enum, default_value = "table")]
    format: Style,
}

/// Statements, and where to run them.
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("input").required(true))]
pub(crate) struct Script {
    #[command(flatten)]
    sources: config::Arguments,
    #[command(flatten)]
    workers: config::workers::Arguments,
    /// Statements to run; may be repeated
    #[arg(
        short,
        long,
        value_name = "SQL",
        group = "input",
        allow_hyphen_values = true
    )]
    command: Vec<String>,
    /// A file of statements to run, or - for standard input
    #[arg(short, long, group = "input")]
    file: Option<PathBuf>,
    /// The data source or index to start in
    #[arg(short, long, value_name = "NAME")]
    database: Option<String>,
}

pub(crate) async fn run(arguments: Arguments) -> Result<ExitCode, Failure> {
    let mut printer = Printer::new(arguments.format);
    let Err(error) = arguments.script.run(&mut printer).await? else {
        return Ok(ExitCode::SUCCESS);
    };
    if printer.is_listened_to() {
        eprintln!("ERROR:  {error}");
    }
    Ok(ExitCode::FAILURE)
}

impl Script {
    /// Stops at the first error of a statement, and gives it as it is to be shown.
    pub(crate) async fn run(self, output: &mut impl Output) -> Result<Result<(), String>, Failure> {
        let scripts = match &self.file {
            Some(path) => vec![
                read(path).map_err(|error| format!("cannot read {}: {error}", path.display()))?,
            ],
            None => self.command,
        };
        let config = Config::load(&self.sources)?;
        let mut policy = Policy::new(FileAccess::Any);
        policy.workers = self.workers.resolve(&config.workers, &config.folder)?;

        policy.limits.memory = config::values::bytes(
            "limits.memory",
            config.serving.limits.memory.clone(),
            policy.limits.memory,
        )?;
        let engine = config.into_engine(policy)?;
        let mut login = Login::new("elastigres".to_owned(), Role::Admin);
        login.database = self.database;
        let mut connection = engine
            .connect(login)
            .await
            .map_err(|error| print::explain(&error, None))?;
        let interrupt = close_on_interrupt(connection.interrupter());
        let outcome = run_scripts(&mut connection, &scripts, output).await;
        interrupt.abort();
        Ok(outcome)
    }
}

pub(crate) fn close_on_interrupt(interrupter: Interrupter) -> JoinHandle<()> {
    tokio::spawn(async move {
        if let Ok(stop) = crate::listen::stop_signal() {
            stop.await;
            interrupter.close();
        }
    })
}

async fn run_scripts(
    connection: &mut Connection,
    scripts: &[String],
    output: &mut impl Output,
) -> Result<(), String> {
    for script in scripts {
        if let Err(error) = connection.run(script, output).await {
            connection.fail();
            connection
                .take_notices()
                .iter()
                .for_each(|notice| output.notice(notice));
            return Err(print::explain(&error, Some(script)));
        }
        connection.sync();
    }
    Ok(())
}

fn read(path: &Path) -> io::Result<String> {
    let mut text = String::new();
    if path == Path::new("-") {
        io::stdin().read_to_string(&mut text)?;
    } else {
        text = std::fs::read_to_string(path)?;
    }
    Ok(text.trim_start_matches('\u{feff}').to_owned())
}
