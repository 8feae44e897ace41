//! Arrays, which mappings do not declare.

use serde_json::json;

use crate::scenario::{Scenario, dynamic_string};

#[tokio::test]
async fn an_array_in_a_scalar_column_is_an_error_until_a_refresh() {
    Scenario::with_fields(json!({"tag": {"type": "keyword"}, "n": {"type": "long"}}))
        .add([r#"{"tag":"a","n":1}"#])
        .check("SELECT tag FROM $t --> a")
        .add([r#"{"tag":["b"],"n":2}"#])
        .check("SELECT tag FROM $t --> ANY ORDER a; b")
        .add([r#"{"tag":["c","a"],"n":3}"#])
        .check(
            "SELECT tag FROM $t --> ERROR ~ tag ~ REFRESH DATASOURCE
             SELECT tag, count(*) FROM $t GROUP BY tag --> ERROR ~ tag ~ REFRESH DATASOURCE
             SELECT count(*) FROM $t WHERE tag = 'c' --> ERROR ~ tag ~ REFRESH DATASOURCE
             SELECT n FROM $t WHERE tag = 'c' --> ERROR ~ tag ~ REFRESH DATASOURCE
             SELECT n FROM $t ORDER BY tag LIMIT 2 --> ERROR ~ tag ~ REFRESH DATASOURCE
             SELECT sum(n) FROM $t --> 6",
        )
        .execute("REFRESH DATASOURCE es")
        .check("SELECT tag FROM $t --> ANY ORDER {a}; {b}; {c,a}")
        .run()
        .await;
}

#[tokio::test]
async fn an_array_is_never_summed_as_rows() {
    Scenario::with_fields(json!({"amount": {"type": "long"}}))
        .add([r#"{"amount":1}"#])
        .check("SELECT sum(amount) FROM $t --> 1")
        .add([r#"{"amount":[2,2]}"#])
        .check(
            "SELECT sum(amount) FROM $t --> ERROR ~ amount
             SELECT max(amount) FROM $t --> ERROR ~ amount",
        )
        .run()
        .await;
}

/// A keyword's doc values hold `["a","a"]` once, so only a read of `_source` can meet the array.
#[tokio::test]
async fn a_refresh_counts_an_array_that_a_query_met() {
    Scenario::with_fields(json!({"tag": {"type": "keyword"}}))
        .add([r#"{"tag":"a"}"#])
        .check("SELECT tag FROM $t --> a")
        .add([r#"{"tag":["a","a"]}"#])
        .check("SELECT tag, _source FROM $t --> ERROR ~ tag")
        .execute("REFRESH DATASOURCE es")
        .check("SELECT tag FROM $t --> ANY ORDER {a}; {a,a}")
        .run()
        .await;
}

#[tokio::test]
async fn membership_finds_an_over_long_element() {
    let long = "x".repeat(300);
    Scenario::with_fields(json!({"tags": dynamic_string()}))
        .add([json!({"tags": ["a", long]}), json!({"tags": ["a", "b"]})])
        .with("long", long)
        .check(
            "SELECT _id FROM $t WHERE '$long' = ANY (tags) --> 1
             SELECT _id FROM $t WHERE tags <@ '{a,b}' --> 2
             SELECT sum(cardinality(tags)) FROM $t --> 4",
        )
        .run()
        .await;
}

#[tokio::test]
async fn an_array_of_objects_keeps_its_pairs() {
    let leaves = json!({"c": {"type": "keyword"}, "z": {"type": "keyword"}});
    Scenario::with_fields(json!({"o": {"properties": leaves}}))
        .add([r#"{"o":[{"c":"red","z":"S"},{"c":"tan","z":"L"}]}"#])
        .check(
            r#"SELECT o FROM $t --> [{"c": "red", "z": "S"}, {"c": "tan", "z": "L"}]
               SELECT _id FROM $t WHERE o @> '[{"c":"red","z":"L"}]' --> NO ROWS
               SELECT _id FROM $t WHERE o @> '[{"c":"tan","z":"L"}]' --> 1"#,
        )
        .run()
        .await;
}

/// A search returns at most 100 inner hits.
#[tokio::test]
async fn a_nested_field_keeps_all_its_children() {
    let children: Vec<_> = (0..150).map(|n| json!({"n": n})).collect();
    Scenario::with_fields(json!({"i": {"type": "nested", "properties": {"n": {"type": "long"}}}}))
        .add([json!({"i": children}), json!({"i": []})])
        .check(
            r#"SELECT jsonb_array_length(i) FROM $t WHERE i @> '[{"n":149}]' --> 150
               SELECT count(*), count(i) FROM $t --> 2|2"#,
        )
        .run()
        .await;
}
