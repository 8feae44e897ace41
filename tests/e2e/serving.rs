//! `elastigres serve` over a real index: parameters, binary results, connection state, back-pressure.

use std::pin::pin;
use std::time::{Duration, SystemTime};

use elastigres_tests::{Cluster, Kind, Launch};
use futures::TryStreamExt;
use serde_json::json;

#[tokio::test]
async fn parameters_and_results_travel_in_binary() {
    let index = Cluster::new(Kind::Es8).reserve("binary");
    let session = index.session().await;
    session
        .run("CREATE TABLE $t (n bigint, x float8, s keyword, b bool, at timestamptz, tags text[])")
        .await;
    let at = SystemTime::UNIX_EPOCH + Duration::from_millis(1_700_000_000_123);
    let (text, tags) = (r#"it's "}} \ ünï"#, vec!["b", "a"]);
    let insert = session.expand("INSERT INTO $t VALUES ($1, $2, $3, $4, $5, $6)");
    let insert = session.prepare(&insert).await.unwrap();
    for n in [i64::MIN, 2] {
        let written = session
            .execute(&insert, &[&n, &0.1_f64, &text, &true, &at, &tags])
            .await;
        assert_eq!(written.unwrap(), 1);
    }
    let select = session.expand("SELECT * FROM $t WHERE n = $1 AND s = $2 AND at <= $3");
    let select = session.prepare(&select).await.unwrap();
    for n in [i64::MIN, 2] {
        let row = session.query_one(&select, &[&n, &text, &at]).await.unwrap();
        assert_eq!((row.get(0), row.get(1), row.get(2)), (n, 0.1_f64, text));
        assert_eq!(
            (row.get(3), row.get(4), row.get(5)),
            (true, at, tags.clone())
        );
    }
    assert!(
        session
            .query(&select, &[&None::<i64>, &text, &at])
            .await
            .unwrap()
            .is_empty()
    );
}

#[tokio::test]
async fn each_connection_has_its_own_state() {
    let cluster = Cluster::new(Kind::Es8);
    let index = cluster
        .index("state", json!({"at": {"type": "date"}}))
        .await;
    index.insert([json!({"at": "2024-07-01T12:00:00Z"})]).await;
    let launch = Launch::cluster(&cluster).env("TZ", "Asia/Tokyo");
    let server = launch.serve().await;
    let first = server.connect().await.with("t", &index);
    let second = server.connect().await.with("t", &index);
    let changed = "
        SET TIME ZONE 'Europe/Paris' --> OK
        SET elastigres.pushdown = off --> OK
        USE $t --> OK
        SELECT at FROM _doc --> 2024-07-01 14:00:00+02";
    first.check(changed).await;
    let untouched = "
        SHOW timezone --> UTC
        SHOW elastigres.pushdown --> on
        SELECT at FROM $t --> 2024-07-01 12:00:00+00
        SELECT at FROM _doc --> ERROR 42P01";
    second.check(untouched).await;
    server
        .connect()
        .await
        .with("t", &index)
        .check(untouched)
        .await;
}

#[tokio::test]
async fn a_client_that_stops_reading_stops_the_scan() {
    const ROWS: usize = 30_000;
    const PAGE: usize = 200;
    let index = Cluster::new(Kind::Es8)
        .numbers("pressure", ROWS as u64)
        .await;
    let (proxy, session) = index.proxied_session("").await;
    session.run(&format!("SET es.scroll.size = {PAGE}")).await;
    // 90 MB in all, far more than the sockets buffer. Execute has no row limit.
    let sql = session.expand("SELECT rpad(n::text, 3000) FROM $t");
    let mut rows = pin!(session.query_raw(&sql, Vec::<i32>::new()).await.unwrap());
    rows.try_next().await.unwrap().unwrap();
    let mut pages = 0;
    while let new @ 1.. = proxy.take_log_of("_search").len() {
        pages += new;
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
    assert!(
        pages < ROWS / PAGE * 2 / 3,
        "{pages} pages were fetched for an idle client"
    );
    let received = rows.try_fold(1, async |count, _| Ok(count + 1)).await;
    assert_eq!(received.unwrap(), ROWS);
}
