//! Logging in to secured nodes, TLS, a user who may only read, and secrets.

use base64::prelude::{BASE64_STANDARD, Engine};
use elastigres_tests::{
    Action, ClosedPort, Cluster, Index, Kind, Launch, Proxy, test_env, unique_name,
};
use serde_json::json;

const SUM: &str = "SELECT sum(n) FROM $t --> 6";

/// A source on the index's secured node that trusts the private CA.
fn trusting(index: &Index, lines: &str) -> Launch {
    let lines = format!("ca_file = {:?}\n{lines}", test_env("CA"));
    Launch::source(&index.cluster.url, &lines).label(&lines)
}

fn login(user: &str) -> String {
    format!("user = {user:?}\npassword = {:?}", test_env("PASSWORD"))
}

async fn check(launch: Launch, index: &Index, script: &str) {
    launch.session().await.with("t", index).check(script).await;
}

/// Gives `secret` in the configuration, by a variable that it names, and in a file.
async fn check_each_origin(index: &Index, lines: &str, key: &str, secret: &str) {
    for launch in [
        trusting(index, &format!("{lines}\n{key} = {secret:?}")),
        trusting(index, &format!("{lines}\n{key}_env = 'HIDDEN'")).env("HIDDEN", secret),
        trusting(index, &format!("{lines}\n{key}_file = 'key'")).file("key", format!("{secret}\n")),
    ] {
        check(launch, index, SUM).await;
    }
}

/// Plain HTTP before the secured node, for launches that have no configuration to name a CA in.
async fn plain_front(index: &Index) -> Proxy {
    Proxy::start(&index.cluster).await
}

#[tokio::test]
async fn basic_auth() {
    let password = test_env("PASSWORD");
    for kind in [Kind::Es6, Kind::Es8] {
        let index = Cluster::secured(kind).numbers("basic", 3).await;
        check_each_origin(&index, "user = 'admin'", "password", &password).await;
        let front = plain_front(&index).await;
        let in_url = front.url.replace("://", &format!("://admin:{password}@"));
        check(Launch::url(&in_url), &index, SUM).await;
        let in_env = Launch::url_in_env(&front.url).env("ELASTIGRES_USER", "admin");
        check(in_env.env("ELASTIGRES_PASSWORD", &password), &index, SUM).await;
    }
}

#[tokio::test]
async fn a_password_in_a_url_is_percent_decoded() {
    let cluster = Cluster::secured(Kind::Es6);
    let index = cluster.numbers("basic", 3).await;
    let user = unique_name("user");
    let path = format!("/_security/user/{user}");
    cluster
        .call(
            "PUT",
            &path,
            json!({"password": "p@ss:w/rd,%é", "roles": ["reader"]}),
        )
        .await;
    let _user = cluster.delete_on_drop(path);
    let front = plain_front(&index).await;
    let url = front
        .url
        .replace("://", &format!("://{user}:p%40ss%3Aw%2Frd%2C%25%C3%A9@"));
    check(Launch::url(&url), &index, SUM).await;
}

#[tokio::test]
async fn api_key() {
    let cluster = Cluster::secured(Kind::Es6);
    let index = cluster.numbers("api_key", 3).await;
    let request = json!({"name": index.name, "expiration": "1h"});
    let made = cluster.call("POST", "/_security/api_key", request).await;
    let [id, key] = ["id", "api_key"].map(|field| made[field].as_str().unwrap());
    let encoded = BASE64_STANDARD.encode(format!("{id}:{key}"));
    check_each_origin(&index, "", "api_key", &encoded).await;
    let front = plain_front(&index).await;
    check(
        Launch::url(&front.url).env("ELASTIGRES_API_KEY", &encoded),
        &index,
        SUM,
    )
    .await;
}

#[tokio::test]
async fn bearer_token() {
    // The token's service account may read indices named so.
    let index = Cluster::secured(Kind::Es8).numbers("apm-bearer", 3).await;
    let (token, alias) = (test_env("TOKEN"), format!("\"{index}\""));
    let script = SUM.replace("$t", &alias);
    let front = plain_front(&index).await;
    for launch in [
        trusting(&index, &format!("token = {token:?}")),
        trusting(&index, "token_file = 'token'").file("token", &token),
        Launch::url(&front.url).env("ELASTIGRES_TOKEN", &token),
    ] {
        check(launch, &index, &script).await;
    }
}

#[tokio::test]
async fn a_private_ca_must_be_named_or_verification_turned_off() {
    for kind in [Kind::Es6, Kind::Es8] {
        let index = Cluster::secured(kind).numbers("tls", 3).await;
        let (url, admin) = (&index.cluster.url, login("admin"));
        check(
            Launch::source(url, &format!("{admin}\nverify_ssl = false")),
            &index,
            SUM,
        )
        .await;
        let refused = "SELECT n FROM $t --> ERROR 08 ~ certificate ~ ca_file
                       SELECT 1 --> 1";
        check(Launch::source(url, &admin), &index, refused).await;
    }
}

