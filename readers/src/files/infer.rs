//! Finds the type of a column of text from all its values, and then reads them as that type.

use std::sync::Arc;

use elastigres_catalog::date::DateFormat;
use elastigres_types::{ColumnBuilder, Error, Result, SqlState, Type, Value, Zone};

use super::number::{self, Size};
use super::options::ReaderOptions;

const MICROS_PER_DAY: i64 = 86_400_000_000;
const DECIMAL_MARKS: [char; 2] = ['.', ','];

/// The date patterns that are detected. Where day and month could be confused, the flag says
/// whether the day comes first.
const DATE_PATTERNS: [(&str, Option<bool>); 12] = [
    ("yyyy-MM-dd", None),
    ("yyyy/MM/dd", None),
    ("yyyy.MM.dd", None),
    ("dd.MM.yyyy", None),
    ("dd/MM/yyyy", Some(true)),
    ("MM/dd/yyyy", Some(false)),
    ("dd-MM-yyyy", Some(true)),
    ("MM-dd-yyyy", Some(false)),
    ("dd-MMM-yyyy", None),
    ("dd MMM yyyy", None),
    ("MMM dd[,] yyyy", None),
    ("EEE, dd MMM yyyy", None),
];
pub(super) const TIME_OF_DAY: &str =
    "[[,][ ]hh:mm[:ss[.SSS]][ ]a][['T'][,][ ]HH:mm[:ss[.SSS]]][[ ]XXX]";

/// The spellings of dates and numbers that a reader's options allow.
#[derive(Debug)]
pub(super) struct Spellings {
    dates: Vec<(Arc<DateFormat>, Option<bool>)>,
    /// How many of `dates`, at the front, the user gave. A value that fits one is a date even if it
    /// is also a number.
    given_dates: usize,
    /// The option `detectSpellings`. If it is off, only ISO dates and plain numbers are recognised,
    /// and strings in JSON stay text.
    detects: bool,
    decimal: Option<char>,
    /// The words for NaN and the infinities, with their values.
    non_finite: [(String, f64); 3],
    zone: Zone,
}

/// The types and formats that fit every value of a column so far.
#[derive(Debug, Clone)]
pub(super) struct Evidence {
    /// The first value that was not blank.
    example: Option<String>,
    is_boolean: bool,
    /// For each of [`DECIMAL_MARKS`], the size that holds every value, or `None` if some value is
    /// not a number with that mark.
    numbers: [Option<Size>; 2],
    /// A value with a point or a comma, whose meaning depends on the decimal mark.
    marked_example: Option<String>,
    /// A bit for each of [`Spellings::dates`], set while that format fits.
    dates: u32,
    has_time: bool,
}

/// How to read a column's values.
#[derive(Debug, Clone)]
pub(super) enum Reading {
    Text,
    Boolean,
    Number {
        ty: Type,
        decimal: char,
    },
    Moment {
        format: Arc<DateFormat>,
        has_time: bool,
    },
}

impl Spellings {
    pub(super) fn new(options: &ReaderOptions) -> Result<Self> {
        let mut dates = Vec::new();
        if let Some(format) = options.date_format("timestampFormat")? {
            dates.push((Arc::new(format), None));
        }
        if let Some(date) = options.date_format("dateFormat")? {
            dates.extend(with_time(date.text()).map(|format| (format, None)));
        }
        let given_dates = dates.len();
        let detects = options.flag("detectSpellings")? != Some(false);
        dates.extend(
            DATE_PATTERNS
                .iter()
                .take(if detects { usize::MAX } else { 1 })
                .filter_map(|(pattern, day_first)| Some((with_time(pattern)?, *day_first))),
        );
        let word =
            |name, default: &str, value| (options.text(name).unwrap_or(default).to_owned(), value);
        Ok(Self {
            dates,
            given_dates,
            detects,
            decimal: options.parsed("decimal", "'.' or ','", |text| {
                text.parse()
                    .ok()
                    .filter(|mark| DECIMAL_MARKS.contains(mark))
            })?,
            non_finite: [
                word("nanValue", "NaN", f64::NAN),
                word("positiveInf", "Inf", f64::INFINITY),
                word("negativeInf", "-Inf", f64::NEG_INFINITY),
            ],
            zone: options.zone.clone(),
        })
    }

    pub(super) fn no_evidence(&self) -> Evidence {
        Evidence {
            example: None,
            is_boolean: true,
            numbers: DECIMAL_MARKS.map(|mark| {
                self.decimal
                    .is_none_or(|given| given == mark)
                    .then_some(Size::Int4)
            }),
            marked_example: None,
            dates: (1 << self.dates.len()) - 1,
            has_time: false,
        }
    }

