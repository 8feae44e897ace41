//! Seeded mutations of real input, for the parsers that we wrote. Any error will do, but no panic.
//!
//! `FUZZ_SEED` [1] decides the input, and `FUZZ_SCALE` [1] multiplies the number of cases.

mod mutate;

use std::fs;

use elastigres_catalog::date::DateFormat;
use elastigres_tests::{Action, ClosedPort, Cluster, Kind, Launch, SqlError, repository};
use mutate::Mutator;
use serde_json::json;

/// Neither a lost connection nor an internal error.
fn is_orderly(error: &SqlError) -> bool {
    !["", "XX000"].contains(&&*error.code)
}

#[tokio::test]
async fn statements() {
    let mut corpus = Vec::from_iter(
        [
            "CREATE TABLE t (key keyword PRIMARY KEY, v vector(3), s struct<a:int>) \
             USING es OPTIONS (number_of_shards 2)",
            "CREATE IMPORT i AS INSERT INTO t SELECT * FROM dc/sr311 WHERE at >= '{lastRun}' \
             ON CONFLICT (id) DO UPDATE SET n = excluded.n",
            "UPDATE t SET (a, b) = (1, 2) FROM u \
             WHERE match(title, 'fox', operator => 'and') RETURNING *",
            "SHOW TABLES IN es.dc LIKE 'a*'; DESCRIBE EXTENDED t; REFRESH DATASOURCE es",
            "SELECT ST_AsText(ST_GeomFromText('POLYGON((0 0, 1 0, 1 1, 0 0))')), \
             '[1,2]'::vector(2) <-> '[3,4]'",
        ]
        .map(String::from),
    );
    let mut files = Vec::from_iter(
        fs::read_dir(repository().join("tests/slt"))
            .unwrap()
            .map(|entry| entry.unwrap().path()),
    );
    files.sort();
    for file in files {
        let records = fs::read_to_string(file).unwrap();
        let statement = |record: &str| {
            let lines = record.split("\n----").next()?.lines();
            let mut lines = lines.skip_while(|line| line.starts_with('#'));
            lines.next()?;
            Some(Vec::from_iter(lines).join("\n")).filter(|sql| !sql.is_empty())
        };
        corpus.extend(records.split("\n\n").filter_map(statement));
    }
    // These would wait for the client, or end the connection.
    corpus.retain(|sql| {
        !["stdin", "timeout"]
            .iter()
            .any(|word| sql.to_lowercase().contains(word))
    });
    let closed = ClosedPort::reserve();
    let session = Launch::source(&closed.url, "[limits]\nmemory = '200MB'")
        .session()
        .await;
    let (mut faults, mut answered) = (String::new(), 0);
    for sql in Mutator::new(&corpus).cases(2000) {
        let dialect = if sql.len() % 8 == 0 {
            "spark"
        } else {
            "postgresql"
        };
        for reset in [
            "ROLLBACK",
            "DISCARD ALL",
            &format!("SET statement_timeout = 500; SET elastigres.dialect = {dialect}"),
        ] {
            session.run(reset).await;
        }
        // The driver cannot take a COPY.
        if sql.to_lowercase().contains("copy") {
            continue;
        }
        match session.try_run(&sql).await {
            Ok(answer) => answered += usize::from(!answer.rows.is_empty()),
            Err(error) if is_orderly(&error) => {}
            Err(error) => faults += &format!("{dialect}: {sql}\n{error}\n"),
        }
        assert!(!session.is_closed(), "{faults}");
    }
    assert!(answered > 50, "the mutations leave only {answered} to run");
    assert!(faults.is_empty(), "{faults}");
}

