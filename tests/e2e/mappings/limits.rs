//! Queries that are larger than a cluster allows in one request.

use serde_json::json;

use crate::scenario::{Feature, Scenario};

/// Rows with `n` from 1 to 30, and `k` from "k1" to "k30".
fn thirty_rows(settings: serde_json::Value) -> Scenario {
    Scenario::with_index(json!({
        "settings": settings,
        "mappings": {"properties": {"n": {"type": "long"}, "k": {"type": "keyword"}}},
    }))
    .add((1..=30).map(|n| json!({"n": n, "k": format!("k{n}")})))
}

fn joined(terms: impl Iterator<Item = String>, separator: &str) -> String {
    terms.collect::<Vec<_>>().join(separator)
}

#[tokio::test]
async fn an_in_list_of_100_000_values() {
    let evens = joined((1..=100_000).rev().map(|n| (n * 2).to_string()), ",");
    thirty_rows(json!({}))
        .with("evens", evens)
        .check("SELECT count(*), min(n) FROM $t WHERE n IN ($evens) --> 15|2")
        .run()
        .await;
}

#[tokio::test]
async fn an_index_that_allows_few_terms() {
    let keys = joined((3..40).map(|n| format!("'k{n}'")), ",");
    thirty_rows(json!({"max_terms_count": 10}))
        .needs(Feature::TermsLimit)
        .with("keys", keys)
        .check(
            "SELECT count(*) FROM $t WHERE k IN ($keys) --> 28
             SELECT n FROM $t WHERE k NOT IN ($keys) --> ANY ORDER 1; 2",
        )
        .run()
        .await;
}

#[tokio::test]
async fn conditions_nested_deeper_than_a_bool_query_may_be() {
    // From the outside in: n is 1, or else above 2 and (3, or else above 4 and (5, ...
    let nested = (1..=41)
        .rev()
        .fold("k = 'none'".to_owned(), |inner, n| match n % 2 {
            1 => format!("(k = 'k{n}' OR {inner})"),
            _ => format!("(n > {n} AND {inner})"),
        });
    thirty_rows(json!({}))
        .with("nested", nested)
        .check(
            "SELECT count(*), max(n) FROM $t WHERE $nested --> 15|29
             SELECT count(*), max(n) FROM $t WHERE NOT $nested --> 15|30",
        )
        .run()
        .await;
}

#[tokio::test]
async fn more_clauses_than_a_bool_query_may_have() {
    let pairs = joined(
        (11..1_111).map(|n| format!("(n = {n} AND k = 'k{n}')")),
        " OR ",
    );
    thirty_rows(json!({}))
        .with("pairs", pairs)
        .check("SELECT count(*) FROM $t WHERE $pairs --> 20")
        .run()
        .await;
}

#[tokio::test]
async fn patterns_and_terms_longer_than_a_cluster_takes() {
    let alternatives = joined((29..400).map(|n| format!("k{n}")), "|");
    // One letter repeated would, if it were ever sent, keep an old server busy for minutes.
    let long = joined((90_000..97_000).map(|n| format!("k{n}")), "");
    let (start, gaps) = (long[..2_000].to_owned(), "_".repeat(20));
    thirty_rows(json!({}))
        .with("alternatives", alternatives)
        .with("long", long)
        .with("start", start)
        .with("gaps", gaps)
        .check(
            "SELECT n FROM $t WHERE k ~ '^($alternatives)$' --> ANY ORDER 29; 30
             SELECT count(*) FROM $t WHERE k <> '$long' --> 30
             SELECT count(*) FROM $t WHERE k < '$start' --> 30
             SELECT count(*) FROM $t WHERE k LIKE '$start%' --> 0
             SELECT count(*) FROM $t WHERE k LIKE '%k$gaps' --> 0",
        )
        .run()
        .await;
}

#[tokio::test]
async fn a_small_result_window() {
    thirty_rows(json!({"max_result_window": 4, "number_of_shards": 2}))
        .check(
            "SELECT count(DISTINCT _source) FROM $t --> 30
             SELECT count(*) FROM (SELECT n FROM $t LIMIT 11) AS first --> 11
             SELECT n FROM $t ORDER BY n DESC LIMIT 3 OFFSET 9 --> 21; 20; 19
             SELECT count(DISTINCT k) FROM $t --> 30",
        )
        .run()
        .await;
}

#[tokio::test]
async fn a_document_that_counts_for_many_is_one_row() {
    Scenario::with_fields(json!({"k": {"type": "keyword"}, "n": {"type": "long"}}))
        .needs(Feature::DocCount)
        .add([
            r#"{"k":"a","n":1,"_doc_count":50}"#,
            r#"{"k":"a","n":3}"#,
            r#"{"k":"b","n":3}"#,
        ])
        .check(
            "SELECT count(*), count(n), sum(n) FROM $t --> 3|3|7
             SELECT k, count(*) FROM $t GROUP BY k --> ANY ORDER a|2; b|1
             SELECT count(*) FILTER (WHERE k = 'a') FROM $t --> 2
             SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY n) FROM $t --> 3",
        )
        .run()
        .await;
}
