//! An object of a file, read key by key.

use elastigres_types::Result;

use super::{Node, Value};
use crate::place::{Entries, Entry, Place};

#[derive(Clone, Copy)]
pub(crate) struct Object<'a>(&'a Node);

impl Node {
    /// This node as an object. Fails if it has a key that is not in `keys`.
    pub(crate) fn object(&self, keys: &[&str]) -> Result<Object<'_>> {
        match self
            .members()?
            .iter()
            .find(|(key, _)| !keys.contains(&key.as_str()))
        {
            Some((key, node)) => Err(node.place.unknown(key, keys.iter().copied())),
            None => Ok(Object(self)),
        }
    }

    pub(crate) fn entry(&self) -> Result<Entry> {
        match &self.value {
            Value::Quoted(text) | Value::Bare(text) => Ok(Entry {
                text: text.clone(),
                place: self.place.clone(),
            }),
            _ => Err(self.place.error(
                "it must be a single value",
                "Give a string, a number or a flag.",
            )),
        }
    }

    fn members(&self) -> Result<&[(String, Node)]> {
        match &self.value {
            Value::Object(members) => Ok(members),
            _ => Err(self
                .place
                .error("it must be an object", "Write { key: value }.")),
        }
    }

    /// Collects nested values under dotted keys, since HOCON reads an unquoted `a.b` as nested
    /// objects.
    fn flatten(&self, prefix: &str, entries: &mut Entries) -> Result<()> {
        for (key, node) in self.members()? {
            match node.value {
                Value::Object(_) => node.flatten(&format!("{prefix}{key}."), entries)?,
                Value::Null => {}
                _ => _ = entries.insert(format!("{prefix}{key}"), node.entry()?),
            }
        }
        Ok(())
    }
}

impl<'a> Object<'a> {
    pub(crate) fn place(self) -> &'a Place {
        &self.0.place
    }

    /// A null counts as absent.
    pub(crate) fn get(self, key: &str) -> Option<&'a Node> {
        self.0
            .get(key)
            .filter(|node| !matches!(node.value, Value::Null))
    }

    pub(crate) fn require(self, key: &str) -> Result<&'a Node> {
        self.get(key)
            .ok_or_else(|| self.place().error(format!("{key} is missing"), "Add it."))
    }

    pub(crate) fn entry(self, key: &str) -> Result<Entry> {
        self.require(key)?.entry()
    }

    pub(crate) fn optional(self, key: &str) -> Result<Option<Entry>> {
        self.get(key).map(Node::entry).transpose()
    }

    /// Empty if the key is absent.
    pub(crate) fn list(self, key: &str) -> Result<&'a [Node]> {
        match self.get(key) {
            None => Ok(&[]),
            Some(Node {
                value: Value::List(items),
                ..
            }) => Ok(items),
            Some(node) => Err(node.place.error("it must be a list", "Put it in [ and ].")),
        }
    }

    pub(crate) fn required_list(self, key: &str) -> Result<&'a [Node]> {
        self.require(key).and_then(|_| self.list(key))
    }

    /// The settings at `key`, added to those of `outer` and overriding them.
    pub(crate) fn settings(self, key: &str, outer: &Entries) -> Result<Entries> {
        let mut entries = outer.clone();
        self.get(key)
            .map_or(Ok(()), |node| node.flatten("", &mut entries))
            .map(|()| entries)
    }
}
