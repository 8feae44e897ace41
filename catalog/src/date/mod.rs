//! Date formats as a mapping states them: built-in names and Java patterns, joined by `||`.

mod builtin;
mod iso;
mod parts;
mod pattern;
mod read;
mod write;

use jiff::Timestamp;
use jiff::tz::Offset;
use pattern::{Letters, Token};

const DEFAULT: &str = "strict_date_optional_time||epoch_millis";

#[derive(Debug, Clone, PartialEq)]
pub struct DateFormat {
    text: String,
    alternatives: Vec<Alternative>,
}

#[derive(Debug, Clone, PartialEq)]
enum Alternative {
    /// ISO 8601 with everything after the year optional.
    Iso {
        strict: bool,
    },
    Epoch {
        micros_per_unit: i64,
    },
    Pattern(Vec<Token>),
    /// We cannot tell whether a value matches it, so later alternatives are not tried either.
    Unknown,
}

impl DateFormat {
    pub(crate) fn of_field(format: Option<&str>, locale: Option<&str>, joda: bool) -> Self {
        let text = format.unwrap_or(DEFAULT);
        // A leading 8 asks an old cluster for java.time.
        let (joined, letters) = match text.strip_prefix('8') {
            None if joda => (text, Letters::Joda),
            rest => (rest.unwrap_or(text), Letters::JavaTime),
        };
        let english = locale
            .is_none_or(|locale| locale.is_empty() || locale == "ROOT" || locale.starts_with("en"));
        let alternative = |name: &str| {
            let custom = || {
                pattern::compile(name, letters)
                    .filter(|tokens| english || !pattern::has_words(tokens))
            };
            builtin::find(name)
                .or_else(|| custom().map(Alternative::Pattern))
                .unwrap_or(Alternative::Unknown)
        };
        Self {
            text: text.to_owned(),
            alternatives: joined.split("||").map(alternative).collect(),
        }
    }

    /// A pattern of Java's `SimpleDateFormat`; `None` if it has letters that we do not know.
    pub fn of_pattern(pattern: &str) -> Option<Self> {
        Self::of_letters(pattern, Letters::SimpleDateFormat)
    }

    /// A pattern of Joda-Time's. A year of two digits reads as one from 2000 to 2099.
    pub fn of_joda(pattern: &str) -> Option<Self> {
        Self::of_letters(pattern, Letters::JodaShortYears)
    }

