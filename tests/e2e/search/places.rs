//! PostGIS's spelling on geo_point columns.

use elastigres_tests::{Cluster, Index, Kind, on_every_cluster};
use serde_json::json;

use super::{either_way, ids};

/// Points around Washington, in two spellings, and one row without any.
async fn scattered(cluster: &Cluster) -> Index {
    let index = cluster
        .index(
            "places",
            json!({"id": {"type": "long"}, "loc": {"type": "geo_point"}}),
        )
        .await;
    let mut random = fastrand::Rng::with_seed(9);
    let place = |id| {
        let (lon, lat) = (-77.5 + random.f64(), 38.4 + random.f64());
        json!({"id": id, "loc": if id % 2 == 0 { json!([lon, lat]) } else { json!({"lon": lon, "lat": lat}) }})
    };
    index
        .insert((1..=400).map(place).chain([json!({"id": 401})]))
        .await;
    index
}

#[tokio::test]
async fn areas_and_distances_give_the_ids_of_the_same_request() {
    on_every_cluster(async |cluster| {
        let index = scattered(&cluster).await;
        let session = index.session().await;
        let circle = json!({"geo_distance": {"distance": "20000m", "loc": [-77, 38.9]}});
        for (condition, query) in [
            (
                "ST_DWithin(loc, ST_Point(-77, 38.9), 20000)",
                circle.clone(),
            ),
            (
                "ST_Distance(ST_Point(-77, 38.9), loc) < 20000",
                circle.clone(),
            ),
            (
                "NOT ST_DWithin(loc, ST_Point(-77, 38.9), 20000)",
                json!({"bool": {"filter": {"exists": {"field": "loc"}}, "must_not": circle}}),
            ),
            (
                "ST_Within(loc, ST_MakeEnvelope(-77.2, 38.6, -76.9, 39))",
                json!({"geo_bounding_box": {
                    "loc": {"bottom_left": [-77.2, 38.6], "top_right": [-76.9, 39]},
                }}),
            ),
            (
                "ST_Within(loc, ST_GeomFromText(\
                 'POLYGON((-77.4 38.5, -76.6 38.6, -77 38.8, -77.1 39.3, -77.4 38.5))'))",
                json!({"geo_polygon": {"loc": {
                    "points": [[-77.4, 38.5], [-76.6, 38.6], [-77, 38.8], [-77.1, 39.3]],
                }}}),
            ),
        ] {
            let wanted = ids(&index, json!({"query": query, "sort": ["id"]})).await;
            let sql = format!("SELECT id FROM $t WHERE {condition} ORDER BY id");
            assert!(wanted.len() > 20);
            assert_eq!(
                either_way(&session, &sql).await,
                wanted,
                "{}: {sql}",
                cluster.kind
            );
            session
                .check(&format!(
                    "
                SELECT count(*) FROM $t WHERE {condition} --> {}
                EXPLAIN ANALYZE SELECT count(*) FROM $t WHERE {condition} --> HAS requests=1 hits=0",
                    wanted.len()
                ))
                .await;
        }
        let nearest = ids(
            &index,
            json!({"size": 7, "sort": [{"_geo_distance": {"loc": [-77, 38.9]}}]}),
        )
        .await;
        let sql = "SELECT id FROM $t ORDER BY ST_Distance(loc, ST_Point(-77, 38.9)) LIMIT 7";
        assert_eq!(either_way(&session, sql).await, nearest, "{}", cluster.kind);
        session
            .check(&format!(
                "EXPLAIN ANALYZE {sql} --> HAS _geo_distance ~ requests=1 ~ !Local"
            ))
            .await;
    })
    .await;
}

#[tokio::test]
async fn points_nearer_to_an_edge_than_the_index_rounds_are_judged_exactly() {
    on_every_cluster(async |cluster| {
        let index = cluster
            .index(
                "edges",
                json!({"id": {"type": "long"}, "loc": {"type": "geo_point"}}),
            )
            .await;
        // A millimetre apart, across latitude 1.
        index
            .insert(
                (0..41).map(|id| json!({"id": id, "loc": [0.5, 1.0 + f64::from(20 - id) * 1e-8]})),
            )
            .await;
        let session = index.session().await;
        for (sql, wanted) in [
            (
                "SELECT count(*) FROM $t WHERE ST_Within(loc, ST_MakeEnvelope(0, 0, 1, 1))",
                "20",
            ),
            (
                "SELECT count(*) FROM $t WHERE ST_DWithin(loc, ST_Point(0.5, 0), \
                 ST_Distance(ST_Point(0.5, 0), ST_Point(0.5, 1)))",
                "21",
            ),
            (
                "SELECT id FROM $t ORDER BY ST_Distance(loc, ST_Point(0.5, 0)) LIMIT 1",
                "40",
            ),
        ] {
            assert_eq!(
                either_way(&session, sql).await,
                [wanted],
                "{}: {sql}",
                cluster.kind
            );
        }
    })
    .await;
}

