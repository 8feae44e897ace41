//! Lets a statement be stopped in the middle of a computation.
//!
//! A future can be dropped only where it waits. So any loop whose length depends on the data calls
//! [`check`], which now and then asks the [`Supervisor`] of the running statement.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::Result;

/// Reading the clock costs as much as a cheap step, so steps that come closer together than this
/// share one reading.
const SHORT_TIME: Duration = Duration::from_micros(50);
const MOST_SKIPPED: u32 = 32;

pub trait Supervisor {
    /// Gives an error if the statement is to stop.
    fn attend(&self, now: Instant) -> Result<()>;
}

#[derive(Clone, Copy)]
struct Pace {
    last_asked: Option<Instant>,
    skipped: u32,
}

thread_local! {
    static SUPERVISOR: RefCell<Option<Arc<dyn Supervisor>>> = const { RefCell::new(None) };
    static PACE: Cell<Pace> = const { Cell::new(Pace { last_asked: None, skipped: 0 }) };
    static LEFT_TO_SKIP: Cell<u32> = const { Cell::new(0) };
}

/// Puts back the earlier supervisor, also after a panic.
struct Restore(Option<Arc<dyn Supervisor>>);

impl Drop for Restore {
    fn drop(&mut self) {
        SUPERVISOR.set(self.0.take());
    }
}

/// Runs `work`, whose checks go to `supervisor`.
pub fn supervised<T>(supervisor: Arc<dyn Supervisor>, work: impl FnOnce() -> T) -> T {
    let _restore = Restore(SUPERVISOR.replace(Some(supervisor)));
    work()
}

/// For one step of a loop, however cheap.
#[inline]
pub fn check() -> Result<()> {
    match LEFT_TO_SKIP.get().checked_sub(1) {
        Some(left) => {
            LEFT_TO_SKIP.set(left);
            Ok(())
        }
        None => ask(true),
    }
}

/// For a step that may take long, such as a batch of rows.
pub fn check_now() -> Result<()> {
    ask(false)
}

fn ask(may_skip_more: bool) -> Result<()> {
    let (now, pace) = (Instant::now(), PACE.get());
    let is_fast = may_skip_more && pace.last_asked.is_some_and(|last| now - last < SHORT_TIME);
    let skipped = if is_fast {
        (2 * pace.skipped + 1).min(MOST_SKIPPED)
    } else {
        0
    };
    PACE.set(Pace {
        last_asked: Some(now),
        skipped,
    });
    LEFT_TO_SKIP.set(skipped);
    SUPERVISOR.with_borrow(|supervisor| supervisor.as_ref().map_or(Ok(()), |own| own.attend(now)))
}
