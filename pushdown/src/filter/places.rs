//! Conditions on a point's place. The index rounds, so each area is sent a little larger than it
//! is, and the points that are not also in a slightly smaller one are strays.

use datafusion::logical_expr::Expr;
use elastigres_catalog::Support;
use elastigres_cluster::dsl::{Area, Query};
use elastigres_types::geo::Position;

use super::compare::Comparison;
use super::logic::{Leaf, Match, NO_DSL, Translator};
use crate::expr::float_of;
use crate::places::{FARTHEST_METRES, SLACK_METRES, column_and_centre, constant, point_column};

/// Several times what the index rounds a coordinate by.
const SLACK_DEGREES: f64 = 5e-7;
/// Every corner is compared with every edge.
const MOST_CORNERS: usize = 1000;

impl Translator<'_> {
    pub(super) fn compare_distance(
        &mut self,
        ends: [&Expr; 2],
        comparison: Comparison<'_>,
    ) -> Support<Leaf> {
        match comparison {
            Comparison::Below { value, .. } => self.within_distance(ends, float_of(value)),
            Comparison::Above { value, .. } => {
                let Leaf { is_true, is_known } = self.within_distance(ends, float_of(value))?;
                let beyond = Query::and([is_known.query.clone(), is_true.query.negated()]);
                Ok(Leaf {
                    is_true: Match::exact(beyond),
                    is_known,
                })
            }
            Comparison::AnyOf(_) => Err(NO_DSL),
        }
    }

    pub(super) fn within_distance(
        &mut self,
        ends: [&Expr; 2],
        metres: Option<f64>,
    ) -> Support<Leaf> {
        let (column, centre) = column_and_centre(ends, self.table)?;
        let metres = metres
            .filter(|metres| (0.0..FARTHEST_METRES).contains(metres))
            .ok_or("the distance is no constant below 15,000 km")?;
        let circle = |metres| Area::Circle { centre, metres };
        let inner = (metres > SLACK_METRES).then(|| circle(metres - SLACK_METRES));
        self.between(column, circle(metres + SLACK_METRES), inner)
    }

    pub(super) fn within_area(&mut self, point: &Expr, area: &Expr) -> Support<Leaf> {
        let (column, area) = (
            point_column(point, self.table)?,
            constant(area).ok_or("the area is not a constant")?,
        );
        let corners = || area.polygons().iter().flatten().flatten();
        let extent = |pick: fn(f64, f64) -> f64| {
            corners()
                .copied()
                .reduce(|a, b| [pick(a[0], b[0]), pick(a[1], b[1])])
        };
        let (least, greatest) = extent(f64::min).zip(extent(f64::max)).ok_or(NO_DSL)?;
        let grown = |by: f64| {
            let [south_west, north_east] =
                [(least, -by), (greatest, by)].map(|([lon, lat], by)| {
                    [
                        (lon + by).clamp(-180.0, 180.0),
                        (lat + by).clamp(-90.0, 90.0),
                    ]
                });
            (south_west[0] < north_east[0] && south_west[1] < north_east[1]).then_some(Area::Box {
                south_west,
                north_east,
            })
        };
        let outer_box = grown(SLACK_DEGREES).ok_or(NO_DSL)?;
        if let [polygon] = area.polygons()
            && let [ring] = &polygon[..]
        {
            if is_box(ring) {
                return self.between(column, outer_box, grown(-SLACK_DEGREES));
            }
            if let Some([outer, inner]) = outlines(&ring[1..]) {
                return self.between(column, Area::Polygon(outer), Some(Area::Polygon(inner)));
            }
        }
        let facts = self.facts(column)?;
        let query = Query::Place {
            field: facts.field.clone(),
            area: outer_box,
        };
        Ok(Leaf::strict(
            Match::loose(query, "the cluster gets the box around this polygon"),
            facts,
        ))
    }

    fn between(&mut self, column: usize, outer: Area, inner: Option<Area>) -> Support<Leaf> {
        let facts = self.facts(column)?;
        let query = |area| Query::Place {
            field: facts.field.clone(),
            area,
        };
        let outer = query(outer);
        self.strays.push(Query::and([
            outer.clone(),
            inner.map_or(Query::Nothing, query).negated(),
        ]));
        Ok(Leaf::strict(Match::exact(outer), facts))
    }
}

