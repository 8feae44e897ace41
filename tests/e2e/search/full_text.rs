//! `match` and its kin, `_score` and `highlight`.

use elastigres_tests::{Cluster, Index, Kind, on_every_cluster, unique_name};
use serde_json::json;

use super::{either_way, hits};

async fn books(cluster: &Cluster) -> Index {
    let text = json!({"type": "text"});
    let fields =
        json!({"id": {"type": "long"}, "title": text, "body": text, "shelf": {"type": "keyword"}});
    let index = cluster.index("books", fields).await;
    index.insert([
        json!({"id": 1, "title": "The quick brown fox", "body": "jumps over a dog", "shelf": "a"}),
        json!({"id": 2, "title": "A fox, quick as a fox", "body": "and a hen", "shelf": "a"}),
        json!({"id": 3, "title": "Slow dogs", "body": "never catch the quick fox", "shelf": "b"}),
        json!({"id": 4, "title": "Quick <b>meals</b>", "body": "it's \"soup\"", "shelf": "b"}),
        json!({"id": 5, "body": "untitled"}),
    ]).await;
    index
}

#[tokio::test]
async fn ids_and_scores_are_those_of_the_same_request() {
    on_every_cluster(async |cluster| {
        let index = books(&cluster).await;
        let session = index.session().await;
        for (condition, query) in [
            (
                "match(title, 'quick fox')",
                json!({"match": {"title": "quick fox"}}),
            ),
            (
                "match(title, 'quick fox', operator => 'and', boost => 2)",
                json!({"match": {
                    "title": {"query": "quick fox", "operator": "and", "boost": 2},
                }}),
            ),
            (
                "match(title, 'quikc', fuzziness => 'AUTO')",
                json!({"match": {"title": {"query": "quikc", "fuzziness": "AUTO"}}}),
            ),
            (
                "match(body, 'it''s \"soup\"')",
                json!({"match": {"body": "it's \"soup\""}}),
            ),
            (
                "match_phrase(title, 'quick fox', slop => 1)",
                json!({"match_phrase": {"title": {"query": "quick fox", "slop": 1}}}),
            ),
            (
                "multi_match(ARRAY[title, body], 'fox')",
                json!({"multi_match": {"query": "fox", "fields": ["title", "body"]}}),
            ),
            (
                "multi_match(ARRAY['title', 'body^3'], 'fox', type => 'most_fields')",
                json!({"multi_match": {
                    "query": "fox", "fields": ["title", "body^3"], "type": "most_fields",
                }}),
            ),
            (
                "query_string('title:fox AND NOT body:hen')",
                json!({"query_string": {"query": "title:fox AND NOT body:hen"}}),
            ),
            (
                r#"es_query('{"prefix": {"title": "do"}}')"#,
                json!({"prefix": {"title": "do"}}),
            ),
            (
                "match(title, 'fox') OR match(body, 'fox')",
                json!({"bool": {
                    "should": [{"match": {"title": "fox"}}, {"match": {"body": "fox"}}],
                }}),
            ),
            (
                "match(title, 'quick') AND shelf = 'a'",
                json!({"bool": {
                    "must": {"match": {"title": "quick"}},
                    "filter": {"term": {"shelf": "a"}},
                }}),
            ),
            (
                "match(title, 'quick') AND NOT match(body, 'hen')",
                json!({"bool": {
                    "must": {"match": {"title": "quick"}},
                    "must_not": {"match": {"body": "hen"}},
                }}),
            ),
        ] {
            let wanted = hits(&index, json!({"query": query, "sort": ["_score", "id"]})).await;
            let best = either_way(
                &session,
                &format!("SELECT _score FROM $t WHERE {condition} ORDER BY _score DESC LIMIT 1"),
            )
            .await;
            assert_eq!(
                best[0].parse::<f32>().unwrap(),
                wanted[0]["_score"].as_f64().unwrap() as f32,
                "{}: {condition}",
                cluster.kind
            );
            let sql =
                format!("SELECT id, _score FROM $t WHERE {condition} ORDER BY _score DESC, id");
            for sql in [format!("{sql} LIMIT 10"), sql] {
                let found = either_way(&session, &sql).await;
                assert!(
                    !found.is_empty() && found.len() == wanted.len(),
                    "{}: {sql}: {found:?}",
                    cluster.kind
                );
                for (row, hit) in found.iter().zip(&wanted) {
                    let (id, score) = row.split_once('|').unwrap();
                    let scores = (
                        score.parse::<f32>().unwrap(),
                        hit["_score"].as_f64().unwrap() as f32,
                    );
                    assert_eq!(
                        (id, scores.0),
                        (hit["_id"].as_str().unwrap(), scores.1),
                        "{}: {sql}",
                        cluster.kind
                    );
                }
            }
        }
    })
    .await;
}

