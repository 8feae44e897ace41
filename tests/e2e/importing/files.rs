//! Files of every format, as Windows and spreadsheets save them, from folders and from URLs.

use std::io::Write;

use elastigres_tests::{ClosedPort, FileServer, Launch};
use flate2::Compression;
use flate2::write::GzEncoder;

use crate::read_csv::check_files;

const PARQUET: &[u8] = include_bytes!("../../fixtures/types.parquet");
const ORC: &[u8] = include_bytes!("../../fixtures/types.orc");

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = GzEncoder::new(vec![], Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{text}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect()
}

#[tokio::test]
async fn csv_as_spreadsheets_save_it() {
    let unicode_text = utf16("city\tn\r\nŁódź\t1\r\n");
    let files: &[(&str, &[u8])] = &[
        (
            "german.csv",
            b"Umsatz 2024;;\r\n;;\r\nOrt;Betrag;Datum\r\n\
              K\xf6ln S\xfcd;1.234,50;31.01.2024\r\nM\xfcnchen;2,25;01.02.2024\r\n;;\r\n",
        ),
        (
            "us.csv",
            b"zip,amount,day,ok\r\n\
              01234,\"1,234.50\",1/31/2024,TRUE\r\n98765,2.25,2/1/2024,FALSE\r\n",
        ),
        ("hinted.csv", b"sep=|\r\na|b\r\n1,2;3|4\r\n"),
        ("unicode.txt", &unicode_text),
        ("mac.csv", b"a,b\r1,x\r2,y"),
        ("unclear.csv", b"id,due\n1,01/02/2024\n2,03/04/2024\n"),
        ("open.csv", b"a,b\n1,x\n2,\"never closed\n"),
    ];
    let script = "
        SELECT Ort, Betrag::float8, Datum FROM read_csv('german.csv') --> Köln Süd|1234.5|2024-01-31; München|2.25|2024-02-01
        SELECT zip, amount::float8, day, ok FROM read_csv('us.csv') --> 01234|1234.5|2024-01-31|t; 98765|2.25|2024-02-01|f
        SELECT b, a FROM read_csv('hinted.csv') --> 4|1,2;3
        SELECT city, n FROM read_csv('unicode.txt') --> Łódź|1
        SELECT a, b FROM read_csv('mac.csv') --> 1|x; 2|y
        SELECT * FROM read_csv('unclear.csv') --> ERROR 22 ~ due ~ dateFormat
        SELECT due FROM read_csv('unclear.csv', dateFormat => 'dd/MM/yyyy') --> 2024-02-01; 2024-04-03
        SELECT * FROM read_csv('open.csv') --> ERROR 22 ~ open.csv ~ line 3";
    check_files(files, script).await;
}

#[tokio::test]
async fn json_lines_and_arrays() {
    let powershell = utf16(
        "[\r\n    {\r\n        \"city\":  \"Łódź\"\r\n    },\r\n    {\r\n        \"city\":  null\r\n    }\r\n]\r\n",
    );
    let late = format!(
        "{}{{\"n\":\"x\",\"new\":true}}",
        "{\"n\":1}\n".repeat(20_000)
    );
    let lines = r#"{"id":9007199254740993,"o":{"zip":"01"},"tags":["b","a"],"items":[{"q":1}],"at":"2024-02-29T10:00:00+02:00","x":1}

{"x":2.5}"#;
    let files: &[(&str, &[u8])] = &[
        ("lines.json", lines.as_bytes()),
        (
            "notepad.json",
            "\u{feff}{\"n\":1}\r\n{\"n\":2}\r\n".as_bytes(),
        ),
        ("powershell.json", &powershell),
        ("late.json", late.as_bytes()),
        ("loose.json", b"{n: 1, s: 'x'} // a remark\n"),
        ("broken.json", b"{\"n\":1}\n{\"n\":oops}\n{\"n\":3}\n"),
    ];
    let script = r#"
        SELECT * FROM read_json('lines.json') --> COLUMNS id|o.zip|tags|items|at|x
        SELECT * FROM read_json('lines.json') --> TYPES int8|text|_text|jsonb|timestamptz|float8
        SELECT * FROM read_json('lines.json') --> 9007199254740993|01|{b,a}|[{"q": 1}]|2024-02-29 08:00:00+00|1; NULL|NULL|NULL|NULL|NULL|2.5
        SELECT x FROM read_json('lines.json', prefersDecimal => true) --> TYPES numeric
        SELECT id FROM read_json('lines.json', primitivesAsString => true) --> TYPES text
        SELECT sum(n) FROM read_json('notepad.json') --> 3
        SELECT city FROM read_json('powershell.json') --> Łódź; NULL
        SELECT count(*), max(n), count("new") FROM read_json('late.json') --> 20001|x|1
        SELECT n, s FROM read_json('loose.json') --> 1|x
        SELECT * FROM read_json('loose.json', allowComments => false) --> ERROR 22 ~ loose.json
        SELECT * FROM read_json('broken.json') --> ERROR 22 ~ broken.json ~ line 2 ~ column
        SELECT n FROM read_json('broken.json', mode => 'DROPMALFORMED') --> 1; 3
        SELECT n, _corrupt_record FROM read_json('broken.json', mode => 'PERMISSIVE') --> 1|NULL; NULL|{"n":oops}; 3|NULL"#;
    check_files(files, script).await;
}

