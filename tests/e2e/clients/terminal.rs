//! psql's backslash commands, `\copy` and FETCH_COUNT.

use super::{Fixture, client_command, output_of};

/// What psql prints for `script`, unaligned. An error fails the test.
pub(crate) async fn psql(url: &str, script: &str) -> String {
    let mut command = client_command("psql", url);
    command.args(["--no-psqlrc", "--no-align", "--set=ON_ERROR_STOP=1"]);
    output_of(command, url, script).await
}

#[tokio::test]
async fn psql_lists_and_describes() {
    let fixture = Fixture::load().await;
    for url in fixture.urls() {
        let session = fixture.connect(&url).await;
        let database = url.rsplit('/').next().unwrap();
        for (command, parts) in [
            (r"\l", &[&format!("\n{database}|")[..], "|UTF8|C|C|"][..]),
            (r"\dn", &["\npublic|"]),
            (r"\d", &["public|$trips|table|", "public|$fares|view|"]),
            (r"\dt+", &["public|$trips|table|", "|permanent|"]),
            (r"\dv", &["public|$fares|view|"]),
            (r"\di", &["public|$trips_pkey|index|"]),
            (r"\du", &["Role name|"]),
            (r"\df", &["(0 rows)"]),
            (r"\dx", &["Name|Version|"]),
            (r"\dp $trips", &["public|$trips|table|"]),
            (
                r"\d+ $trips",
                &["\nid|integer||not null||", "\ntags|text[]|"],
            ),
            (
                r"\d+ $fares",
                &["\ntotal|double precision|", "View definition:"],
            ),
            (r"\sv $fares", &["CREATE OR REPLACE VIEW public.$fares AS"]),
        ] {
            let output = psql(&url, &session.expand(command)).await;
            for part in parts {
                let part = session.expand(part);
                assert!(output.contains(&part), "{url} {command}: {part}\n{output}");
            }
        }
    }
}

#[tokio::test]
async fn psql_prints_what_it_prints_for_postgresql() {
    let fixture = Fixture::load().await;
    let [reference, product] = fixture.urls();
    let session = fixture.connect(&reference).await;
    for (script, part) in [
        (r"\d $trips", "PRIMARY KEY"),
        (r"\d $fares", "total|double precision"),
        ("\\a\nSELECT * FROM $trips ORDER BY id", "(6 rows)"),
        (
            r"\copy (SELECT * FROM $trips ORDER BY id) TO stdout csv header",
            r#"3,Kraków,"it's ""late""",4"#,
        ),
        (
            "\\set FETCH_COUNT 4\nSELECT id FROM $trips ORDER BY id;\nSELECT 'again'",
            "4\n5\n6\n(6 rows)",
        ),
        (
            "\\set wanted Kraków\nSELECT sum(fare) FROM $trips WHERE city = :'wanted' \\gset\n\\echo :sum",
            "18.75",
        ),
        (
            r"SELECT count(*), avg(riders) FROM $trips \gdesc",
            "avg|numeric",
        ),
        (
            "\\set ON_ERROR_STOP 0\n\\set ON_ERROR_ROLLBACK on\nBEGIN; SELECT missing; SELECT 'on'; COMMIT",
            "on\n(1 row)\nCOMMIT",
        ),
    ] {
        let script = session.expand(script);
        let wanted = psql(&reference, &script).await;
        assert!(wanted.contains(part), "{script}: {wanted}");
        assert_eq!(psql(&product, &script).await, wanted, "{script}");
    }
}
