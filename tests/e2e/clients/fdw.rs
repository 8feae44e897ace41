//! A real PostgreSQL reads through postgres_fdw.

use elastigres_tests::Postgres;

use super::Fixture;

#[tokio::test]
async fn postgres_fdw_imports_a_schema_and_queries_it() {
    let fixture = Fixture::load().await;
    let reference = fixture.connect(&fixture.postgres.url).await;
    for url in fixture.urls() {
        let remote = reqwest::Url::parse(&url).unwrap();
        let local = Postgres::create().await;
        let session = fixture.connect(&local.url).await;
        session
            .run(&format!(
                "CREATE EXTENSION postgres_fdw;
                 CREATE SERVER remote FOREIGN DATA WRAPPER postgres_fdw
                     OPTIONS (host '127.0.0.1', port '{}', dbname '{}', fetch_size '4');
                 CREATE USER MAPPING FOR CURRENT_USER SERVER remote OPTIONS (user '{}');
                 IMPORT FOREIGN SCHEMA public LIMIT TO ($trips, $fares) FROM SERVER remote INTO public",
                remote.port().unwrap(),
                &remote.path()[1..],
                remote.username(),
            ))
            .await;
        for sql in [
            "SELECT attname, format_type(atttypid, atttypmod), attnotnull FROM pg_attribute
             WHERE attrelid = '$trips'::regclass AND attnum > 0 ORDER BY attnum",
            "SELECT * FROM $trips ORDER BY id",
            "SELECT * FROM $fares ORDER BY total",
            "SELECT id FROM $trips WHERE city LIKE 'K%' AND started > '2024-02-01' AND id = ANY('{3,4}')",
            "SELECT city, count(*), avg(riders) FROM $trips GROUP BY city HAVING sum(fare) > 20 ORDER BY 1",
            "SELECT a.id, b.id FROM $trips a JOIN $trips b ON a.riders = b.riders AND a.id < b.id",
            "SELECT id FROM $trips ORDER BY fare DESC NULLS LAST LIMIT 2 OFFSET 1",
            // The remote query takes a parameter, and is declared again for each value.
            "SELECT n, (SELECT city FROM $trips WHERE id = n) FROM generate_series(2, 3) n",
            "BEGIN; SAVEPOINT s; SELECT count(*) FROM $trips; ROLLBACK TO s; COMMIT; SELECT max(id) FROM $trips",
        ] {
            let wanted = reference.run(sql).await;
            assert!(!wanted.rows.is_empty(), "{sql}");
            assert_eq!(session.run(sql).await, wanted, "{url}: {sql}");
        }
    }
}
