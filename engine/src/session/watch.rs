//! Watches over the work of one statement, while it waits and while it computes.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::{Arc, Mutex, OnceLock};
use std::task::Poll;
use std::time::{Duration, Instant};

use elastigres_types::stopping::{Supervisor, supervised};
use elastigres_types::{Error, Result, SqlState};
use tokio::runtime::{Handle, RuntimeFlavor};
use tokio::sync::Notify;
use tokio::task::block_in_place;
use tokio::task::coop::unconstrained;
use tokio_util::sync::CancellationToken;

use crate::lock::lock;

/// How long a statement may compute on a thread that also serves sockets and other statements.
const TIME_SLICE: Duration = Duration::from_millis(10);
/// About what a sleeping thread needs to wake.
const HAND_OVER_TIME: Duration = Duration::from_micros(30);
/// Computing looks for an interruption no more often than this.
const CHECK_EVERY: Duration = Duration::from_millis(1);

#[derive(Debug, Clone, Default)]
pub(crate) struct Watch {
    cancelled: CancellationToken,
    deadline: Option<Instant>,
    busy: Arc<Notify>,
    /// How long the request has computed since it last made way for others.
    computed: Arc<Mutex<Duration>>,
}

impl Watch {
    pub(super) fn new(cancelled: CancellationToken, busy: Arc<Notify>) -> Self {
        Self {
            cancelled,
            busy,
            deadline: None,
            computed: Arc::default(),
        }
    }

    /// For work that has no client and no time limit of its own.
    pub(crate) fn until(cancelled: CancellationToken) -> Self {
        Self::new(cancelled, Arc::default())
    }

    pub(super) fn cancel(&self) {
        self.cancelled.cancel();
    }

    pub(super) fn set_deadline(&mut self, deadline: Option<Instant>) {
        self.deadline = deadline;
    }

    /// Runs `work`, and drops it if the statement is interrupted first.
    pub(crate) async fn over<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        self.check(Instant::now())?;
        let timeout = async {
            match self.deadline {
                Some(deadline) => tokio::time::sleep_until(deadline.into()).await,
                None => std::future::pending().await,
            }
        };
        let computing = Arc::new(Computing {
            watch: self.clone(),
            counted_until: Mutex::new(Instant::now()),
            stopped: OnceLock::new(),
        });
        let mut work = pin!(work);
        let work = poll_fn(|task| {
            *lock(&computing.counted_until) = Instant::now();
            let polled = supervised(Arc::clone(&computing) as _, || work.as_mut().poll(task));
            computing.count_time(Instant::now());
            // Code that expects other errors, such as a cast that gives NULL, may have hidden it.
            match computing.stopped.get() {
                Some(error) => Poll::Ready(Err(error.clone())),
                None => polled,
            }
        });
        tokio::select! {
            biased;
            result = work => result,
            () = self.cancelled.cancelled() => Err(cancelled("user request")),
            // Busy work uses up the task's budget, without which a timer never fires.
            () = unconstrained(timeout) => Err(cancelled("statement timeout")),
        }
    }

    fn check(&self, now: Instant) -> Result<()> {
        if self.cancelled.is_cancelled() {
            Err(cancelled("user request"))
        } else if self.deadline.is_some_and(|deadline| deadline <= now) {
            Err(cancelled("statement timeout"))
        } else {
            Ok(())
        }
    }
}

/// Attends to the loops in one [`Watch::over`].
struct Computing {
    watch: Watch,
    counted_until: Mutex<Instant>,
    stopped: OnceLock<Error>,
}

impl Computing {
    fn count_time(&self, now: Instant) {
        let since = std::mem::replace(&mut *lock(&self.counted_until), now);
        let mut computed = lock(&self.watch.computed);
        *computed += now - since;
        if *computed >= TIME_SLICE {
            *computed = Duration::ZERO;
            drop(computed);
            self.watch.busy.notify_one();
            make_way();
        }
    }
}

impl Supervisor for Computing {
    fn attend(&self, now: Instant) -> Result<()> {
        if self.stopped.get().is_none() && now - *lock(&self.counted_until) >= CHECK_EVERY {
            self.count_time(now);
            if let Err(error) = self.watch.check(now) {
                self.stopped.get_or_init(|| error);
            }
        }
        self.stopped.get().cloned().map_or(Ok(()), Err)
    }
}

/// Has another thread take over this one's sockets and tasks. Once it has, this thread is the
/// statement's own until that next waits, and the system shares the cores fairly among such threads.
///
/// A short statement never gets here, and so never pays for a change of threads.
fn make_way() {
    let has_workers = |runtime: Handle| runtime.runtime_flavor() == RuntimeFlavor::MultiThread;
    if Handle::try_current().is_ok_and(has_workers) {
        // Tokio takes the duties back if no thread has claimed them by the end of the closure.
        block_in_place(|| std::thread::sleep(HAND_OVER_TIME));
    }
}

fn cancelled(cause: &str) -> Error {
    Error::new(
        SqlState::QueryCanceled,
        format!("canceling statement due to {cause}"),
    )
}
