//! The real `elastigres` binary, as a server on a free port or as one command.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;

use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, BufReader, Lines};
use tokio::process::{Child, ChildStdout, Command};
use tokio::time::timeout;

use crate::cluster::Cluster;
use crate::session::{Session, SqlError};
use crate::support::test_env;

const WORKER_SECRET: (&str, &str) = ("ELASTIGRES_WORKER_SECRET", "the secret of the workers");
const PATIENCE: Duration = Duration::from_secs(120);

/// How to run the binary, in a temporary working folder.
#[derive(Debug)]
pub struct Launch {
    label: String,
    args: Vec<String>,
    env: Vec<(String, String)>,
    folder: TempDir,
}

/// A finished command.
#[derive(Debug)]
pub struct Output {
    pub success: bool,
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    /// Requires success, and gives standard output.
    #[track_caller]
    pub fn succeeded(&self) -> &str {
        assert!(self.success, "{}{}", self.stdout, self.stderr);
        &self.stdout
    }

    /// Requires a failure whose message has all these parts.
    #[track_caller]
    pub fn failed_with(&self, parts: &[&str]) {
        let is_named = parts.iter().all(|part| self.stderr.contains(part));
        assert!(!self.success && is_named, "expected {parts:?}: {self:?}");
    }
}

impl Launch {
    pub fn cluster(cluster: &Cluster) -> Self {
        Self::url(&cluster.url).label(cluster.kind)
    }

    pub fn url(url: &str) -> Self {
        Self::empty().args(["--url", url])
    }

    /// Names the cluster by `ELASTIGRES_URL`.
    pub fn url_in_env(url: &str) -> Self {
        Self::empty().env("ELASTIGRES_URL", url)
    }

    /// Runs with this TOML configuration.
    pub fn config(toml: &str) -> Self {
        Self::empty()
            .file("elastigres.toml", toml)
            .args(["--config", "elastigres.toml"])
    }

    /// One source, `es`, at `url`, with more lines for its TOML table.
    pub fn source(url: &str, lines: &str) -> Self {
        Self::config(&format!("[sources.es]\nurl = {url:?}\n{lines}\n"))
    }

    /// For a command whose own file names the cluster, or that needs none.
    pub fn empty() -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self {
            label: "elastigres".into(),
            args: vec![],
            env: vec![],
            folder,
        }
    }

    /// Names this server in failure messages.
    pub fn label(mut self, label: impl ToString) -> Self {
        self.label = label.to_string();
        self
    }

    pub fn args<'a>(mut self, args: impl IntoIterator<Item = &'a str>) -> Self {
        self.args.extend(args.into_iter().map(String::from));
        self
    }

    pub fn env(mut self, name: &str, value: &str) -> Self {
        self.env.push((name.into(), value.into()));
        self
    }

    /// Writes a file under the working folder.
    pub fn file(self, path: &str, contents: impl AsRef<[u8]>) -> Self {
        self.write(path, contents);
        self
    }

    pub fn write(&self, path: &str, contents: impl AsRef<[u8]>) {
        let path = self.folder().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// Gives the server an import folder with these files.
    pub fn importable(self, files: &[(&str, &[u8])]) -> Self {
        let add =
            |launch: Self, (name, bytes): &(&str, &[u8])| launch.file(&format!("in/{name}"), bytes);
        files.iter().fold(self.args(["--import-dir", "in"]), add)
    }

    /// Starts `elastigres serve` and waits until it listens.
    pub async fn serve(self) -> Server {
        self.listen("serve", 0).await
    }

    /// Starts `elastigres worker`; port 0 takes a free one.
    pub async fn worker(self, port: u16) -> Server {
        self.env(WORKER_SECRET.0, WORKER_SECRET.1)
            .listen("worker", port)
            .await
    }

    pub fn workers(self, workers: &[Server]) -> Self {
        let addresses = Vec::from_iter(
            workers
                .iter()
                .map(|worker| format!("127.0.0.1:{}", worker.port)),
        );
        let launch = self.env(WORKER_SECRET.0, WORKER_SECRET.1);
        if workers.is_empty() {
            launch
        } else {
            launch.args(["--workers", &addresses.join(",")])
        }
    }

    /// Has it show the test servers' certificate.
    pub fn tls(self) -> Self {
        let [certificate, key] =
            ["node.pem", "node.key"].map(|name| test_env("CA").replace("ca.pem", name));
        self.args(["--tls-cert", &certificate, "--tls-key", &key])
    }

    async fn listen(self, subcommand: &str, port: u16) -> Server {
        let log_file = self.folder.path().join("server.log");
        let mut command = self.command(subcommand);
        command.args(["--listen", &format!("127.0.0.1:{port}")]);
        command
            .stdout(Stdio::piped())
            .stderr(File::create(&log_file).unwrap());
        let mut child = command.spawn().unwrap();
        let mut stdout = BufReader::new(child.stdout.take().unwrap()).lines();
        let line = timeout(PATIENCE, stdout.next_line()).await;
        let port = line
            .ok()
            .and_then(|line| {
                line.ok()??
                    .strip_prefix("listening on 127.0.0.1:")?
                    .parse()
                    .ok()
            })
            .unwrap_or_else(|| {
                panic!(
                    "{} did not start: {}",
                    self.label,
                    fs::read_to_string(&log_file).unwrap()
                )
            });
        Server {
            port,
            child,
            log_file,
            launch: self,
            stdout,
        }
    }

    /// One connection to a server that lives as long as it.
    pub async fn session(self) -> Session {
        let server = self.serve().await;
        let mut session = server.connect().await;
        session.server = Some(server);
        session
    }

    /// Runs a subcommand to its end, with `args` after this launch's own.
    pub async fn run(&self, subcommand: &str, args: &[&str]) -> Output {
        finish(self.command(subcommand).args(args)).await
    }

    /// Runs `elastigres sql` on a terminal. All that it draws there is in `stdout`.
    pub async fn run_on_terminal(&self, sql: &str) -> Output {
        let binary = binary().display().to_string();
        let words = [&binary, "sql", "-c", sql]
            .into_iter()
            .chain(self.args.iter().map(String::as_str));
        let line = Vec::from_iter(words.map(|word| format!("'{}'", word.replace('\'', r"'\''"))));
        let mut command = self.isolated("script");
        command.args([
            "--quiet",
            "--return",
            "--command",
            &line.join(" "),
            "/dev/null",
        ]);
        finish(command.env("TERM", "xterm")).await
    }

    fn command(&self, subcommand: &str) -> Command {
        let mut command = self.isolated(binary());
        command.arg(subcommand).args(&self.args);
        command
    }

    /// Standard input is the file `stdin` of the working folder, if there is one.
    fn isolated(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        // The developer's own ELASTIGRES_URL, proxies and time zone must not reach a test.
        command.env_clear().envs(self.env.iter().cloned());
        command.current_dir(self.folder.path()).kill_on_drop(true);
        command
            .stdin(File::open(self.folder.path().join("stdin")).map_or(Stdio::null(), Stdio::from));
        command
    }
}

