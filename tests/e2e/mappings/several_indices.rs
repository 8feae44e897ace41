//! Patterns over indices whose mappings disagree.

use serde_json::json;

use crate::scenario::{Scenario, dynamic_string};

/// Two indices that map `x` differently, each with one document for each of its values.
fn mixed(first: (serde_json::Value, &[&str]), second: (serde_json::Value, &[&str])) -> Scenario {
    let documents = |values: &[&str]| -> Vec<_> {
        values
            .iter()
            .map(|value| format!(r#"{{"x":{value}}}"#))
            .collect()
    };
    Scenario::with_fields(json!({"x": first.0}))
        .add(documents(first.1))
        .and_index(json!({"mappings": {"properties": {"x": second.0}}}))
        .add(documents(second.1))
}

#[tokio::test]
async fn a_number_and_a_keyword_make_text() {
    let (long, keyword) = (json!({"type": "long"}), json!({"type": "keyword"}));
    mixed((long, &["10", "9"]), (keyword, &[r#""9""#, r#""n/a""#]))
        .check(
            "SELECT _id FROM $t WHERE x = 'n/a' --> 4
             SELECT _id FROM $t WHERE x = '09' --> NO ROWS
             SELECT x FROM $t ORDER BY x LIMIT 2 --> 10; 9
             SELECT x, count(*) FROM $t GROUP BY x --> ANY ORDER 10|1; 9|2; n/a|1",
        )
        .run()
        .await;
}

#[tokio::test]
async fn an_integer_and_a_double_make_a_double() {
    mixed(
        (json!({"type": "integer"}), &["2", "7.9"]),
        (json!({"type": "double"}), &["2", "7.5"]),
    )
    .check(
        "SELECT x FROM $t WHERE x > 7.2 --> 7.5
         SELECT x FROM $t WHERE x < 1e12 ORDER BY x DESC LIMIT 2 --> 7.5; 7
         SELECT x, count(*) FROM $t GROUP BY x --> ANY ORDER 2|2; 7|1; 7.5|1",
    )
    .run()
    .await;
}

#[tokio::test]
async fn a_keyword_and_a_dynamic_string() {
    mixed(
        (json!({"type": "keyword"}), &[r#""a b""#]),
        (dynamic_string(), &[r#""a b""#, r#""a""#]),
    )
    .check(
        "SELECT _id FROM $t WHERE x = 'a b' --> ANY ORDER 1; 2
         SELECT x, count(*) FROM $t GROUP BY x --> ANY ORDER a b|2; a|1",
    )
    .run()
    .await;
}

#[tokio::test]
async fn each_index_has_its_own_date_format() {
    let date = |format| json!({"type": "date", "format": format});
    mixed(
        (date("dd/MM/yyyy"), &[r#""01/02/2020""#]),
        (date("MM/dd/yyyy"), &[r#""01/02/2020""#]),
    )
    .check(
        "SELECT x::date FROM $t ORDER BY _id --> 2020-02-01; 2020-01-02
         SELECT _id FROM $t WHERE x < '2020-01-15' --> 2",
    )
    .run()
    .await;
}

#[tokio::test]
async fn a_field_that_one_index_lacks() {
    Scenario::with_fields(json!({"old": {"type": "long"}}))
        .add([r#"{"old":1}"#])
        .and_index(json!({"mappings": {"properties": {"k": {"type": "keyword"}}}}))
        .add([r#"{"k":"b"}"#, r#"{"k":"a"}"#])
        .check(
            "SELECT k FROM $t ORDER BY k LIMIT 3 --> a; b; NULL
             SELECT old FROM $t ORDER BY old DESC LIMIT 3 --> NULL; NULL; 1
             SELECT k, sum(old) FROM $t GROUP BY k --> ANY ORDER a|NULL; b|NULL; NULL|1
             SELECT _id FROM $t WHERE k IS NULL --> 1",
        )
        .run()
        .await;
}

#[tokio::test]
async fn groups_are_paged_past_an_index_that_lacks_the_key() {
    let fields = json!({
        "n": {"type": "integer"}, "x": {"type": "double"},
        "at": {"type": "date"}, "b": {"type": "boolean"},
    });
    Scenario::with_fields(fields)
        .add((1..=6).map(|n| {
            json!({
                "n": n, "x": n as f64 / 2.0, "at": format!("2024-01-0{n}"), "b": n > 3,
            })
        }))
        .and_index(json!({"mappings": {"properties": {"other": {"type": "long"}}}}))
        .add([json!({"other": 1})])
        .check(
            "SET es.scroll.size = 2 --> OK
             SELECT n FROM $t GROUP BY 1 --> ANY ORDER 1; 2; 3; 4; 5; 6; NULL
             SELECT count(DISTINCT x), count(DISTINCT at), count(DISTINCT b) FROM $t --> 6|6|2
             SELECT count(*), max(at)::date FROM (SELECT DISTINCT n, x, at, b FROM $t) d --> 7|2024-01-06",
        )
        .run()
        .await;
}
