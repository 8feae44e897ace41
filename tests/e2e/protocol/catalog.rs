//! pg_catalog over a live cluster: stable OIDs, lazy mappings and wide indices.

use elastigres_tests::{Cluster, Kind, Launch, Proxy, Server};
use serde_json::{Map, json};

use crate::clients::psql;

#[tokio::test]
async fn oids_survive_a_restart_and_new_neighbours() {
    let cluster = Cluster::new(Kind::Es8);
    let fields = json!({"n": {"type": "long"}});
    let index = cluster.index("stable", fields.clone()).await;
    let oids = "SELECT c.oid, '$t'::regclass::oid, c.relnamespace, d.oid FROM pg_class c, pg_database d \
                WHERE c.relname = '$t' AND d.datname = current_database()";
    let first = Server::start(&cluster).await;
    let before = first.connect().await.with("t", &index).text(oids).await;
    drop(first);

    let _sorts_earlier = cluster.index("a_neighbour", fields).await;
    let second = Server::start(&cluster).await;
    let (oid, rest) = before.split_once('|').unwrap();
    assert!(rest.starts_with(oid), "{before}");
    let session = second.connect().await.with("t", &index).with("oid", oid);
    // A client that kept the OID uses it before it lists anything.
    let columns =
        "SELECT attrelid::regclass, attname FROM pg_attribute WHERE attrelid = $oid AND attnum > 0";
    assert_eq!(session.text(columns).await, format!("{index}|n"));
    assert_eq!(session.text(oids).await, before);
}

#[tokio::test]
async fn describing_one_table_loads_no_other_mapping() {
    let cluster = Cluster::new(Kind::Es8);
    let wanted = json!({"wanted_field": {"type": "long"}});
    let wanted = cluster.index("wanted", wanted).await;
    let other = json!({"other_field": {"type": "long"}});
    let other = cluster.index("other", other).await;
    let proxy = Proxy::start(&cluster).await;
    for (command, expected) in [
        (r"\dt".to_owned(), other.name.as_str()),
        (format!(r"\d {wanted}"), "wanted_field"),
        (format!(r"\d+ public.{wanted}"), "wanted_field"),
        (
            format!(
                "SELECT column_name FROM information_schema.columns WHERE table_name = '{wanted}'"
            ),
            "wanted_field",
        ),
        (
            format!(
                "SELECT attname FROM pg_namespace n JOIN pg_class c ON c.relnamespace = n.oid \
                 JOIN pg_attribute a ON a.attrelid = c.oid \
                 WHERE n.nspname LIKE 'public' AND c.relname LIKE '{wanted}'"
            ),
            "wanted_field",
        ),
    ] {
        let server = Launch::url(&proxy.url).serve().await;
        let output = psql(&server.url(), &command).await;
        assert!(output.contains(expected), "{command}: {output}");
        for exchange in proxy.take_log() {
            let leaked = String::from_utf8_lossy(&exchange.reply).contains("other_field");
            assert!(!leaked, "{command}: {}", exchange.request.path);
        }
    }
}

#[tokio::test]
async fn an_index_of_a_thousand_fields_works() {
    let cluster = Cluster::new(Kind::Es8);
    let names = || (0..1000).map(|n| (format!("f{n:03}"), n));
    let fields = Map::from_iter(names().map(|(name, _)| (name, json!({"type": "integer"}))));
    let index = cluster.index("wide", fields.into()).await;
    let document = Map::from_iter(names().map(|(name, n)| (name, json!(n))));
    index.insert([json!(document)]).await;
    let server = Server::start(&cluster).await;
    let session = server.connect().await.with("t", &index);

    let described = psql(&server.url(), &format!(r"\d {index}")).await;
    assert_eq!(described.matches("|integer|").count(), 1000);
    let listed = "SELECT count(*), max(ordinal_position) FROM information_schema.columns WHERE table_name = '$t'";
    assert_eq!(session.text(listed).await, "1000|1000");
    let row = Vec::from_iter(names().map(|(_, n)| n.to_string())).join("|");
    assert_eq!(session.text("SELECT * FROM $t").await, row);
    let sum = session.text("SELECT sum(f999) FROM $t WHERE f500 = 500");
    assert_eq!(sum.await, "999");
}
