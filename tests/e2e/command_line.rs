//! `elastigres sql`: the engine without a server.

use elastigres_tests::{ClosedPort, Cluster, Kind, Launch, on_every_cluster};
use serde_json::{Value, json};

#[tokio::test]
async fn a_script_loads_and_queries_a_cluster() {
    on_every_cluster(async |cluster| {
        let index = cluster.reserve("script");
        let script = format!(
            "CREATE TABLE {index} AS SELECT * FROM read_csv('in.csv'); -- a remark; no statement
             SELECT s, sum(n) AS total FROM {index} WHERE s <> ';' GROUP BY s;"
        );
        let launch = Launch::cluster(&cluster)
            .file("in.csv", "s,n\na,1\na,2\n")
            .file("job.sql", script);
        let output = launch
            .run("sql", &["-f", "job.sql", "--format", "csv"])
            .await;
        assert!(output.success, "{}: {output:?}", cluster.kind);
        assert_eq!(output.stdout, "s,total\na,3\n", "{}", cluster.kind);
    })
    .await;
}

#[tokio::test]
async fn output_formats() {
    let closed = ClosedPort::reserve();
    let launch = Launch::url(&closed.url);
    let sql = r#"SELECT * FROM (VALUES (1, 'a,"b"', true), (20, '', NULL)) v (n, s, b)"#;
    let print = async |format: &[&str]| {
        let output = launch.run("sql", &[&["-c", sql], format].concat()).await;
        assert!(output.success, "{output:?}");
        output.stdout
    };
    assert_eq!(
        print(&["--format", "csv"]).await,
        "n,s,b\n1,\"a,\"\"b\"\"\",t\n20,\"\",\n"
    );

    let json = print(&["--format", "json"]).await;
    let rows = serde_json::Deserializer::from_str(&json)
        .into_iter::<Value>()
        .map(Result::unwrap);
    let expected = [
        json!({"n": 1, "s": "a,\"b\"", "b": true}),
        json!({"n": 20, "s": "", "b": null}),
    ];
    assert_eq!(Vec::from_iter(rows), expected);

    let table = print(&[]).await;
    let lines = Vec::from_iter(table.trim_end().lines().map(str::trim_end));
    let expected = [
        " n  |   s   | b",
        "----+-------+---",
        r#"  1 | a,"b" | t"#,
        " 20 |       |",
        "(2 rows)",
    ];
    assert_eq!(lines, expected);
}

#[tokio::test]
async fn the_first_error_ends_the_script_with_a_failure() {
    let index = Cluster::new(Kind::Es8).numbers("script", 0).await;
    let launch = Launch::cluster(&index.cluster);
    let insert = format!("INSERT INTO {index} (n) VALUES (1)");
    let output = launch
        .run(
            "sql",
            &["-c", &format!("{insert}; SELECT m FROM {index}; {insert}")],
        )
        .await;
    assert!(
        !output.success && output.stderr.contains(r#"column "m" does not exist"#),
        "{output:?}"
    );
    assert_eq!(index.count().await, 1);

    for args in [
        &["-f", "absent.sql"][..],
        &["-c", "SELECT 1", "--format", "absent"],
    ] {
        let output = launch.run("sql", args).await;
        assert!(
            !output.success && output.stderr.contains("absent"),
            "{output:?}"
        );
    }
}
