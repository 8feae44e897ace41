//! A grid of hexagons, each with a vertex at the top and at the bottom.

const MOST_STEPS: usize = 10;
/// Keeps a point on an edge in the first cell that is tried.
const TOLERANCE: f64 = 1e-7;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct HexGrid {
    /// The distance from a cell's centre to a vertex.
    pub size: f64,
    /// The centre of cell `0:0`.
    pub origin: (f64, f64),
}

impl HexGrid {
    /// The cell of a point, as `row:column`.
    pub fn key(&self, (x, y): (f64, f64)) -> String {
        let (size, half_width) = (self.size, self.half_width());
        let mut row = ((y - self.origin.1) / (1.5 * size)).floor() as i64;
        let mut column = ((x - self.origin.0) / (2.0 * half_width)).floor() as i64;
        for _ in 0..MOST_STEPS {
            let centre = self.centre(row, column);
            let (east, north) = (x - centre.0, y - centre.1);
            let (dx, dy) = (east.abs(), north.abs());
            if dx <= half_width && dy <= size && dx / half_width + 2.0 * dy / size < 2.0 + TOLERANCE
            {
                break;
            }
            let (bearing, shift) = (east.atan2(north).to_degrees().rem_euclid(360.0), row & 1);
            let steps = [
                (1, shift),
                (0, 1),
                (-1, shift),
                (-1, shift - 1),
                (0, -1),
                (1, shift - 1),
            ];
            let (up, right) = steps[((bearing / 60.0).ceil() as usize).clamp(1, 6) - 1];
            (row, column) = (row.saturating_add(up), column.saturating_add(right));
        }
        format!("{row}:{column}")
    }

    /// The vertices of the cell `row:column`, counterclockwise.
    pub fn vertices(&self, key: &str) -> Option<[(f64, f64); 6]> {
        let (row, column) = key.split_once(':')?;
        let (x, y) = self.centre(row.parse().ok()?, column.parse().ok()?);
        let steps = [
            (0.0, 1.0),
            (-1.0, 0.5),
            (-1.0, -0.5),
            (0.0, -1.0),
            (1.0, -0.5),
            (1.0, 0.5),
        ];
        Some(steps.map(|(east, north)| (x + east * self.half_width(), y + north * self.size)))
    }

    fn centre(&self, row: i64, column: i64) -> (f64, f64) {
        (
            self.origin.0 + self.half_width() * (2.0 * column as f64 + (row & 1) as f64),
            self.origin.1 + 1.5 * self.size * row as f64,
        )
    }

    fn half_width(&self) -> f64 {
        self.size * 30f64.to_radians().cos()
    }
}

#[cfg(test)]
mod tests {
    use super::HexGrid;
    use crate::geo::web_mercator;

    #[test]
    fn cells_match_the_reference_values() {
        for (point, size, origin, key) in [
            (web_mercator(-77.0365, 38.8977), 100.0, 0.0, "31380:-49512"),
            (web_mercator(-77.0365, 38.8977), 100.0, -2e7, "164713:65958"),
            (web_mercator(151.2153, -33.8568), 500.0, 0.0, "-5346:19437"),
            (
                web_mercator(-58.3816, -34.6037),
                100.0,
                0.0,
                "-27401:-37523",
            ),
            (web_mercator(2.2945, 48.8584), 1000.0, -2e7, "17501:11694"),
            ((0.0, 110.0), 100.0, 0.0, "1:0"),
            (
                (-7859566.073085553, 5097327.411990407),
                50.0,
                0.0,
                "67965:-90755",
            ),
        ] {
            assert_eq!(
                HexGrid {
                    size,
                    origin: (origin, origin)
                }
                .key(point),
                key
            );
        }
    }
}
