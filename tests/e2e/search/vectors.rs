//! pgvector's spelling: exact by default, and through the kNN index on request.

use elastigres_tests::{Cluster, Kind, on_every_cluster};
use serde_json::json;

use super::{either_way, ids};

#[tokio::test]
async fn the_nearest_vectors_are_exact_on_every_server() {
    on_every_cluster(async |cluster| {
        let index = cluster.reserve("vectors");
        let session = index.session().await;
        session.check("
            CREATE TABLE $t (id int PRIMARY KEY, kind keyword, v vector(3)) --> OK
            INSERT INTO $t VALUES (1, 'a', '[1,0,0]'), (2, 'a', '[0,4,3]'), (3, 'b', '[9,1,0]'), (4, 'b', NULL) --> OK 4
            SELECT v FROM $t WHERE id = 2 --> {0,4,3}
            SELECT id, v <-> '[0,0,0]' FROM $t ORDER BY 2 LIMIT 2 --> 1|1; 2|5
            SELECT id FROM $t ORDER BY v <-> '[8,0,0]' LIMIT 4 --> 3; 1; 2; 4
            SELECT id FROM $t ORDER BY v <=> '[8,0,0]' LIMIT 2 --> 1; 3
            SELECT id, v <#> '[1,1,1]' FROM $t ORDER BY 2 LIMIT 2 --> 3|-10; 2|-7
            SELECT id FROM $t WHERE kind = 'a' ORDER BY v <-> '[8,0,0]'::vector LIMIT 1 --> 1
            SELECT id FROM $t ORDER BY v <-> '[1,2]' LIMIT 1 --> ERROR 22000 ~ dimensions 3 and 2 ~ second argument
            SELECT id FROM $t ORDER BY v <-> '[1,2,x]' LIMIT 1 --> ERROR 22P02
            SELECT '[1,2]'::vector(3) --> ERROR 22000 ~ expected 3 dimensions
            INSERT INTO $t VALUES (5, 'a', '[1,2]') --> ERROR 22 ~ \"v\" ~ 3").await;
    }).await;
}

#[tokio::test]
async fn the_knn_index_is_used_only_on_request() {
    for (similarity, operator) in [
        ("l2_norm", "<->"),
        ("cosine", "<=>"),
        ("max_inner_product", "<#>"),
    ] {
        let vector = json!({"type": "dense_vector", "dims": 4, "index": true, "similarity": similarity, "index_options": {"type": "hnsw"}});
        let index = Cluster::new(Kind::Es8)
            .index("knn", json!({"v": vector, "part": {"type": "long"}}))
            .await;
        let mut random = fastrand::Rng::with_seed(9);
        index
            .insert(
                (0..300)
                    .map(|n| json!({"part": n % 3, "v": ([(); 4].map(|()| random.f32() - 0.5))})),
            )
            .await;
        let session = index.session().await;
        let sql = format!(
            "SELECT _id FROM $t WHERE part = 1 ORDER BY v {operator} '[0.1,0.2,-0.3,0.4]' LIMIT 5"
        );
        let knn = json!({"field": "v", "query_vector": [0.1, 0.2, -0.3, 0.4], "num_candidates": 100, "filter": {"term": {"part": 1}}});
        let by_hand = ids(&index, json!({"size": 5, "query": {"knn": knn}})).await;
        // There are no more rows than candidates, so the index misses none.
        assert_eq!(either_way(&session, &sql).await, by_hand, "{similarity}");
        let other = if operator == "<->" { "<=>" } else { "<->" };
        session
            .check(&format!(
                r#"
            EXPLAIN {sql} --> HAS elastigres.approximate is off ~ !"knn"
            SET elastigres.approximate = on --> OK
            EXPLAIN ANALYZE {sql} --> HAS "knn" ~ Approximate ~ requests=1 hits=5
            {sql} --> {}
            EXPLAIN {} --> HAS another distance ~ !"knn"
            SELECT _id FROM $t ORDER BY v {operator} '[1,2]' LIMIT 1 --> ERROR 22000 ~ dimensions"#,
                by_hand.join("; "),
                sql.replace(operator, other)
            ))
            .await;
    }
}