async fn finish(command: &mut Command) -> Output {
    let output = timeout(PATIENCE, command.output()).await;
    let output = output.expect("the command did not end").unwrap();
    Output {
        success: output.status.success(),
        stdout: String::from_utf8(output.stdout).unwrap(),
        stderr: String::from_utf8(output.stderr).unwrap(),
    }
}

/// A running server, killed on drop.
#[derive(Debug)]
pub struct Server {
    pub port: u16,
    child: Child,
    log_file: PathBuf,
    launch: Launch,
    stdout: Lines<BufReader<ChildStdout>>,
}

impl Server {
    pub async fn start(cluster: &Cluster) -> Self {
        Launch::cluster(cluster).serve().await
    }

    /// A connection URL for the default source.
    pub fn url(&self) -> String {
        self.url_of("postgres")
    }

    pub fn url_of(&self, database: &str) -> String {
        format!("postgresql://tester@127.0.0.1:{}/{database}", self.port)
    }

    pub async fn connect(&self) -> Session {
        let session = self.connect_to("postgres").await;
        session.unwrap_or_else(|e| panic!("{}: cannot connect: {e}", self.launch.label))
    }

    pub async fn connect_to(&self, database: &str) -> Result<Session, SqlError> {
        Session::open(&self.url_of(database), &self.launch.label).await
    }

    /// What it has written to standard error so far.
    pub fn log(&self) -> String {
        fs::read_to_string(&self.log_file).unwrap()
    }

    /// Its working folder.
    pub fn folder(&self) -> &Path {
        self.launch.folder.path()
    }

    /// Of a server with `--metrics-listen`. Can be asked once.
    pub async fn metrics_url(&mut self) -> String {
        self.stdout
            .next_line()
            .await
            .unwrap()
            .unwrap()
            .replace("metrics on ", "http://")
    }

    pub async fn signal(&self, name: &str) {
        let mut kill = Command::new("sh");
        assert!(
            kill.args(["-c", &format!("kill -{name} {}", self.pid())])
                .status()
                .await
                .unwrap()
                .success()
        );
    }

    /// Waits for its end, and gives whether that was a success.
    pub async fn ended(&mut self) -> bool {
        timeout(PATIENCE, self.child.wait())
            .await
            .unwrap()
            .unwrap()
            .success()
    }

    pub fn pid(&self) -> u32 {
        self.child.id().unwrap()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let log = fs::read_to_string(&self.log_file).unwrap_or_default();
            let lines: Vec<_> = log.lines().collect();
            for line in &lines[lines.len().saturating_sub(10)..] {
                eprintln!("[{} log] {line}", self.launch.label);
            }
        }
    }
}

/// `ELASTIGRES_BIN`, or else the binary that cargo built beside this test.
fn binary() -> PathBuf {
    let path = std::env::var_os("ELASTIGRES_BIN").map_or_else(
        || {
            std::env::current_exe()
                .unwrap()
                .ancestors()
                .nth(2)
                .unwrap()
                .join("elastigres")
        },
        PathBuf::from,
    );
    fs::canonicalize(&path)
        .unwrap_or_else(|e| panic!("{}: {e}; build it, or set ELASTIGRES_BIN", path.display()))
}
