//! Snapshots of EXPLAIN, so that a query which silently stops being pushed down fails a test.
//!
//! Each `.sql` file here has a statement on each line. After a deliberate change, run with
//! `INSTA_UPDATE=always` and read the difference.

use std::fmt::Write;

use elastigres_tests::{Cluster, Index, Kind, Server, Session, on_every_cluster};
use serde_json::{Value, json};

use crate::scenario::dynamic_string;

const BENCHMARK: &str = include_str!("benchmark.sql");

#[tokio::test]
async fn the_benchmark_on_keywords() {
    let tables = Tables::flights(&Cluster::new(Kind::Es8), json!({"type": "keyword"})).await;
    insta::assert_snapshot!(tables.explain(BENCHMARK).await);
}

#[tokio::test]
async fn the_benchmark_on_dynamic_strings() {
    let tables = Tables::flights(&Cluster::new(Kind::Es8), dynamic_string()).await;
    insta::assert_snapshot!(tables.explain(BENCHMARK).await);
}

#[tokio::test]
async fn filters_sorts_aggregates_and_joins() {
    let tables = Tables::flights(&Cluster::new(Kind::Es8), json!({"type": "keyword"})).await;
    let forms = [
        ("filters", include_str!("filters.sql")),
        ("sorts", include_str!("sorts.sql")),
        ("aggregates", include_str!("aggregates.sql")),
        ("combinations", include_str!("combinations.sql")),
        ("joins", include_str!("joins.sql")),
    ];
    for (name, statements) in forms {
        insta::assert_snapshot!(name, tables.explain(statements).await);
    }
}

#[tokio::test]
async fn awkward_mappings() {
    let tables = Tables::awkward(&Cluster::new(Kind::Es8)).await;
    let statements = include_str!("awkward.sql");
    insta::assert_snapshot!(tables.explain(statements).await);
}

/// A plan says nothing of the guards that fail when it runs.
#[tokio::test]
async fn the_benchmark_fetches_few_documents_on_every_server() {
    on_every_cluster(async |cluster| {
        for string in [json!({"type": "keyword"}), dynamic_string()] {
            let tables = Tables::flights(&cluster, string).await;
            for query in statements(BENCHMARK) {
                let plan = tables
                    .session
                    .lines(&format!("EXPLAIN ANALYZE {query}"))
                    .await;
                let plan = plan.join("\n");
                let counts = plan.split("hits=").skip(1);
                let hits =
                    counts.map(|rest| rest.split(' ').next().unwrap().parse::<u32>().unwrap());
                let is_cheap = hits.max().unwrap() <= 20 && !plan.contains("Fallback:");
                assert!(is_cheap, "on {}: {query}\n{plan}", cluster.kind);
            }
        }
    })
    .await;
}

#[tokio::test]
async fn parameters_and_the_current_time_become_bounds() {
    let tables = Tables::flights(&Cluster::new(Kind::Es8), json!({"type": "keyword"})).await;
    let query = tables.session.expand(
        "EXPLAIN SELECT id FROM $flights
         WHERE origin = $1 AND dep_delay = ANY ($2) AND time_hour > now() - interval '1 day'",
    );
    let rows = tables
        .session
        .query(&query, &[&"JFK", &vec![15, 30]])
        .await
        .unwrap();
    let plan = Vec::from_iter(rows.iter().map(|row| row.get::<_, &str>(0))).join("\n");
    let request = plan.lines().find(|line| line.contains("Request:")).unwrap();
    for part in [
        r#""origin":"JFK""#,
        r#""dep_delay":[15,30]"#,
        r#""range":{"time_hour""#,
    ] {
        assert!(request.contains(part), "no {part} in\n{plan}");
    }
    assert!(
        !plan.contains("Local:") && !plan.contains("Recheck:"),
        "{plan}"
    );
}

