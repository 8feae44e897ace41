//! Places on the earth: geometries, distances, web mercator, and the hexagonal grid over it.

mod encoding;
mod geometry;
mod hex;
mod spelling;

pub use encoding::WGS84;
pub use geometry::{Geometry, Polygon, Position, checked, metres_between};
pub use hex::HexGrid;

/// The radius of the sphere that web mercator projects, in metres.
const MERCATOR_RADIUS: f64 = 6_378_137.0;

/// Projects a position to metres east and north. The poles are infinitely far.
pub fn web_mercator(lon: f64, lat: f64) -> (f64, f64) {
    let sine = lat.to_radians().sin();
    (
        MERCATOR_RADIUS * lon.to_radians(),
        MERCATOR_RADIUS / 2.0 * ((1.0 + sine) / (1.0 - sine)).ln(),
    )
}

/// The inverse of [`web_mercator`].
pub fn from_web_mercator((x, y): (f64, f64)) -> Position {
    [x / MERCATOR_RADIUS, (y / MERCATOR_RADIUS).sinh().atan()].map(f64::to_degrees)
}
