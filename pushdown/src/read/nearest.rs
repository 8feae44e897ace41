//! Reads the rows nearest to a point or a vector. They are sorted again above, by the exact
//! distance.

use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::datatypes::Float64Type;
use datafusion::logical_expr::Expr;
use elastigres_cluster::dsl::{Area, Nearest, Query, Search};
use elastigres_types::Result;

use super::scan::Scan;
use super::top::rows_to_fetch;
use super::{Batches, Documents, Read, Run, ready};
use crate::decode::HitDecoder;
use crate::expr::Compiled;
use crate::places::{FARTHEST_METRES, SLACK_METRES};

/// Extra points to fetch past the limit. The last of them shows how near a point that was not
/// fetched can be.
const SPARE_POINTS: usize = 10;

pub(super) struct Neighbours<'a> {
    scan: Scan,
    nearest: &'a Nearest,
    limit: usize,
    size: usize,
}

impl<'a> Neighbours<'a> {
    pub(super) fn new(
        read: &Read,
        documents: &Documents,
        nearest: &'a Nearest,
        limit: usize,
    ) -> Result<Self> {
        let spare = if matches!(nearest, Nearest::Place { .. }) {
            SPARE_POINTS
        } else {
            0
        };
        Ok(Self {
            scan: Scan::new(read, documents)?,
            nearest,
            limit,
            size: rows_to_fetch(read, limit + spare),
        })
    }

    pub(super) fn search(&self) -> Search {
        Search {
            nearest: Some(self.nearest.clone()),
            ..self.scan.search(self.size)
        }
    }

    pub(super) async fn read(mut self, run: &Run, distance: &Expr) -> Result<Batches> {
        let mut decoder = HitDecoder::new(&self.scan.fetch);
        if let Err(failure) = run.target.search(&self.search(), &mut decoder).await {
            run.fallbacks.add(failure.objection().ok_or(failure)?);
            return self.scan.read(run).await;
        }
        let fetched = decoder.finish()?;
        let rows = self.scan.keep(fetched.clone())?;
        let Nearest::Place { field, position } = self.nearest else {
            if rows.num_rows() >= self.limit {
                return Ok(ready(vec![rows]));
            }
            run.fallbacks.add("the kNN index gave too few rows");
            return self.scan.read(run).await;
        };
        let last_wanted = distances(distance, &rows)?
            .get(self.limit.saturating_sub(1))
            .copied();
        let reach = last_wanted
            .filter(|metres| *metres < FARTHEST_METRES)
            .map(|metres| metres + 2.0 * SLACK_METRES);
        let last_fetched = distances(distance, &fetched)?.pop().unwrap_or(0.0);
        if fetched.num_rows() < self.size || reach.is_some_and(|reach| reach < last_fetched) {
            return Ok(ready(vec![rows]));
        }
        run.fallbacks
            .add("a point that was not fetched may be as near as one that was");
        let circle = reach.map(|metres| Query::Place {
            field: field.clone(),
            area: Area::Circle {
                centre: *position,
                metres,
            },
        });
        self.scan.query = Query::and([self.scan.query].into_iter().chain(circle));
        self.scan.read(run).await
    }
}

/// In ascending order. A row without a point is infinitely far.
fn distances(distance: &Expr, rows: &RecordBatch) -> Result<Vec<f64>> {
    let values = Compiled::new(distance, rows.schema_ref())?.values(rows)?;
    let mut metres = Vec::from_iter(
        values
            .as_primitive::<Float64Type>()
            .iter()
            .map(|metres| metres.unwrap_or(f64::INFINITY)),
    );
    metres.sort_by(f64::total_cmp);
    Ok(metres)
}
