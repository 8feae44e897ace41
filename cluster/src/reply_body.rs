//! A reply's body, which counts against a memory limit from its first byte until it is dropped.

use std::fmt;
use std::sync::Arc;

use bytes::Bytes;

use crate::{Error, Result};

/// A length that a reply only announces is trusted up to this.
const MOST_PREALLOCATED: usize = 64 << 20;

/// Keeps count of the bytes of replies.
pub trait ReplyMemory: fmt::Debug + Send + Sync {
    /// Counts `bytes` of one reply until the result is dropped. `None` if there is no room.
    fn hold(&self, bytes: usize) -> Option<Box<dyn Send>>;
}

/// What bounds the reply to one request. By default nothing does.
#[derive(Debug, Clone, Default)]
pub(crate) struct ReplyBounds {
    pub memory: Option<Arc<dyn ReplyMemory>>,
    pub most_bytes: Option<usize>,
}

pub(crate) struct ReplyBody {
    bytes: Vec<u8>,
    bounds: ReplyBounds,
    counted: usize,
    held: Option<Box<dyn Send>>,
}

impl ReplyBody {
    pub(crate) fn new(bounds: ReplyBounds, announced: usize) -> Result<Self> {
        let mut body = Self {
            bytes: Vec::new(),
            bounds,
            counted: 0,
            held: None,
        };
        body.count(announced)?;
        body.bytes.reserve_exact(announced.min(MOST_PREALLOCATED));
        Ok(body)
    }

    pub(crate) fn push(&mut self, chunk: &[u8]) -> Result<()> {
        self.count(self.bytes.len() + chunk.len())?;
        self.bytes.extend_from_slice(chunk);
        Ok(())
    }

    pub(crate) fn finish(self) -> Bytes {
        Bytes::from_owner(self)
    }

    fn count(&mut self, bytes: usize) -> Result<()> {
        if bytes <= self.counted {
            return Ok(());
        }
        if self.bounds.most_bytes.is_some_and(|most| bytes > most) {
            return Err(Error::ReplyTooLarge { bytes });
        }
        if let Some(memory) = &self.bounds.memory {
            // Released first, so that the same bytes do not count twice.
            drop(self.held.take());
            self.held = Some(memory.hold(bytes).ok_or(Error::ReplyTooLarge { bytes })?);
        }
        self.counted = bytes;
        Ok(())
    }
}

impl AsRef<[u8]> for ReplyBody {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Has room for ten bytes. Each hold is a reference to `holds`.
    #[derive(Debug)]
    struct TenBytes {
        holds: Arc<()>,
    }

    impl ReplyMemory for TenBytes {
        fn hold(&self, bytes: usize) -> Option<Box<dyn Send>> {
            if bytes > 10 {
                return None;
            }
            Some(Box::new(Arc::clone(&self.holds)))
        }
    }

    #[test]
    fn a_body_is_counted_for_as_long_as_it_lives() {
        let holds = Arc::new(());
        let bounds = ReplyBounds {
            memory: Some(Arc::new(TenBytes {
                holds: Arc::clone(&holds),
            })),
            most_bytes: None,
        };
        let mut body = ReplyBody::new(bounds.clone(), 0).unwrap();
        body.push(b"one").unwrap();
        body.push(b"two").unwrap();
        let bytes = body.finish();
        assert_eq!(&bytes[..], b"onetwo");
        assert_eq!(Arc::strong_count(&holds), 3);
        drop(bytes);
        assert_eq!(Arc::strong_count(&holds), 2);
        assert!(ReplyBody::new(bounds, 11).is_err());
    }

    #[test]
    fn a_body_ends_at_its_bound() {
        let bounds = ReplyBounds {
            memory: None,
            most_bytes: Some(3),
        };
        let mut body = ReplyBody::new(bounds, 0).unwrap();
        body.push(b"one").unwrap();
        assert!(body.push(b"!").is_err());
    }
}
