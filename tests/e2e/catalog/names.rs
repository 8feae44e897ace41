//! Indices, aliases, data streams, patterns and types as databases and tables.

use elastigres_tests::{Cluster, Kind, Launch, Server, on_every_cluster, unique_name};
use serde_json::{Value, json};

#[tokio::test]
async fn indices_aliases_and_patterns_are_tables() {
    on_every_cluster(async |cluster| {
        let stem = unique_name("names");
        let mut indices = vec![];
        for (suffix, numbers) in [("-a", [1, 2]), ("-b.2024", [3, 4])] {
            let index = cluster.reserve_exactly(format!("{stem}{suffix}"));
            let aliases = json!({
                format!("{stem}_all"): {},
                format!("{stem}_middle"): {"filter": {"terms": {"n": [2, 3]}}},
            });
            index.create(json!({"aliases": aliases})).await;
            index.insert(numbers.map(|n| json!({"n": n}))).await;
            indices.push(index);
        }
        let script = r#"
            SELECT n FROM "$s-a" ORDER BY n --> 1; 2
            SELECT n FROM public."$s-b.2024" ORDER BY n --> 3; 4
            SELECT n FROM es.public."$s-a" ORDER BY n --> 1; 2
            SELECT n, _index FROM $s_all WHERE n IN (1, 4) ORDER BY n --> 1|$s-a; 4|$s-b.2024
            SELECT n FROM $s_middle ORDER BY n --> 2; 3
            SELECT count(*), sum(n) FROM $s_middle --> 2|5
            SELECT sum(n) FROM "$s-*" --> 10
            SELECT sum(n) FROM "$s-b*" --> 7
            SELECT * FROM "$s-c*" --> ERROR 42P01 ~ $s-c*
            SELECT relname FROM pg_class WHERE relname LIKE '$s%' AND relkind IN ('r', 'v')
                ORDER BY 1 --> $s-a; $s-b.2024; $s_all; $s_middle
            # Paging must keep the alias's filter.
            SET es.scroll.size = 1 --> OK
            SET elastigres.pushdown = off --> OK
            SELECT n FROM $s_middle ORDER BY n --> 2; 3
            SELECT n FROM "$s-*" ORDER BY n --> 1; 2; 3; 4"#;
        indices[0]
            .session()
            .await
            .with("s", &stem)
            .check(script)
            .await;
    })
    .await;
}

#[tokio::test]
async fn a_data_stream_is_one_table() {
    for cluster in [Kind::Os2, Kind::Os3].map(Cluster::new) {
        let stream = cluster
            .data_stream("stream", json!({"n": {"type": "long"}}))
            .await;
        for n in 1..=2 {
            let document = json!({"@timestamp": format!("2024-01-0{n}"), "n": n});
            cluster
                .call("POST", &format!("/{stream}/_doc?refresh=true"), document)
                .await;
            cluster
                .call("POST", &format!("/{stream}/_rollover"), Value::Null)
                .await;
        }
        let script = r#"
            SELECT * FROM $t ORDER BY n --> 2024-01-01 00:00:00+00|1; 2024-01-02 00:00:00+00|2
            SELECT count(DISTINCT _index), max("@timestamp") FROM $t --> 2|2024-01-02 00:00:00+00
            SELECT sum(n) FROM "$t*" --> 3
            SHOW TABLES LIKE '*$t*' --> HAS $t ~ !.ds-"#;
        stream.session().await.check(script).await;
    }
}

