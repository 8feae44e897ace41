//! TLS, the users of the configuration and their roles, and a read-only server.

use elastigres_tests::{ClosedPort, Cluster, Kind, Launch, test_env, unique_name};
use tokio::process::Command;

use super::log_in;

const PASSWORD: &str = "pässword, with=signs";

/// Users who are named after their roles, and an import folder.
async fn team(url: &str) -> Launch {
    let typed = Launch::empty().file("stdin", format!("{PASSWORD}\n"));
    let verifier = typed
        .run("password", &[])
        .await
        .succeeded()
        .trim()
        .to_owned();
    let user = |role| format!("[users.{role}]\nrole = '{role}'\nverifier = '{verifier}'\n");
    Launch::source(url, &["read-only", "writer", "admin"].map(user).concat())
        .importable(&[("a.csv", b"n\n7\n")])
}

/// Each statement that changes a cluster or a file, expecting `outcome`.
fn writes(outcome: &str) -> String {
    [
        "INSERT INTO $t (n) VALUES (9)",
        "INSERT INTO $t (n) VALUES (9) RETURNING n",
        "INSERT INTO $t_new SELECT 1 AS n",
        "COPY $t (n) FROM STDIN",
        "UPDATE $t SET n = 0",
        "DELETE FROM $t",
        "TRUNCATE $t",
        "DROP TABLE $t",
        "ALTER TABLE $t ADD COLUMN m int",
        "CREATE TABLE $t_new (n int)",
        "SELECT 1 AS n INTO $t_new",
        "CREATE DATABASE $t_new",
        "CREATE VIEW $t_new AS SELECT 1 AS n",
        "DROP VIEW $v",
        "CREATE IMPORT $t AS INSERT INTO $t SELECT 1 AS n",
        "RUN IMPORT $t",
        "DROP IMPORT $t",
        "COPY (SELECT 1) TO 'out.csv'",
        "PREPARE p AS DELETE FROM $t; EXECUTE p",
        "BEGIN READ WRITE; DELETE FROM $t",
    ]
    .map(|sql| format!("{sql} --> {outcome}\n"))
    .concat()
        + "
        ROLLBACK --> OK
        CREATE TEMP TABLE own AS SELECT n FROM $v --> OK 3
        CREATE TEMP VIEW own_view AS SELECT sum(n) FROM own --> OK
        SELECT * FROM own_view --> 6
        TRUNCATE own --> OK
        DROP TABLE own CASCADE --> OK"
}

#[tokio::test]
async fn only_the_right_password_logs_in() {
    let closed = ClosedPort::reserve();
    let server = team(&closed.url).await.tls().serve().await;
    for options in ["", "sslmode=require"] {
        let session = log_in(&server, "writer", PASSWORD, options).await.unwrap();
        session.check("SELECT current_user --> writer").await;
        for (user, password) in [("writer", "wrong-secret"), ("nobody", PASSWORD)] {
            let error = log_in(&server, user, password, options).await.unwrap_err();
            assert_eq!(
                error.to_string(),
                format!("ERROR 28P01 password authentication failed for user \"{user}\"")
            );
        }
    }
    let url = format!(
        "postgresql://admin@localhost:{}/es?sslmode=verify-full&sslrootcert={}",
        server.port,
        test_env("CA")
    );
    let psql = Command::new("psql")
        .args(["-XAtc", "SELECT current_user", &url])
        .env("PGPASSWORD", PASSWORD)
        .output()
        .await
        .unwrap();
    assert_eq!(psql.stdout, b"admin\n", "{psql:?}");
    let log = server.log();
    assert!(
        log.contains("refused a connection")
            && !log.contains("wrong-secret")
            && !log.contains(PASSWORD),
        "{log}"
    );
}

#[tokio::test]
async fn an_unsafe_or_mistaken_configuration_stops_the_start() {
    let closed = ClosedPort::reserve();
    let [certificate, other_key] =
        ["node.pem", "ca.key"].map(|name| test_env("CA").replace("ca.pem", name));
    let user = "[users.a]\nrole = 'admin'\nverifier = 'plain-secret'";
    for (lines, args, parts) in [
        // An address that is reserved for documentation, so that nothing could listen on it.
        (
            "",
            &["--listen", "192.0.2.1:5433"][..],
            &["loopback", "users"][..],
        ),
        ("", &["--login", "pass-through"], &["--tls-cert"]),
        ("", &["--login", "scram"], &["[users.NAME]"]),
        ("", &["--tls-cert", &certificate], &["--tls-key"]),
        (
            "",
            &["--tls-cert", &certificate, "--tls-key", "absent.key"],
            &["absent.key"],
        ),
        (
            "",
            &["--tls-cert", &certificate, "--tls-key", &certificate],
            &["no PEM private key"],
        ),
        (
            "",
            &["--tls-cert", &certificate, "--tls-key", &other_key],
            &["does not go with"],
        ),
        (user, &[], &["user \"a\"", "elastigres password"]),
        (user, &["--login", "trust"], &["has users"]),
        (
            "[users.a]\nrole = 'boss'\nverifier = ''",
            &[],
            &["boss", "read-only"],
        ),
        ("[limits]\nmemory = 'much'", &[], &["limits.memory", "4GB"]),
    ] {
        let output = Launch::source(&closed.url, lines).run("serve", args).await;
        output.failed_with(parts);
        assert!(!output.stderr.contains("plain-secret"));
    }
}

