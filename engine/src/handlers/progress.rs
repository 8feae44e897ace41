//! Tells the client how far a load has come.

use std::time::Duration;

use crate::output::Output;
use crate::session::Session;

const PROGRESS_EVERY: Duration = Duration::from_millis(200);

/// Runs `work`, and meanwhile tells `output` how far any load in it has come.
pub(super) async fn with_progress<T>(
    session: &Session,
    output: &mut dyn Output,
    work: impl Future<Output = T>,
) -> T {
    let mut work = Box::pin(work);
    let reporting = async {
        loop {
            tokio::time::sleep(PROGRESS_EVERY).await;
            if let Some(progress) = session.progress() {
                session
                    .take_notices()
                    .iter()
                    .for_each(|notice| output.notice(notice));
                output.progress(progress).await;
            }
        }
    };
    let outcome = tokio::select! {
        biased;
        outcome = &mut work => outcome,
        never = reporting => never,
    };
    session.end_progress();
    outcome
}
