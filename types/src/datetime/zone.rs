//! Time zones, by PostgreSQL's rules for names and for times that a clock change skips or repeats.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use jiff::Timestamp;
use jiff::tz::{Offset, TimeZone};

use super::{MICROS_PER_DAY, MICROS_PER_SECOND, is_finite};
use crate::{Result, err};

/// A connection's time zone.
#[derive(Clone, Debug)]
pub struct Zone {
    name: Arc<str>,
    rules: TimeZone,
    /// Seconds east of UTC, if they never change.
    fixed: Option<i32>,
}

/// The abbreviations of PostgreSQL's default set that are in common use, in minutes east of UTC.
#[rustfmt::skip]
const ABBREVIATIONS: &[(&str, i32)] = &[
    ("z", 0), ("zulu", 0), ("ut", 0), ("utc", 0), ("uct", 0), ("gmt", 0), ("wet", 0),
    ("bst", 60), ("cet", 60), ("met", 60), ("mez", 60), ("wat", 60), ("cest", 120), ("mest", 120),
    ("mesz", 120), ("eet", 120), ("ist", 120), ("sast", 120), ("eest", 180), ("eat", 180),
    ("msk", 180), ("pkt", 300), ("ict", 420), ("hkt", 480), ("awst", 480), ("sgt", 480),
    ("pht", 480), ("jst", 540), ("kst", 540), ("acst", 570), ("aest", 600), ("acdt", 630),
    ("aedt", 660), ("nzst", 720), ("nzdt", 780), ("ndt", -150), ("adt", -180), ("brt", -180),
    ("nst", -210), ("ast", -240), ("edt", -240), ("est", -300), ("cdt", -300), ("cst", -360),
    ("mdt", -360), ("mst", -420), ("pdt", -420), ("pst", -480), ("akdt", -480), ("akst", -540),
    ("hst", -600),
];

const SECONDS_PER_400_YEARS: i64 = 146_097 * 86_400;

impl Zone {
    pub fn utc() -> Self {
        Self {
            name: "UTC".into(),
            rules: TimeZone::UTC,
            fixed: Some(0),
        }
    }

    /// Reads a value of the `TimeZone` setting: an IANA name, hours east of UTC, or a POSIX
    /// specification such as `UTC+3`, whose sign counts westwards.
    pub fn parse(name: &str) -> Result<Self> {
        let hours = name.parse::<f64>().ok().filter(|hours| hours.is_finite());
        let zone = match hours {
            Some(hours) => Self::fixed((hours * 3600.0) as i32),
            None => Self::from_rules(name),
        };
        zone.ok_or_else(|| {
            err!(
                InvalidParameterValue,
                "invalid value for parameter \"TimeZone\": \"{name}\""
            )
        })
    }

    /// Reads a zone as `AT TIME ZONE` does, where abbreviations count too.
    pub fn named(name: &str) -> Result<Self> {
        let abbreviation = ABBREVIATIONS
            .iter()
            .find(|(known, _)| known.eq_ignore_ascii_case(name));
        let zone = match abbreviation {
            Some((_, minutes)) => Self::fixed(minutes * 60),
            None => Self::from_rules(name),
        };
        zone.ok_or_else(|| err!(InvalidParameterValue, "time zone \"{name}\" not recognized"))
    }

    /// The zone that is always `seconds` east of UTC.
    pub fn fixed(seconds: i32) -> Option<Self> {
        let (mut east, mut west) = (String::new(), String::new());
        super::write_offset(&mut east, seconds).ok()?;
        super::write_offset(&mut west, seconds.checked_neg()?).ok()?;
        let rules = TimeZone::fixed(Offset::from_seconds(seconds).ok()?);
        Some(Self {
            name: format!("<{east}>{west}").into(),
            rules,
            fixed: Some(seconds),
        })
    }

    fn from_rules(name: &str) -> Option<Self> {
        if let Some(rules) = TimeZone::get(name).ok().filter(|rules| !rules.is_unknown()) {
            let changes = rules.following(Timestamp::MIN).next().is_some();
            let fixed = (!changes).then(|| rules.to_offset(Timestamp::UNIX_EPOCH).seconds());
            return Some(Self {
                name: rules.iana_name().unwrap_or(name).into(),
                rules,
                fixed,
            });
        }
        let name = name.to_ascii_uppercase();
        let offset = match name.split_once('>') {
            Some((_, offset)) => offset,
            None => name.trim_start_matches(|c: char| c.is_ascii_alphabetic()),
        };
        match posix_offset(offset) {
            Some(west) => Some(Self {
                name: name.into(),
                ..Self::fixed(-west)?
            }),
            None => Some(Self {
                rules: TimeZone::posix(&name).ok()?,
                name: name.into(),
                fixed: None,
            }),
        }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn is_utc(&self) -> bool {
        self.fixed == Some(0)
    }

    /// Seconds east of UTC, if they are the same at all times.
    pub fn fixed_offset(&self) -> Option<i32> {
        self.fixed
    }

    /// Seconds east of UTC at an instant.
    #[inline]
    pub fn offset_at(&self, unix_micros: i64) -> i32 {
        self.fixed
            .unwrap_or_else(|| self.rules.to_offset(instant(unix_micros)).seconds())
    }

    /// What the zone's clocks show at an instant. An infinite timestamp is unchanged.
    #[inline]
    pub fn to_local(&self, unix_micros: i64) -> i64 {
        shift(unix_micros, self.offset_at(unix_micros))
    }

    /// The instant at which the zone's clocks show `local_micros`. A skipped time is read with the
    /// offset before the change, a repeated one with the offset after it. An infinite timestamp is
    /// unchanged.
    pub fn to_instant(&self, local_micros: i64) -> i64 {
        let before = self.offset_at(local_micros.saturating_sub(MICROS_PER_DAY));
        let after = self.offset_at(local_micros.saturating_add(MICROS_PER_DAY));
        let by_after = shift(local_micros, -after);
        if before == after || self.offset_at(by_after) == after {
            by_after
        } else {
            shift(local_micros, -before)
        }
    }

    pub fn abbreviation_at(&self, unix_micros: i64) -> String {
        self.rules
            .to_offset_info(instant(unix_micros))
            .abbreviation()
            .to_owned()
    }
}

#[inline]
fn shift(micros: i64, seconds: i32) -> i64 {
    if is_finite(micros) {
        micros.saturating_add(i64::from(seconds) * MICROS_PER_SECOND)
    } else {
        micros
    }
}

/// jiff stops at the year 9999; the calendar, and so every zone's rule, repeats after 400 years.
fn instant(unix_micros: i64) -> Timestamp {
    let mut seconds = unix_micros.div_euclid(MICROS_PER_SECOND);
    let excess = seconds - Timestamp::MAX.as_second();
    if excess > 0 {
        seconds -= (excess / SECONDS_PER_400_YEARS + 1) * SECONDS_PER_400_YEARS;
    }
    Timestamp::from_second(seconds).unwrap_or(Timestamp::MIN)
}

/// Reads `[+-]h[:m[:s]]` as seconds.
fn posix_offset(text: &str) -> Option<i32> {
    let sign = if text.starts_with('-') { -1 } else { 1 };
    let mut parts = text.strip_prefix(['+', '-']).unwrap_or(text).split(':');
    let mut seconds = 0;
    for (unit, part) in [3600, 60, 1].into_iter().zip(&mut parts) {
        seconds += unit * i32::from(part.parse::<u8>().ok().filter(|number| *number < 60)?);
    }
    parts.next().is_none().then_some(sign * seconds)
}

impl PartialEq for Zone {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Zone {}

impl Hash for Zone {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}
