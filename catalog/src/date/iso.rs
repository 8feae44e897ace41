//! Reads `date_optional_time`. It is the default format, so it has a reader that is faster than a
//! pattern.

use super::parts::{Parts, billionths, digits, eat, number, zone};

pub(super) fn read(mut text: &str, strict: bool) -> Option<Parts> {
    let rest = &mut text;
    let least = if strict { 2 } else { 1 };
    let mut parts = Parts::default();
    let sign = if eat(rest, '-') { -1 } else { 1 };
    parts.year = Some(sign * number(rest, if strict { 4 } else { 1 }, 4)?);
    for part in [&mut parts.month, &mut parts.day] {
        if eat(rest, '-') {
            *part = Some(number(rest, least, 2)?);
        }
    }
    if eat(rest, 'T') {
        parts.hour = number(rest, least, 2).unwrap_or(0);
        for part in [&mut parts.minute, &mut parts.second] {
            if eat(rest, ':') {
                *part = number(rest, least, 2)?;
            }
        }
        if eat(rest, '.') || eat(rest, ',') {
            parts.nanosecond = billionths(digits(rest, 1, 18)?)?;
        }
        if !rest.is_empty() {
            parts.zone = Some(zone(rest)?);
        }
    }
    rest.is_empty().then_some(parts)
}
