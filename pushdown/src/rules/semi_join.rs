//! Reads only the distinct combinations of an IN or EXISTS subquery's table.

use std::sync::Arc;

use datafusion::common::JoinType;
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, Join, LogicalPlan, Projection};

use super::demand::{Demand, Repetition};
use super::path::Path;
use crate::read::Note;

pub(super) fn rewrite(join: &Join) -> Result<Option<LogicalPlan>> {
    if !matches!(
        join.join_type,
        JoinType::LeftSemi | JoinType::LeftAnti | JoinType::LeftMark
    ) {
        return Ok(None);
    }
    let Some(path) = Path::to_largest(&join.right) else {
        return Ok(None);
    };
    let columns: Vec<Expr> = join
        .right
        .schema()
        .columns()
        .into_iter()
        .map(Expr::Column)
        .collect();
    let mut demand = Demand::new(&path)?;
    for column in &columns {
        demand.evaluate(&path.lower(column)?)?;
    }
    let right = match demand.into_plan(Repetition::Unweighted)? {
        Ok(grouped) => LogicalPlan::Projection(Projection::try_new(columns, Arc::new(grouped))?),
        Err(note) => path.with_note(Note {
            clause: "distinct values",
            ..note
        })?,
    };
    Ok(Some(LogicalPlan::Join(Join {
        right: Arc::new(right),
        ..join.clone()
    })))
}

#[cfg(test)]
mod tests {
    use crate::testing::plan;

    #[test]
    fn the_table_of_a_subquery_is_read_as_its_distinct_values() {
        for condition in [
            "tag IN (SELECT tag FROM t)",
            "NOT EXISTS (SELECT FROM t WHERE t.tag = small.tag)",
        ] {
            let request = plan(&format!("SELECT id FROM small WHERE {condition}")).request();
            assert_eq!(
                request["aggs"]["groups_0"]["terms"]["field"], "tag",
                "{condition}"
            );
        }
    }

    #[test]
    fn a_column_that_cannot_be_grouped_is_scanned() {
        let plan = plan("SELECT id FROM small WHERE tag IN (SELECT folded FROM t)");
        plan.assert_line("Cluster Scan on t", "");
        plan.assert_line("Local: distinct values", "normalizer");
    }
}
