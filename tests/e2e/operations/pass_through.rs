//! Clients who log in as the cluster's own users.

use base64::prelude::{BASE64_STANDARD, Engine};
use elastigres_tests::{Cluster, Kind, Launch, Server, Session, test_env, unique_name};
use serde_json::json;

use super::log_in;

/// The source has a login of its own, which no client must get.
async fn passing_through(cluster: &Cluster) -> Server {
    let lines = format!(
        "ca_file = {:?}\nuser = 'admin'\npassword = {:?}\n[sources.shop]\ntype = 'postgresql'\nurl = {:?}",
        test_env("CA"),
        test_env("PASSWORD"),
        test_env("POSTGRES"),
    );
    Launch::source(&cluster.url, &lines)
        .tls()
        .args(["--login", "pass-through"])
        .serve()
        .await
}

async fn connect(server: &Server, user: &str, password: &str) -> Session {
    log_in(server, user, password, "sslmode=require")
        .await
        .unwrap()
}

#[tokio::test]
async fn the_clusters_roles_decide() {
    let password = test_env("PASSWORD");
    for kind in [Kind::Es6, Kind::Es8] {
        let index = Cluster::secured(kind).numbers("through", 3).await;
        let server = passing_through(&index.cluster).await;
        for (user, password, options, code) in [
            ("admin", &*password, "", "28000"),
            ("admin", "wrong-secret", "sslmode=require", "28P01"),
            ("api_key", "wrong-secret", "sslmode=require", "28P01"),
        ] {
            assert_eq!(
                log_in(&server, user, password, options)
                    .await
                    .unwrap_err()
                    .code,
                code,
                "{kind}: {user}"
            );
        }
        let admin = connect(&server, "admin", &password).await.with("t", &index);
        admin
            .check(
                "
            INSERT INTO $t (n) VALUES (4) --> OK 1
            CREATE IMPORT $t AS INSERT INTO $t SELECT 5 AS n --> OK
            SHOW DATASOURCES --> es
            CREATE DATASOURCE other (type = 'es', url = 'http://127.0.0.1') --> ERROR 42501",
            )
            .await;
        // This user has only `read` and `view_index_metadata`.
        connect(&server, "reader", &password)
            .await
            .with("t", &index)
            .check(
                "
            SHOW TABLES LIKE '$t' --> HAS $t
            SET es.scroll.size = 2 --> OK
            SELECT n FROM $t ORDER BY n --> 1; 2; 3; 4
            INSERT INTO $t (n) VALUES (6) --> ERROR 42501
            RUN IMPORT $t --> ERROR 42501
            DROP TABLE $t --> ERROR 42501",
            )
            .await;
        admin
            .check("SELECT count(*) FROM $t --> 4\nDROP IMPORT $t --> OK")
            .await;
        assert!(!server.log().contains(&password) && !server.log().contains("wrong-secret"));
    }
}

#[tokio::test]
async fn nothing_crosses_between_credentials() {
    let cluster = Cluster::secured(Kind::Es6);
    let (open, hidden) = (
        cluster.numbers("open", 3).await,
        cluster.numbers("hidden", 3).await,
    );
    let server = passing_through(&cluster).await;
    let view = unique_name("crossing");
    let named = |session: Session| {
        session
            .with("open", &open)
            .with("hidden", &hidden)
            .with("v", &view)
    };
    let admin = named(connect(&server, "admin", &test_env("PASSWORD")).await);
    admin
        .check("CREATE VIEW $v AS SELECT n FROM $hidden --> OK\nSELECT sum(n) FROM $v --> 6")
        .await;

    let key = async |names: &[&str]| {
        let role =
            json!({"index": [{"names": names, "privileges": ["read", "view_index_metadata"]}]});
        let request = json!({"name": view, "expiration": "1h", "role_descriptors": {"r": role}});
        let made = cluster.call("POST", "/_security/api_key", request).await;
        let [id, key] = ["id", "api_key"].map(|field| made[field].as_str().unwrap());
        named(
            connect(
                &server,
                "api_key",
                &BASE64_STANDARD.encode(format!("{id}:{key}")),
            )
            .await,
        )
    };
    let (wide, narrow) = (key(&["*"]).await, key(&[&open.name, ".elastigres"]).await);
    wide.check("DESCRIBE $hidden --> HAS bigint").await;
    let pid = wide.text("SELECT pg_backend_pid()").await;
    narrow
        .check(&format!(
            "
        SELECT sum(n) FROM $open --> 6
        DESCRIBE $hidden --> ERROR 42
        SELECT n FROM $hidden --> ERROR 42
        SELECT n FROM $v --> ERROR 42
        SHOW TABLES --> HAS $open ~ !$hidden
        SELECT query FROM pg_stat_activity WHERE pid = {pid} --> <insufficient privilege>
        SELECT pg_cancel_backend({pid}) --> ERROR 42501"
        ))
        .await;
    admin.run("DROP VIEW $v").await;
}

#[tokio::test]
async fn a_cluster_without_security_lets_nobody_in() {
    let launch = Launch::cluster(&Cluster::new(Kind::Es8))
        .tls()
        .args(["--login", "pass-through"]);
    let error = log_in(
        &launch.serve().await,
        "anyone",
        "anything",
        "sslmode=require",
    )
    .await
    .unwrap_err();
    assert!(
        error.code == "28000" && error.message.contains("any password"),
        "{error}"
    );
}
