//! The spellings of a `geo_point`.

use serde_json::Value;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Point {
    pub lat: f64,
    pub lon: f64,
}

impl Point {
    /// Reads an object, GeoJSON, `[lon, lat]`, `"lat,lon"`, WKT or a geohash.
    pub fn from_json(value: &Value) -> Option<Self> {
        let number = |value: &Value| {
            value
                .as_f64()
                .or_else(|| value.as_str()?.trim().parse().ok())
        };
        match value {
            Value::Array(pair) if pair.len() <= 3 => Some(Self {
                lon: pair.first()?.as_f64()?,
                lat: pair.get(1)?.as_f64()?,
            }),
            Value::Object(members) => match members.get("coordinates").or(members.get("geohash")) {
                Some(inner) => Self::from_json(inner),
                None => Some(Self {
                    lat: number(&value["lat"])?,
                    lon: number(&value["lon"])?,
                }),
            },
            Value::String(text) => Self::from_text(text.trim()),
            _ => None,
        }
    }

    /// Whether `value` is a list of points, and not one point spelled as an array.
    pub fn is_list(value: &Value) -> bool {
        value
            .as_array()
            .is_some_and(|items| !items.first().is_some_and(Value::is_number))
    }

    fn from_text(text: &str) -> Option<Self> {
        if let Some((tag, rest)) = text.split_once('(') {
            let mut numbers = rest
                .strip_suffix(')')?
                .split_whitespace()
                .map(|part| part.parse().ok());
            let point = Self {
                lon: numbers.next()??,
                lat: numbers.next()??,
            };
            return tag.trim().eq_ignore_ascii_case("point").then_some(point);
        }
        if text.contains(',') {
            let mut numbers = text.split(',').map(|part| part.trim().parse().ok());
            return Some(Self {
                lat: numbers.next()??,
                lon: numbers.next()??,
            });
        }
        Self::from_geohash(text)
    }

    /// The index takes the cell's south-west corner.
    fn from_geohash(hash: &str) -> Option<Self> {
        const DIGITS: &str = "0123456789bcdefghjkmnpqrstuvwxyz";
        let (mut corner, mut size) = ([-180.0, -90.0], [360.0, 180.0]);
        let mut axis = 0;
        for digit in hash.chars().take(12) {
            let bits = DIGITS.find(digit)?;
            for bit in (0..5).rev() {
                size[axis] /= 2.0;
                if bits >> bit & 1 == 1 {
                    corner[axis] += size[axis];
                }
                axis = 1 - axis;
            }
        }
        (!hash.is_empty()).then_some(Self {
            lon: corner[0],
            lat: corner[1],
        })
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn every_spelling_gives_the_same_point() {
        let spellings = [
            json!({"lat": 45, "lon": "-90"}),
            json!({"type": "Point", "coordinates": [-90, 45]}),
            json!([-90, 45]),
            json!("45, -90"),
            json!("POINT (-90 45)"),
            json!("f00"),
        ];
        for spelling in spellings {
            assert_eq!(
                Point::from_json(&spelling),
                Some(Point {
                    lat: 45.0,
                    lon: -90.0
                }),
                "{spelling}"
            );
        }
    }
}
