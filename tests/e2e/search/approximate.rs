//! The cluster's sketches answer only under `elastigres.approximate`.

use elastigres_tests::on_every_cluster;
use serde_json::{Value, json};

#[tokio::test]
async fn sketches_give_the_estimates_of_the_same_request() {
    on_every_cluster(async |cluster| {
        let index = cluster
            .index(
                "sketches",
                json!({"n": {"type": "long"}, "part": {"type": "keyword"}}),
            )
            .await;
        index
            .insert((0..9000).map(|n| json!({"n": n * 7919, "part": (["a", "b"][n % 2])})))
            .await;
        let sketch = json!({"d": {"cardinality": {"field": "n"}}});
        let aggs = json!({"g": {"terms": {"field": "part"}, "aggs": sketch}, "d": sketch["d"]});
        let reply = cluster
            .call(
                "POST",
                &format!("/{index}/_search"),
                json!({"size": 0, "aggs": aggs}),
            )
            .await;
        let estimate = |path: &str| -> &Value {
            reply
                .pointer(&format!("/aggregations{path}/d/value"))
                .unwrap()
        };
        let [all, a, b] = ["", "/g/buckets/0", "/g/buckets/1"].map(estimate);
        index
            .session()
            .await
            .check(&format!(
                "
            SELECT count(DISTINCT n) FROM $t --> 9000
            EXPLAIN SELECT count(DISTINCT n) FROM $t --> HAS !cardinality
            SET elastigres.approximate = on --> OK
            SELECT count(DISTINCT n), count(*) FROM $t --> {all}|9000
            SELECT part, count(DISTINCT n) FROM $t GROUP BY 1 ORDER BY 1 --> a|{a}; b|{b}
            SELECT count(DISTINCT n) FROM $t WHERE n < 0 --> 0
            SELECT round(percentile_cont(0.5) WITHIN GROUP (ORDER BY n) / 7919 / 500) FROM $t --> 9
            EXPLAIN SELECT percentile_cont(0.5) WITHIN GROUP (ORDER BY n) FROM $t --> HAS percentiles ~ Approximate
            # Sketches cannot be merged here, so this stays exact.
            SELECT length(part), count(DISTINCT n) FROM $t GROUP BY 1 --> 1|9000"
            ))
            .await;
    })
    .await;
}
