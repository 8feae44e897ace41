//! Lakeflow pipelines, into a folder and into a cluster, and COPY to a file.

use elastigres_tests::{Cluster, Index, Kind, Launch, on_every_cluster, unique_name};
use serde_json::{Value, json};

/// One table, copied both to the folder `lake` and to an index of the source `other`.
struct Pipeline {
    launch: Launch,
    copy: Index,
}

impl Pipeline {
    fn new(cluster: &Cluster, source: &str, options: Value) -> Self {
        let copy = Cluster::new(Kind::Es7).reserve("copy");
        let table = json!({"source_table": source, "destination_table": copy.name, "table_configuration": options});
        let config = format!(
            "default_source = 'other'\n[sources.search]\nendpoint = {:?}\n[sources.other]\nurl = {:?}",
            cluster.url, copy.cluster.url
        );
        let spec = json!({"connection_name": "search", "objects": [{"table": table}]});
        Self {
            launch: Launch::config(&config).file("pipeline.json", spec.to_string()),
            copy,
        }
    }

    /// Runs it, and requires these values of `columns` in both destinations.
    async fn gives(&self, columns: &str, rows: &str) {
        for (destination, table) in [
            ("lake", format!("read_parquet('lake/{}')", self.copy)),
            ("other", self.copy.name.clone()),
        ] {
            self.launch
                .run("import", &["pipeline.json", "--to", destination])
                .await
                .succeeded();
            let sql = format!("SELECT {columns} FROM {table}");
            let output = self
                .launch
                .run("sql", &["--format", "csv", "-c", &sql])
                .await;
            let mut found = Vec::from_iter(output.succeeded().lines().skip(1));
            found.sort_unstable();
            assert_eq!(found.join("; "), rows, "{sql}");
        }
    }
}

async fn events(cluster: &Cluster) -> Index {
    let fields = json!({"s": {"type": "keyword"}, "updated_at": {"type": "date"}});
    let index = cluster
        .index_with(
            "events",
            json!({"settings": {"number_of_shards": 2}, "mappings": {"properties": fields}}),
        )
        .await;
    index
        .insert([event("a", 1), event("b", 2), json!({"s": "undated"})])
        .await;
    index
}

fn event(s: &str, day: u8) -> Value {
    json!({"s": s, "updated_at": format!("2024-01-{day:02}T00:00:00Z")})
}

