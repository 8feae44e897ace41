//! EXPLAIN of writes.

use elastigres_tests::{Algolia, Cluster, Kind, on_every_cluster};

#[tokio::test]
async fn explain_shows_a_write_and_only_analyze_runs_it() {
    on_every_cluster(async |cluster| {
        let (index, new) = (cluster.reserve("explained"), cluster.reserve("unmade"));
        let session = index.session().await.with("new", &new);
        let script = "
            CREATE TABLE $t (id int PRIMARY KEY, n int) --> OK
            INSERT INTO $t VALUES (1, 1), (2, 2) --> OK 2
            EXPLAIN INSERT INTO $t VALUES (3, 3) --> HAS Insert on $t ~ Target: an index ~ Values ~ !Actual
            EXPLAIN INSERT INTO $t VALUES (1, 3) ON CONFLICT (id) DO UPDATE SET n = 0 RETURNING n --> HAS On conflict (id): update (n) ~ Returning: n
            EXPLAIN UPDATE $t SET n = 0 WHERE id = 1 --> HAS Update on $t ~ Action: update (n) ~ Cluster Scan on $t ~ Request: POST
            EXPLAIN DELETE FROM $t --> HAS Delete on $t ~ Action: delete
            EXPLAIN MERGE INTO $t USING (VALUES (1)) v (k) ON id = k
            WHEN MATCHED THEN DELETE WHEN NOT MATCHED THEN INSERT (id) VALUES (k) --> HAS Merge on $t ~ Action: delete ~ Action: insert (id) ~ Join
            EXPLAIN INSERT INTO $new SELECT * FROM $t --> HAS Insert on $new ~ made for the rows
            EXPLAIN INSERT INTO \"$new{id}\" SELECT * FROM $t --> HAS that each row names
            EXPLAIN CREATE TABLE $new AS SELECT * FROM $t --> HAS Create table $new ~ a new index
            EXPLAIN INSERT INTO $new VALUES (1) --> ERROR 42P01
            EXPLAIN INSERT INTO $t VALUES (1, 2, 3) --> ERROR 42601
            EXPLAIN UPDATE $t SET n = now() --> ERROR 42804
            SELECT * FROM $t ORDER BY id --> 1|1; 2|2
            SELECT * FROM $new --> ERROR 42P01
            EXPLAIN ANALYZE UPDATE $t SET n = 0 WHERE id = 1 --> HAS Actual: rows=1 ~ hits=1
            PREPARE remove (int) AS DELETE FROM $t WHERE id = $1 RETURNING id --> OK
            EXPLAIN EXECUTE remove (1) --> HAS Delete on $t
            EXPLAIN ANALYZE EXECUTE remove (2) --> HAS Actual: rows=1
            SET default_transaction_read_only = on --> OK
            EXPLAIN DELETE FROM $t --> HAS Delete on $t
            EXPLAIN ANALYZE DELETE FROM $t --> ERROR 25006
            SELECT * FROM $t --> 1|0";
        session.check(script).await;
    })
    .await;
}

#[tokio::test]
async fn explain_names_a_temporary_or_an_algolia_target() {
    let algolia = Algolia::start().await;
    let session = Cluster::new(Kind::Es8).reserve("unused").session().await;
    let session = session
        .with("url", &algolia.url)
        .with("app", Algolia::APPLICATION)
        .with("key", Algolia::KEY);
    let script = "
        EXPLAIN CREATE TEMP TABLE made AS SELECT 1 AS n --> HAS Create table made ~ a temporary table
        EXPLAIN ANALYZE CREATE TEMP TABLE made AS SELECT 1 AS n --> HAS Actual: rows=1
        EXPLAIN UPDATE made SET n = 2 --> HAS Update on made ~ a temporary table
        EXPLAIN ANALYZE INSERT INTO made VALUES (3) --> HAS Actual: rows=1
        SELECT n FROM made --> 1; 3
        CREATE DATASOURCE shop (type = 'algolia', application_id = '$app', api_key = '$key', url = '$url') --> OK
        INSERT INTO shop.items SELECT n::text AS _id, n FROM made --> OK 2
        EXPLAIN DELETE FROM shop.items WHERE n = 1 --> HAS Delete on items ~ an Algolia index ~ !$key
        MERGE INTO shop.items USING made ON true WHEN MATCHED THEN DELETE --> ERROR 0A000 ~ MERGE with Algolia
        DELETE FROM shop.items i USING made a, made b WHERE i.n = a.n AND a.n = 1 --> OK 1
        SELECT _id FROM shop.items --> 3";
    session.check(script).await;
}
