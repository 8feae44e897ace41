//! Numbers as files spell them, with a decimal point or comma and perhaps thousands separators.

use std::borrow::Cow;

/// How much room a number needs to keep every digit.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Size {
    Int4,
    /// A 64-bit integer of at most 15 digits, which a double also holds exactly.
    ShortInt8,
    Int8,
    Float8,
    Numeric,
}

impl Size {
    /// A size that holds both.
    pub(super) fn with(self, other: Self) -> Self {
        match (self.min(other), self.max(other)) {
            (Self::Int8, Self::Float8) => Self::Numeric,
            (_, larger) => larger,
        }
    }
}

/// The size that a number without thousands separators needs. `None` if `text` is not a number, or
/// has a leading zero, as a postal code may.
pub(super) fn size(text: &str) -> Option<Size> {
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    let digits = unsigned.bytes().take_while(u8::is_ascii_digit).count();
    if digits > 1 && unsigned.starts_with('0') {
        return None;
    }
    if digits == unsigned.len() {
        return match digits {
            0 => None,
            1..=9 => Some(Size::Int4),
            _ if text.parse::<i32>().is_ok() => Some(Size::Int4),
            10..=15 => Some(Size::ShortInt8),
            _ => Some(if text.parse::<i64>().is_ok() {
                Size::Int8
            } else {
                Size::Numeric
            }),
        };
    }
    // Only a decimal may start with a plus sign. An integer with one is more likely a telephone
    // number.
    let number: f64 = text.parse().ok().filter(|_| {
        text.contains(['.', 'e', 'E']) && text.contains(|c: char| c.is_ascii_digit())
    })?;
    let significand = text.split(['e', 'E']).next()?;
    let significant = significand
        .trim_matches(['+', '-', '0', '.'])
        .bytes()
        .filter(u8::is_ascii_digit)
        .count();
    // A double holds any 15 digits. It holds 16 or 17 only if it prints back as the same digits.
    let fits = significant <= 15
        || (significant <= 17
            && format!("{number:.*e}", significant - 1)
                .replace('.', "")
                .contains(&digits_of(significand)));
    number
        .is_finite()
        .then_some(if fits { Size::Float8 } else { Size::Numeric })
}

fn digits_of(significand: &str) -> String {
    significand
        .trim_matches(['+', '-', '0', '.'])
        .replace('.', "")
}

/// Rewrites a number with a decimal point and no thousands separators. `None` if those are
/// misplaced.
pub(super) fn plain(text: &str, decimal: char) -> Option<Cow<'_, str>> {
    let thousands =
        |c: char| c != decimal && matches!(c, ',' | '.' | '\'' | '’' | '\u{a0}' | '\u{202f}');
    if !text.contains(|c| thousands(c) || c == ',' || c == '−') {
        return Some(Cow::Borrowed(text));
    }
    let text = text.replace('−', "-");
    let (whole, fraction) = text
        .split_once(decimal)
        .map_or((&*text, None), |(whole, fraction)| (whole, Some(fraction)));
    let mut groups = whole.trim_start_matches('-').split(thousands);
    let first = groups.next()?;
    let is_grouped = groups.clone().next().is_some();
    if is_grouped
        && !((1..=3).contains(&first.len())
            && !first.starts_with('0')
            && groups.all(|group| group.len() == 3))
    {
        return None;
    }
    let whole = whole.replace(thousands, "");
    Some(Cow::Owned(fraction.map_or(whole.clone(), |fraction| {
        format!("{whole}.{fraction}")
    })))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_size_keeps_every_digit() {
        let cases = [
            ("-2147483648", Some(Size::Int4)),
            ("9007199254740993", Some(Size::Int8)),
            ("99999999999999999999", Some(Size::Numeric)),
            ("0.30000000000000004", Some(Size::Float8)),
            ("1234567890123456.78", Some(Size::Numeric)),
            ("1e-5", Some(Size::Float8)),
            ("00501", None),
            ("+4712345678", None),
            ("e", None),
        ];
        for (text, expected) in cases {
            assert_eq!(size(text), expected, "{text}");
        }
    }

    #[test]
    fn separators_must_stand_in_their_places() {
        assert_eq!(plain("-1.234,5", ',').as_deref(), Some("-1234.5"));
        assert_eq!(plain("1,234.5", '.').as_deref(), Some("1234.5"));
        assert_eq!(plain("1,5", '.'), None);
        assert_eq!(plain("10.0.0.1", ','), None);
    }
}
