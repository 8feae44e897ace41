//! One HTTP request, built from typed parts so that a name can never change its meaning.

use std::fmt::Write;

use bytes::Bytes;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::Method;
use serde::Serialize;

use crate::reply_body::ReplyBounds;

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'_')
    .remove(b'.')
    .remove(b'*')
    .remove(b',');

const LARGE_BODY_BYTES: usize = 256 << 10;

#[derive(Debug, Clone)]
pub(crate) struct HttpRequest {
    pub method: Method,
    /// Encoded path and query string.
    pub location: String,
    pub body: Option<(Bytes, &'static str)>,
    /// False if sending it twice does something other than sending it once.
    pub repeatable: bool,
    /// It skips the limit on running requests, for example because it cancels or closes something.
    pub is_urgent: bool,
    pub reply: ReplyBounds,
}

impl HttpRequest {
    pub(crate) fn new<'a>(method: Method, segments: impl IntoIterator<Item = &'a str>) -> Self {
        let mut location = String::new();
        for segment in segments {
            // URL parsers resolve dot segments, even escaped ones. No index has such a name.
            let segment = if matches!(segment, "" | "." | "..") {
                "\""
            } else {
                segment
            };
            let _ = write!(location, "/{}", utf8_percent_encode(segment, ESCAPED));
        }
        Self {
            method,
            location,
            body: None,
            repeatable: true,
            is_urgent: false,
            reply: ReplyBounds::default(),
        }
    }

    pub(crate) fn param(mut self, name: &str, value: &str) -> Self {
        let separator = if self.location.contains('?') {
            '&'
        } else {
            '?'
        };
        let value = utf8_percent_encode(value, ESCAPED);
        let _ = write!(self.location, "{separator}{name}={value}");
        self
    }

    pub(crate) fn json(mut self, body: &impl Serialize) -> Self {
        let bytes = serde_json::to_vec(body).expect("request bodies have only string keys");
        self.body = Some((bytes.into(), "application/json"));
        self
    }

    /// Whether a cluster may refuse it for its size.
    pub(crate) fn is_large(&self) -> bool {
        self.body
            .as_ref()
            .is_some_and(|(body, _)| body.len() > LARGE_BODY_BYTES)
    }

    pub(crate) fn json_lines(mut self, lines: Bytes) -> Self {
        self.body = Some((lines, "application/x-ndjson"));
        self
    }

    pub(crate) fn urgent(mut self) -> Self {
        self.is_urgent = true;
        self
    }

    pub(crate) fn reply_within(mut self, most_bytes: Option<usize>) -> Self {
        self.reply.most_bytes = most_bytes;
        self
    }

    pub(crate) fn once(mut self) -> Self {
        self.repeatable = false;
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_stay_within_their_segment() {
        let request =
            HttpRequest::new(Method::GET, ["a/b?c#d é", "..", "_search"]).param("q", "x&y=z");
        assert_eq!(
            request.location,
            "/a%2Fb%3Fc%23d%20%C3%A9/%22/_search?q=x%26y%3Dz"
        );
    }
}
