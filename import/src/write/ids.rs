//! Generates document ids.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

/// A random prefix and a counter. Ids that follow each other are the cheapest to index, and the
/// cluster stores URL-safe Base64 in its decoded form.
#[derive(Debug)]
pub(super) struct Ids {
    bytes: [u8; 15],
    issued: u64,
}

impl Ids {
    const COUNTER_BYTES: usize = 5;

    pub(super) fn new() -> Self {
        Self {
            bytes: [0; 15],
            issued: 0,
        }
    }

    pub(super) fn next(&mut self, id: &mut String) {
        let (prefix, counter) = self.bytes.split_at_mut(15 - Self::COUNTER_BYTES);
        if self.issued.is_multiple_of(1 << (8 * Self::COUNTER_BYTES)) {
            // Bytes 6 and 8 of a UUID are not wholly random.
            let random = uuid::Uuid::new_v4().into_bytes();
            prefix[..5].copy_from_slice(&random[..5]);
            prefix[5..].copy_from_slice(&random[11..]);
        }
        counter.copy_from_slice(&self.issued.to_be_bytes()[8 - Self::COUNTER_BYTES..]);
        self.issued += 1;
        URL_SAFE_NO_PAD.encode_string(self.bytes, id);
    }
}