    /// The starting evidence for JSON strings, which are text unless they are ISO dates or in a
    /// format that the user gave.
    pub(super) fn no_evidence_but_dates(&self) -> Evidence {
        Evidence {
            is_boolean: false,
            numbers: [None; 2],
            dates: (1 << (self.given_dates + usize::from(self.detects))) - 1,
            ..self.no_evidence()
        }
    }

    /// Decides how to read each column. If a column is ambiguous, the file's other columns decide.
    ///
    /// With `doubts_points`, a point before three digits may be a thousands separator.
    pub(super) fn settle(
        &self,
        file: &str,
        columns: &[(&str, &Evidence)],
        doubts_points: bool,
    ) -> Result<Vec<Reading>> {
        let evidence = || {
            columns
                .iter()
                .map(|(_, evidence)| *evidence)
                .filter(|evidence| evidence.example.is_some())
        };
        let decimal = only(evidence().filter_map(|evidence| only(evidence.decimal_marks())));
        let day_first = only(evidence().filter_map(|evidence| {
            only(
                self.date_readings(evidence)
                    .map(|(_, day_first)| *day_first),
            )?
        }));
        let ambiguous = |name: &str, example: &str, doubt: &str, hint: &str| {
            let message =
                format!("{file}: in column \"{name}\", \"{example}\" and the other values {doubt}");
            Error::new(SqlState::InvalidTextRepresentation, message).with_hint(hint)
        };
        let settle = |(name, evidence): &(&str, &Evidence)| {
            let Some(example) = &evidence.example else {
                return Ok(Reading::Text);
            };
            let is_given_date = evidence.dates.trailing_zeros() < self.given_dates as u32;
            if evidence.is_boolean {
                return Ok(Reading::Boolean);
            }
            if !is_given_date && evidence.decimal_marks().next().is_some() {
                let mark = match (
                    only(evidence.decimal_marks()),
                    &evidence.marked_example,
                    decimal,
                ) {
                    (Some(mark), ..) | (_, Some(_), Some(mark)) => mark,
                    (_, Some(example), None) if doubts_points || example.contains(',') => {
                        return Err(ambiguous(
                            name,
                            example,
                            "may have a decimal mark or a thousands separator",
                            "Give decimal => '.' or decimal => ','.",
                        ));
                    }
                    _ => '.',
                };
                let ty = match evidence.numbers[usize::from(mark == ',')] {
                    Some(Size::Int4) => Type::Int4,
                    Some(Size::ShortInt8 | Size::Int8) => Type::Int8,
                    Some(Size::Float8) => Type::Float8,
                    _ => Type::Numeric(None),
                };
                return Ok(Reading::Number { ty, decimal: mark });
            }
            let formats: Vec<_> = self.date_readings(evidence).collect();
            let format = match formats[..] {
                [] => return Ok(Reading::Text),
                [(_, Some(_)), (_, Some(_)), ..] => formats
                    .iter()
                    .find(|(_, order)| *order == day_first)
                    .ok_or_else(|| {
                        let hint = "Give dateFormat => 'dd/MM/yyyy' or dateFormat => \
                            'MM/dd/yyyy', with the file's separators.";
                        ambiguous(
                            name,
                            example,
                            "may be dates with the day or the month first",
                            hint,
                        )
                    })?,
                [first, ..] => first,
            };
            Ok(Reading::Moment {
                format: Arc::clone(&format.0),
                has_time: evidence.has_time,
            })
        };
        columns.iter().map(settle).collect()
    }

    fn date_readings(
        &self,
        evidence: &Evidence,
    ) -> impl Iterator<Item = &(Arc<DateFormat>, Option<bool>)> {
        let possible = evidence.dates;
        self.dates
            .iter()
            .enumerate()
            .filter(move |(at, _)| possible >> at & 1 == 1)
            .map(|(_, format)| format)
    }

    fn non_finite(&self, text: &str) -> Option<f64> {
        let short = text.strip_suffix("inity").unwrap_or(text);
        self.non_finite
            .iter()
            .find(|(word, _)| word == text || word.eq_ignore_ascii_case(short))
            .map(|(_, value)| *value)
    }
}

