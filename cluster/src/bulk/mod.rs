//! Writes many documents in one request, and accounts for every one of them.

mod read_back;
mod send;

use std::ops::Range;
use std::time::Duration;

use serde::Serialize;

use crate::{Capabilities, Error, Refusal, Revision};

/// A longer id fails a whole request.
pub const MAX_ID_BYTES: usize = 512;

/// One change to one document. It always has an id, so that sending it again cannot double it.
#[derive(Debug, Clone, Default, Serialize)]
pub struct Change<'a> {
    #[serde(skip)]
    pub operation: Operation,
    #[serde(rename = "_id")]
    pub id: &'a str,
    /// The id was generated for this change, so nobody else can have used it.
    #[serde(skip)]
    pub is_own_id: bool,
    /// The index to write to; `None` for the target's own.
    #[serde(rename = "_index", skip_serializing_if = "Option::is_none")]
    pub index: Option<&'a str>,
    #[serde(skip)]
    pub mapping_type: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub routing: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parent: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pipeline: Option<&'a str>,
    /// The index has a pipeline of its own, which applies unless another is named.
    #[serde(skip)]
    pub has_default_pipeline: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retry_on_conflict: Option<usize>,
    #[serde(skip)]
    pub condition: Option<Condition>,
    /// JSON on one line; empty for a delete.
    #[serde(skip)]
    pub body: &'a [u8],
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Operation {
    #[default]
    Create,
    Index,
    /// Merges a partial document, which can safely happen twice.
    Merge,
    /// Runs a script, which must not happen twice.
    Script,
    Delete,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Condition {
    /// The document has not changed since it was read.
    Unchanged(Revision),
    /// `kind` is a `version_type`, such as `external`.
    Version { number: i64, kind: &'static str },
}

#[derive(Debug)]
pub struct Bulk {
    capabilities: Capabilities,
    lines: Vec<u8>,
    items: Vec<Item>,
}

#[derive(Debug, Clone)]
struct Item {
    lines: Range<usize>,
    operation: Operation,
    is_own_id: bool,
    condition: Option<Condition>,
    has_pipeline: bool,
    /// The index that took the change, once the cluster has said. The name of an alias or a data
    /// stream does not tell which it is.
    index: Option<String>,
}

/// How long to keep trying.
#[derive(Debug, Clone, Copy, Default)]
pub struct Patience {
    /// `None` for the `retries` of the cluster's configuration.
    pub retries: Option<u32>,
    pub longest_wait: Option<Duration>,
    /// The cluster was up a moment ago, so wait a read timeout for it to come back.
    pub expects_cluster: bool,
    /// An earlier load may have created some of the documents, so check before calling one a
    /// duplicate.
    pub resumes: bool,
}

#[derive(Debug)]
pub struct BulkOutcome {
    /// One for each change, in order.
    pub fates: Vec<Fate>,
    /// What stopped the changes that are [`Fate::Unsent`].
    pub failure: Option<Error>,
    lines: bytes::Bytes,
    items: Vec<Item>,
}

#[derive(Debug, Clone)]
pub enum Fate {
    Applied,
    /// With the cluster's answer to it, as JSON.
    Refused(Box<(Refusal, String)>),
    /// A reply was lost, and nothing shows whether the change was applied.
    Unknown,
    Unsent,
}

impl Operation {
    fn action(self) -> &'static str {
        match self {
            Self::Create => "create",
            Self::Index => "index",
            Self::Merge | Self::Script => "update",
            Self::Delete => "delete",
        }
    }
}

impl Bulk {
    pub fn new(capabilities: Capabilities) -> Self {
        Self {
            capabilities,
            lines: Vec::new(),
            items: Vec::new(),
        }
    }

    pub fn add(&mut self, change: &Change<'_>) {
        let start = self.lines.len();
        self.lines.extend_from_slice(b"{\"");
        self.lines
            .extend_from_slice(change.operation.action().as_bytes());
        self.lines.extend_from_slice(b"\":");
        self.write(change);
        self.lines.pop();
        if let Some(mapping_type) = change
            .mapping_type
            .filter(|_| self.capabilities.has_types())
        {
            self.write_member("_type", mapping_type);
        }
        match change.condition {
            None => {}
            Some(Condition::Unchanged(Revision {
                sequence: Some((number, term)),
                ..
            })) => {
                self.write_member("if_seq_no", number);
                self.write_member("if_primary_term", term);
            }
            Some(Condition::Unchanged(Revision { version, .. })) => {
                self.write_member("version", version)
            }
            Some(Condition::Version { number, kind }) => {
                self.write_member("version", number);
                self.write_member("version_type", kind);
            }
        }
        self.lines.extend_from_slice(b"}}\n");
        if change.operation != Operation::Delete {
            self.lines.extend_from_slice(change.body);
            self.lines.push(b'\n');
        }
        let Change {
            operation,
            is_own_id,
            condition,
            ..
        } = *change;
        let has_pipeline = change
            .pipeline
            .map_or(change.has_default_pipeline, |pipeline| pipeline != "_none");
        self.items.push(Item {
            lines: start..self.lines.len(),
            operation,
            is_own_id,
            condition,
            has_pipeline,
            index: None,
        });
    }

    pub fn len(&self) -> usize {
        self.items.len()
    }

    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    pub fn bytes(&self) -> usize {
        self.lines.len()
    }

    fn write_member(&mut self, name: &str, value: impl Serialize) {
        self.lines.push(b',');
        self.write(name);
        self.lines.push(b':');
        self.write(value);
    }

    fn write(&mut self, value: impl Serialize) {
        serde_json::to_writer(&mut self.lines, &value).expect("writing to memory cannot fail");
    }
}

/// A change as it was sent.
#[derive(Debug, Clone)]
pub struct SentChange<'a> {
    /// The action and the body, a line each.
    pub request: &'a str,
    pub operation: Operation,
    pub document: crate::DocumentKey,
    pub has_pipeline: bool,
    pub body: &'a str,
}

impl BulkOutcome {
    pub fn change(&self, at: usize) -> SentChange<'_> {
        let Item {
            lines,
            operation,
            has_pipeline,
            index,
            ..
        } = &self.items[at];
        let request = std::str::from_utf8(&self.lines[lines.clone()])
            .unwrap_or_default()
            .trim_end();
        let (action, body) = request.split_once('\n').unwrap_or((request, ""));
        let action = serde_json::from_str::<serde_json::Value>(action).unwrap_or_default()
            [operation.action()]
        .take();
        let mut document: crate::DocumentKey = serde_json::from_value(action).unwrap_or_default();
        document.index = index.clone().or(document.index);
        SentChange {
            request,
            operation: *operation,
            has_pipeline: *has_pipeline,
            document,
            body,
        }
    }
}
