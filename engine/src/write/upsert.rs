//! INSERT ... ON CONFLICT DO UPDATE, for one chunk of rows.

use std::collections::HashSet;

use datafusion::arrow::array::RecordBatch;
use elastigres_cluster::Document;
use elastigres_types::Result;
use elastigres_writers::write::{Inserter, Load};

use super::revise::{Reviser, give_way};
use crate::write_context::WriteContext;

/// Each round takes the first waiting row of each id, so rows with one id apply in order. A row
/// whose document someone else creates or changes meanwhile waits for the next round.
pub(super) async fn write(
    inserter: &mut Inserter,
    reviser: &Reviser<'_>,
    (batch, numbers): (&RecordBatch, &[u64]),
    load: &mut Load,
    context: &WriteContext<'_>,
) -> Result<()> {
    let rows = inserter.convert(batch, numbers, load).await?;
    let mut waiting = Vec::new();
    for row in 0..rows.numbers.len() {
        waiting.extend(
            inserter
                .proposal(&rows, row, load)
                .await?
                .map(|proposal| (row, proposal)),
        );
    }
    let mut contested_rounds = 0;
    while !waiting.is_empty() {
        let mut ids = HashSet::new();
        let (mut round, later): (Vec<(usize, Document)>, _) = waiting
            .into_iter()
            .partition(|(_, proposal)| ids.insert(proposal.key.id.clone()));
        let keys: Vec<_> = round
            .iter()
            .map(|(_, proposal)| proposal.key.clone())
            .collect();
        let (mut existing, mut proposed) = (Vec::new(), Vec::new());
        for ((row, proposal), found) in round.iter().zip(reviser.read(&keys).await?) {
            match found {
                None => inserter.insert_row(&rows, *row, load).await?,
                Some(document) => {
                    existing.push((rows.numbers[*row], document));
                    proposed.push(proposal.clone());
                }
            }
        }
        reviser.revise(existing, proposed, load, context).await?;
        load.flush().await?;
        let conflicted = load.take_conflicted();
        round.retain(|(row, _)| conflicted.contains(&rows.numbers[*row]));
        if !round.is_empty() {
            give_way(&mut contested_rounds).await?;
        }
        waiting = [round, later].concat();
    }
    Ok(())
}