impl Evidence {
    pub(super) fn add(&mut self, text: &str, spellings: &Spellings) {
        if self.is_text() {
            return;
        }
        let text = trim(text);
        if text.is_empty() {
            return;
        }
        self.example.get_or_insert_with(|| text.to_owned());
        self.is_boolean = self.is_boolean && boolean(text).is_some();
        // Nearly every number is a short run of digits, which both marks read alike.
        if !(text.len() <= 9
            && !text.starts_with('0')
            && text.bytes().all(|byte| byte.is_ascii_digit()))
        {
            self.add_number(text, spellings);
        }
        let mut untried = self.dates;
        while untried != 0 {
            let at = untried.trailing_zeros();
            untried &= untried - 1;
            match spellings.dates[at as usize].0.parse(text) {
                Some(micros) => {
                    self.has_time =
                        self.has_time || micros % MICROS_PER_DAY != 0 || text.contains(':')
                }
                None => self.dates &= !(1 << at),
            }
        }
    }

    /// Whether the column can only be text.
    pub(super) fn is_text(&self) -> bool {
        !self.is_boolean && self.dates == 0 && self.numbers == [None, None]
    }

    pub(super) fn is_typed(&self) -> bool {
        self.example.is_some() && !self.is_text()
    }

    fn add_number(&mut self, text: &str, spellings: &Spellings) {
        for (so_far, mark) in self.numbers.iter_mut().zip(DECIMAL_MARKS) {
            let size = || {
                number::plain(text, mark)
                    .filter(|plain| spellings.detects || (mark == '.' && plain == text))
                    .and_then(|plain| number::size(&plain))
                    .or_else(|| spellings.non_finite(text).map(|_| Size::Float8))
            };
            *so_far = so_far.and_then(|so_far| Some(so_far.with(size()?)));
        }
        if self.marked_example.is_none() && text.contains(DECIMAL_MARKS) {
            self.marked_example = Some(text.to_owned());
        }
    }

    fn decimal_marks(&self) -> impl Iterator<Item = char> {
        DECIMAL_MARKS
            .into_iter()
            .zip(self.numbers)
            .filter(|(_, size)| size.is_some())
            .map(|(mark, _)| mark)
    }
}

impl Reading {
    pub(super) fn ty(&self) -> Type {
        match self {
            Self::Text => Type::Text,
            Self::Boolean => Type::Bool,
            Self::Number { ty, .. } => ty.clone(),
            Self::Moment { has_time: true, .. } => Type::Timestamptz,
            Self::Moment {
                has_time: false, ..
            } => Type::Date,
        }
    }

    /// Parses `text` and appends it. False if it does not fit, which means that the file has
    /// changed since its types were inferred.
    pub(super) fn push(
        &self,
        text: &str,
        spellings: &Spellings,
        column: &mut ColumnBuilder,
    ) -> Result<bool> {
        if matches!(self, Self::Text) {
            return column.push_str(text).map(|()| true);
        }
        self.value(trim(text), spellings)
            .map_or(Ok(false), |value| column.push(value).map(|()| true))
    }

    pub(super) fn value(&self, text: &str, spellings: &Spellings) -> Option<Value> {
        match self {
            Self::Text => Some(text.into()),
            _ if text.is_empty() => Some(Value::Null),
            Self::Boolean => boolean(text).map(Value::Bool),
            Self::Number { ty: Type::Int4, .. } if let Ok(number) = text.parse() => {
                Some(Value::Int4(number))
            }
            Self::Number { ty, decimal } => match spellings.non_finite(text) {
                Some(value) => Value::parse(&value.to_string(), ty, &spellings.zone).ok(),
                None => Value::parse(&number::plain(text, *decimal)?, ty, &spellings.zone).ok(),
            },
            Self::Moment {
                format,
                has_time: true,
            } => format
                .parse_in(text, |local| spellings.zone.to_instant(local))
                .map(Value::Timestamptz),
            Self::Moment {
                format,
                has_time: false,
            } => Some(Value::Date(
                format
                    .parse(text)?
                    .div_euclid(MICROS_PER_DAY)
                    .try_into()
                    .ok()?,
            )),
        }
    }
}

fn with_time(date: &str) -> Option<Arc<DateFormat>> {
    DateFormat::of_pattern(&format!("{date}{TIME_OF_DAY}")).map(Arc::new)
}

#[inline]
fn trim(text: &str) -> &str {
    match text.as_bytes() {
        [b'!'..=b'~', .., b'!'..=b'~'] | [b'!'..=b'~'] => text,
        _ => text.trim(),
    }
}

fn boolean(text: &str) -> Option<bool> {
    [false, true]
        .into_iter()
        .find(|flag| text.eq_ignore_ascii_case(if *flag { "true" } else { "false" }))
}

/// The item, if there is at least one and all are equal.
fn only<T: PartialEq>(mut items: impl Iterator<Item = T>) -> Option<T> {
    items
        .next()
        .filter(|first| items.all(|item| item == *first))
}
