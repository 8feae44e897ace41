//! Plans with enough rows to be shared among the cores, or to spill, give PostgreSQL's answers.

use elastigres_tests::{ClosedPort, Launch, Postgres, Server, Session};

const TABLES: &str = "
    CREATE TEMP TABLE t AS SELECT g id, g % 7 few, nullif(g * 31 % 20011, 5) many,
        (g * 37 % 1999 - 900) * 0.01 price, (g % 13)::float8 / 3 x, 'n' || g % 977 AS name,
        timestamptz '2020-01-01 00:00Z' + g * interval '7 min' AS at
    FROM generate_series(1, 60000) g;
    CREATE TEMP TABLE small AS SELECT g id, 's' || g label FROM generate_series(3, 9) g";

/// The digest of all rows of `$rows`, whatever their order.
const DIGEST: &str = "SELECT count(*), sum(ascii(md5(r::text)) * length(r::text)) FROM ($rows) r";

/// Each has a defined order.
const ORDERED: [&str; 24] = [
    "SELECT n, min(n) FROM (SELECT round(few, least(id / 9000, 1)::int) n FROM t) s
     GROUP BY 1 ORDER BY 1",
    "SELECT count(*), sum(id) FROM t WHERE (name LIKE 'n1%' AND price > 1 AND few IN (1, 2))
     OR (name LIKE 'n1%' AND many > 900 AND few IN (1, 2))
     OR (few IN (1, 2) AND name LIKE 'n1%' AND x = 0)",
    "SELECT count(*), sum(id) FROM t WHERE few = 0
     OR (price < 2.5 AND 12 / few > 2 AND many > 7)",
    "SELECT sum(total) FROM (SELECT sum(id) OVER (PARTITION BY few ORDER BY id) total FROM t
     WHERE price * 2 > 1 AND few = 3) s",
    "SELECT s.id, total FROM small s LEFT JOIN (SELECT few, sum(price) total FROM t GROUP BY 1) g
     ON g.few = s.id ORDER BY 1",
    "SELECT count(*), sum(b.id) FROM t a JOIN t b ON a.id = b.many
     WHERE a.id IN (SELECT many FROM t GROUP BY 1 HAVING sum(price) > 20)",
    "SELECT count(*), sum(id) FROM (SELECT id, rank() OVER w place, dense_rank() OVER w FROM t
     WINDOW w AS (PARTITION BY name ORDER BY many % 9 DESC)) s WHERE place <= 3",
    "SELECT few, count(*), sum(price * (1 - id * 0.001)), avg(price), min(name), max(x), stddev(id)
     FROM t GROUP BY 1 ORDER BY 1",
    "SELECT sum(price / (few + 1)), sum(id::int8), bool_and(id > 1), variance(price) FROM t",
    "SELECT few, sum(x), avg(x), stddev(x), corr(x, id) FROM t GROUP BY 1 ORDER BY 1",
    "SELECT sum(price * 2) FILTER (WHERE few = 1),
     count(*) FILTER (WHERE price * few > 3.5) FROM t",
    "SELECT count(DISTINCT many) FROM t",
    "SELECT few, count(DISTINCT price), count(*) FROM t GROUP BY 1 ORDER BY 1",
    "SELECT few, count(DISTINCT lower(name) || few) FROM t GROUP BY 1 ORDER BY 1",
    "SELECT few, percentile_cont(0.3) WITHIN GROUP (ORDER BY x), mode() WITHIN
     GROUP (ORDER BY many)
     FROM t GROUP BY 1 ORDER BY 1",
    "SELECT few, md5(string_agg(name, ',')) FROM (SELECT * FROM t ORDER BY id DESC) s
     GROUP BY 1 ORDER BY 1",
    "SELECT md5(string_agg(id::text, ',')) FROM (SELECT id
     FROM t ORDER BY price, id) s WHERE id > 9",
    "SELECT id FROM t WHERE few <> 0 AND 10 / few > 4 ORDER BY price DESC, id LIMIT 5 OFFSET 3",
    "SELECT id, n FROM (SELECT id, row_number() OVER () n FROM t WHERE few = 2) s
     WHERE n % 999 = 0",
    "SELECT DISTINCT ON (few) few, id FROM t ORDER BY few, price DESC, id",
    "SELECT few, id FROM (SELECT few, id, rank() OVER (PARTITION BY few ORDER BY id) n FROM t) s
     WHERE n < 3",
    "SELECT extract(isodow FROM at + few * interval '1 hour'), date_trunc('year', at), count(*)
     FROM t GROUP BY 1, 2 ORDER BY 1, 2",
    "SELECT label, count(*) FROM t JOIN small s ON s.id = few GROUP BY ROLLUP (1) ORDER BY 1",
    "SELECT count(*) FROM t WHERE price > (SELECT avg(price)
     FROM t) AND many NOT IN (SELECT id FROM small)",
];

