//! Refused rows go to the dead-letter table, and a lost reply changes no outcome.

use elastigres_tests::{Action, Cluster, Kind, on_every_cluster};
use futures::FutureExt;

use super::directives::table;

#[tokio::test]
async fn refused_rows_become_dead_letters_and_the_load_goes_on() {
    on_every_cluster(async |cluster| {
        let (index, dead) = (table(&cluster).await, cluster.reserve("dead"));
        let session = index.session().await.with("dead", &dead);
        let script = r#"
            SET elastigres.dead_letter = '$dead' --> OK
            INSERT INTO $t (_id, n) VALUES ('a', 1) --> OK 1
            SELECT * FROM $dead --> ERROR 42P01
            INSERT INTO $t (_id, _source) VALUES ('b', '{"n": 2}'), ('c', '{"n": "oops"}'), ('a', '{"n": 4}'),
                (repeat('x', 513), '{"n": 5}'), ('f', '{"n": 6}') RETURNING _id --> ANY ORDER b; f
            SELECT sum(n) FROM $t --> 9
            SELECT row_number, target, left(document_id, 1), left(sqlstate, 2) = '23' FROM $dead ORDER BY 1 --> 2|$t|c|f; 3|$t|a|t; 4|$t|NULL|f
            SELECT request LIKE '%oops%', reply LIKE '%exception%', batch_id <> '', refused_at IS NOT NULL FROM $dead WHERE row_number = 2 --> t|t|t|t
            SELECT reason FROM $dead WHERE row_number = 4 --> HAS 512
            SET es.batch.size.entries = 50 --> OK
            INSERT INTO $t (n) SELECT CASE WHEN g % 3 = 0 THEN 'bad' ELSE g::text END FROM generate_series(1, 300) g --> OK 200
            SELECT count(*) FROM $dead WHERE request LIKE '%bad%' --> 100"#;
        session.check(script).await;
        let notices = session.take_notices();
        assert!(
            notices
                .iter()
                .any(|n| n.contains("200") && n.contains("100")),
            "{notices:?}"
        );
    })
    .await;
}

#[tokio::test]
async fn a_dead_letter_that_cannot_be_saved_fails_the_statement() {
    let cluster = Cluster::new(Kind::Es8);
    let (index, other) = (table(&cluster).await, cluster.numbers("other", 0).await);
    let script = r#"SET elastigres.dead_letter = '$other' --> OK
                    INSERT INTO $t (_source) VALUES ('{"n": "oops"}') --> ERROR ~ $other"#;
    index
        .session()
        .await
        .with("other", &other)
        .check(script)
        .await;
}

#[tokio::test]
async fn a_lost_reply_applies_each_operation_once() {
    on_every_cluster(async |cluster| {
        let index = table(&cluster).await;
        let (proxy, session) = index.proxied_session("").await;
        for (statement, outcome, rows) in [
            (
                "INSERT INTO $t (_id, n) VALUES ('a', 1), ('b', 2)",
                "OK 2",
                "a|1; b|2",
            ),
            (
                "INSERT INTO $t (_id, n) VALUES ('a', 9)",
                "ERROR 23505",
                "a|1; b|2",
            ),
            (
                "INSERT INTO $t (_id, n) VALUES ('a', 9), ('c', 3) ON CONFLICT DO NOTHING",
                "OK 1",
                "a|1; b|2; c|3",
            ),
            (
                "UPDATE $t SET n = n + 10 WHERE n < 3",
                "OK 2",
                "a|11; b|12; c|3",
            ),
            (
                "INSERT INTO $t AS t (_id, n) VALUES ('c', 5), ('d', 4) \
                 ON CONFLICT (_id) DO UPDATE SET n = t.n + excluded.n",
                "OK 2",
                "a|11; b|12; c|8; d|4",
            ),
            ("DELETE FROM $t WHERE n > 10", "OK 2", "c|8; d|4"),
            (
                "INSERT INTO $t (_op, _id, n) VALUES ('index', 'e', 5), ('update', 'c', 3), \
                 ('upsert', 'f', 6), ('delete', 'd', 0)",
                "OK 4",
                "c|3; e|5; f|6",
            ),
            (
                "INSERT INTO $t (_op, _id, n) VALUES ('create', 'g', 1), ('update', 'g', 7)",
                "OK 2",
                "c|3; e|5; f|6; g|7",
            ),
            (
                "INSERT INTO $t (_id, _version, n) VALUES ('g', 100, 8)",
                "OK 1",
                "c|3; e|5; f|6; g|8",
            ),
            ("TRUNCATE $t", "OK", "NO ROWS"),
        ] {
            proxy.on_next("_bulk", [Action::DropReply]);
            session
                .check(&format!(
                    "{statement} --> {outcome}\nSELECT _id, n FROM $t ORDER BY 1 --> {rows}"
                ))
                .await;
        }
    })
    .await;
}

#[tokio::test]
async fn an_outcome_that_cannot_be_known_is_reported_and_not_resent() {
    let index = table(&Cluster::new(Kind::Os3)).await;
    index.insert([r#"{"n": 1}"#]).await;
    let (proxy, session) = index.proxied_session("").await;
    proxy.on_next("_bulk", [Action::DropReply]);
    let script = "
        SET es.update.script = 'ctx._source.n += 1' --> OK
        INSERT INTO $t (_op, _id) VALUES ('update', '1') --> ERROR 40003 ~ unknown
        RESET ALL --> OK";
    session.check(script).await;
    index.refresh().await;
    session.check("SELECT n FROM $t --> 2").await;

    // Someone overwrites the document between our lost write and our next request.
    let (cluster, path) = (
        index.cluster.clone(),
        format!("/{index}/_doc/1?refresh=true"),
    );
    let overwrite = async move { drop(cluster.send("PUT", &path, r#"{"n": 50}"#).await) };
    let mut actions = [Action::DropReply, Action::ForwardAfter(overwrite.boxed())].into_iter();
    let mut has_begun = false;
    proxy.set_rule(move |request| {
        has_begun |= request.path.contains("_bulk");
        has_begun
            .then(|| actions.next())
            .flatten()
            .unwrap_or(Action::Forward)
    });
    let script = "UPDATE $t SET n = n + 1 --> ERROR 40003
                  SELECT n FROM $t --> 50";
    session.check(script).await;
}
