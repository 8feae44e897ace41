//! Ends a running statement early: on request, at its deadline, or when it panics.

use std::future::Future;
use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use elastigres_types::{Error, Result, SqlState};
use futures::FutureExt;
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

use super::watch::Watch;
use crate::lock::lock;

/// Stops a session's work from another task.
#[derive(Debug, Clone, Default)]
pub struct Interrupter {
    closed: CancellationToken,
    busy: Arc<Notify>,
    current: Arc<Mutex<Watch>>,
}

impl Interrupter {
    /// Cancels the statement that is running now, if there is one.
    pub fn cancel(&self) {
        lock(&self.current).cancel();
    }

    /// Cancels the running statement and all later ones.
    pub fn close(&self) {
        self.closed.cancel();
    }

    /// Resolves after [`Self::close`].
    pub async fn closed(&self) {
        self.closed.cancelled().await;
    }

    /// Resolves again and again while a statement computes. Its own task can then notice nothing,
    /// such as that the client has gone.
    pub async fn busy(&self) {
        self.busy.notified().await;
    }

    /// Starts watching a new request. Cancellations that came before it are forgotten.
    pub(crate) fn begin_request(&self) {
        *lock(&self.current) = Watch::new(self.closed.child_token(), Arc::clone(&self.busy));
    }

    pub(crate) fn begin_statement(&self, timeout: Option<Duration>) {
        lock(&self.current).set_deadline(timeout.map(|timeout| Instant::now() + timeout));
    }

    pub(crate) fn watch(&self) -> Watch {
        lock(&self.current).clone()
    }
}

/// Turns a panic in `work` into an error.
pub(crate) async fn contain<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    AssertUnwindSafe(work)
        .catch_unwind()
        .await
        .unwrap_or_else(|panic| {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            let cause = text
                .or_else(|| panic.downcast_ref::<&str>().copied())
                .unwrap_or("a panic");
            Err(
                Error::new(SqlState::InternalError, format!("internal error: {cause}"))
                    .with_hint("This is a bug in elastigres. Please report it with the statement."),
            )
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_panic_becomes_an_error() {
        let error = contain::<()>(async { panic!("boom") }).await.unwrap_err();
        assert_eq!(
            (error.state(), error.message()),
            (SqlState::InternalError, "internal error: boom")
        );
    }

    #[tokio::test]
    async fn a_deadline_ends_work_that_is_never_idle() {
        let interrupter = Interrupter::default();
        interrupter.begin_statement(Some(Duration::from_millis(10)));
        let busy = async {
            loop {
                tokio::task::coop::consume_budget().await;
            }
        };
        let error = interrupter.watch().over::<()>(busy).await.unwrap_err();
        assert_eq!(error.state(), SqlState::QueryCanceled);
    }

    #[tokio::test]
    async fn a_deadline_ends_a_computation_even_if_that_ignores_the_error() {
        let interrupter = Interrupter::default();
        interrupter.begin_statement(Some(Duration::from_millis(10)));
        let computing = async {
            while elastigres_types::stopping::check().is_ok() {}
            Ok(())
        };
        let error = interrupter.watch().over(computing).await.unwrap_err();
        assert_eq!(error.state(), SqlState::QueryCanceled);
    }

    #[tokio::test]
    async fn a_cancel_ends_only_the_current_request() {
        let interrupter = Interrupter::default();
        interrupter.begin_request();
        interrupter.cancel();
        assert!(interrupter.watch().over(async { Ok(()) }).await.is_err());
        interrupter.begin_request();
        assert!(interrupter.watch().over(async { Ok(()) }).await.is_ok());
        interrupter.close();
        interrupter.begin_request();
        assert!(interrupter.watch().over(async { Ok(()) }).await.is_err());
    }
}
