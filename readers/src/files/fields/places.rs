//! Computes the columns of a geographic field: its point, web mercator coordinates and grid cells.

use std::ops::RangeInclusive;

use elastigres_types::geo::{HexGrid, web_mercator};
use elastigres_types::{Result, Value};
use proj4rs::Proj;
use proj4rs::adaptors::transform_xy;

use crate::files::options::{InvalidOption, ReaderOptions};

const WGS84: u16 = 4326;

#[derive(Debug)]
pub(super) struct Geography {
    longitudes: RangeInclusive<f64>,
    latitudes: RangeInclusive<f64>,
    /// Each grid with its label.
    pub hex_grids: Vec<(String, HexGrid)>,
    /// The coordinate system of a `grid` field's input, and WGS84. `None` if they are the same.
    projection: Option<Box<(Proj, Proj)>>,
}

impl Geography {
    pub(super) fn new(options: &ReaderOptions) -> Result<Self, InvalidOption> {
        let finite = |text: &str| {
            text.trim()
                .parse()
                .ok()
                .filter(|number: &f64| number.is_finite())
        };
        let number = |name, default| {
            options
                .parsed(name, "a number", finite)
                .map(|number| number.unwrap_or(default))
        };
        let origin = (number("hexX", 0.0)?, number("hexY", 0.0)?);
        let grid = |entry: &str| {
            let (label, size) = entry.split_once(',').unwrap_or((entry, entry));
            Some((
                label.trim().to_owned(),
                HexGrid {
                    size: finite(size).filter(|size| *size > 0.0)?,
                    origin,
                },
            ))
        };
        let grids = |list: &str| {
            list.split(';')
                .filter(|entry| !entry.trim().is_empty())
                .map(grid)
                .collect()
        };
        let projection = |name: &str| match name
            .to_ascii_uppercase()
            .trim_start_matches("EPSG:")
            .parse()
            .ok()?
        {
            WGS84 => Some(None),
            code => Some(Some(Box::new((
                Proj::from_epsg_code(code).ok()?,
                Proj::from_epsg_code(WGS84).ok()?,
            )))),
        };
        Ok(Self {
            longitudes: number("xmin", -180.0)?.max(-180.0)..=number("xmax", 180.0)?.min(180.0),
            latitudes: number("ymin", -90.0)?.max(-90.0)..=number("ymax", 90.0)?.min(90.0),
            hex_grids: options
                .parsed(
                    "hexSizes",
                    "label,size pairs with semicolons between them",
                    grids,
                )?
                .or_else(|| grids("100"))
                .unwrap_or_default(),
            projection: options
                .parsed(
                    "epsg",
                    "a known code such as EPSG:2263, of a system that needs no grid file",
                    projection,
                )?
                .flatten(),
        })
    }

    pub(super) fn point(&self, lon: f64, lat: f64) -> Result<Vec<Value>, &'static str> {
        let (mut values, metres) = self.place(lon, lat)?;
        values.extend(
            self.hex_grids
                .iter()
                .map(|(_, grid)| grid.key(metres).into()),
        );
        Ok(values)
    }

    pub(super) fn grid_point(&self, x: f64, y: f64, size: f64) -> Result<Vec<Value>, &'static str> {
        let (lon, lat) = match self.projection.as_deref() {
            None => (x, y),
            Some((from, to)) => {
                let (x, y) = if from.is_latlong() {
                    (x.to_radians(), y.to_radians())
                } else {
                    (x, y)
                };
                let (lon, lat) =
                    transform_xy(from, to, x, y).map_err(|_| "outside its projection")?;
                (lon.to_degrees(), lat.to_degrees())
            }
        };
        let (mut values, (x, y)) = self.place(lon, lat)?;
        values.push(
            format!(
                "{}:{}",
                (x / size).floor() as i64,
                (y / size).floor() as i64
            )
            .into(),
        );
        Ok(values)
    }

    fn place(&self, lon: f64, lat: f64) -> Result<(Vec<Value>, (f64, f64)), &'static str> {
        if !(self.longitudes.contains(&lon) && self.latitudes.contains(&lat)) {
            return Err("outside the bounding box");
        }
        let (x, y) = web_mercator(lon, lat);
        if !y.is_finite() {
            return Err("a pole, which web mercator lacks");
        }
        Ok((
            vec![format!("{lat:.6},{lon:.6}").into(), x.into(), y.into()],
            (x, y),
        ))
    }
}
