//! Secrets, times and sizes, as a configuration or a flag spells them.

use std::path::{Path, PathBuf};
use std::time::Duration;

use toml::Value;

use crate::Failure;

/// A secret that is given as a value, an environment variable or a file.
pub(crate) fn secret(
    key: &str,
    given: (&Option<Value>, &Option<String>, &Option<PathBuf>),
    folder: &Path,
) -> Result<Option<String>, Failure> {
    match given {
        (None, None, None) => Ok(None),
        (Some(Value::String(text)), None, None) => Ok(Some(text.clone())),
        (Some(_), None, None) => Err(format!("{key} must be in quotes")),
        (None, Some(variable), None) => environment(variable)
            .map(Some)
            .ok_or_else(|| format!("{key}_env names the variable {variable}, which is not set")),
        (None, None, Some(file)) => std::fs::read_to_string(folder.join(file))
            .map(|text| Some(text.trim_end_matches(['\r', '\n']).to_owned()))
            .map_err(|error| format!("cannot read {key}_file {}: {error}", file.display())),
        _ => Err(format!("give only one of {key}, {key}_env and {key}_file")),
    }
}

pub(crate) fn environment(variable: &str) -> Option<String> {
    std::env::var(variable)
        .ok()
        .filter(|value| !value.is_empty())
}

pub(crate) fn duration(
    key: &str,
    text: Option<String>,
    default: Duration,
) -> Result<Duration, Failure> {
    let Some(text) = text else {
        return Ok(default);
    };
    let units = [
        ("ms", 0.001),
        ("s", 1.0),
        ("min", 60.0),
        ("m", 60.0),
        ("h", 3600.0),
    ];
    units
        .iter()
        .find_map(|(unit, seconds)| {
            Some(text.strip_suffix(unit)?.trim().parse::<f64>().ok()? * seconds)
        })
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .filter(|duration| !duration.is_zero())
        .ok_or_else(|| {
            format!("{key} is \"{text}\", but must be a time such as \"500ms\", \"5s\" or \"2m\"")
        })
}

pub(crate) fn bytes(key: &str, text: Option<String>, default: usize) -> Result<usize, Failure> {
    let Some(text) = text else { return Ok(default) };
    let lower = text.to_ascii_lowercase();
    let size = |(unit, power): (&str, u32)| {
        lower
            .strip_suffix(unit)?
            .trim()
            .parse::<usize>()
            .ok()?
            .checked_mul(1 << power)
    };
    [("kb", 10), ("mb", 20), ("gb", 30)]
        .into_iter()
        .find_map(size)
        .filter(|size| *size > 0)
        .ok_or_else(|| {
            format!("{key} is \"{text}\", but must be a size such as \"512MB\" or \"4GB\"")
        })
}

pub(crate) fn read(key: &str, path: &Path) -> Result<Vec<u8>, Failure> {
    std::fs::read(path).map_err(|error| format!("cannot read {key} {}: {error}", path.display()))
}
