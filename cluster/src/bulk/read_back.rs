//! After a lost reply, a conflict may be with our own first attempt. Reading the document back
//! shows whether it is.

use serde_json::Value;

use super::{BulkOutcome, Condition, Fate, Operation, SentChange};
use crate::{Document, Target};

/// Corrects the fates of items that were refused with 409. Each comes with whether this load, and
/// not just an earlier one, may have applied it.
pub(super) async fn settle(target: &Target, outcome: &mut BulkOutcome, items: &[(usize, bool)]) {
    let keys: Vec<_> = items
        .iter()
        .map(|(item, _)| outcome.change(*item).document)
        .collect();
    let Ok(documents) = target.get_documents(&keys).await else {
        return items
            .iter()
            .for_each(|(item, _)| outcome.fates[*item] = Fate::Unknown);
    };
    for (&(item, maybe_applied), document) in items.iter().zip(documents) {
        match judge(
            &outcome.change(item),
            outcome.items[item].condition,
            document.as_ref(),
        ) {
            // The earlier load's document cannot be compared, but it is there.
            Some(Fate::Unknown) if !maybe_applied && document.is_some() => {
                outcome.fates[item] = Fate::Applied
            }
            Some(fate) => outcome.fates[item] = fate,
            None => {}
        }
    }
}

/// `None` if the conflict is real.
fn judge(
    change: &SentChange<'_>,
    condition: Option<Condition>,
    found: Option<&Document>,
) -> Option<Fate> {
    let Some(found) = found else {
        return match (change.operation, condition) {
            (Operation::Delete, _) => Some(Fate::Applied),
            (_, Some(Condition::Version { .. })) => None,
            _ => Some(Fate::Unknown),
        };
    };
    let parse = |json: &str| serde_json::from_str::<Value>(json).ok();
    let is_ours = change.operation != Operation::Delete
        && parse(change.body).is_some_and(|sent| Some(sent) == parse(&found.source));
    match condition {
        Some(Condition::Version { number, .. }) if found.revision.version != number => None,
        _ if is_ours => Some(Fate::Applied),
        // A pipeline may have changed what we sent, so a different document can still be ours.
        _ if change.has_pipeline => Some(Fate::Unknown),
        // If there was only one write since we read the document, and that was not ours, then ours
        // was never applied. After more writes there is no telling.
        Some(Condition::Unchanged(read)) if found.revision.version > read.version + 1 => {
            Some(Fate::Unknown)
        }
        _ => None,
    }
}
