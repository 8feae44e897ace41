//! Generates document ids.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

/// A random prefix and a counter, which clones share. Ids that follow each other are the cheapest
/// to index, and the cluster stores URL-safe Base64 in its decoded form.
#[derive(Debug, Clone)]
pub struct Ids {
    prefix: Arc<str>,
    issued: Arc<AtomicU64>,
}

impl Default for Ids {
    fn default() -> Self {
        // Bytes 6 and 8 of a UUID are not wholly random.
        let random = uuid::Uuid::new_v4().into_bytes();
        Self {
            prefix: URL_SAFE_NO_PAD
                .encode([&random[..6], &random[10..]].concat())
                .into(),
            issued: Arc::default(),
        }
    }
}

impl Ids {
    /// What every id starts with, and no other document's.
    pub fn prefix(&self) -> &str {
        &self.prefix
    }

    pub fn next(&self, id: &mut String) {
        id.push_str(&self.prefix);
        URL_SAFE_NO_PAD.encode_string(
            &self.issued.fetch_add(1, Ordering::Relaxed).to_be_bytes()[2..],
            id,
        );
    }
}