const UNORDERED: [&str; 7] = [
    "SELECT many, count(*), sum(price) FROM t GROUP BY 1",
    "SELECT id, sum(price * few) FROM t GROUP BY 1 HAVING sum(price) > 1",
    "SELECT id, rank() OVER w, dense_rank() OVER w FROM t
     WINDOW w AS (PARTITION BY few ORDER BY price)",
    "SELECT id, lag(name, few, 'none') OVER w, lead(price) OVER w, ntile(3) OVER w
     FROM t WINDOW w AS (PARTITION BY many ORDER BY id)",
    "SELECT id, sum(price) OVER (PARTITION BY name ORDER BY id),
     count(*) OVER (PARTITION BY few) FROM t",
    "SELECT id FROM t WHERE few = 1 UNION SELECT many FROM t",
    "SELECT id, (SELECT sum(10 / c.few) FROM t c WHERE c.id = p.id) FROM t p WHERE few > 0",
];

/// Each joins `a` and `b`, which both have the columns `k` and `s`.
const JOINS: [&str; 7] = [
    "SELECT a.s, b.s FROM a JOIN b ON a.k = b.k AND a.s <> b.s",
    "SELECT a.s, b.s FROM a LEFT JOIN b ON a.k = b.k",
    "SELECT a.s, b.s FROM a RIGHT JOIN b ON a.k = b.k AND b.k % 3 > 0",
    "SELECT a.s, b.s FROM a FULL JOIN b ON a.k * 0.5 = b.k::numeric",
    "SELECT s FROM a WHERE EXISTS (SELECT FROM b WHERE b.k = a.k AND b.s > a.s)",
    "SELECT s FROM a WHERE NOT EXISTS (SELECT FROM b WHERE b.k = a.k AND b.s > a.s)",
    "SELECT length(a.s || b.s) > 0 FROM a JOIN b ON a.k = b.k LIMIT 9000",
];

async fn server_with(memory: &str) -> Server {
    let limits = format!("[limits]\nmemory = '{memory}'");
    Launch::source(&ClosedPort::reserve().url, &limits)
        .serve()
        .await
}

async fn compare(ours: &Session, reference: &Session, sql: &str) {
    let (got, expected) = tokio::join!(ours.lines(sql), reference.lines(sql));
    assert_eq!(got, expected, "{sql}");
}

#[tokio::test]
async fn all_cores_give_the_answers_of_one() {
    let (server, postgres) = (server_with("1GB").await, Postgres::create().await);
    let (ours, reference) = (server.connect().await, postgres.connect().await);
    ours.run(TABLES).await;
    reference.run(TABLES).await;
    reference.run("CREATE INDEX ON t (id)").await;
    for sql in ORDERED {
        compare(&ours, &reference, sql).await;
    }
    for rows in UNORDERED {
        compare(&ours, &reference, &DIGEST.replace("$rows", rows)).await;
    }

    let is_parallel = async |table: &str| {
        let plan = ours
            .lines(&format!("EXPLAIN SELECT sum(id) FROM {table}"))
            .await;
        plan.iter().any(|line| line.contains("Parallel"))
    };
    let has_cores = std::thread::available_parallelism().unwrap().get() > 1;
    assert_eq!(
        (is_parallel("t").await, is_parallel("small").await),
        (has_cores, false)
    );
}

#[tokio::test]
async fn every_kind_of_join_spills() {
    let (server, postgres) = (server_with("1GB").await, Postgres::create().await);
    let (ours, reference) = (server.connect().await, postgres.connect().await);
    // This leaves about 12 MB. Each side has 20, most of them in rows whose key is NULL.
    for at in 0..18 {
        let rows = "SELECT repeat('x', 1000000) || g s FROM generate_series(1, 59) g";
        ours.run(&format!("CREATE TEMP TABLE ballast{at} AS {rows}"))
            .await;
    }
    let side = |step| {
        format!(
            "SELECT CASE WHEN g % 5 > 2 THEN g * {step} % 90001 END k, repeat('x', 330) || g s
             FROM generate_series(1, 60000) g"
        )
    };
    for join in JOINS {
        let digest = DIGEST.replace("$rows", join);
        let sql = format!("WITH a AS ({}), b AS ({}) {digest}", side(3), side(14));
        compare(&ours, &reference, &sql).await;
    }
}
