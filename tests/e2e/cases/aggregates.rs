//! Aggregates that a cluster estimates, rounds or cuts short.

use serde_json::json;

use crate::scenario::Scenario;

#[tokio::test]
async fn the_sum_of_nothing_is_null() {
    Scenario::with_fields(json!({"g": {"type": "keyword"}, "n": {"type": "long"}}))
        .add([r#"{"g":"a"}"#, r#"{"g":"b","n":0}"#])
        .check(
            "SELECT g, sum(n) FROM $t GROUP BY g --> ANY ORDER a|NULL; b|0
             SELECT g FROM $t GROUP BY g HAVING sum(n) = 0 --> b
             SELECT sum(n), min(n), avg(n) FROM $t WHERE g = 'c' --> NULL|NULL|NULL",
        )
        .run()
        .await;
}

#[tokio::test]
async fn sums_and_extremes_of_longs_are_exact() {
    Scenario::with_fields(json!({"n": {"type": "long"}}))
        .add([r#"{"n":9007199254740993}"#, r#"{"n":2}"#])
        .check("SELECT sum(n), max(n) FROM $t --> 9007199254740995|9007199254740993")
        .run()
        .await;
}

/// There are also more values than one reply may have buckets.
#[tokio::test]
async fn count_distinct_is_not_an_estimate() {
    Scenario::with_fields(json!({"k": {"type": "keyword"}}))
        .add((0..66_000).map(|n| format!(r#"{{"k":"k{n}"}}"#)))
        .check("SELECT count(DISTINCT k) FROM $t --> 66000")
        .run()
        .await;
}

#[tokio::test]
async fn the_largest_group_may_have_the_last_key() {
    Scenario::with_fields(json!({"k": {"type": "keyword"}}))
        .add((0..20_000).map(|n| format!(r#"{{"k":"k{n}"}}"#)))
        .add([r#"{"k":"zz"}"#; 5])
        .check("SELECT k FROM $t GROUP BY k ORDER BY count(*) DESC LIMIT 1 --> zz")
        .run()
        .await;
}

#[tokio::test]
async fn rows_without_the_key_form_a_group() {
    Scenario::with_fields(json!({"k": {"type": "keyword"}}))
        .add([r#"{"k":"a"}"#, "{}", r#"{"k":null}"#])
        .check("SELECT k, count(*) FROM $t GROUP BY k --> ANY ORDER a|1; NULL|2")
        .run()
        .await;
}
