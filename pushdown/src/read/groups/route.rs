//! Tries the routes to a read's groups, from the fastest to the one that cannot fail.

use std::sync::Arc;

use elastigres_cluster::dsl::{Query, Search};
use elastigres_cluster::{NoHits, Snapshot};
use elastigres_settings::cluster::KEEP_ALIVE;
use elastigres_types::Result;
use futures::{StreamExt, TryStreamExt};

use super::reply::{Shortfall, read_groups};
use super::request::GroupsRequest;
use super::singles::{Singles, expand};
use super::{Groups, paged};
use crate::filter::Recheck;
use crate::grain::Grain;
use crate::read::{Batches, Read, Run, ready};

impl Groups {
    pub(in crate::read) fn first_search(&self, read: &Read) -> Result<Search> {
        if self.are_known_to_be_too_many(read) {
            return Ok(Singles::new(read, self)?.scan.first_search());
        }
        Ok(GroupsRequest::new(read, self, read.filter.query(), self.first_form(read))?.search())
    }

    pub(in crate::read) async fn read(&self, run: &Run) -> Result<Batches> {
        let batches = match (Attempt {
            run,
            groups: self.clone(),
            query: run.read.filter.query(),
            snapshot: None,
        })
        .read()
        .await
        {
            Ok(batches) => batches,
            Err(shortfall) => {
                run.fallbacks.add(match shortfall {
                    Shortfall::Failed(failure) => failure.objection().ok_or(failure)?,
                    Shortfall::Inexact(reason) => reason,
                    Shortfall::Strays => "the index lacks the values of many documents".to_owned(),
                    Shortfall::TooMany { .. } | Shortfall::UnevenBuckets => {
                        "there are too many combinations".to_owned()
                    }
                });
                Singles::new(&run.read, self)?.read(run).await?
            }
        };
        Ok(if self.expands {
            batches.map_ok(expand).try_flatten().boxed()
        } else {
            batches
        })
    }

    pub(super) fn has_guarded_grain(&self) -> bool {
        self.keys
            .iter()
            .any(|key| key.grain.as_ref().is_some_and(Grain::needs_guard))
    }

    /// Groups by the values themselves where the cluster's buckets would need a guard.
    fn drop_guarded_grains(&mut self) {
        for key in &mut self.keys {
            if key.grain.take_if(|grain| grain.needs_guard()).is_some() {
                self.extra_columns.push(key.column);
            }
        }
    }
}

struct Attempt<'a> {
    run: &'a Run,
    groups: Groups,
    query: Query,
    /// Open once the answer takes more than one request.
    snapshot: Option<Arc<Snapshot>>,
}

impl Attempt<'_> {
    async fn read(mut self) -> Result<Batches, Shortfall> {
        let read = &*self.run.read;
        if self.groups.are_known_to_be_too_many(read) {
            return Err(Shortfall::TooMany { estimate: 0 });
        }
        let recheck = Recheck::new(
            read.filter.leftovers(),
            &self.groups.weighted_schema(&read.table),
        )?;
        let mut strays = Vec::new();
        let groups = loop {
            let request = GroupsRequest::new(
                read,
                &self.groups,
                self.query.clone(),
                self.groups.first_form(read),
            )?;
            let page = match &self.snapshot {
                None => self.run.target.search(&request.search(), &mut NoHits).await,
                Some(snapshot) => snapshot.search(&request.search(), &mut NoHits).await,
            };
            let matches = page
                .as_ref()
                .ok()
                .and_then(|page| page.total().ok())
                .unwrap_or(0);
            let outcome = match page {
                Err(error)
                    if error
                        .refusal()
                        .is_some_and(|refusal| refusal.is_too_much_work()) =>
                {
                    Err(Shortfall::TooMany { estimate: 0 })
                }
                page => read_groups(&request, &page?),
            };
            let stray_query = request.strays.suspects;
            match outcome {
                Ok(rows) => break ready(vec![rows]),
                Err(Shortfall::Strays) if strays.is_empty() => {
                    self.run.fallbacks.add(
                        "the index lacks the values of some documents, which were read one by one",
                    );
                    let snapshot = self.snapshot().await?;
                    strays.push(
                        Singles::new(read, &self.groups)?
                            .read_few(read, &snapshot, stray_query.clone())
                            .await?,
                    );
                    self.query = Query::and([self.query, stray_query.negated()]);
                }
                Err(Shortfall::UnevenBuckets | Shortfall::TooMany { .. })
                    if self.groups.has_guarded_grain() && self.groups.estimates.is_empty() =>
                {
                    self.run.fallbacks.add(
                        "the cluster's buckets do not fit the expression, so it grouped by value",
                    );
                    self.groups.drop_guarded_grains();
                }
                Err(Shortfall::TooMany { estimate })
                    if self.groups.is_worth_paging(read, estimate, matches) =>
                {
                    let snapshot = self.snapshot().await?;
                    break paged::read(
                        Arc::clone(&self.run.read),
                        self.groups,
                        self.query,
                        snapshot,
                    )
                    .await?;
                }
                Err(shortfall) => return Err(shortfall),
            }
        };
        Ok(ready(strays)
            .chain(groups.map(move |rows| recheck.apply(rows?)))
            .boxed())
    }

    async fn snapshot(&mut self) -> Result<Arc<Snapshot>, Shortfall> {
        if !self.run.target.capabilities().has_snapshots() {
            return Err(Shortfall::Inexact(
                "one request does not give the groups, and this cluster has no point in time"
                    .to_owned(),
            ));
        }
        let snapshot = match self.snapshot.take() {
            Some(snapshot) => snapshot,
            None => Arc::new(
                self.run
                    .target
                    .snapshot(self.run.read.settings.shown(&KEEP_ALIVE))
                    .await?,
            ),
        };
        Ok(Arc::clone(self.snapshot.insert(snapshot)))
    }
}