#[tokio::test]
async fn each_role_may_do_only_its_share() {
    let index = Cluster::new(Kind::Es8).numbers("roles", 3).await;
    let (server, view) = (
        team(&index.cluster.url).await.serve().await,
        unique_name("roles"),
    );
    let session = async |user| {
        log_in(&server, user, PASSWORD, "")
            .await
            .unwrap()
            .with("t", &index)
            .with("v", &view)
            .with("url", &index.cluster.url)
    };
    let (reader, writer, admin) = (
        session("read-only").await,
        session("writer").await,
        session("admin").await,
    );
    writer
        .check("CREATE VIEW $v AS SELECT n FROM $t --> OK")
        .await;
    reader
        .check(&writes("ERROR 42501 ~ read-only ~ writer"))
        .await;
    for session in [&reader, &writer] {
        session
            .check(
                "
            SELECT n FROM read_csv('a.csv') --> 7
            SELECT * FROM read_json('$url/') --> ERROR 42501 ~ URL ~ admin
            COPY (SELECT 1) TO 'a.csv' --> ERROR 42501
            CREATE DATASOURCE other (type = 'es', url = '$url') --> ERROR 42501 ~ admin
            ADD DATASOURCE other (type = 'es', url = '$url') --> ERROR 42501 ~ admin
            SET ROLE admin --> ERROR 42501",
            )
            .await;
    }
    admin.check("
        CREATE DATASOURCE other (type = 'es', url = '$url') --> OK
        CREATE DATASOURCE a (type = 'es', url = '$url', ca_file = '../server.log') --> ERROR 42501 ~ outside
        CREATE DATASOURCE b (type = 'postgresql', url = 'postgresql://app@127.0.0.1/db?sslrootcert=../server.log') --> ERROR 42501 ~ outside
        COPY (SELECT 1) TO 'out.csv' --> OK 1
        SELECT count FROM read_json('$url/$t/_count') --> 3").await;

    let pid = admin.text("SELECT pg_backend_pid()").await;
    let look = format!("SELECT usename, query FROM pg_stat_activity WHERE pid = {pid}");
    writer
        .check(&format!(
            "
        {look} --> admin|<insufficient privilege>
        SELECT pg_cancel_backend({pid}) --> ERROR 42501
        SELECT pg_terminate_backend({pid}) --> ERROR 42501
        INSERT INTO $t (n) VALUES (4) --> OK 1
        DROP VIEW $v --> OK"
        ))
        .await;
    admin
        .check("SELECT query FROM pg_stat_activity WHERE usename = 'writer' --> DROP VIEW $v")
        .await;
}

#[tokio::test]
async fn a_read_only_server_refuses_every_write() {
    let index = Cluster::new(Kind::Es8).numbers("frozen", 3).await;
    let view = unique_name("frozen");
    let owner = index.session().await.with("v", &view);
    owner.run("CREATE VIEW $v AS SELECT n FROM $t").await;
    let launch = Launch::cluster(&index.cluster)
        .args(["--read-only"])
        .importable(&[("a.csv", b"")]);
    let session = launch.session().await.with("t", &index).with("v", &view);
    session.check(&writes("ERROR 25006 ~ --read-only")).await;
    owner
        .check("DROP VIEW $v --> OK\nSELECT sum(n) FROM $t --> 6")
        .await;
}

#[tokio::test]
async fn no_path_leaves_the_import_folder() {
    let closed = ClosedPort::reserve();
    let launch = Launch::url(&closed.url)
        .importable(&[("a.csv", b"n\n1\n")])
        .file("outside/secret.csv", "n\n2\n");
    let (inside, outside) = (launch.folder().join("in"), launch.folder().join("outside"));
    std::os::unix::fs::symlink(&outside, inside.join("folder")).unwrap();
    std::os::unix::fs::symlink(outside.join("secret.csv"), inside.join("file.csv")).unwrap();
    let session = launch.session().await;
    let absolute = outside.join("secret.csv").display().to_string();
    for path in [
        "../outside/secret.csv",
        "../*/*.csv",
        "*/secret.csv",
        "**/*.csv",
        "f*.csv",
        "file.csv",
        "folder",
        "folder/secret.csv",
        "folder/absent*.csv",
        &absolute,
    ] {
        session
            .check(&format!(
                "SELECT * FROM read_csv('{path}') --> ERROR 42501 ~ outside"
            ))
            .await;
    }
    session
        .check(&format!(
            "
        SELECT * FROM read_csv('[.][.]/outside/secret.csv') --> ERROR 58P01
        SELECT * FROM read_csv('.?/outside/secret.csv') --> ERROR 58P01
        SELECT * FROM read_csv('.?/in/a.csv') --> ERROR 58P01
        COPY (SELECT 3) TO '../outside/secret.csv' --> ERROR 42501
        COPY (SELECT 3) TO 'folder/secret.csv' --> ERROR 42501
        COPY (SELECT 3) TO '{absolute}' --> ERROR 42501
        COPY (SELECT 3) TO 'file.csv' --> OK 1"
        ))
        .await;
    assert_eq!(std::fs::read_to_string(absolute).unwrap(), "n\n2\n");
}
