//! Pages through any number of groups with `composite`, in one snapshot.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use elastigres_cluster::dsl::Query;
use elastigres_cluster::{Error as ClusterError, NoHits, Snapshot};
use elastigres_settings::cluster::MAX_COMBINATIONS;
use elastigres_types::Error;
use futures::{StreamExt, stream};
use serde_json::Value as Json;

use super::Groups;
use super::reply::{GroupRows, Shortfall, adds_up, read_groups};
use super::request::{Form, GroupsRequest, groups_name};
use crate::read::{Batches, Failure, Read, ready};

pub(super) async fn read(
    read: Arc<Read>,
    groups: Groups,
    query: Query,
    snapshot: Arc<Snapshot>,
) -> Result<Batches, Shortfall> {
    // The guards are checked once, on all matches, so that none can fail after rows have gone out.
    let totals = GroupsRequest::new(&read, &groups, query.clone(), Form::Totals)?;
    let page = snapshot.search(&totals.search(), &mut NoHits).await?;
    read_groups(&totals, &page)?;

    let most = if groups.is_speculative() {
        read.settings.value(&MAX_COMBINATIONS)
    } else {
        0
    };
    let mut pager = Pager {
        matches: page.total()?,
        read,
        groups,
        query,
        snapshot,
        set: 0,
        after: None,
        covered: 0,
    };
    // Rows are held back for as long as a scan may still replace them.
    let mut held = Vec::new();
    while held.iter().map(RecordBatch::num_rows).sum::<usize>() <= most {
        match pager.next().await? {
            Some(rows) => held.push(rows),
            None => return Ok(ready(held)),
        }
    }
    if pager.groups.is_speculative() {
        return Err(Shortfall::TooMany {
            estimate: most as u64,
        });
    }
    let rest = stream::try_unfold(pager, |mut pager| async {
        Ok(pager
            .next()
            .await
            .map_err(too_late)?
            .map(|rows| (rows, pager)))
    });
    Ok(ready(held).chain(rest).boxed())
}

struct Pager {
    read: Arc<Read>,
    groups: Groups,
    query: Query,
    snapshot: Arc<Snapshot>,
    matches: u64,
    set: usize,
    after: Option<Json>,
    /// Documents in the current set's buckets so far.
    covered: u64,
}

impl Pager {
    async fn next(&mut self) -> Result<Option<RecordBatch>, Shortfall> {
        if self.set == self.groups.sets.len() || self.matches == 0 {
            return Ok(None);
        }
        let request = GroupsRequest::new(
            &self.read,
            &self.groups,
            self.query.clone(),
            Form::Composite,
        )?;
        let page = self
            .snapshot
            .search(&request.page(self.set, self.after.take()), &mut NoHits)
            .await?;
        let reply = page.aggregations()?;
        let buckets = &reply.child(&groups_name(self.set))?.buckets;
        let mut rows = GroupRows::new(&request);
        self.covered += rows.read_composite(self.set, buckets)?;
        match buckets.last() {
            Some(last) if self.covered < self.matches => {
                self.after = Some(serde_json::from_str(last.key_text).map_err(ClusterError::from)?)
            }
            _ => {
                adds_up(std::mem::take(&mut self.covered), self.matches)?;
                self.set += 1;
            }
        }
        rows.finish().map(Some)
    }
}

/// Rows have gone out, so no other route can take over.
fn too_late(shortfall: Shortfall) -> Error {
    match shortfall {
        Shortfall::Failed(failure) => failure,
        Shortfall::Inexact(reason) => Failure::from(ClusterError::Incomplete(reason)),
        other => Failure::from(ClusterError::Incomplete(format!("{other:?}"))),
    }
    .into()
}
