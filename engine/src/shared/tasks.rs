//! Ties the tasks that DataFusion starts for a query to that query. They stop when its rows are
//! dropped, make way for the sockets, and send their requests under its id.

use std::any::Any;
use std::future::pending;

use datafusion::common::runtime::{JoinSetTracer, set_join_set_tracer};
use elastigres_cluster::Caller;
use elastigres_types::Result;
use futures::future::BoxFuture;
use futures::{FutureExt, StreamExt, stream};
use tokio_util::sync::CancellationToken;

use crate::batches::Batches;
use crate::session::Watch;

type Output = Box<dyn Any + Send>;

tokio::task_local! {
    /// Is cancelled once nobody wants the rows of the query that is being computed.
    static ABANDONED: CancellationToken;
}

pub(super) fn watch_tasks() {
    // It fails only if this process has done so before.
    let _ = set_join_set_tracer(&Tracer);
}

/// Starts a query, and makes the tasks that it starts now or later its own.
pub(super) fn with_own_tasks(start: impl FnOnce() -> Result<Batches>) -> Result<Batches> {
    let abandoned = CancellationToken::new();
    let guard = abandoned.clone().drop_guard();
    let mut query = Some((guard, ABANDONED.sync_scope(abandoned.clone(), start)?));
    Ok(stream::poll_fn(move |task| {
        let Some((_, batches)) = &mut query else {
            return None.into();
        };
        let polled = ABANDONED.sync_scope(abandoned.clone(), || batches.poll_next_unpin(task));
        if matches!(polled, std::task::Poll::Ready(None | Some(Err(_)))) {
            query = None;
        }
        polled
    })
    .boxed())
}

struct Tracer;

impl JoinSetTracer for Tracer {
    fn trace_future(&self, work: BoxFuture<'static, Output>) -> BoxFuture<'static, Output> {
        let Ok(abandoned) = ABANDONED.try_with(Clone::clone) else {
            return work;
        };
        let work = match Caller::current() {
            Some(caller) => caller.scope(work).boxed(),
            None => work,
        };
        let watch = Watch::until(abandoned.clone());
        Box::pin(async move {
            match watch.over(ABANDONED.scope(abandoned, work).map(Ok)).await {
                Ok(output) => output,
                // The task has no result to give, and its owner is about to abort it.
                Err(_) => pending().await,
            }
        })
    }

    fn trace_block(
        &self,
        work: Box<dyn FnOnce() -> Output + Send>,
    ) -> Box<dyn FnOnce() -> Output + Send> {
        work
    }
}