#[tokio::test]
async fn an_index_is_a_database_whose_tables_are_its_types() {
    on_every_cluster(async |cluster| {
        let index = cluster.numbers("database", 3).await;
        let server = Server::start(&cluster).await;
        let connect = async |database: &str| {
            let session = server.connect_to(database).await.unwrap();
            session
                .with("t", &index)
                .with("type", cluster.kind.type_name())
        };
        let script = "
            SELECT sum(n) FROM $t.$type --> 6
            SELECT sum(n) FROM es.$t.$type --> 6
            SELECT sum(n) FROM $t/$type --> 6
            SELECT * FROM $t.other --> ERROR 42P01 ~ other
            SELECT * FROM $type --> ERROR 42P01
            USE $t --> OK
            SELECT sum(n) FROM $type --> 6
            SHOW TABLES --> $type|$t|es|f
            SELECT sum(n) FROM public.$t --> 6
            USE es.$t --> OK
            SELECT sum(n) FROM $type --> 6";
        connect("es").await.check(script).await;
        let script = "SELECT sum(n), current_database() FROM $type --> 6|$t";
        connect(&index.name).await.check(script).await;
        // Only a named type makes the index a schema.
        let script = "SELECT count(*) FROM pg_namespace WHERE nspname = '$t' --> 0";
        connect("es").await.check(script).await;
        // `tester` is the user's own name.
        for database in ["postgres", "tester"] {
            connect(database)
                .await
                .check("SELECT sum(n) FROM $t --> 6")
                .await;
        }
        let missing = server
            .connect_to(&unique_name("missing"))
            .await
            .unwrap_err();
        assert_eq!(missing.code, "3D000", "{missing}");
    })
    .await;
}

#[tokio::test]
async fn an_index_has_several_types_on_5_6() {
    let cluster = Cluster::new(Kind::Es5);
    let index = cluster.reserve("types");
    let mappings = json!({
        "cats": {"properties": {"name": {"type": "keyword"}, "lives": {"type": "integer"}}},
        "dogs": {"properties": {"name": {"type": "keyword"}, "good": {"type": "boolean"}}},
    });
    cluster
        .call("PUT", &format!("/{index}"), json!({"mappings": mappings}))
        .await;
    for (path, document) in [
        ("cats/1", json!({"name": "Tom", "lives": 9})),
        ("cats/2", json!({"name": "Kit", "lives": 7})),
        ("dogs/1", json!({"name": "Rex", "good": true})),
    ] {
        cluster
            .call("PUT", &format!("/{index}/{path}?refresh=true"), document)
            .await;
    }
    let script = "
        SHOW TABLES IN $t --> cats|$t|es|f; dogs|$t|es|f
        SELECT table_name FROM information_schema.tables WHERE table_schema = '$t' ORDER BY 1 --> cats; dogs
        SELECT * FROM $t.cats ORDER BY name --> 7|Kit; 9|Tom
        SELECT * FROM $t.dogs --> t|Rex
        SELECT name FROM $t.dogs WHERE _id = '1' --> Rex
        SELECT count(*), count(DISTINCT name) FROM $t.cats --> 2|2
        SELECT lives FROM $t.dogs --> ERROR 42703 ~ lives
        SELECT name, lives, good FROM $t ORDER BY name --> Kit|7|NULL; Rex|NULL|t; Tom|9|NULL
        SET es.scroll.size = 1 --> OK
        SELECT name FROM $t.cats ORDER BY length(name), name --> Kit; Tom
        CREATE TABLE $t.fish (fins int) USING es --> OK
        INSERT INTO $t.fish VALUES (2) --> OK 1
        SELECT * FROM $t.fish --> 2
        DROP TABLE $t.dogs --> ERROR ~ HINT
        SELECT count(*) FROM $t --> 4";
    index.session().await.check(script).await;
}

