//! `read_csv`: detection, Spark's options, loading an index, and the import folder's bounds.

use elastigres_tests::{ClosedPort, Launch, on_every_cluster};

const FLIGHTS: &str = "\
year,dep_delay,carrier,tailnum,origin,time_hour
2013,2,UA,N14228,JFK,2013-01-01T10:00:00Z
2013,NA,UA,NA,JFK,2013-01-01T11:00:00Z
2013,-5,AA,N619AA,JFK,2013-01-01T10:00:00Z
2013,60,AA,N619AA,LGA,2013-01-02T10:00:00Z
";

/// Runs a script on a server with these files in its import folder, and no cluster.
pub(crate) async fn check_files(files: &[(&str, &[u8])], script: &str) {
    let closed = ClosedPort::reserve();
    Launch::url(&closed.url)
        .importable(files)
        .session()
        .await
        .check(script)
        .await;
}

#[tokio::test]
async fn a_file_becomes_an_index() {
    on_every_cluster(async |cluster| {
        let index = cluster.reserve("flights");
        let launch = Launch::cluster(&cluster)
            .args(["--import-dir", "."])
            .file("flights.csv", FLIGHTS);
        let query = "SELECT carrier, count(*), avg(dep_delay) FROM $t WHERE origin = 'JFK' \
             GROUP BY 1 ORDER BY 2 DESC LIMIT 5";
        let script = format!(
            "CREATE TABLE $t USING es AS \
                   SELECT * FROM read_csv('flights.csv', nullValue => 'NA') --> OK 4
               SELECT * FROM $t WHERE dep_delay IS NULL --> 2013|NULL|UA|NULL|JFK|2013-01-01 11:00:00+00
               {query} --> UA|2|2.0000000000000000; AA|1|-5.0000000000000000
               EXPLAIN {query} --> HAS Cluster Aggregate on ~ \"query\" ~ \"aggs\" ~ !Local:
               EXPLAIN ANALYZE {query} --> HAS requests=1 hits=0 ~ !Fallback:
               INSERT INTO $t SELECT * FROM read_csv('flights.csv', nullValue => 'NA') --> OK 4"
        );
        launch
            .session()
            .await
            .with("t", &index)
            .check(&script)
            .await;
    })
    .await;
}

#[tokio::test]
async fn what_is_not_given_is_detected() {
    let late = format!("n\n{}x\n", "1\n".repeat(50_000));
    let utf16 = Vec::from_iter(
        "\u{feff}city,n\nZürich,1\n"
            .encode_utf16()
            .flat_map(u16::to_le_bytes),
    );
    let files: &[(&str, &[u8])] = &[
        (
            "types.csv",
            b"i,l,d,b,t,s\n1,5000000000,1.5,true,2024-01-02T03:04:05Z,x\n,1,2,false,,\n",
        ),
        ("semicolon.csv", b"a;b\r\n1,5;x\r\n2;y\r\n"),
        ("tabs.tsv", b"a\tb\n1\tx y\n"),
        ("bare.csv", b"1,2.5\n3,4.5\n"),
        ("quoted.csv", b"s,n\n\"a,\"\"b\"\"\nc\",1\n\"\",2\n,3\n"),
        ("bom.csv", "\u{feff}city,n\nZürich,1\n".as_bytes()),
        (
            "latin1.csv",
            b"city,n\nZ\xfcrich und M\xfcnchen sind sch\xf6n,1\n",
        ),
        ("utf16.csv", &utf16),
        ("late.csv", late.as_bytes()),
        ("parts/1.csv", b"n,s\n1,a\n"),
        ("parts/2.csv", b"n,s\n2.5,b\n"),
    ];
    let script = r#"
        SELECT * FROM read_csv('types.csv') --> TYPES int4|int8|float8|bool|timestamptz|text
        SELECT * FROM read_csv('types.csv') --> 1|5000000000|1.5|t|2024-01-02 03:04:05+00|x; NULL|1|2|f|NULL|NULL
        SELECT a, b FROM read_csv('semicolon.csv') --> 1.5|x; 2|y
        SELECT a, b FROM read_csv('tabs.tsv') --> 1|x y
        SELECT _c0, _c1 FROM read_csv('bare.csv') --> 1|2.5; 3|4.5
        SELECT replace(s, chr(10), '/'), n FROM read_csv('quoted.csv') --> a,"b"/c|1; |2; NULL|3
        SELECT city FROM read_csv('bom.csv') --> Zürich
        SELECT city FROM read_csv('latin1.csv') --> Zürich und München sind schön
        SELECT city FROM read_csv('utf16.csv') --> Zürich
        SELECT count(*), max(n) FROM read_csv('late.csv', header => true) --> 50001|x
        SELECT n, s FROM read_csv('parts/*.csv') ORDER BY n --> 1|a; 2.5|b"#;
    check_files(files, script).await;
}

