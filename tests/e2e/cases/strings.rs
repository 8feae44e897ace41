//! Strings under analysis, normalizers and length limits.

use serde_json::json;

use crate::scenario::{Scenario, dynamic_string};

#[tokio::test]
async fn an_over_long_string_has_a_group_of_its_own() {
    let long = "x".repeat(300);
    Scenario::with_fields(json!({"s": dynamic_string()}))
        .add([json!({"s": "ok"}), json!({"s": long})])
        .with("long", &long)
        .check(
            "SELECT s, count(*) FROM $t WHERE s IS NOT NULL GROUP BY s --> ANY ORDER ok|1; $long|1
             SELECT count(*) FROM $t WHERE s IS NULL --> 0
             SELECT _id FROM $t WHERE s = '$long' --> 2
             SELECT _id FROM $t ORDER BY s DESC NULLS LAST LIMIT 1 --> 2",
        )
        .run()
        .await;
}

#[tokio::test]
async fn a_normalizer_does_not_fold_comparisons_or_groups() {
    let lower = json!({"type": "custom", "filter": ["lowercase"]});
    Scenario::with_index(json!({
        "settings": {"analysis": {"normalizer": {"lower": lower}}},
        "mappings": {"properties": {"s": {"type": "keyword", "normalizer": "lower"}}},
    }))
    .add([r#"{"s":"Oslo"}"#, r#"{"s":"oslo"}"#])
    .check(
        "SELECT s FROM $t WHERE s = 'Oslo' --> Oslo
         SELECT s FROM $t WHERE s <> 'Oslo' --> oslo
         SELECT count(*) FROM $t WHERE s IN ('OSLO', 'oslo') --> 1
         SELECT s FROM $t WHERE s < 'a' --> Oslo
         SELECT s, count(*) FROM $t GROUP BY s --> ANY ORDER Oslo|1; oslo|1",
    )
    .run()
    .await;
}

#[tokio::test]
async fn analysed_text_is_compared_whole() {
    Scenario::with_fields(json!({"s": {"type": "text"}}))
        .add([r#"{"s":"red-fox"}"#, r#"{"s":"red-hen"}"#, r#"{"s":"--"}"#])
        .check(
            "SELECT s FROM $t WHERE s <> 'red-fox' --> ANY ORDER red-hen; --
             SELECT s FROM $t WHERE s = 'red' --> NO ROWS
             SELECT s FROM $t WHERE s = '--' --> --
             SELECT count(s), min(s) FROM $t --> 3|--",
        )
        .run()
        .await;
}

#[tokio::test]
async fn like_spans_tokens() {
    Scenario::with_fields(json!({"s": dynamic_string()}))
        .add([r#"{"s":"img-cache.example"}"#])
        .check(
            "SELECT count(*) FROM $t WHERE s LIKE '%img-cache%' --> 1
             SELECT count(*) FROM $t WHERE s LIKE 'cache%' --> 0",
        )
        .run()
        .await;
}

#[tokio::test]
async fn like_keeps_escapes_and_wildcard_characters_literal() {
    let values = ["5%", "55", "5_", "5*", "5?", r"5\", r"5\\", r"5\x"];
    Scenario::with_fields(json!({"s": {"type": "keyword"}}))
        .add(values.map(|value| json!({"s": value})))
        .check(
            r"SELECT s FROM $t WHERE s LIKE '5\%' --> 5%
              SELECT s FROM $t WHERE s LIKE '_\_' --> 5_
              SELECT s FROM $t WHERE s LIKE '_*' --> 5*
              SELECT s FROM $t WHERE s LIKE '%?' --> 5?
              SELECT s FROM $t WHERE s LIKE '_\\' --> 5\
              SELECT s FROM $t WHERE s LIKE '%\\\\' --> 5\\
              SELECT s FROM $t WHERE s LIKE '5\\_' --> ANY ORDER 5\\; 5\x
              SELECT s FROM $t WHERE s LIKE '5\\%' --> ANY ORDER 5\; 5\\; 5\x
              SELECT s FROM $t WHERE s LIKE '_!%' ESCAPE '!' --> 5%",
        )
        .run()
        .await;
}

#[tokio::test]
async fn an_empty_string_is_not_null() {
    Scenario::with_fields(json!({"s": {"type": "keyword"}, "body": {"type": "text"}}))
        .add([r#"{"s":"","body":""}"#, "{}", r#"{"s":"a"}"#])
        .check(
            "SELECT count(s), count(body) FROM $t --> 2|1
             SELECT _id FROM $t WHERE s = '' --> 1
             SELECT _id FROM $t WHERE s > '' --> 3
             SELECT _id FROM $t WHERE body IS NOT NULL --> 1",
        )
        .run()
        .await;
}

#[tokio::test]
async fn a_number_in_a_keyword_is_its_text() {
    Scenario::with_fields(json!({"s": {"type": "keyword"}}))
        .add([r#"{"s":404}"#, r#"{"s":"404"}"#, r#"{"s":1.10}"#])
        .check(
            "SELECT s FROM $t WHERE s = '404' --> 404; 404
             SELECT s, _source -> 's' FROM $t WHERE _id = '3' --> 1.10|1.10",
        )
        .run()
        .await;
}