#[tokio::test]
async fn clashing_names_go_to_system_schemas_then_sources_then_indices() {
    let (main, other) = (Cluster::new(Kind::Es7), Cluster::new(Kind::Os2));
    // The second source has the name of one of the first's indices.
    let clash = main.numbers("clash", 3).await;
    let remote = other.numbers("remote", 2).await;
    let system = main.reserve_exactly("pg_am".into());
    system.insert([json!({"n": 7})]).await;
    let config = format!(
        "default_source = 'main'\n[sources.main]\nurl = {:?}\n[sources.{clash}]\nurl = {:?}",
        main.url, other.url
    );
    let server = Launch::config(&config).serve().await;
    let script = "
        SHOW DATASOURCES --> HAS main ~ $clash
        SELECT sum(n) FROM $clash --> 6
        SELECT sum(n) FROM public.$clash --> 6
        SELECT sum(n) FROM $clash.$remote --> 3
        SELECT sum(n) FROM $clash.public.$remote --> 3
        SELECT count(*) FROM $clash a JOIN $clash.public.$remote b USING (n) --> 2
        SELECT * FROM $remote --> ERROR 42P01
        SELECT amname FROM pg_am WHERE amname = 'heap' --> heap
        SELECT n FROM public.pg_am --> 7";
    server
        .connect()
        .await
        .with("clash", &clash)
        .with("remote", &remote)
        .check(script)
        .await;
    let session = server.connect_to(&clash.name).await.unwrap();
    session
        .with("t", &remote)
        .check("SELECT sum(n) FROM $t --> 3")
        .await;
}

#[tokio::test]
async fn hidden_indices_are_listed_only_on_request() {
    on_every_cluster(async |cluster| {
        let (name, settings) = if cluster.kind.is_typed() {
            (unique_name(".hidden"), json!({}))
        } else {
            (unique_name("hidden"), json!({"hidden": true}))
        };
        let index = cluster.reserve_exactly(name);
        index.create(json!({"settings": settings})).await;
        index.insert([json!({"n": 1})]).await;
        let script = r#"
            SELECT n FROM "$t" --> 1
            SHOW TABLES LIKE '$t' --> NO ROWS
            SELECT relname FROM pg_class WHERE relname = '$t' --> NO ROWS
            SET elastigres.show_hidden = on --> OK
            SHOW TABLES LIKE '$t' --> HAS $t
            SELECT relname FROM pg_class WHERE relname = '$t' --> $t"#;
        index.session().await.check(script).await;
    })
    .await;
}

#[tokio::test]
async fn an_unquoted_name_takes_the_one_match_that_ignores_case() {
    let index = Cluster::new(Kind::Es8).index("case", json!({})).await;
    index
        .insert([json!({"FlightNum": 1, "AB": 2, "Ab": 3, "cd": 4, "CD": 5})])
        .await;
    let script = r#"
        SELECT flightnum, FLIGHTNUM, "FlightNum" FROM $t WHERE FlightNum = 1 --> 1|1|1
        SELECT "flightnum" FROM $t --> ERROR 42703 ~ FlightNum
        SELECT "AB", "Ab", cd, "CD" FROM $t --> 2|3|4|5
        SELECT ab FROM $t --> ERROR 42
        SELECT * FROM $t --> COLUMNS AB|Ab|CD|FlightNum|cd"#;
    index.session().await.check(script).await;
}

#[tokio::test]
async fn mappings_load_lazily_and_new_ones_need_no_restart() {
    on_every_cluster(async |cluster| {
        let first = cluster.numbers("first", 1).await;
        let second = cluster.reserve("second");
        let (proxy, session) = first.proxied_session("").await;
        let session = session.with("second", &second);
        session.check("SELECT * FROM $t --> 1").await;
        for exchange in proxy.take_log_of("_mapping") {
            assert!(
                exchange.request.path.contains(&first.name),
                "{}",
                exchange.request.path
            );
        }
        // The cache may expire between two statements on a slow machine, but not between all.
        session.check(&"SELECT * FROM $t --> 1\n".repeat(10)).await;
        assert!(proxy.take_log_of("_mapping").len() < 10);

        session.check("SELECT * FROM $second --> ERROR 42P01").await;
        second.insert([json!({"n": 2})]).await;
        first
            .insert_with_ids([(2, json!({"n": 2, "added": true}))])
            .await;
        let script = "
            SELECT * FROM $second --> 2
            SELECT n, added FROM $t ORDER BY n --> 1|NULL; 2|t
            SELECT * FROM $t --> COLUMNS added|n";
        session.check(script).await;
        drop(second);
        session.check("SELECT * FROM $second --> ERROR 42P01").await;
    })
    .await;
}