#[tokio::test]
async fn a_refused_login_says_so_and_the_connection_lives_on() {
    for kind in [Kind::Es6, Kind::Es8] {
        let index = Cluster::secured(kind).numbers("refused", 3).await;
        let script = "SELECT n FROM $t --> ERROR 28 ~ HINT ~ !wrong-secret
                      SHOW TABLES --> ERROR 28
                      SELECT 1 --> 1";
        for lines in [
            "",
            "user = 'admin'\npassword = 'wrong-secret'",
            "api_key = 'wrong-secret'",
            "token = 'wrong-secret'",
        ] {
            check(trusting(&index, lines), &index, script).await;
        }
    }
}

#[tokio::test]
async fn a_user_who_may_only_read_can_browse_and_query() {
    for kind in [Kind::Es6, Kind::Es8] {
        let cluster = Cluster::secured(kind);
        let body = json!({"settings": {"number_of_shards": 2}});
        let index = cluster.index_with("reader", body).await;
        index
            .insert((1..=40).map(|n| json!({"n": n, "s": format!("s{}", n % 3)})))
            .await;
        let session = trusting(&index, &login("reader"))
            .label(kind)
            .session()
            .await;
        let session = session.with("t", &index);
        let script = "
            SHOW TABLES LIKE '$t' --> HAS $t
            SHOW DATABASES LIKE '$t' --> HAS $t
            DESCRIBE $t --> HAS n|bigint ~ s|text
            SELECT table_name FROM information_schema.tables WHERE table_name = '$t' --> $t
            SET es.scroll.size = 7 --> OK
            SELECT s, count(*) FROM $t GROUP BY s ORDER BY s --> s0|13; s1|14; s2|13
            SELECT count(DISTINCT n) FROM $t --> 40
            SELECT n FROM $t ORDER BY n DESC LIMIT 9 --> 40; 39; 38; 37; 36; 35; 34; 33; 32
            INSERT INTO $t (n) VALUES (41) --> ERROR 42501
            CREATE TABLE $t_new (n int) --> ERROR 42501
            DROP TABLE $t --> ERROR 42501";
        session.check(script).await;
        assert_eq!(session.run("SELECT * FROM $t").await.rows.len(), 40);
    }
}

#[tokio::test]
async fn secrets_reach_no_error_log_or_plan() {
    let password = test_env("PASSWORD");
    let index = Cluster::secured(Kind::Es8).numbers("secrets", 3).await;
    let (front, closed) = (plain_front(&index).await, ClosedPort::reserve());
    let mut seen = String::new();
    for (url, status) in [
        (&front.url, 200),
        (&front.url, 401),
        (&front.url, 500),
        (&closed.url, 0),
    ] {
        if status > 200 {
            front.set_rule(move |_| Action::status(status));
        }
        let url = url.replace("://", &format!("://admin:{password}@"));
        let launch = Launch::source(&url, "retries = 1").env("ELASTIGRES_LOG", "debug");
        let output = launch
            .run("sql", &["-c", &format!("SELECT n FROM {index}")])
            .await;
        assert_eq!(output.success, status == 200, "{output:?}");
        let server = launch.serve().await;
        let session = server.connect().await.with("t", &index);
        for sql in [
            "EXPLAIN SELECT n FROM $t",
            "EXPLAIN ANALYZE SELECT sum(n) FROM $t",
            "SELECT * FROM no_such_table",
            "SHOW DATASOURCES",
            "SHOW ALL",
            "SELECT * FROM pg_settings",
            "SELECT * FROM pg_database",
        ] {
            seen += &format!("{:?}\n", session.try_run(sql).await);
        }
        seen += &format!("{output:?}\n{}", server.log());
    }
    let malformed = format!("http://admin:{password}@127.0.0.1:no-port");
    for launch in [
        Launch::url(&malformed),
        Launch::source(&malformed, ""),
        Launch::source(
            &closed.url,
            &format!("user = 'admin'\npassword = {password}"),
        ),
        Launch::source(
            &closed.url,
            &format!("user = 'admin'\npasword = {password:?}"),
        ),
    ] {
        let output = launch.run("sql", &["-c", "SELECT 1"]).await;
        assert!(!output.success);
        seen += &format!("{output:?}\n");
    }
    let launch = Launch::url(&closed.url).env("ELASTIGRES_PASSWORD", &password);
    seen += &launch.run("sql", &["--help"]).await.stdout;

    assert!(seen.contains("Cluster Scan"), "{seen}");
    let encoded = BASE64_STANDARD.encode(format!("admin:{password}"));
    for line in seen.lines() {
        assert!(
            !line.contains(&password) && !line.contains(&encoded),
            "{line}"
        );
    }
}
