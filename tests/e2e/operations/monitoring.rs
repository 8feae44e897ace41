//! What an operator sees: activity, logs, metrics, and the id on each request.

use elastigres_tests::{Action, Cluster, Kind, Launch, Proxy, eventually};
use serde_json::Value;

#[tokio::test]
async fn activity_shows_each_connection_and_no_secret() {
    let server = Launch::cluster(&Cluster::new(Kind::Es8)).serve().await;
    let (other, observer) = (server.connect().await, server.connect().await);
    let pid = other
        .text("SET application_name = 'report'; SELECT pg_backend_pid()")
        .await;
    let observer = observer.with("row", format!("FROM pg_stat_activity WHERE pid = {pid}"));
    other.run("CREATE DATASOURCE d (type = 'es', url = 'http://127.0.0.1', user = 'u', password = 'hidden')").await;
    observer.check("
        SELECT usename, application_name, client_addr, state, xact_start, query $row --> tester|report|127.0.0.1|idle|NULL|CREATE DATASOURCE d ...
        SELECT state FROM pg_stat_activity WHERE pid = pg_backend_pid() --> active
        SELECT pg_cancel_backend(99999) --> f").await;
    other.run("BEGIN").await;
    other.query("SELECT $1::int", &[&1]).await.unwrap();
    observer
        .check(
            "
        SELECT state, xact_start <= query_start, query $row --> idle in transaction|t|SELECT $1::int
        SELECT pg_terminate_backend(pid) $row --> t",
        )
        .await;
    eventually("it is gone", async || {
        other.is_closed() && observer.text("SELECT count(*) $row").await == "0"
    })
    .await;
}

#[tokio::test]
async fn a_slow_statement_is_logged_as_json_with_its_requests_and_their_id() {
    let index = Cluster::new(Kind::Es8).numbers("logged", 30).await;
    let proxy = Proxy::start(&index.cluster).await;
    let server = Launch::url(&proxy.url)
        .args(["--log-slow", "1ms", "--log-format", "json"])
        .serve()
        .await;
    let sql = format!(
        "SET es.scroll.size = 7; INSERT INTO {index} (n) SELECT -n FROM {index} WHERE n > 3"
    );
    server.connect().await.run(&sql).await;
    let line: Value = serde_json::from_str(server.log().lines().last().unwrap()).unwrap();
    assert_eq!(
        [&line["statement"], &line["user"], &line["sqlstate"]],
        [&*sql, "tester", "00000"]
    );
    assert!(
        line["requests"]
            .as_str()
            .unwrap()
            .contains(r#"{"range":{"n":{"gt":3}}}"#),
        "{line}"
    );
    let log = proxy.take_log();
    assert!(
        log.iter()
            .any(|exchange| exchange.request.path.contains("_bulk"))
    );
    for exchange in log {
        let id = exchange
            .request
            .headers
            .get("x-opaque-id")
            .map(|id| id.to_str().unwrap());
        assert_eq!(id, line["opaque_id"].as_str(), "{}", exchange.request.path);
    }
}

#[tokio::test]
async fn metrics_count_and_readiness_follows_the_cluster() {
    let index = Cluster::new(Kind::Es8).numbers("metrics", 3).await;
    let proxy = Proxy::start(&index.cluster).await;
    let mut server = Launch::source(&proxy.url, "retries = 0")
        .args(["--metrics-listen", "127.0.0.1:0"])
        .serve()
        .await;
    let url = server.metrics_url().await;
    let http = reqwest::Client::builder().no_proxy().build().unwrap();
    let get = async |path: &str| http.get(format!("{url}{path}")).send().await.unwrap();
    let statuses = async || {
        [
            get("/health").await.status().as_u16(),
            get("/ready").await.status().as_u16(),
        ]
    };
    let session = server.connect().await.with("t", &index);
    session
        .check("SELECT sum(n) FROM $t --> 6\nSELECT 1 / 0 --> ERROR 22012\nBEGIN --> OK")
        .await;
    let metrics = get("/metrics").await.text().await.unwrap();
    for line in [
        "elastigres_statements_total{sqlstate=\"00000\"} 2",
        "elastigres_statements_total{sqlstate=\"22012\"} 1",
        "elastigres_statement_seconds_count 3",
        "elastigres_connections 1",
        &format!(
            "elastigres_cluster_requests_total{{source=\"es\"}} {}",
            proxy.take_log().len()
        ),
    ] {
        assert!(
            metrics.lines().any(|found| found == line),
            "{line} is not in {metrics}"
        );
    }
    eventually("it is ready", async || statuses().await == [200, 200]).await;
    proxy.set_rule(|_| Action::status(503));
    assert_eq!(statuses().await, [200, 503]);
    proxy.forward_all();
    server.signal("TERM").await;
    eventually("it drains", async || {
        get("/ready").await.text().await.unwrap() == "draining\n"
    })
    .await;
}

#[tokio::test]
async fn each_command_has_an_example_and_completions() {
    let launch = Launch::empty();
    let completions = launch.run("completions", &["bash"]).await;
    for command in [
        "serve",
        "sql",
        "import",
        "infer",
        "map",
        "worker",
        "password",
        "completions",
    ] {
        assert!(
            launch
                .run(command, &["--help"])
                .await
                .succeeded()
                .contains("Example"),
            "{command}"
        );
        assert!(
            completions
                .succeeded()
                .contains(&format!("elastigres,{command})")),
            "{command}"
        );
    }
}