/// Indices under the names by which the statements know them.
struct Tables {
    indices: Vec<(&'static str, Index)>,
    session: Session,
    _server: Server,
}

impl Tables {
    async fn flights(cluster: &Cluster, string: Value) -> Self {
        let integer = json!({"type": "integer"});
        let fields = json!({
            "id": {"type": "long"}, "time_hour": {"type": "date"}, "speed": {"type": "double"},
            "dep_delay": integer, "arr_delay": integer, "distance": integer,
            "carrier": string, "tailnum": string, "origin": string, "dest": string,
            "cancelled": {"type": "boolean"},
        });
        let definition =
            json!({"settings": {"number_of_shards": 2}, "mappings": {"properties": fields}});
        let flights = cluster.index_with("flights", definition).await;
        let carriers = ["AA", "B6", "UA"];
        let flight = |n: usize| {
            let (origin, dest) = (["EWR", "JFK"][n % 2], ["BOS", "LAX", "MIA", "ORD"][n % 4]);
            let cancelled = n.is_multiple_of(10);
            json!({
                "id": n, "time_hour": format!("2013-{:02}-15T10:00:00Z", n % 12 + 1),
                "speed": n % 7 * 100, "dep_delay": (!cancelled).then_some(n % 10 * 15),
                "arr_delay": n % 5 * 30, "distance": n % 4 * 500,
                "carrier": carriers[n % 3], "tailnum": format!("N{}", n % 20),
                "origin": origin, "dest": dest, "cancelled": cancelled,
            })
        };
        flights.insert((1..=1000).map(flight)).await;
        let airlines = cluster
            .index("airlines", json!({"carrier": string, "name": string}))
            .await;
        let names = carriers.iter().zip(["American", "JetBlue", "United"]);
        airlines
            .insert(names.map(|(carrier, name)| json!({"carrier": carrier, "name": name})))
            .await;
        Self::serve(cluster, vec![("flights", flights), ("airlines", airlines)]).await
    }

    async fn awkward(cluster: &Cluster) -> Self {
        let keyword = json!({"type": "keyword"});
        let definition = json!({
            "settings": {"analysis": {"normalizer": {"lower": {"filter": ["lowercase"]}}}},
            "mappings": {"properties": {
                "n": {"type": "long"},
                "body": {"type": "text"},
                "dynamic": dynamic_string(),
                "folded": {"type": "keyword", "normalizer": "lower"},
                "filled": {"type": "long", "null_value": 0},
                "origin": {"type": "keyword", "copy_to": "copied"},
                "copied": keyword,
                "unindexed": {"type": "long", "index": false},
                "unsorted": {"type": "long", "doc_values": false},
                "half": {"type": "half_float"},
                "nanos": {"type": "date_nanos"},
                "ip": {"type": "ip"},
                "tags": keyword,
                "items": {"type": "nested", "properties": {"c": keyword, "q": {"type": "long"}}},
                "attrs": {"type": "flattened"},
            }},
        });
        let index = cluster.index_with("awkward", definition).await;
        index.insert([json!({"n": 1, "tags": ["a", "b"]})]).await;
        Self::serve(cluster, vec![("awkward", index)]).await
    }

    async fn serve(cluster: &Cluster, indices: Vec<(&'static str, Index)>) -> Self {
        let server = Server::start(cluster).await;
        let name = |session: Session, (name, index): &(&str, Index)| session.with(name, index);
        Tables {
            session: indices.iter().fold(server.connect().await, name),
            indices,
            _server: server,
        }
    }

    /// Each statement with its plan, or alone if it is a SET.
    async fn explain(&self, script: &str) -> String {
        let mut text = String::new();
        for statement in statements(script) {
            writeln!(text, "{}", statement.replace('$', "")).unwrap();
            if statement.starts_with("SET") {
                self.session.run(statement).await;
            } else {
                for line in self.session.lines(&format!("EXPLAIN {statement}")).await {
                    writeln!(text, "    {line}").unwrap();
                }
            }
            text.push('\n');
        }
        let rename = |text: String, (name, index): &(&str, Index)| text.replace(&index.name, name);
        self.indices.iter().fold(text, rename)
    }
}

fn statements(script: &str) -> impl Iterator<Item = &str> {
    script
        .lines()
        .filter(|line| !line.is_empty() && !line.starts_with("--"))
}
