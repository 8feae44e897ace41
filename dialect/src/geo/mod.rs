//! Web mercator, and the hexagonal grid over it.

mod hex;

pub use hex::HexGrid;

/// Of the sphere that web mercator projects, in metres.
const MERCATOR_RADIUS: f64 = 6_378_137.0;

/// Metres east and north. The poles are infinitely far.
pub fn web_mercator(lon: f64, lat: f64) -> (f64, f64) {
    let sine = lat.to_radians().sin();
    (
        MERCATOR_RADIUS * lon.to_radians(),
        MERCATOR_RADIUS / 2.0 * ((1.0 + sine) / (1.0 - sine)).ln(),
    )
}