#[tokio::test]
async fn options_have_sparks_names() {
    let files: &[(&str, &[u8])] = &[
        ("f.csv", FLIGHTS.as_bytes()),
        ("odd.txt", b"# a remark\na|b\n'x|y'| 7 \n"),
        ("koi8.csv", b"s,n\n\xcd\xc9\xd2,1\n"),
        ("dates.csv", b"at,n\n09/03/2022 10:30,1\n"),
        ("ragged.csv", b"a,b\n1,2\n3,4,5\n6,7\n"),
    ];
    let script = r#"
        SELECT dep_delay FROM read_csv('f.csv') --> TYPES text
        SELECT dep_delay FROM read_csv('f.csv', NULLVALUE => 'NA') --> 2; NULL; -5; 60
        SELECT year FROM read_csv('f.csv', inferSchema => false) --> TYPES text
        SELECT _c0 FROM read_csv('f.csv', header => false) LIMIT 2 --> year; 2013
        SELECT a, b + 1 FROM read_csv('odd.txt', sep => '|', quote => '''', comment => '#',
            ignoreLeadingWhiteSpace => true, ignoreTrailingWhiteSpace => true) --> x|y|8
        SELECT s FROM read_csv('koi8.csv', encoding => 'KOI8-R') --> мир
        SELECT s FROM read_csv('koi8.csv') --> ERROR 22021 ~ line 2 ~ encoding =>
        SELECT at FROM read_csv('dates.csv', timestampFormat => 'dd/MM/yyyy HH:mm') --> 2022-03-09 10:30:00+00
        SELECT * FROM read_csv('ragged.csv', mode => 'FAILFAST') --> ERROR 22 ~ ragged.csv ~ 3
        SELECT * FROM read_csv('ragged.csv', mode => 'DROPMALFORMED') --> 1|2; 6|7
        SELECT * FROM read_csv('f.csv', nullValu => 'NA') --> ERROR ~ nullValue
        SELECT * FROM read_csv('f.csv', encoding => 'klingon') --> ERROR 22023 ~ klingon
        SELECT * FROM read_csv('absent.csv') --> ERROR 58P01 ~ absent.csv
        SELECT * FROM read_csv('absent/*.csv') --> ERROR 58P01 ~ absent/*.csv"#;
    check_files(files, script).await;
}

#[tokio::test]
async fn a_server_reads_only_inside_its_import_folder() {
    let closed = ClosedPort::reserve();
    let launch = || {
        Launch::url(&closed.url)
            .file("in/ok.csv", "n\n1\n")
            .file("outside.csv", "n\n2\n")
    };
    let server = launch().args(["--import-dir", "in"]).serve().await;
    let outside = server.folder().join("outside.csv");
    std::os::unix::fs::symlink(&outside, server.folder().join("in/link.csv")).unwrap();
    let script = "
        SELECT n FROM read_csv('ok.csv') --> 1
        SELECT n FROM read_csv('../outside.csv') --> ERROR 42501
        SELECT n FROM read_csv('../*.csv') --> ERROR 42501
        SELECT n FROM read_csv('$outside') --> ERROR 42501
        SELECT n FROM read_csv('link.csv') --> ERROR 42501
        SELECT n FROM read_csv('l*.csv') --> ERROR 42501";
    server
        .connect()
        .await
        .with("outside", outside.display())
        .check(script)
        .await;

    let script = "SELECT n FROM read_csv('outside.csv') --> ERROR 42501 ~ --import-dir";
    launch().session().await.check(script).await;
}
