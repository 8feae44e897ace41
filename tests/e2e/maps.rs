//! `--format geojson`, and `elastigres map` in a real browser.

use elastigres_tests::{ClosedPort, Cluster, Kind, Launch, repository};
use serde_json::{Value, json};
use tokio::process::Command;

#[tokio::test]
async fn geojson_has_every_row_of_an_index() {
    const ROWS: usize = 12_000;
    let fields = json!({"n": {"type": "long"}, "loc": {"type": "geo_point"}});
    let index = Cluster::new(Kind::Es8).index("features", fields).await;
    let place = |n| json!({"n": n, "loc": (n > 0).then(|| format!("38.5,{}", n as f64 / 100.0))});
    index.insert((0..ROWS).map(place)).await;
    let launch = Launch::cluster(&index.cluster);
    for columns in ["*", "n, loc", "n, ST_Point(loc.lon, loc.lat)"] {
        let sql = format!("SELECT {columns} FROM {index} ORDER BY n");
        let output = launch
            .run("sql", &["-c", &sql, "--format", "geojson"])
            .await;
        let collection: Value = serde_json::from_str(output.succeeded()).unwrap();
        let features = collection["features"].as_array().unwrap();
        assert_eq!(
            (&collection["type"], features.len()),
            (&json!("FeatureCollection"), ROWS)
        );
        assert_eq!(
            features[0],
            json!({"type": "Feature", "geometry": null, "properties": {"n": 0}}),
            "{sql}"
        );
        assert_eq!(
            features[150]["geometry"],
            json!({"type": "Point", "coordinates": [1.5, 38.5]}),
            "{sql}"
        );
    }
}

#[tokio::test]
async fn what_cannot_be_drawn_is_named() {
    let closed = ClosedPort::reserve();
    let launch = Launch::url(&closed.url);
    launch
        .run("sql", &["-c", "SELECT 1 AS n", "--format", "geojson"])
        .await
        .failed_with(&["no geometry", "(n)", "ST_Point"]);
    let point = "SELECT ST_Point(1, 2), 3 AS n";
    for (args, parts) in [
        (&["-c", "SELECT 1 AS n"][..], &["no geometry"][..]),
        (&["-c", point, "--color", "m"], &["--color", "\"m\""]),
        (
            &["-c", point, "--tiles", "javascript:alert(1)"],
            &["--tiles"],
        ),
    ] {
        launch
            .run("map", &[args, &["-o", "map.html"]].concat())
            .await
            .failed_with(parts);
    }
    assert!(!launch.folder().join("map.html").exists());
}

#[tokio::test]
async fn pages_work_in_a_browser() {
    let closed = ClosedPort::reserve();
    let launch = Launch::url(&closed.url);
    let markup = "</script><img src=x onerror=\"document.title=1\">";
    let texts = format!(
        "SELECT ST_Point(n, 0), '{markup}' AS \"<b>\", 9007199254740993 + n AS big FROM generate_series(-1, 1) n"
    );
    let hexagons = "SELECT hex_polygon(cell, 20000), count(*) AS points
        FROM (SELECT hex_cell(sin(n) * n / 5000, cos(n) * n / 5000, 20000) AS cell FROM generate_series(1, 5000) n) s GROUP BY cell";
    let many = "SELECT ST_Point(sin(n) * n / 5000, cos(n) * n / 5000), n FROM generate_series(1, 100000) n";
    for args in [
        &[
            "-o",
            "texts.html",
            "-c",
            &texts,
            "--title",
            markup,
            "--color",
            "<b>",
        ][..],
        &["-o", "hexagons.html", "-c", hexagons],
        &["-o", "many.html", "-c", many],
    ] {
        launch.run("map", args).await.succeeded();
    }
    let mut browser = Command::new(repository().join("tests/clients/run"));
    let output = browser
        .arg("maps")
        .env("MAPS", launch.folder())
        .output()
        .await
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&[output.stdout, output.stderr].concat())
    );
}
