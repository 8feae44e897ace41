//! Points and polygons in longitude and latitude. Edges are straight in those coordinates.

use robust::{Coord, orient2d};

use crate::{Result, err};

/// The earth's mean radius, which clusters and PostGIS's sphere share.
const EARTH_RADIUS: f64 = 6_371_008.771_4;

/// Longitude and latitude, in degrees.
pub type Position = [f64; 2];

/// The outer ring and then the holes. Each ring ends where it starts.
pub type Polygon = Vec<Vec<Position>>;

#[derive(Debug, Clone, PartialEq)]
pub enum Geometry {
    Point(Position),
    Polygon(Polygon),
    MultiPolygon(Vec<Polygon>),
}

/// The distance along a great circle.
pub fn metres_between([lon, lat]: Position, [other_lon, other_lat]: Position) -> f64 {
    let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
    let across = lat.to_radians().cos() * other_lat.to_radians().cos() * haversine(other_lon - lon);
    2.0 * EARTH_RADIUS * (haversine(other_lat - lat) + across).sqrt().min(1.0).asin()
}

/// The position, or an error if it is out of range. `names` are what the message calls the
/// longitude and the latitude.
pub fn checked(position: Position, names: [&str; 2]) -> Result<Position> {
    for ((value, limit), name) in position.into_iter().zip([180.0, 90.0]).zip(names) {
        if !(-limit..=limit).contains(&value) {
            return Err(err!(
                InvalidParameterValue,
                "{name} must be between -{limit} and {limit}, not {value}"
            )
            .with_hint("Give the longitude first, and then the latitude, in degrees."));
        }
    }
    Ok(position)
}

impl Geometry {
    /// The polygons that make up the geometry. A point has none.
    pub fn polygons(&self) -> &[Polygon] {
        match self {
            Self::Point(_) => &[],
            Self::Polygon(polygon) => std::slice::from_ref(polygon),
            Self::MultiPolygon(polygons) => polygons,
        }
    }

    /// As in PostGIS, a point on a boundary is not inside.
    pub fn contains(&self, point: Position) -> bool {
        *self == Self::Point(point) || self.polygons().iter().any(|rings| is_inside(rings, point))
    }
}

fn is_inside(rings: &Polygon, point: Position) -> bool {
    let coordinate = |[x, y]: Position| Coord { x, y };
    let mut is_inside = false;
    for edge in rings.iter().flat_map(|ring| ring.windows(2)) {
        let (from, to) = (edge[0], edge[1]);
        let spans = |axis: usize| {
            (from[axis].min(to[axis])..=from[axis].max(to[axis])).contains(&point[axis])
        };
        if !spans(1) {
            continue;
        }
        let side = orient2d(coordinate(from), coordinate(to), coordinate(point));
        if side == 0.0 && spans(0) {
            return false;
        }
        // Whether a ray to the east crosses the edge.
        is_inside ^=
            (from[1] > point[1]) != (to[1] > point[1]) && (side > 0.0) == (to[1] > from[1]);
    }
    is_inside
}
