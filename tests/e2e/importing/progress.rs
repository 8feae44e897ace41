//! A long load shows how far it is: notices on the wire, and a bar on a terminal.

use std::time::Duration;

use elastigres_tests::{Action, Cluster, Kind, Launch, Proxy};

#[tokio::test]
async fn a_long_load_reports_its_progress() {
    let index = Cluster::new(Kind::Es8).numbers("progress", 0).await;
    let proxy = Proxy::start(&index.cluster).await;
    proxy.set_rule(|request| match request.path.contains("_bulk") {
        true => Action::Delay(Duration::from_secs(1)),
        false => Action::Forward,
    });
    let csv = format!("n\n{}", "1\n".repeat(210));
    let launch = || Launch::url(&proxy.url).file("in.csv", &csv);
    // Seven rounds of three bulks, each of which takes a second.
    let sql = format!(
        "SET es.batch.size.entries = 10; INSERT INTO {index} SELECT * FROM read_csv('in.csv')"
    );
    let session = launch().args(["--import-dir", "."]).session().await;
    let (command, args) = (launch(), ["-c", &sql]);
    let (_, terminal, piped) = tokio::join!(
        session.run(&sql),
        command.run_on_terminal(&sql),
        command.run("sql", &args)
    );

    let is_progress = |text: &str| {
        [" rows, ", " a second", " s left"]
            .iter()
            .all(|part| text.contains(part))
    };
    let notices = session.take_notices();
    assert!(
        notices.iter().any(|notice| is_progress(notice)),
        "{notices:?}"
    );
    assert!(
        terminal.success && is_progress(&terminal.stdout) && terminal.stdout.contains("=>"),
        "{terminal:?}"
    );
    assert!(
        piped.success && !(piped.stdout.clone() + &piped.stderr).contains(['\r', '\x1b']),
        "{piped:?}"
    );
    assert_eq!(index.count().await, 630);
}
