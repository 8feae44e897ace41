//! Reads and writes geometries as well-known text and as GeoJSON.

use serde::Deserialize;

use super::geometry::checked;
use super::{Geometry, Polygon, Position};
use crate::{Error, Result, Type, err};

/// A position that may have a height, which is dropped.
type Numbers = Vec<f64>;

#[derive(Deserialize)]
#[serde(tag = "type", content = "coordinates")]
enum GeoJson {
    #[serde(alias = "point")]
    Point(Numbers),
    #[serde(alias = "polygon")]
    Polygon(Vec<Vec<Numbers>>),
    #[serde(alias = "multipolygon")]
    MultiPolygon(Vec<Vec<Vec<Numbers>>>),
}

/// The JSON object that a `geo_point` column holds.
#[derive(Deserialize)]
struct LatLon {
    lat: f64,
    lon: f64,
}

impl Geometry {
    /// Reads well-known text, its binary form in hex, GeoJSON, or an object with `lat` and `lon`.
    pub fn parse(text: &str) -> Result<Self> {
        let text = text.trim().trim_matches('"');
        let geometry = match text.as_bytes().first() {
            Some(b'{') => from_json(text),
            Some(b'0') => hex::decode(text)
                .ok()
                .and_then(|bytes| Self::from_binary(&bytes)),
            _ => from_well_known_text(&text.to_ascii_lowercase()),
        };
        let hint =
            "Write a point, polygon or multipolygon in SRID 4326, as in 'POINT(-77.04 38.9)'.";
        geometry
            .ok_or_else(|| Error::bad_input(Type::Geometry, text).with_hint(hint))?
            .validated()
    }

    pub fn to_well_known_text(&self, decimals: usize) -> String {
        let position =
            |position: &Position| position.map(|degrees| rounded(degrees, decimals)).join(" ");
        let coordinates = self.coordinates(position, ['(', ')']);
        match self {
            Self::Point(_) => format!("POINT({coordinates})"),
            _ => self.kind().to_ascii_uppercase() + &coordinates,
        }
    }

    pub fn to_geojson(&self, decimals: usize) -> String {
        let position = |&[lon, lat]: &Position| {
            format!("[{},{}]", rounded(lon, decimals), rounded(lat, decimals))
        };
        format!(
            r#"{{"type":"{}","coordinates":{}}}"#,
            self.kind(),
            self.coordinates(position, ['[', ']'])
        )
    }

    fn kind(&self) -> &'static str {
        match self {
            Self::Point(_) => "Point",
            Self::Polygon(_) => "Polygon",
            Self::MultiPolygon(_) => "MultiPolygon",
        }
    }

    fn coordinates(
        &self,
        position: impl Fn(&Position) -> String,
        [open, close]: [char; 2],
    ) -> String {
        let list = |items: Vec<String>| format!("{open}{}{close}", items.join(","));
        let ring = |ring: &Vec<Position>| list(ring.iter().map(&position).collect());
        let polygon = |rings: &Polygon| list(rings.iter().map(ring).collect());
        match self {
            Self::Point(point) => position(point),
            Self::Polygon(rings) => polygon(rings),
            Self::MultiPolygon(polygons) => list(polygons.iter().map(polygon).collect()),
        }
    }

    fn validated(self) -> Result<Self> {
        const NAMES: [&str; 2] = ["a geometry's longitude", "a geometry's latitude"];
        if let Self::Point(point) = self {
            checked(point, NAMES)?;
        }
        for rings in self.polygons() {
            if rings.is_empty()
                || rings
                    .iter()
                    .any(|ring| ring.len() < 4 || ring.first() != ring.last())
            {
                return Err(
                    err!(InvalidParameterValue, "a polygon's ring is not closed")
                        .with_hint("Give at least three corners, and the first again at the end."),
                );
            }
            rings
                .iter()
                .flatten()
                .try_for_each(|corner| checked(*corner, NAMES).map(drop))?;
        }
        Ok(self)
    }
}

fn from_json(text: &str) -> Option<Geometry> {
    if let Ok(LatLon { lat, lon }) = serde_json::from_str(text) {
        return Some(Geometry::Point([lon, lat]));
    }
    let position = |numbers: &Numbers| numbers.first_chunk().copied();
    let polygon = |rings: &Vec<Vec<Numbers>>| {
        rings
            .iter()
            .map(|ring| ring.iter().map(position).collect())
            .collect::<Option<Polygon>>()
    };
    Some(match serde_json::from_str(text).ok()? {
        GeoJson::Point(point) => Geometry::Point(position(&point)?),
        GeoJson::Polygon(rings) => Geometry::Polygon(polygon(&rings)?),
        GeoJson::MultiPolygon(polygons) => {
            Geometry::MultiPolygon(polygons.iter().map(polygon).collect::<Option<_>>()?)
        }
    })
}

fn from_well_known_text(text: &str) -> Option<Geometry> {
    let text = text.trim_start_matches("srid=4326;");
    let (kind, body) = text.split_at(text.find('(')?);
    let position = |text: &str| {
        let numbers: Numbers = text
            .split_whitespace()
            .map(|number| number.parse().ok())
            .collect::<Option<_>>()?;
        Position::try_from(numbers).ok()
    };
    let polygon = |text: &str| list(text, |ring| list(ring, position));
    Some(match kind.trim() {
        "point" => Geometry::Point(position(body.strip_prefix('(')?.strip_suffix(')')?)?),
        "polygon" => Geometry::Polygon(polygon(body)?),
        "multipolygon" => Geometry::MultiPolygon(list(body, polygon)?),
        _ => return None,
    })
}

/// The items between one pair of parentheses.
fn list<T>(text: &str, item: impl Fn(&str) -> Option<T>) -> Option<Vec<T>> {
    let mut depth = 0;
    let is_separator = |next: char| {
        depth += i32::from(next == '(') - i32::from(next == ')');
        next == ',' && depth == 0
    };
    text.trim()
        .strip_prefix('(')?
        .strip_suffix(')')?
        .split(is_separator)
        .map(item)
        .collect()
}

/// The shortest digits that read back the same, unless those have too many decimals.
fn rounded(degrees: f64, decimals: usize) -> String {
    let shortest = degrees.to_string();
    if shortest
        .split_once('.')
        .is_none_or(|(_, fraction)| fraction.len() <= decimals)
    {
        return shortest;
    }
    (format!("{degrees:.decimals$}").parse().unwrap_or(degrees) + 0.0).to_string()
}