#[tokio::test]
async fn parquet_and_orc() {
    for (format, bytes) in [("parquet", PARQUET), ("orc", ORC)] {
        let script = r#"
            SELECT * FROM read('whole') --> COLUMNS id|name|ratio|price|day|at|tags|geo.zip|counts
            SELECT * FROM read('whole') --> TYPES int8|text|float8|numeric|date|timestamptz|_text|text|jsonb
            SELECT id, name, ratio, price FROM read('whole') --> 9007199254740993|Zürich|0.30000000000000004|12345678901234567890.0123456789; NULL|NULL|NULL|NULL
            SELECT counts, geo.zip, tags, at, day FROM read('whole') --> {"k": 1}|01234|{b,a}|2024-02-29 10:00:00.123456+00|2024-02-29; NULL|NULL|NULL|NULL|NULL
            SELECT count(*) FROM read('whole') --> 2
            SELECT * FROM read('cut') --> ERROR ~ cut
            SELECT * FROM read('empty') --> ERROR ~ empty"#;
        let files = [
            ("whole", bytes),
            ("cut", &bytes[..bytes.len() / 2]),
            ("empty", b""),
        ];
        check_files(&files, &script.replace("read(", &format!("read_{format}("))).await;
    }
}

#[tokio::test]
async fn text_gzip_and_folders() {
    let (csv, json) = (gzip("s,n\nb,2\n"), gzip("{\"n\":1}\n"));
    let files: &[(&str, &[u8])] = &[
        ("lines.txt", b"a,b\r\n\r\nc"),
        ("one.json.gz", &json),
        ("cut.csv.gz", &csv[..csv.len() - 9]),
        ("parts/1.csv", b"n,s,extra\n1,a,x\n"),
        ("parts/deeper/2.csv.gz", &csv),
        ("parts/_SUCCESS", b""),
        ("parts/.1.csv.crc", b"\x00\x01"),
    ];
    let script = "
        SELECT '<' || value || '>' FROM read_text('lines.txt') --> <a,b>; <>; <c>
        SELECT length(value) FROM read_text('lines.txt', wholetext => true) --> 8
        SELECT count(*) FROM read_text('lines.txt', lineSep => ',') --> 2
        SELECT n FROM read_json('one.json.gz') --> 1
        SELECT n, s, extra FROM read_csv('parts') ORDER BY n --> 1|a|x; 2|b|NULL
        SELECT * FROM read_csv('cut.csv.gz') --> ERROR ~ cut.csv.gz";
    check_files(files, script).await;
}

#[tokio::test]
async fn http_and_s3_urls() {
    let zipped = gzip("n\n2\n");
    let files: &[(&str, &[u8])] = &[
        ("parts/1.csv", b"n\n1\n"),
        ("parts/2.csv.gz", &zipped),
        ("parts/_SUCCESS", b"done"),
        ("types.parquet", PARQUET),
    ];
    let (web, closed) = (FileServer::start(files).await, ClosedPort::reserve());
    // With an endpoint and keys of its own, the S3 client has no reason to look elsewhere.
    let launch = Launch::url(&closed.url)
        .env("AWS_ENDPOINT", &web.url)
        .env("AWS_METADATA_ENDPOINT", &closed.url)
        .env("AWS_ACCESS_KEY_ID", "test")
        .env("AWS_SECRET_ACCESS_KEY", "hidden-secret");
    let session = launch.args(["--import-dir", "."]).session().await;
    let script = "
        SELECT n FROM read_csv('$web/bucket/parts/1.csv') --> 1
        SELECT n FROM read_csv('$web/bucket/parts/2.csv.gz?token=hidden-secret') --> 2
        CREATE VIEW v AS SELECT n FROM read_csv('$web/bucket/parts/1.csv?token=hidden-secret') --> ERROR 42P17 ~ a view ~ !hidden-secret
        SELECT count(*) FROM read_parquet('$web/bucket/types.parquet') --> 2
        EXPLAIN SELECT n FROM read_csv('$web/bucket/parts/1.csv?token=hidden-secret') --> HAS 1.csv ~ !hidden-secret
        SELECT * FROM read_csv('$web/bucket/absent.csv?token=hidden-secret') --> ERROR 58P01 ~ absent.csv ~ !hidden-secret
        SELECT * FROM read_csv('http://me:hidden-secret@$closed/a.csv') --> ERROR ~ $closed ~ !hidden-secret
        SELECT n FROM read_csv('s3://bucket/parts/1.csv') --> 1
        SELECT n FROM read_csv('s3://bucket/parts') ORDER BY n --> 1; 2
        SELECT n FROM read_csv('s3://bucket/parts/*.gz') --> 2
        SELECT * FROM read_csv('s3://bucket/absent') --> ERROR 58P01 ~ s3://bucket/absent
        SELECT * FROM read_csv('hdfs://$closed/a.csv') --> ERROR 0A000 ~ hdfs ~ HINT";
    let closed_address = closed.url.trim_start_matches("http://");
    session
        .with("web", &web.url)
        .with("closed", closed_address)
        .check(script)
        .await;
}
