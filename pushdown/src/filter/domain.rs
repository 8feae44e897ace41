//! Numbers the values that a numeric or date field can hold, in order, so that the ends of a
//! range can be found by bisection and are always values that the cluster reads exactly.

use std::ops::RangeInclusive;

use elastigres_catalog::{Facts, FieldKind, Support};
use elastigres_cluster::dsl::{Bound, Query, Range};
use elastigres_types::{Numeric, Value};
use half::f16;
use serde_json::Value as Json;

/// The position of a value in its domain.
pub(super) type Point = i128;

/// The years 1 to 9999, which every cluster reads as ISO text, in Unix milliseconds.
const WRITABLE_MILLIS: RangeInclusive<Point> = -62_135_596_800_000..=253_402_300_799_999;

#[derive(Debug)]
pub(super) struct Domain<'a> {
    facts: &'a Facts,
    pub first: Point,
    pub last: Point,
    /// The field can also hold values beyond both ends.
    pub is_partial: bool,
}

/// One end of a range of points, which is included.
#[derive(Debug, Clone, Copy)]
pub(super) struct End {
    pub point: Point,
    /// Write it as its excluded neighbour, which is the constant that the user wrote.
    pub as_neighbour: bool,
}

impl<'a> Domain<'a> {
    pub(super) fn new(facts: &'a Facts) -> Option<Self> {
        let mirrored = |last: Point| (-last - 1, last);
        let (first, last) = match facts.kind {
            FieldKind::Integer { bits } => mirrored((1 << (bits - 1)) - 1),
            FieldKind::UnsignedLong => (0, u64::MAX.into()),
            FieldKind::HalfFloat => mirrored(f16::MAX.to_bits().into()),
            FieldKind::Float => mirrored(f32::MAX.to_bits().into()),
            FieldKind::Double => mirrored(f64::MAX.to_bits().into()),
            FieldKind::ScaledFloat { .. } => mirrored(1 << 50),
            FieldKind::Date { nanos: true, .. } => (0, (i64::MAX / 1000).into()),
            FieldKind::Date { nanos: false, .. } => mirrored((i64::MAX / 1000 - 1).into()),
            _ => return None,
        };
        Some(Self {
            facts,
            first,
            last,
            is_partial: matches!(facts.kind, FieldKind::ScaledFloat { .. }),
        })
    }

    /// Leaves out the dates on which functions may overflow.
    pub(super) fn for_functions(self) -> Self {
        const YEAR: Point = 366 * 86_400_000;
        match self.facts.kind {
            FieldKind::Date { nanos: false, .. } => Self {
                first: WRITABLE_MILLIS.start() + YEAR,
                last: WRITABLE_MILLIS.end() - YEAR,
                is_partial: true,
                ..self
            },
            _ => self,
        }
    }

    /// How many points make a minute, if they are times.
    pub(super) fn points_per_minute(&self) -> Option<Point> {
        match self.facts.kind {
            FieldKind::Date { nanos, .. } => Some(if nanos { 60_000_000 } else { 60_000 }),
            _ => None,
        }
    }

    /// The value at a point, of the kind's own SQL type.
    pub(super) fn value(&self, point: Point) -> Value {
        match self.facts.kind {
            FieldKind::Integer { bits: ..=16 } => Value::Int2(point as i16),
            FieldKind::Integer { bits: ..=32 } => Value::Int4(point as i32),
            FieldKind::Integer { .. } => Value::Int8(point as i64),
            FieldKind::UnsignedLong => Numeric::from(point).into(),
            FieldKind::Date { nanos, .. } => {
                Value::Timestamptz(if nanos { point } else { point * 1000 } as i64)
            }
            FieldKind::HalfFloat | FieldKind::Float => Value::Float4(self.float(point) as f32),
            _ => Value::Float8(self.float(point)),
        }
    }

    /// Floats order like their bits, mirrored below zero; point -1 is -0.0.
    fn float(&self, point: Point) -> f64 {
        let bits = if point < 0 { -point - 1 } else { point };
        let magnitude = match self.facts.kind {
            FieldKind::ScaledFloat { factor } => return point as f64 / factor,
            FieldKind::HalfFloat => f16::from_bits(bits as u16).to_f64(),
            FieldKind::Float => f32::from_bits(bits as u32).into(),
            _ => f64::from_bits(bits as u64),
        };
        if point < 0 { -magnitude } else { magnitude }
    }

    /// A point as a term; dates have none, since a term would be read in the field's format.
    pub(super) fn term(&self, point: Point) -> Option<Json> {
        match self.facts.kind {
            FieldKind::Date { .. } => None,
            FieldKind::UnsignedLong => Some((point as u64).into()),
            FieldKind::Integer { .. } => Some((point as i64).into()),
            _ => Some(self.float(point).into()),
        }
    }

    /// Matches the points from `lower` to `upper`.
    pub(super) fn range(&self, lower: End, upper: End) -> Support<Query> {
        if lower.point > upper.point {
            return Ok(Query::Nothing);
        }
        let format = match self.facts.kind {
            FieldKind::Date { nanos: true, .. } => Some("strict_date_optional_time_nanos"),
            FieldKind::Date { nanos: false, .. } => Some("strict_date_optional_time"),
            _ => None,
        };
        // For dates only gte and lt mean what they say: the others round up.
        let lower = (lower.point > self.first).then(|| {
            self.bound(
                lower.point,
                -Point::from(lower.as_neighbour && format.is_none()),
            )
        });
        let upper = (upper.point < self.last).then(|| {
            self.bound(
                upper.point,
                Point::from(upper.as_neighbour || format.is_some()),
            )
        });
        Ok(match (lower.transpose()?, upper.transpose()?) {
            (None, None) => self.facts.exists.clone(),
            (lower, upper) => Query::Range(Range {
                field: self.facts.field.clone(),
                lower,
                upper,
                format,
            }),
        })
    }

    fn bound(&self, point: Point, step_outward: Point) -> Support<Bound> {
        let point = point + step_outward;
        let value = self
            .term(point)
            .or_else(|| self.date_text(point).map(Json::from));
        Ok(Bound {
            value: value.ok_or("the date is outside the years 1 to 9999")?,
            inclusive: step_outward == 0,
        })
    }

    fn date_text(&self, point: Point) -> Option<String> {
        let micros = self
            .value(point)
            .as_i64()
            .filter(|micros| WRITABLE_MILLIS.contains(&(micros / 1000).into()))?;
        Some(jiff::Timestamp::from_microsecond(micros).ok()?.to_string())
    }
}

/// The first point of `first..=last` that `is_past`, or the one after `last`.
pub(super) fn bisect(
    mut first: Point,
    last: Point,
    mut is_past: impl FnMut(Point) -> Support<bool>,
) -> Support<Point> {
    let mut end = last + 1;
    while first < end {
        let middle = (first + end).div_euclid(2);
        if is_past(middle)? {
            end = middle;
        } else {
            first = middle + 1;
        }
    }
    Ok(first)
}
