//! EXPLAIN of a write: what it does to which target, and then the plan of its input.

use elastigres_binder::{Branch, Conflict, ConflictAction, Effect, WriteAction};
use elastigres_types::{Name, Result};

use super::run::Cost;
use super::{Verb, WriteContext, WritePlan};

impl WritePlan {
    /// With `cost`, the write has run.
    pub(crate) async fn explain(
        &self,
        cost: Option<Cost>,
        context: &WriteContext<'_>,
    ) -> Result<Vec<String>> {
        let mut details = vec![format!("Target: {}", self.target.description())];
        match &self.write.action {
            WriteAction::Insert(insert) => details.extend(insert.conflict.as_ref().map(conflict)),
            WriteAction::Change(change) => details.extend(
                change
                    .branches
                    .iter()
                    .map(|branch| format!("Action: {}", action(branch))),
            ),
        }
        if let Some(columns) = self.columns() {
            let names: Vec<_> = columns.iter().map(|column| &*column.name).collect();
            details.push(format!("Returning: {}", names.join(", ")));
        }
        match &cost {
            Some(cost) => details.push(format!("Actual: rows={}", cost.rows)),
            None => self.target.check(&self.write, context)?,
        }
        match cost.map(|cost| cost.input) {
            Some(Some(input)) => details.extend(elastigres_pushdown::explain(&input, true)),
            unmeasured => {
                details
                    .extend(unmeasured.map(|_| "Workers: they read and wrote the rows".to_owned()));
                let statement = context.statement;
                let input = statement
                    .watch
                    .over(statement.runner().plan(&self.write.input))
                    .await?;
                details.extend(elastigres_pushdown::explain(&input, false));
            }
        }
        let verb = match self.verb {
            Verb::Insert | Verb::Copy => "Insert on",
            Verb::Update => "Update on",
            Verb::Delete => "Delete on",
            Verb::Merge => "Merge on",
            Verb::CreateTable { .. } => "Create table",
        };
        let indented = details.into_iter().map(|line| format!("  {line}"));
        Ok([format!("{verb} {}", self.target.name())]
            .into_iter()
            .chain(indented)
            .collect())
    }
}

fn conflict(conflict: &Conflict) -> String {
    let action = match &conflict.action {
        ConflictAction::Nothing => "skip the row".to_owned(),
        ConflictAction::Update(update) => action(&update.branch),
        ConflictAction::UnboundUpdate => "update".to_owned(),
    };
    format!("On conflict{}: {action}", listed(&conflict.key))
}

fn action(branch: &Branch) -> String {
    let verb = match branch.effect {
        Effect::Insert => "insert",
        Effect::Update => "update",
        Effect::Delete => "delete",
    };
    format!("{verb}{}", listed(&branch.listed))
}

/// In parentheses after a space, or nothing for no names.
fn listed(names: &[Name]) -> String {
    match Vec::from_iter(names.iter().map(Name::to_string)).join(", ") {
        list if names.is_empty() => list,
        list => format!(" ({list})"),
    }
}
