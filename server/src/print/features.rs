//! Rows as the features of a GeoJSON collection.

use bytes::{BufMut, BytesMut};
use datafusion::arrow::array::{Array, RecordBatch};
use elastigres_types::geo::Geometry;
use elastigres_types::{Column, Error, Result, SqlState, Type, Value, Zone};

/// Finer than a millimetre.
const DECIMALS: usize = 9;
const START: &str = r#"{"type":"FeatureCollection","features":["#;

/// Writes one collection, a feature on each line.
pub(crate) struct Features {
    columns: Vec<Column>,
    zone: Zone,
    /// Known from the start, unless it is jsonb: then the first rows show which column it is.
    place: Option<Place>,
    written: u64,
}

enum Place {
    Column(usize),
    /// How `*` shows a geo_point.
    Parts {
        lon: usize,
        lat: usize,
    },
}

impl Features {
    pub(crate) fn new(columns: &[Column], zone: &Zone) -> Result<Self> {
        let parts = |(lon, column): (usize, &Column)| {
            let name = format!("{}.lat", column.name.strip_suffix(".lon")?);
            let lat = columns
                .iter()
                .position(|other| other.name == name && other.ty == column.ty)?;
            matches!(column.ty, Type::Float4 | Type::Float8).then_some(Place::Parts { lon, lat })
        };
        let geometry = columns
            .iter()
            .position(|column| column.ty == Type::Geometry)
            .map(Place::Column);
        let place = geometry.or_else(|| columns.iter().enumerate().find_map(parts));
        if place.is_none() && columns.iter().all(|column| column.ty != Type::Jsonb) {
            return Err(no_geometry(columns));
        }
        Ok(Self {
            columns: columns.to_vec(),
            zone: zone.clone(),
            place,
            written: 0,
        })
    }

    pub(crate) fn write(&mut self, batch: &RecordBatch, out: &mut BytesMut) -> Result<()> {
        let place = self
            .place
            .take()
            .map_or_else(|| self.find_in_json(batch), Ok)?;
        let kept = Vec::from_iter((0..self.columns.len()).filter(|at| !place.reads(*at)));
        let record = Type::Record(kept.iter().map(|&at| self.columns[at].clone()).collect());
        for row in 0..batch.num_rows() {
            let value = |at: usize| Value::at(batch.column(at), row, &self.columns[at].ty);
            let geometry = match place {
                Place::Parts { lon, lat } => value(lon)
                    .as_f64()
                    .zip(value(lat).as_f64())
                    .map(|point| Geometry::Point(point.into())),
                Place::Column(at) if self.columns[at].ty == Type::Geometry => {
                    Geometry::of(&value(at))
                }
                Place::Column(at) => value(at).as_str().map(Geometry::parse).transpose()?,
            };
            let geometry =
                geometry.map_or("null".to_owned(), |geometry| geometry.to_geojson(DECIMALS));
            let properties = Value::Record(kept.iter().map(|&at| value(at)).collect())
                .to_json(&record, &self.zone);
            let start = if self.written == 0 { START } else { "," };
            out.put_slice(format!("{start}\n{{\"type\":\"Feature\",\"geometry\":{geometry},\"properties\":{properties}}}").as_bytes());
            self.written += 1;
        }
        self.place = Some(place);
        Ok(())
    }

    /// Gives the number of features.
    pub(crate) fn finish(self, out: &mut BytesMut) -> u64 {
        out.put_slice(format!("{}\n]}}\n", if self.written == 0 { START } else { "" }).as_bytes());
        self.written
    }

    /// The first jsonb column that starts with a geometry, or else one that has no value yet.
    fn find_in_json(&self, batch: &RecordBatch) -> Result<Place> {
        let holds_one = |at: usize| {
            let row = (0..batch.num_rows()).find(|row| batch.column(at).is_valid(*row))?;
            Some(Geometry::parse(Value::at(batch.column(at), row, &Type::Jsonb).as_str()?).is_ok())
        };
        let candidates =
            || (0..self.columns.len()).filter(|at| self.columns[*at].ty == Type::Jsonb);
        let found = [Some(true), None]
            .into_iter()
            .find_map(|wanted| candidates().find(|at| holds_one(*at) == wanted));
        found
            .map(Place::Column)
            .ok_or_else(|| no_geometry(&self.columns))
    }
}

impl Place {
    fn reads(&self, column: usize) -> bool {
        match *self {
            Self::Column(at) => at == column,
            Self::Parts { lon, lat } => [lon, lat].contains(&column),
        }
    }
}

fn no_geometry(columns: &[Column]) -> Error {
    let names = Vec::from_iter(columns.iter().map(|column| &*column.name)).join(", ");
    Error::new(
        SqlState::DatatypeMismatch,
        format!(
            "the result has no geometry: none of its columns ({names}) is a point or a polygon"
        ),
    )
    .with_hint("Select a geo_point column, ST_Point(lon, lat) or hex_polygon(cell, size).")
}
