//! Writes the properties and the mapping that load a CSV file.

use std::path::Path;

use elastigres_readers::{Profile, ProfiledColumn, ValueKind, profile_csv};
use elastigres_types::{Error, Result, SqlState};

use super::Loader;
use crate::properties;

const HEX_SIZES: &str = "10;25;50;100;200;500";
const LONGITUDES: [&str; 5] = ["lon", "lng", "long", "longitude", "x"];
const LATITUDES: [&str; 3] = ["lat", "latitude", "y"];
/// Coordinates have at least this many decimals: fewer would not place a point within a street.
const LEAST_DECIMALS: usize = 4;

#[derive(Debug, Clone)]
pub struct Inferred {
    pub properties: String,
    /// The body that creates the index, as JSON.
    pub mapping: String,
}

/// Reads the whole file, and blocks meanwhile.
pub fn infer(csv: &Path) -> Result<Inferred> {
    let profile = profile_csv(&csv.to_string_lossy())?;
    let absolute = std::path::absolute(csv)
        .map_err(|error| Error::new(SqlState::IoError, error.to_string()))?;
    let stem = csv.file_stem().unwrap_or_default().to_string_lossy();
    let separator = match &*profile.separator {
        "\t" => "09",
        other => other,
    };
    let mut lines = vec![
        "es.nodes=localhost".to_owned(),
        format!(
            "index.mapping={}/geo",
            identifier(&stem).unwrap_or("rows".to_owned())
        ),
        format!("input.path={}", escaped(&absolute.to_string_lossy())),
        format!("field.sep={separator}"),
        format!("header.count={}", profile.header_lines),
        format!("hex.sizes={HEX_SIZES}"),
    ];
    lines.extend(
        profile
            .null_word
            .map(|word| format!("null.value={}", escaped(word))),
    );
    lines.extend(
        profile
            .has_decimal_commas
            .then(|| "decimal.mark=,".to_owned()),
    );
    lines.push(format!("fields={}\n", fields(&profile).join(";\\\n  ")));
    let properties = lines.join("\n");
    let loader = Loader::read(properties::read(csv, &properties)?, csv)?;
    Ok(Inferred {
        mapping: format!("{:#}\n", loader.definition()),
        properties,
    })
}

fn fields(profile: &Profile) -> Vec<String> {
    let names: Vec<_> = profile
        .columns
        .iter()
        .enumerate()
        .map(|(at, column)| identifier(&column.name).unwrap_or(format!("c{at}")))
        .collect();
    let mut taken: Vec<String> = Vec::new();
    let mut claim = |name: &str, suffixes: &[&str]| {
        let all = |name: &String| {
            suffixes
                .iter()
                .map(|suffix| format!("{name}_{suffix}"))
                .chain([name.clone()])
                .collect::<Vec<_>>()
        };
        let is_free = |candidate: &String| {
            all(candidate).iter().all(|output| {
                !taken.contains(output) && (output == name || !names.contains(output))
            })
        };
        let free = [name.to_owned()]
            .into_iter()
            .chain((2..).map(|number| format!("{name}{number}")))
            .find(is_free)
            .unwrap_or_default();
        taken.extend(all(&free));
        free
    };
    let field = |(at, (column, name)): (usize, (&ProfiledColumn, &String))| match &column.kind {
        ValueKind::Integer => format!("int,{},{at}", claim(name, &[])),
        ValueKind::Long => format!("long,{},{at}", claim(name, &[])),
        ValueKind::Double => format!("double,{},{at}", claim(name, &[])),
        ValueKind::Date(pattern) => format!(
            "date-iso,{},{at},{pattern}",
            claim(name, &["yy", "mm", "dd", "hh", "dow"])
        ),
        _ => format!("string,{},{at}", claim(name, &[])),
    };
    let mut fields: Vec<_> = profile
        .columns
        .iter()
        .zip(&names)
        .enumerate()
        .map(field)
        .collect();
    let place = claim(
        "loc",
        &["xm", "ym"]
            .into_iter()
            .chain(HEX_SIZES.split(';'))
            .collect::<Vec<_>>(),
    );
    fields.insert(
        0,
        coordinates(&profile.columns, &names).map_or(format!("geo,{place},-1"), |(lon, lat)| {
            format!("geo,{place},{lon},{lat}")
        }),
    );
    fields
}

/// Finds the longitude and latitude columns: by name, if their values fit, or else as two
/// neighbouring columns of which only one can be the latitude.
fn coordinates(columns: &[ProfiledColumn], names: &[String]) -> Option<(usize, usize)> {
    let fits = |at: usize, limit: f64| {
        columns[at].kind == ValueKind::Double && columns[at].magnitude <= limit
    };
    let named = |words: &[&str], limit| {
        (0..columns.len())
            .find(|&at| fits(at, limit) && names[at].split('_').any(|word| words.contains(&word)))
    };
    let is_pair = |&(lon, lat): &(usize, usize)| {
        fits(lon, 180.0)
            && !fits(lon, 90.0)
            && fits(lat, 90.0)
            && columns[lon].decimals.min(columns[lat].decimals) >= LEAST_DECIMALS
    };
    let neighbours = || {
        (1..columns.len())
            .flat_map(|at| [(at - 1, at), (at, at - 1)])
            .find(is_pair)
    };
    named(&LONGITUDES, 180.0)
        .zip(named(&LATITUDES, 90.0))
        .or_else(neighbours)
}

/// A name in lower case, with `_` for each run of characters that are not letters or digits.
fn identifier(name: &str) -> Option<String> {
    let words: Vec<_> = name
        .split(|next: char| !next.is_alphanumeric())
        .filter(|word| !word.is_empty())
        .collect();
    (!words.is_empty()).then(|| words.join("_").to_lowercase())
}

fn escaped(value: &str) -> String {
    value.replace('\\', "\\\\").replace('\n', "\\n")
}
