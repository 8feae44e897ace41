use elastigres_types::SqlState;

use crate::*;

fn one(sql: &str) -> Statement {
    let mut statements = parse(sql).unwrap();
    assert_eq!(statements.len(), 1);
    statements.remove(0)
}

fn query_text(sql: &str) -> String {
    match one(sql) {
        Statement::Query(query)
        | Statement::Copy(CopyOut { query, .. })
        | Statement::CreateTable(CreateTable {
            query: Some(query), ..
        }) => query.to_string(),
        other => panic!("no query in {other:?}"),
    }
}

#[test]
fn a_slash_separates_table_names_and_divides_elsewhere() {
    for (sql, expected) in [
        (
            "SELECT a/b FROM dc/sr311, x/y",
            "SELECT a / b FROM dc.sr311, x.y",
        ),
        (
            "SELECT 1 FROM (a/b JOIN c/d ON e/f > 1)",
            "SELECT 1 FROM (a.b JOIN c.d ON e / f > 1)",
        ),
        (
            "SELECT extract(day FROM a/b) FROM t",
            "SELECT EXTRACT(DAY FROM a / b) FROM t",
        ),
        (
            "SELECT a IS DISTINCT FROM b/c",
            "SELECT a IS DISTINCT FROM b / c",
        ),
        (
            "SELECT 1 FROM t ORDER BY a, b/c",
            "SELECT 1 FROM t ORDER BY a, b / c",
        ),
        ("SELECT 1 FROM f(a, b/c)", "SELECT 1 FROM f(a, b / c)"),
    ] {
        assert_eq!(query_text(sql), expected);
    }
}

#[test]
fn shorthands_become_queries() {
    assert_eq!(
        query_text("COPY dc/t (a, b) TO STDOUT"),
        "SELECT a, b FROM dc.t"
    );
    assert_eq!(query_text("SELECT 1 AS a INTO t"), "SELECT 1 AS a");
    assert_eq!(
        query_text("CREATE TABLE t (a, b) AS VALUES (1, 2) WITH NO DATA"),
        "SELECT * FROM (VALUES (1, 2)) AS t (a, b) LIMIT 0"
    );
}

#[test]
fn tables_take_types_and_options_of_three_systems() {
    let sql = "CREATE TABLE IF NOT EXISTS t (key keyword PRIMARY KEY, value String NOT NULL, \
               geo.zip character varying(5)[], at timestamp(3) with time zone, \
               s array<struct<a:int, m:map<string,array<int>>>>, last double precision) \
               USING org.elasticsearch.spark.sql OPTIONS (number_of_shards 2, es.x = 'y', 'A.b' true)";
    let Statement::CreateTable(table) = one(sql) else {
        panic!()
    };
    let columns: Vec<_> = table
        .columns
        .iter()
        .map(|c| format!("{} {}", c.name.text, c.ty))
        .collect();
    assert_eq!(
        columns,
        [
            "key keyword",
            "value string",
            "geo.zip character varying(5)[]",
            "at timestamp(3) with time zone",
            "s struct<a:int,m:map<string,int[]>>[]",
            "last double precision"
        ]
    );
    assert_eq!(table.primary_key[0].text, "key");
    assert!(table.if_not_exists && table.columns[1].not_null);
    let options: Vec<_> = table
        .options
        .iter()
        .map(|(key, value)| format!("{key}={value}"))
        .collect();
    assert_eq!(options, ["number_of_shards=2", "es.x=y", "A.b=true"]);
}

#[test]
fn both_styles_of_copy_options_agree() {
    let format = |sql| match one(sql) {
        Statement::Copy(copy) => copy.format,
        other => panic!("{other:?}"),
    };
    assert_eq!(
        format("COPY t TO STDOUT WITH DELIMITER AS ';' CSV HEADER FORCE QUOTE a, b"),
        format("COPY t TO STDOUT (FORMAT csv, HEADER, DELIMITER ';', FORCE_QUOTE (a, b))")
    );
}

#[test]
fn cursor_directions() {
    for (sql, expected) in [
        ("FETCH next", Direction::Forward(1)),
        ("FETCH 5 IN next", Direction::Forward(5)),
        ("FETCH -5 FROM next", Direction::Backward(5)),
        ("FETCH BACKWARD ALL next", Direction::Backward(u64::MAX)),
        ("FETCH LAST next", Direction::Absolute(-1)),
    ] {
        let Statement::Client(ClientStatement::Fetch { cursor, direction }) = one(sql) else {
            panic!()
        };
        assert_eq!((cursor.as_str(), direction), ("next", expected));
    }
}

#[test]
fn a_view_keeps_its_query_as_typed() {
    let Statement::Command(Command::CreateView(view)) =
        one("/* é */ CREATE VIEW v AS\n select 'é'  as a ;")
    else {
        panic!()
    };
    assert_eq!(view.sql, "select 'é'  as a");
}

#[test]
fn mistakes_and_refusals() {
    let chain = format!("SELECT 1{}", " + 1".repeat(100_000));
    let nested = format!("SELECT {}1", "(".repeat(100_000));
    let ctes = format!(
        "WITH {} SELECT 1",
        vec!["c AS (SELECT 1)"; 3_000].join(", ")
    );
    let tables = format!("SELECT 1 FROM t{}", ", t".repeat(3_000));
    let too_deep = "statement is nested too deeply";
    for (sql, state, message) in [
        (
            "SELEC 1",
            SqlState::SyntaxError,
            "syntax error at or near \"SELEC\"",
        ),
        (
            "SELECT 1;\nSELECT * FROM t WHERE )",
            SqlState::SyntaxError,
            "syntax error at or near \")\"",
        ),
        (
            "SELECT 1 +",
            SqlState::SyntaxError,
            "syntax error at end of input",
        ),
        (
            "CREATE INDEX ON t (a)",
            SqlState::FeatureNotSupported,
            "CREATE INDEX is not supported",
        ),
        (&chain, SqlState::StatementTooComplex, too_deep),
        (&nested, SqlState::StatementTooComplex, too_deep),
        (&ctes, SqlState::StatementTooComplex, too_deep),
        (&tables, SqlState::StatementTooComplex, too_deep),
    ] {
        let error = parse(sql).unwrap_err();
        assert_eq!((error.state(), error.message()), (state, message));
    }
}

#[test]
fn long_lists_are_not_deep() {
    let rows = vec!["(-1, 'a'::text)"; 5_000].join(", ");
    assert!(matches!(
        one(&format!("INSERT INTO t VALUES {rows}")),
        Statement::Insert(_)
    ));
}
