//! Spark SQL on a connection. The expected values are those that Spark 2 documents.

use elastigres_tests::{Cluster, Kind, Launch, Session};
use serde_json::json;

async fn spark(session: Session) -> Session {
    session.run("SET elastigres.dialect = spark").await;
    session
}

#[tokio::test]
async fn scalars() {
    let session = spark(Launch::cluster(&Cluster::new(Kind::Es8)).session().await).await;
    session.check(r#"
        SELECT "a\tb" = 'a\tb', 'it\'s', "say \"x\"" --> t|it's|say "x"
        SELECT `a b` FROM (SELECT 1 AS `a b`) t --> 1
        SELECT unitPRICE, t.* FROM (SELECT 1 AS UnitPrice) t --> COLUMNS unitPRICE|UnitPrice
        SELECT 1/2, 1/0, 7 % 0, '3' + 1, '10' > 9 --> 0.5|NULL|NULL|4|t
        SELECT cast(12 AS String), cast('x' AS int), cast(2.9 AS int), cast('2.9' AS int) --> 12|NULL|2|2
        SELECT true = 1, false = 0, true = 0, NULL <=> NULL --> t|t|f|t
        SELECT array(5, 6)[0], array(5, 6)[2], size(array(5, 6)) --> 5|NULL|2
        SELECT 'abc' RLIKE 'b', 'abc' NOT RLIKE '^b', regexp_replace('a1b22', '\\d+', '#') --> t|t|a#b#
        SELECT concat('a', NULL), concat_ws('-', 'a', NULL, 1), substring('hello', -3, 2) --> NULL|a-1|ll
        SELECT date_format('2024-02-29 13:05:00', 'dd MMM yy hh:mm a'), datediff('2024-03-01', '2024-02-01') --> 29 Feb 24 01:05 PM|29
        SELECT stripHtml('<p>a &amp; <b>b</b></p>'), unescapeHtmlEntites('&lt;&eacute;'), fluffly('cat') --> a & b|<é|fluffly cat
        SELECT normalizeQuotes("a\\'b''c"), stripHtml(NULL), fluffly(NULL) --> a'b"c|NULL|NULL
        SELECT combineDateTime(cast('2024-02-29' AS date), cast('1999-01-01 10:11:12.9' AS timestamp)) --> 2024-02-29 10:11:12+00
        SELECT to_date('05/01/2024', 'dd/MM/yyyy'), to_date('20240230', 'yyyyMMdd'), unix_timestamp('19700102', 'yyyyMMdd') --> 2024-01-05|NULL|86400
        SELECT to_timestamp('5 feb 2024 1:02 PM', 'd MMM yyyy h:mm a'), to_date('2024-03'), year('2024') --> 2024-02-05 13:02:00+00|2024-03-01|2024
        SELECT to_timestamp('2024-01-01') + INTERVAL 2 DAYS, locate('l', 'hello', 4), log(2, 8) --> 2024-01-03 00:00:00+00|4|3
        SELECT 1L, 1.5D --> TYPES int8|float8
        SELECT to_char(1, '9') --> ERROR 42883 ~ to_char ~ Spark
        RESET elastigres.dialect --> OK
        SELECT 1/2, "a" FROM (SELECT 1 AS a) t --> 0|1"#).await;
}

#[tokio::test]
async fn structs_lists_and_order() {
    let fields = json!({"k": {"type": "keyword"}, "n": {"type": "long"}, "tags": {"type": "keyword"}, "user": {"properties": {"name": {"type": "keyword"}}}});
    let index = Cluster::new(Kind::Es7).index("spark", fields).await;
    index
        .insert([
            json!({"k": "a", "n": 1, "tags": ["x", "y"], "user": {"name": "first"}}),
            json!({"k": "a", "n": 1, "tags": []}),
            json!({"k": "b"}),
        ])
        .await;
    spark(index.session().await).await.check(r#"
        SELECT n FROM $t ORDER BY n --> NULL; 1; 1
        SELECT n FROM $t ORDER BY n DESC --> 1; 1; NULL
        SELECT user.name FROM $t WHERE user.name IS NOT NULL --> COLUMNS name
        SELECT k, collect_list(n), collect_set(n) FROM $t GROUP BY k ORDER BY k --> a|{1,1}|{1}; b|{}|{}
        SELECT first(n, true), first(struct(k, n AS m), true).m IS NULL OR true FROM $t --> 1|t
        SELECT s.m FROM (SELECT struct(k, n AS m) AS s FROM $t) t WHERE s.k = "a" --> 1; 1
        SELECT k, tag FROM $t LATERAL VIEW explode(tags) v AS tag --> ANY ORDER a|x; a|y
        SELECT k, v.tag FROM $t LATERAL VIEW OUTER explode(tags) v AS tag --> ANY ORDER a|x; a|y; a|NULL; b|NULL
        EXPLAIN SELECT k, count(*) FROM $t WHERE n = "1" GROUP BY k --> HAS "aggs" ~ "n""#).await;
}
