//! Answers that must not stop early.

use serde_json::json;

use crate::scenario::Scenario;

fn numbers(last: u32) -> Scenario {
    Scenario::with_fields(json!({"n": {"type": "long"}}))
        .add((1..=last).map(|n| format!(r#"{{"n":{n}}}"#)))
}

#[tokio::test]
async fn limit_applies_after_a_local_filter() {
    numbers(100)
        .check(
            "SELECT n FROM $t WHERE n % 97 = 0 LIMIT 1 --> 97
             SELECT n FROM $t WHERE n > 5 AND n % 30 = 0 ORDER BY n LIMIT 2 --> 30; 60",
        )
        .run()
        .await;
}

#[tokio::test]
async fn a_scan_follows_its_cursor_to_the_end() {
    let all: Vec<_> = (1..=25_000).map(|n| n.to_string()).collect();
    numbers(25_000)
        .with("all", all.join("; "))
        .check("SELECT n FROM $t --> ANY ORDER $all")
        .run()
        .await;
}

#[tokio::test]
async fn counts_and_offsets_go_past_ten_thousand() {
    numbers(10_001)
        .check(
            "SELECT count(*) FROM $t --> 10001
             SELECT n FROM $t ORDER BY n LIMIT 5 OFFSET 9999 --> 10000; 10001",
        )
        .run()
        .await;
}

#[tokio::test]
async fn a_lost_shard_is_an_error() {
    numbers(100)
        .and_index_without_a_shard()
        .check(
            "SELECT count(*) FROM $t --> ERROR ~ shard
             SELECT n FROM $t --> ERROR ~ shard",
        )
        .run()
        .await;
}