#[tokio::test]
async fn geometry_is_written_read_and_checked() {
    let index = Cluster::new(Kind::Es8).reserve("geometry");
    index
        .session()
        .await
        .check(
            r#"
        CREATE TABLE $t AS SELECT 1 AS id, ST_Point(-77.0365, 38.8977) AS loc --> OK 1
        SELECT ST_X(loc), ST_Y(loc), ST_AsText(loc) FROM $t --> -77.0365|38.8977|POINT(-77.0365 38.8977)
        SELECT ST_AsGeoJSON(loc) FROM $t --> {"type":"Point","coordinates":[-77.0365,38.8977]}
        # A degree of a great circle on the mean sphere.
        SELECT round(ST_Distance(ST_Point(179.5, 0), ST_Point(-179.5, 0))) --> 111195
        SELECT ST_AsText(ST_MakeEnvelope(0, 0, 1, 2)) --> POLYGON((0 0,0 2,1 2,1 0,0 0))
        SELECT ST_Within(loc, hex_polygon(hex_cell(ST_X(loc), ST_Y(loc), 100), 100)) FROM $t --> t
        SELECT ST_Within(loc, hex_polygon(hex_cell(ST_X(loc), ST_Y(loc), 50, 7, -9), 50, 7, -9)) FROM $t --> t
        SELECT ST_Point(0, 95) --> ERROR 22 ~ argument lat of ST_Point ~ 95
        SELECT hex_cell(0, 95, 100) --> ERROR 22 ~ argument lat of hex_cell
        SELECT hex_cell(0, 0, 0) --> ERROR 22023 ~ argument size
        SELECT hex_polygon('x', 100) --> ERROR 22023 ~ argument cell
        SELECT ST_MakeEnvelope(0, 0, 181, 1) --> ERROR 22 ~ argument xmax
        SELECT id FROM $t WHERE ST_DWithin(loc, ST_Point(0, 0), -1) --> ERROR 22023 ~ argument distance
        SELECT ST_Point(1, 2, 3857) --> ERROR 0A000 ~ argument srid
        SELECT ST_GeomFromText('POLYGON((0 0, 1 1') --> ERROR 22"#,
        )
        .await;
    assert_eq!(
        index.mapping().await["properties"]["loc"]["type"],
        "geo_point"
    );
}

#[tokio::test]
async fn a_null_stands_for_a_whole_point_or_struct() {
    let index = Cluster::new(Kind::Es8).reserve("wholes");
    index
        .session()
        .await
        .check(
            r#"
        CREATE TABLE $t (id int, loc geo_point, s struct<a: int, b: int>, x int, y int) --> OK
        INSERT INTO $t VALUES (1, NULL, NULL, NULL, 10) --> OK 1
        INSERT INTO $t VALUES (2, ST_Point(1, 2), NULL, 20), (3, NULL, NULL, 30) --> OK 2
        INSERT INTO $t SELECT 4, 'POINT(3 4)', NULL, 40 --> OK 1
        INSERT INTO $t VALUES (5, NULL, NULL, NULL, 5, 50, 51) --> OK 1
        INSERT INTO $t VALUES (6, 8, 7) --> OK 1
        INSERT INTO $t (id, loc) VALUES (7, 'POINT(5 6)') --> OK 1
        SELECT ST_X(loc), "s.b", x, y FROM $t ORDER BY id --> NULL|NULL|NULL|10; 1|NULL|20|NULL; NULL|NULL|30|NULL; 3|NULL|40|NULL; NULL|5|50|51; 7|NULL|NULL|NULL; 5|NULL|NULL|NULL
        SELECT id FROM $t WHERE es_query('{"prefx": {"id": 1}}') --> ERROR 22023 ~ unknown query [prefx]"#,
        )
        .await;
}