    fn of_letters(pattern: &str, letters: Letters) -> Option<Self> {
        let tokens = pattern::compile(pattern, letters)?;
        Some(Self {
            text: pattern.to_owned(),
            alternatives: vec![Alternative::Pattern(tokens)],
        })
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    /// Unix microseconds, rounded down. A time without a zone is in UTC.
    pub fn parse(&self, text: &str) -> Option<i64> {
        self.parse_in(text, |local| local)
    }

    /// `to_instant` places a time that states no zone.
    pub fn parse_in(&self, text: &str, to_instant: impl Fn(i64) -> i64) -> Option<i64> {
        let known = self
            .alternatives
            .iter()
            .take_while(|alternative| **alternative != Alternative::Unknown);
        known.into_iter().find_map(|alternative| match alternative {
            Alternative::Iso { strict } => iso::read(text, *strict)?.micros(&to_instant),
            Alternative::Epoch { micros_per_unit } => epoch_micros(text, *micros_per_unit),
            Alternative::Pattern(tokens) => read::read(tokens, text)?.micros(&to_instant),
            Alternative::Unknown => None,
        })
    }

    /// Text that this format reads as the same millisecond, and where it can, microsecond.
    pub fn format(&self, micros: i64) -> Option<String> {
        let civil = Timestamp::from_microsecond(micros)
            .ok()
            .map(|instant| Offset::UTC.to_datetime(instant));
        let spellings = self
            .alternatives
            .iter()
            .filter_map(|alternative| match alternative {
                Alternative::Iso { .. } => civil
                    .filter(|civil| civil.year() >= 0)
                    .map(|civil| format!("{civil}Z")),
                Alternative::Epoch { micros_per_unit } => {
                    Some(micros.div_euclid(*micros_per_unit).to_string())
                }
                Alternative::Pattern(tokens) => write::write(tokens, civil?),
                Alternative::Unknown => None,
            });
        let mut to_the_millisecond = None;
        for text in spellings {
            match self.parse(&text) {
                Some(read) if read == micros => return Some(text),
                Some(read) if read.div_euclid(1000) == micros.div_euclid(1000) => {
                    to_the_millisecond = to_the_millisecond.or(Some(text))
                }
                _ => {}
            }
        }
        to_the_millisecond
    }

    /// The time in UTC by the format's first pattern, however much of it that leaves out.
    pub fn abbreviate(&self, micros: i64) -> Option<String> {
        let Some(Alternative::Pattern(tokens)) = self.alternatives.first() else {
            return None;
        };
        write::write(
            tokens,
            Offset::UTC.to_datetime(Timestamp::from_microsecond(micros).ok()?),
        )
    }

    /// Whether every cluster version reads it alike, with no locale or leniency to allow for.
    pub(crate) fn is_standard(&self) -> bool {
        let is_standard = |alternative: &Alternative| {
            matches!(
                alternative,
                Alternative::Iso { strict: true }
                    | Alternative::Epoch {
                        micros_per_unit: 1000
                    }
            )
        };
        self.alternatives.iter().all(is_standard)
    }
}

/// A count of units since 1970, perhaps with a fraction or an exponent.
pub(crate) fn epoch_micros(text: &str, micros_per_unit: i64) -> Option<i64> {
    if text.contains(['e', 'E']) {
        let micros = text.parse::<f64>().ok()? * micros_per_unit as f64;
        return (micros.abs() < 9e18).then_some(micros.floor() as i64);
    }
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let whole = whole.parse::<i64>().ok()?.checked_mul(micros_per_unit)?;
    if fraction.is_empty() {
        return Some(whole);
    }
    let billionths =
        i64::from(parts::billionths(fraction)?) * if text.starts_with('-') { -1 } else { 1 };
    whole.checked_add((billionths * micros_per_unit).div_euclid(1_000_000_000))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(format: &str, text: &str) -> Option<String> {
        let micros = DateFormat::of_field(Some(format), None, false).parse(text)?;
        Some(Timestamp::from_microsecond(micros).unwrap().to_string())
    }

    #[test]
    fn formats_read_their_spellings() {
        let cases = [
            (DEFAULT, "2020", "2020-01-01T00:00:00Z"),
            (DEFAULT, "12345", "1970-01-01T00:00:12.345Z"),
            (DEFAULT, "-1.5", "1969-12-31T23:59:59.9985Z"),
            (DEFAULT, "2020-02-29T10:00+0130", "2020-02-29T08:30:00Z"),
            (
                DEFAULT,
                "2020-07-01T10:00:00,123456789Europe/Oslo",
                "2020-07-01T08:00:00.123456Z",
            ),
            ("date_optional_time", "2020-1-2T3:4", "2020-01-02T03:04:00Z"),
            ("epoch_second", "1.5", "1970-01-01T00:00:01.5Z"),
            (
                "basic_date_time",
                "20200102T030405.678-01:00",
                "2020-01-02T04:04:05.678Z",
            ),
            ("strict_week_date", "2020-W53-5", "2021-01-01T00:00:00Z"),
            ("ordinal_date", "2020-366", "2020-12-31T00:00:00Z"),
            ("hourMinute", "9:05", "1970-01-01T09:05:00Z"),
            (
                "dd/MMM/yyyy:HH:mm:ss Z",
                "09/Mar/2022:10:00:00 -0500",
                "2022-03-09T15:00:00Z",
            ),
            (
                "yyyy-MM-dd[ hh:mm a]",
                "2022-03-09 12:30 AM",
                "2022-03-09T00:30:00Z",
            ),
            (
                "yyyy-MM-dd HH:mm||yyyyMMdd",
                "20220309",
                "2022-03-09T00:00:00Z",
            ),
        ];
        for (format, text, expected) in cases {
            assert_eq!(
                read(format, text).as_deref(),
                Some(expected),
                "{format} {text}"
            );
        }
    }

    #[test]
    fn what_does_not_match_is_not_guessed() {
        for (format, text) in [
            (DEFAULT, "2021-02-29"),
            (DEFAULT, "2020-1-2"),
            ("dd/MM/yyyy", "09/03/2022 x"),
            ("QQQ||epoch_millis", "5"),
        ] {
            assert_eq!(read(format, text), None, "{format} {text}");
        }
    }

    #[test]
    fn writing_picks_an_alternative_that_loses_nothing() {
        let format = DateFormat::of_field(Some("dd/MM/yyyy||epoch_millis"), None, false);
        assert_eq!(format.format(86_400_000_000).as_deref(), Some("02/01/1970"));
        assert_eq!(format.format(86_400_001_000).as_deref(), Some("86400001"));
        assert_eq!(
            DateFormat::of_field(Some("dd/MM/yyyy"), None, false).format(1000),
            None
        );
    }
}
