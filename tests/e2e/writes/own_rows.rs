//! A write does not read the rows that it writes, and says so if it fails after writing them.

use elastigres_tests::{Cluster, Kind};

#[tokio::test]
async fn a_subquery_sees_the_table_as_it_was_before_the_write() {
    let index = Cluster::new(Kind::Es8).reserve("own");
    let script = "
        CREATE TABLE $t (id int PRIMARY KEY, n int) OPTIONS (refresh_interval '10ms') --> OK
        INSERT INTO $t SELECT k, 0 FROM generate_series(1, 300) k --> OK 300
        SET es.scroll.size = 20 --> OK
        UPDATE $t t SET n = 1 + (SELECT x.n FROM $t x WHERE x.id <= t.id ORDER BY x.id LIMIT 1) --> OK 300
        SELECT n, count(*) FROM $t GROUP BY 1 --> 1|300";
    index.session().await.check(script).await;
}

#[tokio::test]
async fn an_error_in_returning_says_that_the_rows_are_written() {
    let index = Cluster::new(Kind::Es8).reserve("returned");
    let script = "
        CREATE TABLE $t (n int) --> OK
        INSERT INTO $t VALUES (0), (1) RETURNING 1 / n --> ERROR 22012 ~ Rows written: 2
        SELECT count(*) FROM $t --> 2
        CREATE TEMP TABLE kept (n int) --> OK
        INSERT INTO kept VALUES (0), (1) RETURNING 1 / n --> ERROR 22012 ~ !written
        SELECT count(*) FROM kept --> 0";
    index.session().await.check(script).await;
}

#[tokio::test]
async fn an_import_may_start_with_common_tables() {
    let index = Cluster::new(Kind::Es8).reserve("with");
    let script = "
        CREATE TABLE $t (id int PRIMARY KEY) --> OK
        CREATE IMPORT $t AS WITH w AS (SELECT 7 AS i) INSERT INTO $t SELECT i FROM w --> OK
        RUN IMPORT $t --> OK 1
        SELECT id FROM $t --> 7
        DROP IMPORT $t --> OK
        CREATE IMPORT $t AS DELETE FROM $t --> ERROR 42601 ~ An import is an INSERT";
    index.session().await.check(script).await;
}
