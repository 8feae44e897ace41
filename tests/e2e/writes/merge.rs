//! MERGE on every server, and against other writers. `tests/slt/merge.slt` compares it with PostgreSQL.

use elastigres_tests::{Action, Cluster, Kind, Launch, on_every_cluster};
use futures::FutureExt;

#[tokio::test]
async fn a_row_that_changes_meanwhile_chooses_its_clause_again() {
    on_every_cluster(async |cluster| {
        let index = cluster.reserve("merged");
        let other = index.session().await;
        other.run("CREATE TABLE $t (id int PRIMARY KEY, code varchar, n int)").await;
        other.run("INSERT INTO $t SELECT k, 'c' || k, 1 FROM generate_series(1, 5) k").await;
        let (proxy, session) = index.proxied_session("").await;
        let meanwhile = async move {
            let script = "
                UPDATE $t SET n = 2 WHERE id = 1 --> OK 1
                UPDATE $t SET n = 100 WHERE id = 2 --> OK 1
                UPDATE $t SET code = 'other' WHERE id = 3 --> OK 1
                DELETE FROM $t WHERE id = 4 --> OK 1";
            other.check(script).await;
        };
        proxy.on_next("_bulk", [Action::ForwardAfter(meanwhile.boxed())]);
        let script = "
            MERGE INTO $t t USING generate_series(1, 6) k ON t.code = 'c' || k
            WHEN MATCHED AND n >= 100 THEN DELETE
            WHEN MATCHED THEN UPDATE SET n = n + k * 10
            WHEN NOT MATCHED THEN INSERT VALUES (k + 10, 'new', k) --> OK 6
            SELECT * FROM $t ORDER BY id --> 1|c1|12; 3|other|1; 5|c5|51; 13|new|3; 14|new|4; 16|new|6";
        session.check(script).await;
    })
    .await;
}

#[tokio::test]
async fn an_input_that_does_not_fit_in_memory_is_still_checked_first() {
    let cluster = Cluster::new(Kind::Es8);
    let index = cluster.reserve("spooled");
    let session = Launch::source(&cluster.url, "")
        .session()
        .await
        .with("t", &index);
    let script = "
        CREATE TABLE $t (id int PRIMARY KEY, body text) --> OK
        CREATE TEMP TABLE copied (id int PRIMARY KEY, body text) --> OK
        INSERT INTO $t VALUES (1, 'old') --> OK 1
        MERGE INTO $t USING (SELECT generate_series(1, 20000) UNION ALL SELECT 1) v (k) ON id = k
        WHEN MATCHED THEN DELETE
        WHEN NOT MATCHED THEN INSERT VALUES (k, repeat('x', 2500) || k) --> ERROR 21000 ~ 0 rows were written
        SELECT * FROM $t --> 1|old
        MERGE INTO copied USING generate_series(1, 20000) k ON id = k
        WHEN NOT MATCHED THEN INSERT VALUES (k, repeat('x', 2500) || k) --> OK 20000
        SELECT count(*) FROM copied WHERE substr(body, 2501) = id::text --> 20000";
    session.check(script).await;
}

#[tokio::test]
async fn merge_uses_the_id_and_the_dead_letter_table_as_insert_does() {
    let cluster = Cluster::new(Kind::Es8);
    let (index, refused) = (cluster.reserve("keyless"), cluster.reserve("refused"));
    let session = index.session().await.with("refused", &refused);
    let script = "
        CREATE TABLE $t (n int) --> OK
        INSERT INTO $t (_id, n) VALUES ('a', 1) --> OK 1
        MERGE INTO $t t USING (VALUES ('a', '2')) v (k, n) ON t._id = k
        WHEN NOT MATCHED THEN INSERT (_op, n) VALUES ('index', 1) --> ERROR 0A000 ~ MERGE cannot go with _op
        SET elastigres.dead_letter = '$refused' --> OK
        MERGE INTO $t t USING (VALUES ('a', '2'), ('b', '3'), ('c', 'x')) v (k, n) ON t._id = k
        WHEN MATCHED THEN UPDATE SET n = v.n
        WHEN NOT MATCHED THEN INSERT (_id, n) VALUES (k, n) --> OK 2
        SELECT _id, n FROM $t ORDER BY 1 --> a|2; b|3
        SELECT count(*) FROM $refused --> 1";
    session.check(script).await;
}
