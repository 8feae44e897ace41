//! What a server answers to a query, and whether two answers agree.

use std::cmp::Ordering;
use std::error::Error;
use std::fmt;
use std::net::IpAddr;
use std::pin::pin;

use bytes::BytesMut;
use futures::TryStreamExt;
use jiff::{SignedDuration, Timestamp};
use tokio_postgres::Client;
use tokio_postgres::types::{Format, FromSql, IsNull, Kind, ToSql, Type, to_sql_checked};

use super::expr::Statement;

pub(crate) const WRONG_ROWS: &str = "wrong rows";

/// Float sums may cancel, so their error is measured against at least this size.
const TYPICAL_SUM: f64 = 1000.0;

type AnyError = Box<dyn Error + Sync + Send>;
type Row = Vec<Option<Cell>>;

#[derive(Debug)]
pub(crate) enum Answer {
    Rows {
        types: Vec<Type>,
        rows: Vec<Row>,
        /// The number in the command tag.
        count: Option<u64>,
    },
    Error {
        state: String,
        message: String,
    },
}

#[derive(Clone, PartialEq, PartialOrd)]
pub(crate) enum Cell {
    Float(f64),
    Other(String),
}

/// What a statement leaves open; by default, only the order of rows.
#[derive(Debug, Default)]
pub(crate) struct Freedom {
    pub(crate) is_ordered: bool,
    /// Whether 0 and -0 may stand in for each other, as equal values do in a group.
    pub(crate) merges_zeros: bool,
    /// The relative error that each column may have. Columns past the end are exact.
    pub(crate) tolerances: Vec<f64>,
}

impl Freedom {
    fn tolerance(&self, column: usize) -> f64 {
        self.tolerances.get(column).copied().unwrap_or(0.0)
    }
}

/// How an answer departs from the expected one.
#[derive(Debug)]
pub(crate) struct Difference {
    /// The same for every query that shows one fault.
    pub(crate) kind: String,
    pub(crate) detail: String,
}

impl Answer {
    /// Uses the extended protocol, with parameters in text and results in binary.
    pub(crate) async fn fetch(client: &Client, statement: &Statement) -> Answer {
        let answer = Answer::try_fetch(client, statement).await;
        answer.unwrap_or_else(|error| match error.as_db_error() {
            Some(error) => Answer::Error {
                state: error.code().code().to_owned(),
                message: error.message().to_owned(),
            },
            None => Answer::lost(format!("{error:?}")),
        })
    }

    /// A failure that is not the server's word.
    pub(crate) fn lost(message: String) -> Answer {
        let state = "without SQLSTATE".to_owned();
        Answer::Error { state, message }
    }

    /// The cells as text, unless it is an error.
    pub(crate) fn into_lines(self) -> Option<Vec<String>> {
        let Answer::Rows { rows, .. } = self else {
            return None;
        };
        let cells = rows.into_iter().flatten().flatten();
        Some(cells.map(|cell| format!("{cell:?}")).collect())
    }

    async fn try_fetch(
        client: &Client,
        statement: &Statement,
    ) -> Result<Answer, tokio_postgres::Error> {
        let prepared = client.prepare(&statement.sql).await?;
        let values = statement.parameters.iter().map(TextParameter);
        let mut stream = pin!(client.query_raw(&prepared, values).await?);
        let mut rows = Vec::new();
        while let Some(row) = stream.try_next().await? {
            let cells = (0..row.len()).map(|n| row.try_get(n));
            rows.push(cells.collect::<Result<_, _>>()?);
        }
        Ok(Answer::Rows {
            types: prepared
                .columns()
                .iter()
                .map(|c| c.type_().clone())
                .collect(),
            rows,
            count: stream.rows_affected(),
        })
    }

