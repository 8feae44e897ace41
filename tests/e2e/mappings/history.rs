//! Mappings that changed after documents were written.

use serde_json::json;

use crate::scenario::{Scenario, dynamic_string};

/// The first document holds "abcdef" and is not indexed; the others hold "ab", "abcdef" and nothing.
async fn check_with_an_unindexed_string(scenario: Scenario) {
    scenario
        .add([r#"{"s":"ab"}"#, r#"{"s":"abcdef"}"#, "{}"])
        .check(
            "SELECT s FROM $t --> ANY ORDER abcdef; ab; abcdef; NULL
             SELECT _id FROM $t WHERE s = 'abcdef' --> ANY ORDER 1; 3
             SELECT count(*) FROM $t WHERE s <> 'ab' --> 2
             SELECT count(*) FROM $t WHERE s LIKE 'abc%' --> 2
             SELECT _id FROM $t WHERE s IS NULL --> 4
             SELECT s, count(*) FROM $t GROUP BY s --> ANY ORDER ab|1; abcdef|2; NULL|1
             SELECT s FROM $t ORDER BY s LIMIT 3 --> ab; abcdef; abcdef",
        )
        .run()
        .await;
}

#[tokio::test]
async fn a_field_mapped_late() {
    Scenario::with_index(json!({"mappings": {"dynamic": false}}))
        .add([r#"{"n":1}"#])
        .remap(json!({"n": {"type": "long"}}))
        .add([r#"{"n":2}"#, "{}"])
        .check(
            "SELECT n FROM $t --> ANY ORDER 1; 2; NULL
             SELECT _id FROM $t WHERE n = 1 --> 1
             SELECT _id FROM $t WHERE n IS NULL --> 3
             SELECT count(n), sum(n), min(n) FROM $t --> 2|3|1
             SELECT n FROM $t ORDER BY n LIMIT 1 --> 1",
        )
        .run()
        .await;
}

#[tokio::test]
async fn a_keyword_sub_field_added_late() {
    let scenario = Scenario::with_fields(json!({"s": {"type": "text"}}))
        .add([r#"{"s":"abcdef"}"#])
        .remap(json!({"s": dynamic_string()}));
    check_with_an_unindexed_string(scenario).await;
}

#[tokio::test]
async fn ignore_above_raised_on_a_keyword() {
    let field = |limit| json!({"s": {"type": "keyword", "ignore_above": limit}});
    let scenario = Scenario::with_fields(field(3)).add([r#"{"s":"abcdef"}"#]);
    check_with_an_unindexed_string(scenario.remap(field(100))).await;
}

#[tokio::test]
async fn ignore_above_raised_on_a_sub_field() {
    let field = |limit| {
        let keyword = json!({"type": "keyword", "ignore_above": limit});
        json!({"s": {"type": "text", "fields": {"keyword": keyword}}})
    };
    let scenario = Scenario::with_fields(field(3)).add([r#"{"s":"abcdef"}"#]);
    check_with_an_unindexed_string(scenario.remap(field(100))).await;
}

#[tokio::test]
async fn an_over_long_string_written_after_the_first_query() {
    let long = json!({"s": "z".repeat(300)});
    Scenario::with_fields(json!({"s": dynamic_string()}))
        .add([r#"{"s":"a"}"#])
        .check("SELECT length(s), count(*) FROM $t GROUP BY s --> 1|1")
        .add([long])
        .check(
            "SELECT length(s), count(*) FROM $t GROUP BY s --> ANY ORDER 1|1; 300|1
             SELECT count(*) FROM $t WHERE s > 'b' --> 1
             SELECT length(s) FROM $t --> ANY ORDER 1; 300",
        )
        .run()
        .await;
}
