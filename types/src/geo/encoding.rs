//! A geometry as extended well-known binary. Columns hold that in hex, which is also how PostGIS
//! prints it.

use bytes::{Buf, BufMut};

use super::{Geometry, Polygon, Position};
use crate::Value;

/// The spatial reference id (SRID) of longitude and latitude in degrees.
pub const WGS84: u32 = 4326;
const HAS_SRID: u32 = 0x2000_0000;
const LITTLE_ENDIAN: u8 = 1;
const POINT: u32 = 1;
const POLYGON: u32 = 3;
const MULTI_POLYGON: u32 = 6;

impl Geometry {
    /// The geometry in a `geometry` or `geography` value; `None` for NULL.
    pub fn of(value: &Value) -> Option<Self> {
        Self::from_binary(&hex::decode(value.as_str()?).ok()?)
    }

    pub(crate) fn from_binary(mut bytes: &[u8]) -> Option<Self> {
        let geometry = match read_kind(&mut bytes)? {
            POINT => Self::Point(read_position(&mut bytes)?),
            POLYGON => Self::Polygon(read_polygon(&mut bytes)?),
            MULTI_POLYGON => Self::MultiPolygon(read_list(&mut bytes, |bytes| {
                (read_kind(bytes)? == POLYGON).then(|| read_polygon(bytes))?
            })?),
            _ => return None,
        };
        bytes.is_empty().then_some(geometry)
    }
}

impl From<Geometry> for Value {
    fn from(geometry: Geometry) -> Self {
        let mut out = vec![LITTLE_ENDIAN];
        let mut header = |kind: u32| [kind | HAS_SRID, WGS84].map(|word| out.put_u32_le(word));
        match &geometry {
            Geometry::Point(position) => {
                header(POINT);
                write_position(*position, &mut out);
            }
            Geometry::Polygon(polygon) => {
                header(POLYGON);
                write_polygon(polygon, &mut out);
            }
            Geometry::MultiPolygon(polygons) => {
                header(MULTI_POLYGON);
                out.put_u32_le(polygons.len() as u32);
                for polygon in polygons {
                    out.put_u8(LITTLE_ENDIAN);
                    out.put_u32_le(POLYGON);
                    write_polygon(polygon, &mut out);
                }
            }
        }
        Self::Text(hex::encode_upper(out))
    }
}

/// Adding zero turns -0 into 0, so that equal points are held alike.
fn write_position(position: Position, out: &mut Vec<u8>) {
    position
        .into_iter()
        .for_each(|degrees| out.put_f64_le(degrees + 0.0));
}

fn write_polygon(rings: &Polygon, out: &mut Vec<u8>) {
    out.put_u32_le(rings.len() as u32);
    for ring in rings {
        out.put_u32_le(ring.len() as u32);
        ring.iter()
            .for_each(|position| write_position(*position, out));
    }
}

fn read_kind(bytes: &mut &[u8]) -> Option<u32> {
    (bytes.try_get_u8().ok()? == LITTLE_ENDIAN).then_some(())?;
    let kind = bytes.try_get_u32_le().ok()?;
    (kind & HAS_SRID == 0 || bytes.try_get_u32_le().ok()? == WGS84).then_some(kind & !HAS_SRID)
}

fn read_position(bytes: &mut &[u8]) -> Option<Position> {
    Some([bytes.try_get_f64_le().ok()?, bytes.try_get_f64_le().ok()?])
}

fn read_polygon(bytes: &mut &[u8]) -> Option<Polygon> {
    read_list(bytes, |bytes| read_list(bytes, read_position))
}

fn read_list<T>(bytes: &mut &[u8], item: impl Fn(&mut &[u8]) -> Option<T>) -> Option<Vec<T>> {
    (0..bytes.try_get_u32_le().ok()?)
        .map(|_| item(bytes))
        .collect()
}
