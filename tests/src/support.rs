//! Small things that the rest of the harness shares.

use std::path::Path;
use std::time::{Duration, Instant};

/// The value of `ELASTIGRES_TEST_<name>`, as `scripts/servers` writes it.
pub fn test_env(name: &str) -> String {
    let variable = format!("ELASTIGRES_TEST_{name}");
    std::env::var(&variable).unwrap_or_else(|_| {
        panic!("{variable} is not set: run scripts/test, or see docs/testing.md")
    })
}

/// `stem` and a random suffix: a legal index name that needs no quotes in SQL.
pub fn unique_name(stem: &str) -> String {
    format!("{stem}_{:010x}", fastrand::u64(..1 << 40))
}

/// The root of the checkout.
pub fn repository() -> &'static Path {
    Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/.."))
}

/// Runs a clean-up to its end from `drop`, where the test's own runtime cannot be awaited.
pub(crate) fn finish_in_drop(work: impl Future<Output = ()> + Send + 'static) {
    let thread = std::thread::spawn(|| {
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        runtime.enable_all().build().unwrap().block_on(work);
    });
    // A failed clean-up has printed its panic, and must not abort a test that is unwinding.
    thread.join().ok();
}

/// Waits until `holds` does.
pub async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(90);
    while !holds().await {
        assert!(Instant::now() < deadline, "it never came true that {what}");
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}
