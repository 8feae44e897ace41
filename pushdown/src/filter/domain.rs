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
    numbering: Numbering,
    pub first: Point,
    pub last: Point,
    /// The field can also hold values beyond both ends.
    pub is_partial: bool,
}

/// How points stand for values.
#[derive(Debug, Clone, Copy)]
enum Numbering {
    Integer {
        bits: u32,
    },
    UnsignedLong,
    /// A point is a millisecond since 1970, or with `nanos` a microsecond.
    Date {
        nanos: bool,
    },
    Float(FloatFormat),
}

#[derive(Debug, Clone, Copy)]
enum FloatFormat {
    Half,
    Single,
    Double,
    Scaled { factor: f64 },
}

impl Numbering {
    fn of(kind: &FieldKind) -> Option<Self> {
        Some(match *kind {
            FieldKind::Integer { bits } => Self::Integer { bits },
            FieldKind::UnsignedLong => Self::UnsignedLong,
            FieldKind::Date { nanos, .. } => Self::Date { nanos },
            FieldKind::HalfFloat => Self::Float(FloatFormat::Half),
            FieldKind::Float => Self::Float(FloatFormat::Single),
            FieldKind::Double => Self::Float(FloatFormat::Double),
            FieldKind::ScaledFloat { factor } => Self::Float(FloatFormat::Scaled { factor }),
            FieldKind::Text
            | FieldKind::Boolean { .. }
            | FieldKind::Ip
            | FieldKind::Binary
            | FieldKind::Vector
            | FieldKind::Point(_)
            | FieldKind::Json { .. } => return None,
        })
    }
}

impl FloatFormat {
    /// Floats order like their bits, mirrored below zero; point -1 is -0.0.
    fn number(self, point: Point) -> f64 {
        let bits = if point < 0 { -point - 1 } else { point };
        let magnitude = match self {
            Self::Scaled { factor } => return point as f64 / factor,
            Self::Half => f16::from_bits(bits as u16).to_f64(),
            Self::Single => f32::from_bits(bits as u32).into(),
            Self::Double => f64::from_bits(bits as u64),
        };
        if point < 0 { -magnitude } else { magnitude }
    }
}

/// One end of a range of points, which is included.
#[derive(Debug, Clone, Copy)]
pub(super) struct End {
    pub point: Point,
    /// Write the bound as an exclusive one on the next point outside, so that `n > 5` is sent as
    /// `gt 5` and not as `gte 6`.
    pub as_neighbour: bool,
}

impl<'a> Domain<'a> {
    pub(super) fn new(facts: &'a Facts) -> Option<Self> {
        let mirrored = |last: Point| (-last - 1, last);
        let numbering = Numbering::of(&facts.kind)?;
        let (first, last) = match numbering {
            Numbering::Integer { bits } => mirrored((1 << (bits - 1)) - 1),
            Numbering::UnsignedLong => (0, u64::MAX.into()),
            Numbering::Float(FloatFormat::Half) => mirrored(f16::MAX.to_bits().into()),
            Numbering::Float(FloatFormat::Single) => mirrored(f32::MAX.to_bits().into()),
            Numbering::Float(FloatFormat::Double) => mirrored(f64::MAX.to_bits().into()),
            Numbering::Float(FloatFormat::Scaled { .. }) => mirrored(1 << 50),
            Numbering::Date { nanos: true } => (0, (i64::MAX / 1000).into()),
            Numbering::Date { nanos: false } => mirrored((i64::MAX / 1000 - 1).into()),
        };
        Some(Self {
            facts,
            numbering,
            first,
            last,
            is_partial: matches!(numbering, Numbering::Float(FloatFormat::Scaled { .. })),
        })
    }

    /// Leaves out the dates on which functions may overflow.
    pub(super) fn for_functions(self) -> Self {
        const YEAR: Point = 366 * 86_400_000;
        let Numbering::Date { nanos: false } = self.numbering else {
            return self;
        };
        Self {
            first: WRITABLE_MILLIS.start() + YEAR,
            last: WRITABLE_MILLIS.end() - YEAR,
            is_partial: true,
            ..self
        }
    }

    /// How many points make a minute, if they are times.
    pub(super) fn points_per_minute(&self) -> Option<Point> {
        match self.numbering {
            Numbering::Date { nanos } => Some(if nanos { 60_000_000 } else { 60_000 }),
            Numbering::Integer { .. } | Numbering::UnsignedLong | Numbering::Float(_) => None,
        }
    }

    /// The value at a point, of the kind's own SQL type.
    pub(super) fn value(&self, point: Point) -> Value {
        match self.numbering {
            Numbering::Integer { bits: ..=16 } => Value::Int2(point as i16),
            Numbering::Integer { bits: ..=32 } => Value::Int4(point as i32),
            Numbering::Integer { .. } => Value::Int8(point as i64),
            Numbering::UnsignedLong => Numeric::from(point).into(),
            Numbering::Date { nanos } => {
                Value::Timestamptz(if nanos { point } else { point * 1000 } as i64)
            }
            Numbering::Float(format @ (FloatFormat::Half | FloatFormat::Single)) => {
                Value::Float4(format.number(point) as f32)
            }
            Numbering::Float(format @ (FloatFormat::Double | FloatFormat::Scaled { .. })) => {
                Value::Float8(format.number(point))
            }
        }
    }

    /// A point as a term; dates have none, since a term would be read in the field's format.
    pub(super) fn term(&self, point: Point) -> Option<Json> {
        match self.numbering {
            Numbering::Date { .. } => None,
            Numbering::UnsignedLong => Some((point as u64).into()),
            Numbering::Integer { .. } => Some((point as i64).into()),
            Numbering::Float(format) => Some(format.number(point).into()),
        }
    }

    /// Matches the points from `lower` to `upper`.
    pub(super) fn range(&self, lower: End, upper: End) -> Support<Query> {
        if lower.point > upper.point {
            return Ok(Query::Nothing);
        }
        let format = match self.numbering {
            Numbering::Date { nanos: true } => Some("strict_date_optional_time_nanos"),
            Numbering::Date { nanos: false } => Some("strict_date_optional_time"),
            Numbering::Integer { .. } | Numbering::UnsignedLong | Numbering::Float(_) => None,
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