fn is_box(ring: &[Position]) -> bool {
    let is_upright = |edge: &[Position]| (edge[0][0] == edge[1][0]) != (edge[0][1] == edge[1][1]);
    let is_diagonal = |at: usize| ring[at][0] != ring[at + 2][0] && ring[at][1] != ring[at + 2][1];
    ring.len() == 5 && ring.windows(2).all(is_upright) && is_diagonal(0) && is_diagonal(1)
}

/// The polygon with its edges moved out, and with them moved in. `None` if it crosses itself, or
/// has a spike or a neck so thin that moving the edges would change its shape.
fn outlines(corners: &[Position]) -> Option<[Vec<Position>; 2]> {
    let count = Some(corners.len()).filter(|count| *count <= MOST_CORNERS)?;
    let corner = |at: usize| corners[at % count];
    let turn = |a: Position, b: Position, c: Position| {
        (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])
    };
    let winding = (0..count)
        .map(|at| turn(corner(0), corner(at), corner(at + 1)))
        .sum::<f64>()
        .signum();
    let outward = |at: usize| {
        let (east, north) = (
            corner(at + 1)[0] - corner(at)[0],
            corner(at + 1)[1] - corner(at)[1],
        );
        [north, -east].map(|part| winding * part / east.hypot(north))
    };
    let shift = |at: usize| {
        let (before, after) = (outward(at + count - 1), outward(at));
        let scale = SLACK_DEGREES / (1.0 + before[0] * after[0] + before[1] * after[1]);
        [
            (before[0] + after[0]) * scale,
            (before[1] + after[1]) * scale,
        ]
    };
    let shifts: Vec<_> = (0..count).map(shift).collect();
    let room = 4.0
        * shifts
            .iter()
            .map(|[east, north]| east.hypot(*north))
            .fold(0.0, f64::max);
    for (at, edge) in (0..count).flat_map(|at| (at + 1..at + count - 1).map(move |edge| (at, edge)))
    {
        let (point, next, from, to) = (corner(at), corner(at + 1), corner(edge), corner(edge + 1));
        let crosses = turn(from, to, point) * turn(from, to, next) < 0.0
            && turn(point, next, from) * turn(point, next, to) < 0.0;
        if crosses || distance_to_edge(point, from, to) <= room {
            return None;
        }
    }
    let moved = |sign: f64| {
        let positions = corners
            .iter()
            .zip(&shifts)
            .map(|(corner, shift)| [corner[0] + sign * shift[0], corner[1] + sign * shift[1]]);
        positions
            .map(|[lon, lat]| (lon.abs() <= 180.0 && lat.abs() <= 90.0).then_some([lon, lat]))
            .collect::<Option<Vec<_>>>()
    };
    Some([moved(1.0)?, moved(-1.0)?])
}

fn distance_to_edge(point: Position, from: Position, to: Position) -> f64 {
    let (along, offset) = (
        [to[0] - from[0], to[1] - from[1]],
        [point[0] - from[0], point[1] - from[1]],
    );
    let share = ((offset[0] * along[0] + offset[1] * along[1])
        / (along[0] * along[0] + along[1] * along[1]))
        .clamp(0.0, 1.0);
    (offset[0] - share * along[0]).hypot(offset[1] - share * along[1])
}

#[cfg(test)]
mod tests {
    use crate::testing::{assert_local, filtered};

    #[test]
    fn a_circle_is_widened_and_its_rim_is_checked_here() {
        for condition in [
            "ST_DWithin(place, ST_Point(1, 2), 100)",
            "ST_Distance(place, ST_MakePoint(1, 2)) < 100",
        ] {
            let plan = filtered(condition);
            plan.assert_line("Request", r#""distance":"101m""#);
            plan.assert_line("Strays", "");
        }
    }

    #[test]
    fn an_envelope_is_a_bounding_box() {
        filtered("ST_Within(place, ST_MakeEnvelope(0, 0, 1, 1))")
            .assert_line("Request", "geo_bounding_box");
    }

    #[test]
    fn far_distances_and_computed_points_are_evaluated_here() {
        assert_local("ST_DWithin(place, ST_Point(1, 2), 19000000)", "15,000 km");
        assert_local(
            "ST_DWithin(ST_Point(x, x), ST_Point(1, 2), 100)",
            "no geo_point column",
        );
    }
}
