//! The CSV loader's properties, and `elastigres infer`.

use elastigres_tests::{Cluster, Index, Kind, Launch};
use serde_json::{Value, json};

use super::documents;

fn loader(index: &Index, lines: &str) -> Launch {
    let properties =
        format!("es.nodes=${{NODES}}\ninput.path=in\nindex.mapping={index}/geo\n{lines}");
    Launch::empty()
        .env("NODES", &index.cluster.url)
        .file("load.properties", properties)
}

#[tokio::test]
async fn every_field_type_and_missing_values() {
    let index = Cluster::new(Kind::Es7).reserve("fields");
    let launch = loader(
        &index,
        "field.sep=07C\nheader.count=1\nhex.x=-2e7\nhex.y=-2e7\nes.mapping.id=id\n\
         fields=oid,id,0;\\\n\
         nume,n,1,-99;real,x,2;date-iso,at,3,YYYY-MM-dd HH:mm:ss;\
         date-only,day,3,YYYY-MM-dd HH:mm:ss,1999-01-01 00:00:00;\\\n\
         date-time,both,4,5,MM/dd/yy,HH:mm;geo,loc,6,7;text,off,-1",
    )
    .file(
        "in/a.csv",
        "header\r\n a |7|0.1|2001-02-03 4:05:06|02/04/01|23:59|-77.0365|38.8977\r\n",
    )
    .file("in/b.csv", "header\n\"b\"|NULL|undefined|||||\n");
    launch.run("import", &["load.properties"]).await.succeeded();
    let mut found = documents(&index.cluster, &index.name).await;
    let metres =
        ["loc_xm", "loc_ym"].map(|key| found[0].as_object_mut().unwrap().remove(key).unwrap());
    assert_eq!(
        metres.map(|value| format!("{:.3}", value.as_f64().unwrap())),
        ["-8575663.952", "4707028.551"]
    );
    let expected = [
        json!({"id": "a", "n": 7, "x": 0.1, "day": "2001-02-03 04:05:06", "loc": "38.897700,-77.036500", "loc_100": "164713:65958",
            "at": "2001-02-03T04:05:06.000Z", "at_yy": 2001, "at_mm": 2, "at_dd": 3, "at_hh": 4, "at_dow": 6,
            "both": "2001-02-04 23:59:00", "both_yy": 2001, "both_mm": 2, "both_dd": 4, "both_hh": 23, "both_dow": 7}),
        json!({"id": "b", "n": -99, "day": "1999-01-01 00:00:00"}),
    ];
    assert_eq!(found, expected);
    index
        .session()
        .await
        .check(
            r#"
        SELECT n, x, at, day, "loc.lat" FROM $t --> TYPES int4|float8|timestamptz|timestamptz|float8
        SELECT id FROM $t WHERE day > '2001-02-03' --> a"#,
        )
        .await;
}

#[tokio::test]
async fn projected_coordinates_become_degrees() {
    let index = Cluster::new(Kind::Os3).reserve("grid");
    // On the equator, a UTM zone's false easting lies on its central meridian.
    let launch = loader(
        &index,
        "field.sep=\\t\ninput.epsg=EPSG:32618\nfields=grid,loc,0,1,1000",
    )
    .file("in/a", "500000\t0\n");
    launch.run("import", &["load.properties"]).await.succeeded();
    index
        .session()
        .await
        .check(r#"SELECT round("loc.lon"::numeric, 5), loc_g FROM $t --> -75.00000|-8349:0"#)
        .await;
}

#[tokio::test]
async fn dropped_rows_are_counted_with_their_reasons() {
    let rows = "1,0,0\nx,0,0\n3,11,0\n4\ny,0,0\n";
    for (strict, kept, reasons) in [
        (
            true,
            1,
            &[
                "2 dropped, since n is not a 32-bit integer",
                "line 2",
                "bounding box",
                "too few cells",
                "4 rows were dropped",
            ][..],
        ),
        (false, 4, &["too few cells", "1 row was dropped"]),
    ] {
        let index = Cluster::new(Kind::Es8).reserve("dropped");
        let launch = loader(
            &index,
            &format!("field.sep=,\nxmax=10\nerror.exception={strict}\nfields=int,n,0;geo,loc,1,2"),
        );
        launch
            .file("in/a.csv", rows)
            .run("import", &["load.properties"])
            .await
            .failed_with(reasons);
        assert_eq!(index.count().await, kept);
    }
}

#[tokio::test]
async fn a_mistake_names_file_line_and_key() {
    let index = Cluster::new(Kind::Es8).reserve("mistake");
    for (lines, parts) in [
        (
            "fields=int,n,zero",
            &["load.properties, line 4, key fields", "zero"][..],
        ),
        (
            "fields=int,n,0\nheader.cont=1",
            &["line 5, key header.cont", "header.count"],
        ),
        (
            "fields=int,n,0\ninput.epsg=EPSG:1",
            &["line 5, key input.epsg"],
        ),
        (
            "fields=int,n,0\nxmin=${WEST}",
            &["line 5, key xmin", "${WEST} is not set"],
        ),
    ] {
        let launch = loader(&index, lines).file("in/a.csv", "1\n");
        launch
            .run("import", &["load.properties"])
            .await
            .failed_with(parts);
    }
    assert!(!index.exists().await);
}

#[tokio::test]
async fn inferred_files_load_their_csv() {
    let index = Cluster::new(Kind::Es8).reserve("inferred");
    let csv = "Id;Zip Code;Due;Price;Y;X\n1;02134;31.01.2024;1,5;38,8977;-77,0365\n2;10001;01.02.2024;;38,8899;-77,0091\n";
    let launch = Launch::empty().file(&format!("{index}.csv"), csv);
    launch
        .run("infer", &[&format!("{index}.csv")])
        .await
        .succeeded();
    launch
        .run("infer", &[&format!("{index}.csv")])
        .await
        .failed_with(&["--force"]);
    let mapping = std::fs::read(launch.folder().join(format!("{index}.json"))).unwrap();
    let mapping: Value = serde_json::from_slice(&mapping).unwrap();
    let types = ["id", "zip_code", "due", "price", "loc"]
        .map(|name| mapping["mappings"]["properties"][name]["type"].clone());
    assert_eq!(types, ["integer", "keyword", "date", "double", "geo_point"]);
    launch
        .run(
            "import",
            &[&format!("{index}.properties"), "--url", &index.cluster.url],
        )
        .await
        .succeeded();
    index.session().await.check("SELECT zip_code, due::date, price, loc_100 FROM $t WHERE id = 1 --> 02134|2024-01-31|1.5|31380:-49512").await;
}