    pub(crate) fn differs_from(&self, expected: &Answer, freedom: &Freedom) -> Option<Difference> {
        let (kind, detail) = match (expected, self) {
            (Answer::Error { state: wanted, .. }, Answer::Error { state, .. })
                if state == wanted =>
            {
                return None;
            }
            (Answer::Rows { types: wanted, .. }, Answer::Rows { types, .. }) if types != wanted => {
                let detail = format!("expected {wanted:?}, got {types:?}");
                (detail.clone(), detail)
            }
            (
                Answer::Rows {
                    rows: wanted,
                    count: tag,
                    ..
                },
                Answer::Rows { rows, count, .. },
            ) => {
                let miscount = || (count != tag).then(|| format!("counted {count:?}, not {tag:?}"));
                (
                    WRONG_ROWS.to_owned(),
                    compare_rows(wanted, rows, freedom).or_else(miscount)?,
                )
            }
            _ => (
                format!("{} in place of {}", self.outline(), expected.outline()),
                format!("expected {expected}, got {self}"),
            ),
        };
        Some(Difference { kind, detail })
    }

    /// Leaves out what varies with the query: the rows, and a message's values.
    fn outline(&self) -> String {
        match self {
            Answer::Rows { .. } => "rows".to_owned(),
            Answer::Error { state, message } => {
                let start = message
                    .split(['"', '\'', '[', '{'])
                    .next()
                    .unwrap_or_default();
                let words = start.chars().filter(|letter| !letter.is_ascii_digit());
                format!("{state} ({})", words.take(80).collect::<String>().trim())
            }
        }
    }
}

impl fmt::Display for Answer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Answer::Rows { rows, .. } => write!(f, "{} rows", rows.len()),
            Answer::Error { state, message } => write!(f, "error {state}: {message}"),
        }
    }
}

fn compare_rows(expected: &[Row], actual: &[Row], freedom: &Freedom) -> Option<String> {
    let [expected, actual] = [expected, actual].map(|rows| normalised(rows, freedom));
    let agree = |(left, right): (&Row, &Row)| {
        let mut cells = left.iter().zip(right).enumerate();
        cells.all(|(n, (left, right))| cells_agree(left, right, freedom.tolerance(n)))
    };
    let common = expected
        .iter()
        .zip(&actual)
        .take_while(|&pair| agree(pair))
        .count();
    if common == expected.len() && common == actual.len() {
        return None;
    }
    let from = |rows: &[Row]| {
        let shown: Vec<_> = rows[common..].iter().take(3).map(show_row).collect();
        format!("{} rows, then {}", rows.len(), shown.join(" "))
    };
    let (expected, actual) = (from(&expected), from(&actual));
    Some(format!(
        "after {common} equal rows\n    expected {expected}\n    got      {actual}"
    ))
}

/// Removes the freedoms that SQL leaves: the sign of a group's zero, and unordered rows.
fn normalised(rows: &[Row], freedom: &Freedom) -> Vec<Row> {
    let mut rows = rows.to_vec();
    if freedom.merges_zeros {
        for cell in rows.iter_mut().flatten().flatten() {
            if let Cell::Float(float) = cell {
                *float += 0.0;
            }
        }
    }
    if !freedom.is_ordered {
        let mut columns: Vec<_> = (0..rows.first().map_or(0, Vec::len)).collect();
        columns.sort_by_key(|&column| freedom.tolerance(column) > 0.0);
        rows.sort_by(|left, right| {
            let mut orders = columns.iter().map(|&n| order_cells(&left[n], &right[n]));
            orders
                .find(|order| order.is_ne())
                .unwrap_or(Ordering::Equal)
        });
    }
    rows
}

fn order_cells(left: &Option<Cell>, right: &Option<Cell>) -> Ordering {
    match (left, right) {
        (Some(Cell::Float(left)), Some(Cell::Float(right))) => left.total_cmp(right),
        _ => left.partial_cmp(right).unwrap_or(Ordering::Equal),
    }
}