#[tokio::test]
async fn cdc_loses_no_row_that_ties_the_cursor_or_lacks_it() {
    on_every_cluster(async |cluster| {
        let index = events(&cluster).await;
        let pipeline = Pipeline::new(
            &cluster,
            &index.name,
            json!({"page_size": 2, "pit_keep_alive": "2m"}),
        );
        pipeline.gives("_id, s", "1,a; 2,b; 3,undated").await;
        index
            .insert_with_ids([
                (1, event("changed", 3)),
                (4, event("tie", 2)),
                (5, json!({"s": "late"})),
            ])
            .await;
        pipeline
            .gives("_id, s", "1,changed; 2,b; 3,undated; 4,tie; 5,late")
            .await;
        let offset = std::fs::read(
            pipeline
                .launch
                .folder()
                .join(format!("lake/{}/_offset.json", pipeline.copy)),
        )
        .unwrap();
        assert!(String::from_utf8_lossy(&offset).contains(r#""cursor":1704240000000"#));
    })
    .await;
}

#[tokio::test]
async fn append_history_and_snapshot() {
    let cluster = Cluster::new(Kind::Es8);
    let index = events(&cluster).await;
    let [append, history, snapshot] = [
        json!({"ingestion_type": "append"}),
        json!({"scd_type": "SCD_TYPE_2"}),
        json!({"ingestion_type": "snapshot"}),
    ]
    .map(|options| Pipeline::new(&cluster, &index.name, options));
    for pipeline in [&append, &history, &snapshot] {
        pipeline.gives("s", "a; b; undated").await;
    }
    index.insert_with_ids([(1, event("changed", 3))]).await;
    cluster
        .call(
            "DELETE",
            &format!("/{index}/_doc/2?refresh=true"),
            Value::Null,
        )
        .await;
    append.gives("s", "a; b; changed; undated").await;
    history
        .gives(
            r#"s, "__END_AT"::date"#,
            "a,2024-01-03; b,; changed,; undated,",
        )
        .await;
    snapshot.gives("s", "changed; undated").await;
}

#[tokio::test]
async fn a_field_becomes_an_array_and_a_row_without_the_cursor_changes() {
    let index = events(&Cluster::new(Kind::Es8)).await;
    let [cdc, append] = ["cdc", "append"]
        .map(|kind| Pipeline::new(&index.cluster, &index.name, json!({"ingestion_type": kind})));
    for pipeline in [&cdc, &append] {
        pipeline.gives("s", "a; b; undated").await;
    }
    index.insert_with_ids([(3, json!({"s": ["x", "y"]}))]).await;
    let joined = "array_to_string(s, '+')";
    cdc.gives(joined, "a; b; x+y").await;
    append.gives(joined, "a; b; undated; x+y").await;
    index.insert_with_ids([(3, json!({"s": "z"}))]).await;
    cdc.gives("s::text ~ 'z' AS changed", "f; f; t").await;
    for _ in 0..2 {
        append.gives(joined, "a; b; undated; x+y; z").await;
    }
}

#[tokio::test]
async fn a_pattern_is_followed_by_sequence_numbers() {
    let (cluster, stem) = (Cluster::new(Kind::Os2), unique_name("logs"));
    let indices = ["a", "b"].map(|part| cluster.reserve_exactly(format!("{stem}-{part}")));
    for index in &indices {
        index
            .create(json!({"settings": {"number_of_shards": 3}}))
            .await;
    }
    indices[0].insert((1..=9).map(|n| json!({"n": n}))).await;
    let pipeline = Pipeline::new(
        &cluster,
        &format!("{stem}-*"),
        json!({"cursor_field": "_seq_no"}),
    );
    pipeline.gives("count(*), sum(n)", "9,45").await;
    indices[0].insert_with_ids([(1, json!({"n": 101}))]).await;
    indices[1].insert_with_ids([(10, json!({"n": 10}))]).await;
    pipeline.gives("count(*), sum(n)", "10,155").await;

    indices[1].insert_with_ids([(2, json!({"n": 1000}))]).await;
    let output = pipeline
        .launch
        .run("import", &["pipeline.json", "--to", "lake"])
        .await;
    assert!(format!("{output:?}").contains("primary_keys"), "{output:?}");
    let apart = Pipeline::new(
        &cluster,
        &format!("{stem}-*"),
        json!({"primary_keys": ["_index", "_id"]}),
    );
    apart
        .gives(
            "count(*), sum(n), count(DISTINCT source_index)",
            "11,1155,2",
        )
        .await;
}

#[tokio::test]
async fn the_documented_shape_with_an_api_key_or_a_token() {
    let index = events(&Cluster::new(Kind::Es8)).await;
    let proxy = elastigres_tests::Proxy::start(&index.cluster).await;
    let spec = |cursor: &str| {
        json!({"pipeline_spec": {"connection_name": "es", "object": [
        {"table": {"source_table": index.name, "cursor_field": cursor}}]}})
        .to_string()
    };
    for (login, header) in [
        (
            "authentication = 'api_key'\napi_key = 'aWQ6a2V5'",
            "ApiKey aWQ6a2V5",
        ),
        ("authentication = 'BEARER'\ntoken = 'abc'", "Bearer abc"),
    ] {
        let launch = Launch::source(&proxy.url, login)
            .file("good.json", spec("updated_at"))
            .file("bad.json", spec("updated"));
        launch
            .run("import", &["good.json", "--to", "lake", "--dry-run"])
            .await
            .succeeded();
        assert!(!launch.folder().join("lake").exists());
        let output = launch.run("import", &["good.json", "--to", "lake"]).await;
        assert!(output.succeeded().contains("3 rows read"), "{output:?}");
        assert!(
            proxy
                .take_log()
                .iter()
                .all(|exchange| exchange.request.headers["authorization"] == header)
        );
        launch
            .run("import", &["bad.json", "--to", "lake"])
            .await
            .failed_with(&["bad.json, line 1", "cursor_field", "updated_at"]);
        launch
            .run("import", &["good.json"])
            .await
            .failed_with(&["--to"]);
        proxy.take_log();
    }
}

#[tokio::test]
async fn copy_writes_files_that_read_back_the_same() {
    let launch = Launch::cluster(&Cluster::new(Kind::Es8)).importable(&[("kept.csv", b"n\n1\n")]);
    let rows = r#"SELECT 1 AS n, 'a,"b"' AS s, 1.50 AS price, date '2024-02-29' AS day, ARRAY[1, 2] AS ns, '{"a": 1}'::jsonb AS doc"#;
    launch
        .session()
        .await
        .with("rows", rows)
        .check(
            r#"
        COPY ($rows) TO 'out.parquet' --> OK 1
        SELECT * FROM read_parquet('out.parquet') --> 1|a,"b"|1.50|2024-02-29|{1,2}|{"a": 1}
        SELECT * FROM read_parquet('out.parquet') --> TYPES int4|text|numeric|date|_int4|jsonb
        COPY ($rows) TO 'out' (FORMAT json) --> OK 1
        SELECT n, s, day, ns, "doc.a" FROM read_json('out') --> 1|a,"b"|2024-02-29|{1,2}|1
        COPY ($rows) TO 'out.csv' (FORMAT csv, HEADER) --> OK 1
        SELECT n, s, day FROM read_csv('out.csv') --> 1|a,"b"|2024-02-29
        COPY (SELECT 1 / (2 - n) AS n FROM generate_series(1, 3) n) TO 'kept.csv' --> ERROR 22012
        SELECT * FROM read_csv('kept.csv') --> 1
        COPY ($rows) TO '../out.csv' --> ERROR 42501"#,
        )
        .await;
}