#[tokio::test]
async fn searches_combine_with_local_conditions_joins_and_groups() {
    on_every_cluster(async |cluster| {
        let index = books(&cluster).await;
        let session = index.session().await;
        for pushdown in ["on", "off"] {
            session
                .run(&format!("SET elastigres.pushdown = {pushdown}"))
                .await;
            session
                .check(
                    r"
                SELECT id FROM $t WHERE match(title, 'fox') OR length(body) % 2 = 0 ORDER BY 1 --> 1; 2; 5
                SELECT id FROM $t WHERE NOT (match(title, 'fox') OR id * id = 9) ORDER BY 1 --> 4; 5
                SELECT id FROM $t WHERE NOT match(title, 'quick') ORDER BY 1 --> 3; 5
                SELECT id, match(title, 'fox') FROM $t WHERE id IN (1, 3) ORDER BY 1 --> 1|t; 3|f
                SELECT shelf, count(*) FROM $t WHERE match(title, 'quick') GROUP BY 1 ORDER BY 1 --> a|2; b|1
                SELECT count(*) FILTER (WHERE match(body, 'fox')), count(*) FROM $t --> 1|5
                SELECT match(title, 'fox'), count(*) FROM $t GROUP BY 1 ORDER BY 1 --> f|3; t|2
                SELECT a.id, b.id FROM $t a JOIN $t b USING (shelf)
                  WHERE match(a.title, 'brown') AND match(b.body, 'hen') --> 1|2
                SELECT id FROM (SELECT id, title AS name FROM $t) s WHERE match(name, 'dogs') --> 3
                SELECT id FROM $t WHERE shelf IN (SELECT shelf FROM $t WHERE match(body, 'soup')) ORDER BY 1 --> 3; 4
                SELECT id FROM $t WHERE match(title, NULL) --> NO ROWS
                SELECT highlight(title) FROM $t WHERE match(title, 'brown fox') AND id = 1 --> The quick <em>brown</em> <em>fox</em>
                SELECT highlight(title, pre_tags => '[', post_tags => ']'), highlight(body)
                  FROM $t WHERE match(title, 'dogs') --> Slow [dogs]|NULL
                SELECT highlight(title, encoder => 'html') FROM $t WHERE match(title, 'meals') --> HAS &lt;b&gt;<em>meals</em>",
                )
                .await;
        }
    })
    .await;
}

#[tokio::test]
async fn a_search_takes_parameters_and_is_one_request() {
    let index = books(&Cluster::new(Kind::Es8)).await;
    let session = index.session().await;
    let sql =
        session.expand("SELECT id FROM $t WHERE match(title, $1, operator => $2) ORDER BY id");
    let statement = session.prepare(&sql).await.unwrap();
    for (words, operator, count) in [
        ("quick fox", "and", 2),
        ("quick fox", "or", 3),
        ("\"}}, 'dogs", "or", 1),
    ] {
        assert_eq!(
            session
                .query(&statement, &[&words, &operator])
                .await
                .unwrap()
                .len(),
            count,
            "{words}"
        );
    }
    session
        .check(
            "
        EXPLAIN ANALYZE SELECT title FROM $t WHERE match(title, 'fox') ORDER BY _score DESC LIMIT 1 --> HAS Top-N ~ requests=1 hits=1 ~ !Local ~ !track_scores
        EXPLAIN ANALYZE SELECT shelf, count(*) FROM $t WHERE match(title, 'fox') GROUP BY 1 --> HAS Cluster Aggregate ~ requests=1 hits=0 ~ !Local",
        )
        .await;
}

#[tokio::test]
async fn a_search_chooses_the_rows_of_a_change_a_view_or_a_table() {
    let index = books(&Cluster::new(Kind::Es8)).await;
    let session = index.session().await.with("v", unique_name("foxes"));
    session
        .check(
            r#"
        CREATE VIEW $v AS SELECT id, title FROM $t WHERE es_query('{"match": {"title": "fox"}}') --> OK
        SELECT id FROM $v WHERE match(title, 'brown') --> 1
        DROP VIEW $v --> OK
        CREATE TABLE $v USING es OPTIONS (resource '$t', query '?q=title:quick') --> OK
        SELECT count(*) FROM $v --> 3
        DROP VIEW $v --> OK
        UPDATE $t SET shelf = 'c' WHERE match(title, 'fox') --> OK 2
        DELETE FROM $t WHERE match(body, 'soup') --> OK 1
        SELECT id, shelf FROM $t ORDER BY 1 --> 1|c; 2|c; 3|b; 5|NULL"#,
        )
        .await;
}

#[tokio::test]
async fn a_search_that_cannot_run_says_why() {
    on_every_cluster(async |cluster| {
        let index = books(&cluster).await;
        index
            .session()
            .await
            .check(
                r#"
            SELECT id FROM $t WHERE es_query('{"match": ') --> ERROR 22023 ~ argument query of es_query ~ HINT
            SELECT id FROM $t WHERE es_query('{"mtach": {"title": "x"}}') --> ERROR 22023 ~ argument query ~ es_query ~ mtach
            SELECT count(*) FROM $t WHERE query_string('title:(') --> ERROR 22023 ~ argument query ~ query_string
            SELECT id FROM $t WHERE match(title, 'x', operater => 'and') --> ERROR 22023 ~ operater ~ Perhaps you meant operator
            SELECT id FROM $t WHERE match(title, body) --> ERROR 0A000 ~ argument query ~ constant
            SELECT id FROM $t WHERE match(upper(title), 'x') --> ERROR 0A000 ~ computed
            SELECT id FROM $t WHERE match(titel, 'x') --> ERROR 42703 ~ title
            SELECT id FROM $t WHERE match('x') --> ERROR 42883 ~ match(column, 'words')
            SELECT s FROM (VALUES ('a')) v (s) WHERE match(s, 'a') --> ERROR 0A000 ~ index
            SELECT shelf FROM $t GROUP BY 1 HAVING match(max(title), 'a') --> ERROR 0A000 ~ grouped
            SELECT 1 FROM $t a, $t b WHERE query_string('fox') --> ERROR 42702 ~ Name it first
            SELECT highlight(title) FROM $t --> ERROR 22023 ~ no search"#,
            )
            .await;
    })
    .await;
}