fn cells_agree(left: &Option<Cell>, right: &Option<Cell>, tolerance: f64) -> bool {
    match (left, right) {
        (Some(Cell::Float(left)), Some(Cell::Float(right))) if tolerance > 0.0 => {
            (left - right).abs() <= tolerance * left.abs().max(TYPICAL_SUM)
        }
        _ => order_cells(left, right).is_eq(),
    }
}

fn show_row(row: &Row) -> String {
    let show = |cell: &Option<Cell>| match cell {
        None => "NULL".to_owned(),
        Some(cell) => format!("{cell:?}").chars().take(60).collect(),
    };
    format!("({})", row.iter().map(show).collect::<Vec<_>>().join(", "))
}

impl fmt::Debug for Cell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Cell::Float(float) => write!(f, "{float:?}"),
            Cell::Other(text) => f.write_str(text),
        }
    }
}

impl<'a> FromSql<'a> for Cell {
    fn from_sql(ty: &Type, raw: &'a [u8]) -> Result<Self, AnyError> {
        Ok(Cell::Other(match *ty {
            Type::FLOAT4 => return Ok(Cell::Float(f32::from_sql(ty, raw)?.into())),
            Type::FLOAT8 => return Ok(Cell::Float(f64::from_sql(ty, raw)?)),
            Type::BOOL => bool::from_sql(ty, raw)?.to_string(),
            Type::INT2 => i16::from_sql(ty, raw)?.to_string(),
            Type::INT4 => i32::from_sql(ty, raw)?.to_string(),
            Type::INT8 => i64::from_sql(ty, raw)?.to_string(),
            Type::NUMERIC => numeric(raw)?,
            Type::DATE => since_2000(SignedDuration::from_hours(
                i64::from(i32::from_sql(ty, raw)?) * 24,
            ))?,
            Type::TIMESTAMP | Type::TIMESTAMPTZ => {
                since_2000(SignedDuration::from_micros(i64::from_sql(ty, raw)?))?
            }
            Type::INET => format!("{}/{}", IpAddr::from_sql(ty, raw)?, raw[1]),
            _ if matches!(ty.kind(), Kind::Array(_)) => show_row(&Row::from_sql(ty, raw)?),
            _ => format!("{:?}", str::from_utf8(raw)?),
        }))
    }

    fn accepts(_: &Type) -> bool {
        true
    }
}

fn since_2000(elapsed: SignedDuration) -> Result<String, AnyError> {
    let start: Timestamp = Timestamp::from_second(946_684_800)?;
    Ok(start.checked_add(elapsed)?.to_string())
}

/// Decodes count, weight, sign and scale, then digits in base 10,000.
fn numeric(raw: &[u8]) -> Result<String, AnyError> {
    let words: Vec<_> = raw
        .as_chunks()
        .0
        .iter()
        .map(|&w| i16::from_be_bytes(w))
        .collect();
    let [_, weight, sign, scale, digits @ ..] = &words[..] else {
        return Err("a numeric lacks its header".into());
    };
    let group = |power: i16| {
        let digit = usize::try_from(weight - power)
            .ok()
            .and_then(|n| digits.get(n));
        format!("{:04}", digit.unwrap_or(&0))
    };
    let whole: String = (0..=*weight).rev().map(group).collect();
    let fraction: String = (1..=scale / 4 + 1).map(|n| group(-n)).collect();
    let sign = if *sign == 0 { "" } else { "-" };
    let (whole, fraction) = (whole.trim_start_matches('0'), &fraction[..*scale as usize]);
    Ok(format!("{sign}{whole:0>1}.{fraction}")
        .trim_end_matches('.')
        .to_owned())
}

/// A parameter of whatever type the server inferred.
#[derive(Debug)]
struct TextParameter<'a>(&'a Option<String>);

impl ToSql for TextParameter<'_> {
    fn to_sql(&self, _: &Type, out: &mut BytesMut) -> Result<IsNull, AnyError> {
        self.0.to_sql(&Type::TEXT, out)
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    fn encode_format(&self, _: &Type) -> Format {
        Format::Text
    }

    to_sql_checked!();
}