#[test]
fn date_patterns() {
    let corpus = [
        "yyyy-MM-dd'T'HH:mm:ss.SSSXXX\t2024-02-29T23:59:58.123+05:30",
        "EEE, d MMM uuuu h:mm a Z\tThu, 29 Feb 2024 1:05 PM -0800",
        "yyyyDDD[ HH[:mm]] VV\t2024060 07:30 Europe/Paris",
        "xxxx-'W'ww-e||MM/dd/yy\t2024-W09-4",
        "strict_date_optional_time||epoch_millis||epoch_second\t-1709251199123.5",
    ];
    let mut parsed = 0;
    for case in Mutator::new(&corpus.map(String::from)).cases(20_000) {
        let (pattern, text) = case.split_once('\t').unwrap_or((&case, ""));
        for format in [
            DateFormat::of_pattern(pattern),
            DateFormat::of_joda(pattern),
        ]
        .into_iter()
        .flatten()
        {
            let outcome =
                std::panic::catch_unwind(|| format.parse(text).map(|micros| format.format(micros)));
            parsed += usize::from(outcome.unwrap_or_else(|_| panic!("{case:?}")).is_some());
        }
    }
    assert!(parsed > 100, "the mutations leave too little to read");
}

#[tokio::test]
async fn job_files() {
    let closed = ClosedPort::reserve();
    for (folder, name) in [
        ("csv-loader", "requests.properties"),
        ("import-job", "job.conf"),
    ] {
        let (folder, launch) = (
            repository().join("conf").join(folder),
            Launch::url(&closed.url),
        );
        for file in fs::read_dir(&folder).unwrap().map(Result::unwrap) {
            launch.write(
                file.file_name().to_str().unwrap(),
                fs::read(file.path()).unwrap(),
            );
        }
        let text = fs::read_to_string(folder.join(name)).unwrap();
        let without_comments = Vec::from_iter(
            text.lines()
                .filter(|line| !line.trim_start().starts_with(['#', '/'])),
        )
        .join("\n");
        for case in Mutator::new(&[without_comments]).cases(60) {
            launch.write(name, &case);
            let output = launch.run("import", &[name, "--dry-run"]).await;
            assert!(
                output.stderr.contains("ERROR")
                    && !output.stderr.contains("panicked")
                    && !output.stderr.contains("XX000"),
                "{case}\n{output:?}"
            );
        }
    }
}

#[tokio::test]
async fn replies() {
    let field = |kind| json!({"type": kind});
    let fields = json!({"n": field("long"), "x": field("half_float"), "s": field("keyword"), "at": field("date"), "ip": field("ip"), "loc": field("geo_point"), "deep": field("nested")});
    let index = Cluster::new(Kind::Es8).index("garbled", fields).await;
    index.insert([
        r#"{"n": "7.9", "x": 1e2, "s": "\u00e9\ud83d\ude00\n", "at": "2024-02-29T01:02:03+01:00", "ip": "::1", "loc": "u33d", "tags": ["a", null]}"#,
        r#"{"n": -1, "at": 1709251199123, "loc": [1, 2], "deep": [{"a": {"b": [1.50, 2e3]}}], "o.p": 1}"#,
    ]).await;
    let (proxy, session) = index.proxied_session("retries = 0").await;
    let queries = [
        "SELECT *, _id, _source FROM $t",
        "SELECT n, x, s, at FROM $t",
        "SELECT s, date_trunc('day', at), sum(n), max(x) FROM $t GROUP BY 1, 2",
    ];
    for sql in queries {
        session.run(sql).await;
    }
    for case in 0..mutate::scaled(600) {
        let garble = move |body: &[u8]| {
            let reply = [String::from_utf8_lossy(body).into_owned()];
            Mutator::new(&reply)
                .salted(case as u64)
                .mutant()
                .into_bytes()
        };
        let mut action = Some(Action::Garble(Box::new(garble)));
        proxy.set_rule(move |request| {
            action
                .take_if(|_| request.path.contains("_search"))
                .unwrap_or(Action::Forward)
        });
        let outcome = session.try_run(queries[case % queries.len()]).await;
        let log = proxy.take_log();
        if let Err(error) = outcome {
            assert!(
                is_orderly(&error),
                "{error}\n{:?}",
                Vec::from_iter(log.iter().map(|exchange| &exchange.reply))
            );
        }
    }
}
