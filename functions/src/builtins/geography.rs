//! PostGIS's functions on points and polygons, in metres on a sphere, and the hexagonal grid.

use elastigres_types::geo::{Geometry, HexGrid, Position, WGS84, metres_between};
use elastigres_types::{Error, Result, Value, bail, err, geo};

use super::Registry;
use crate::Args;
use crate::declaration::{ClusterQuery, Declaration, FunctionRole};

pub(super) fn register(registry: &mut Registry) {
    constructors(registry);
    registry.add("st_x(geometry) -> float8", |args| {
        Ok(point(args, 0, "ST_X")?[0])
    });
    registry.add("st_y(geometry) -> float8", |args| {
        Ok(point(args, 0, "ST_Y")?[1])
    });
    registry
        .add("st_distance(geometry, geometry) -> float8", |args| {
            distance(args, "ST_Distance")
        })
        .declare(&[Declaration::ClusterQuery(ClusterQuery::EarthDistance)]);
    registry.alias("<->", "st_distance");
    registry
        .add(
            "st_dwithin(geometry, geometry, float8) -> bool",
            |args| match args.float(2) {
                metres @ 0.0.. => Ok(distance(args, "ST_DWithin")? <= metres),
                metres => bail!(
                    InvalidParameterValue,
                    "argument distance of ST_DWithin must be 0 or more, not {metres}"
                ),
            },
        )
        .declare(&[Declaration::ClusterQuery(ClusterQuery::WithinDistance)]);
    registry
        .add("st_within(geometry, geometry) -> bool", |args| {
            Ok(geometry(args, 1)?.contains(point(args, 0, "ST_Within")?))
        })
        .declare(&[Declaration::ClusterQuery(ClusterQuery::PointInArea)]);
    registry
        .add("st_contains(geometry, geometry) -> bool", |args| {
            Ok(geometry(args, 0)?.contains(point(args, 1, "ST_Contains")?))
        })
        .declare(&[Declaration::ClusterQuery(ClusterQuery::AreaHoldsPoint)]);
    let decimals = |args: &Args| args.int(1).clamp(0, 20) as usize;
    registry.add(
        "st_astext(geometry, maxdecimaldigits int4 = 15) -> text",
        move |args| Ok(geometry(args, 0)?.to_well_known_text(decimals(args))),
    );
    registry.add(
        "st_asgeojson(geometry, maxdecimaldigits int4 = 9) -> text",
        move |args| Ok(geometry(args, 0)?.to_geojson(decimals(args))),
    );
    hexagons(registry);
}

fn constructors(registry: &mut Registry) {
    registry
        .add(
            "st_point(lon float8, lat float8, srid int4 = 4326) -> geometry",
            |args| {
                check_srid(args.int(2))?;
                position(
                    args,
                    0,
                    ["argument lon of ST_Point", "argument lat of ST_Point"],
                )
                .map(Geometry::Point)
            },
        )
        .declare(&[Declaration::Role(FunctionRole::Point)]);
    registry.alias("st_makepoint", "st_point");
    registry.add(
        "st_makeenvelope(xmin float8, ymin float8, xmax float8, ymax float8, \
         srid int4 = 4326) -> geometry",
        |args| {
            check_srid(args.int(4))?;
            let [west, south] = position(
                args,
                0,
                [
                    "argument xmin of ST_MakeEnvelope",
                    "argument ymin of ST_MakeEnvelope",
                ],
            )?;
            let [east, north] = position(
                args,
                2,
                [
                    "argument xmax of ST_MakeEnvelope",
                    "argument ymax of ST_MakeEnvelope",
                ],
            )?;
            let ring = vec![
                [west, south],
                [west, north],
                [east, north],
                [east, south],
                [west, south],
            ];
            Ok(Geometry::Polygon(vec![ring]))
        },
    );
    registry.add(
        "st_geomfromtext(text, srid int4 = 4326) -> geometry",
        |args| check_srid(args.int(1)).and_then(|()| Geometry::parse(args.text(0))),
    );
    registry.alias("st_geogfromtext", "st_geomfromtext");
    for ty in ["text", "jsonb"] {
        registry.add(&format!("st_geomfromgeojson({ty}) -> geometry"), |args| {
            Geometry::parse(args.text(0))
        });
    }
    registry.add("st_setsrid(geometry, srid int4) -> geometry", |args| {
        check_srid(args.int(1)).map(|()| args[0].clone())
    });
}

fn hexagons(registry: &mut Registry) {
    const GRID: &str = "size float8, x0 float8 = 0, y0 float8 = 0";
    registry.add(
        &format!("hex_cell(lon float8, lat float8, {GRID}) -> text"),
        |args| {
            let [lon, lat] = position(
                args,
                0,
                ["argument lon of hex_cell", "argument lat of hex_cell"],
            )?;
            let (grid, metres) = (grid(args, 2, "hex_cell")?, geo::web_mercator(lon, lat));
            // Web mercator lacks the poles.
            Ok(metres.1.is_finite().then(|| grid.key(metres)))
        },
    );
    registry.add(
        &format!("hex_polygon(cell text, {GRID}) -> geometry"),
        |args| {
            let vertices = grid(args, 1, "hex_polygon")?
                .vertices(args.text(0))
                .ok_or_else(|| {
                    err!(
                        InvalidParameterValue,
                        "argument cell of hex_polygon is \"{}\"",
                        args.text(0)
                    )
                    .with_hint("A cell is row:column, as hex_cell gives it.")
                })?;
            let ring = vertices
                .into_iter()
                .chain([vertices[0]])
                .map(geo::from_web_mercator);
            Ok(Value::from(Geometry::Polygon(vec![ring.collect()])))
        },
    );
}

fn grid(args: &Args, first: usize, function: &str) -> Result<HexGrid> {
    const WIDEST: f64 = 1e9;
    let (size, origin) = (
        args.float(first),
        (args.float(first + 1), args.float(first + 2)),
    );
    if !(size > 0.0 && size < WIDEST) {
        bail!(
            InvalidParameterValue,
            "argument size of {function} must be a positive number of metres, not {size}"
        );
    }
    if !(origin.0.abs() < WIDEST && origin.1.abs() < WIDEST) {
        bail!(
            InvalidParameterValue,
            "arguments x0 and y0 of {function} must be metres of web mercator"
        );
    }
    Ok(HexGrid { size, origin })
}

fn position(args: &Args, first: usize, names: [&str; 2]) -> Result<Position> {
    geo::checked([args.float(first), args.float(first + 1)], names)
}

fn geometry(args: &Args, at: usize) -> Result<Geometry> {
    Geometry::of(&args[at]).ok_or_else(|| err!(InternalError, "a geometry is not held as one"))
}

fn point(args: &Args, at: usize, function: &str) -> Result<Position> {
    match geometry(args, at)? {
        Geometry::Point(position) => Ok(position),
        _ => Err(
            Error::unsupported(format!("a polygon as argument {} of {function}", at + 1))
                .with_hint("Give a point there."),
        ),
    }
}

fn distance(args: &Args, function: &str) -> Result<f64> {
    Ok(metres_between(
        point(args, 0, function)?,
        point(args, 1, function)?,
    ))
}

fn check_srid(srid: i64) -> Result<()> {
    if srid != i64::from(WGS84) {
        return Err(Error::unsupported(format!("argument srid {srid}"))
            .with_hint("Give longitude and latitude, which is SRID 4326."));
    }
    Ok(())
}
