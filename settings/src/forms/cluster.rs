//! The forms of the settings that govern reads and writes, spelled as elasticsearch-hadoop does.

use std::time::Duration;

use elastigres_cluster::dsl::Query;
use elastigres_types::Result;

use super::{Form, Input};

/// Text without the spaces around it; `None` if that is empty.
#[derive(Debug)]
pub struct Trimmed;

impl Form for Trimmed {
    type Value = Option<String>;

    fn read(&self, input: &Input<'_>) -> Result<(Self::Value, String)> {
        let text = input.text.trim();
        Ok(((!text.is_empty()).then(|| text.to_owned()), text.to_owned()))
    }
}

#[derive(Debug)]
pub struct Count {
    pub(crate) least: u32,
}

impl Form for Count {
    type Value = usize;

    fn read(&self, input: &Input<'_>) -> Result<(usize, String)> {
        match input.text.trim().parse::<u32>() {
            Ok(count) if count >= self.least => Ok((count as usize, count.to_string())),
            _ => Err(input.expected(&format!("a whole number, {} or more", self.least))),
        }
    }
}

/// A whole number, where any negative one means none or no limit.
#[derive(Debug)]
pub struct Integer;

impl Form for Integer {
    type Value = Option<usize>;

    fn read(&self, input: &Input<'_>) -> Result<(Self::Value, String)> {
        let number: i32 = input
            .text
            .trim()
            .parse()
            .map_err(|_| input.expected("a whole number"))?;
        Ok((number.try_into().ok(), number.to_string()))
    }
}

/// A number of bytes, such as `5mb`.
#[derive(Debug)]
pub struct Size;

impl Form for Size {
    type Value = usize;

    fn read(&self, input: &Input<'_>) -> Result<(usize, String)> {
        let text = input.text.trim().to_ascii_lowercase();
        let bytes = bytes(&text).ok_or_else(|| input.expected("a size such as 512kb or 5mb"))?;
        Ok((bytes, text))
    }
}

/// A time in a cluster's spelling, such as `5m`.
#[derive(Debug)]
pub struct TimeValue;

impl Form for TimeValue {
    type Value = Duration;

    fn read(&self, input: &Input<'_>) -> Result<(Duration, String)> {
        let text = input.text.trim().to_ascii_lowercase();
        let time = duration(&text).ok_or_else(|| input.expected("a time such as 30s or 5m"))?;
        Ok((time, text))
    }
}

/// `?q=...` or query DSL; `None` if it is empty.
#[derive(Debug)]
pub struct QueryText;

impl Form for QueryText {
    type Value = Option<Query>;

    fn read(&self, input: &Input<'_>) -> Result<(Self::Value, String)> {
        let text = input.text.trim();
        let query = (!text.is_empty()).then(|| Query::parse(text)).transpose();
        let query = query.map_err(|why| input.expected(&format!("?q=... or query DSL; {why}")))?;
        Ok((query, text.to_owned()))
    }
}

fn split_unit(text: &str) -> Option<(usize, &str)> {
    let (number, unit) = text.split_at(
        text.find(|c: char| !c.is_ascii_digit())
            .unwrap_or(text.len()),
    );
    Some((number.parse().ok()?, unit))
}

fn duration(text: &str) -> Option<Duration> {
    let (number, unit) = split_unit(text)?;
    let (_, millis) = [
        ("ms", 1),
        ("s", 1000),
        ("m", 60_000),
        ("h", 3_600_000),
        ("d", 86_400_000),
    ]
    .into_iter()
    .find(|(name, _)| *name == unit)?;
    (number as u64)
        .checked_mul(millis)
        .filter(|millis| *millis > 0)
        .map(Duration::from_millis)
}

fn bytes(text: &str) -> Option<usize> {
    let (number, unit) = split_unit(text)?;
    let power = ["", "k", "m", "g"]
        .iter()
        .position(|prefix| unit.strip_suffix('b').unwrap_or(unit) == *prefix)?;
    number
        .checked_mul(1 << (10 * power))
        .filter(|bytes| *bytes > 0)
}
