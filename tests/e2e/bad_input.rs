//! Mistakes get an error that says which and what to do, and the connection lives on.

use elastigres_tests::{Action, ClosedPort, Cluster, Kind, Launch, on_every_cluster};
use serde_json::{Value, json};

#[tokio::test]
async fn an_unreachable_cluster() {
    let closed = ClosedPort::reserve();
    let session = Launch::url(&closed.url).session().await;
    let script = "
        SELECT * FROM t --> ERROR 08 ~ $node ~ HINT
        SHOW TABLES --> ERROR 08 ~ $node
        CREATE TABLE t (n int) --> ERROR 08 ~ $node
        SELECT 1 --> 1";
    session
        .with("node", closed.url.trim_start_matches("http://"))
        .check(script)
        .await;
}

#[tokio::test]
async fn a_cluster_that_comes_back_is_used_again() {
    let index = Cluster::new(Kind::Es8).numbers("back", 3).await;
    let (proxy, session) = index.proxied_session("retries = 0").await;
    for _ in 0..2 {
        proxy.set_rule(|_| Action::DropRequest);
        session.check("SELECT sum(n) FROM $t --> ERROR 08").await;
        proxy.forward_all();
        session.check("SELECT sum(n) FROM $t --> 6").await;
    }
}

#[tokio::test]
async fn a_reply_that_is_not_a_clusters() {
    let index = Cluster::new(Kind::Es8).numbers("garbled", 3).await;
    let (proxy, session) = index.proxied_session("retries = 0").await;
    session.check("SELECT sum(n) FROM $t --> 6").await;
    for garbage in [json!({}), json!([]), json!("<html>")] {
        proxy.set_rule(move |_| {
            let garbage = garbage.clone();
            Action::rewrite(|reply| *reply = garbage)
        });
        let script = "SELECT n FROM $t --> ERROR
                      SELECT sum(n) FROM $t --> ERROR
                      INSERT INTO $t (n) VALUES (0) --> ERROR";
        session.check(script).await;
    }
    proxy.forward_all();
    session.check("SELECT sum(n) FROM $t --> 6").await;
}

#[tokio::test]
async fn unknown_names() {
    on_every_cluster(async |cluster| {
        let index = cluster
            .index("unknown", json!({"carrier": {"type": "keyword"}}))
            .await;
        let session = index.session().await;
        let script = r#"
            SELECT * FROM $tx --> ERROR 42P01 ~ $tx ~ HINT ~ "$t"
            SELECT carier FROM $t --> ERROR 42703 ~ carier ~ HINT ~ carrier
            SELECT count(*) FROM $t WHERE nothing = 1 --> ERROR 42703 ~ nothing
            SELECT * FROM nowhere.public.$t --> ERROR ~ nowhere
            # Names stay names: none of these may reach the index by another path.
            SELECT * FROM "$t/_search?q=" --> ERROR 42P01
            SELECT * FROM "x/../$t" --> ERROR 42P01
            SELECT * FROM "$t#" --> ERROR 42P01
            SELECT * FROM "<$t>" --> ERROR 42P01
            SELECT * FROM ".." --> ERROR 42P01
            CREATE TABLE "$t Upper/Case" (n int) --> ERROR 42 ~ $t Upper/Case
            SELEC 1 --> ERROR 42601 ~ SELEC
            SELECT carrier + 1 FROM $t --> ERROR 42883
            SET es.scroll.size = 0 --> ERROR 22023 ~ es.scroll.size
            SET es.scroll.sise = 5 --> ERROR ~ es.scroll.size
            SELECT count(*) FROM $t --> 0"#;
        session.check(script).await;
        assert_eq!(
            session.error("SELECT carier FROM $t").await.position,
            Some(8)
        );
    })
    .await;
}

#[tokio::test]
async fn a_closed_index() {
    on_every_cluster(async |cluster| {
        let index = cluster.numbers("closed", 1).await;
        cluster
            .call("POST", &format!("/{index}/_close"), Value::Null)
            .await;
        index
            .session()
            .await
            .check("SELECT count(*) FROM $t --> ERROR ~ $t ~ closed")
            .await;
    })
    .await;
}

#[tokio::test]
async fn a_bad_configuration_stops_the_start() {
    let closed = ClosedPort::reserve();
    let source = |lines| Launch::source(&closed.url, lines);
    for (launch, culprit) in [
        (Launch::url(&closed.url.replace("http", "ftp")), "https://"),
        (source("retrys = 1"), "retrys"),
        (source("retries = 'many'"), "elastigres.toml"),
        (source("read_timeout = 'soon'"), "soon"),
        (source("ca_file = 'absent.pem'"), "absent.pem"),
        (
            source("ca_file = 'empty.pem'").file("empty.pem", ""),
            "empty.pem",
        ),
        (
            source("discover_file = 'broken.json'").file("broken.json", "{"),
            "broken.json",
        ),
        (source("token_env = 'UNSET_VARIABLE'"), "UNSET_VARIABLE"),
        (source("token = 'a'\napi_key = 'b'"), "API key"),
        (
            source("[sources.es.settings]\n'es.scroll.size' = '-1'"),
            "es.scroll.size",
        ),
        (
            source("").args(["--import-dir", "no-such-folder"]),
            "no-such-folder",
        ),
    ] {
        let output = launch.run("serve", &["--listen", "127.0.0.1:0"]).await;
        assert!(
            !output.success && output.stderr.contains(culprit),
            "{culprit}: {output:?}"
        );
        assert!(!output.stderr.contains("panicked"), "{output:?}");
    }
}
