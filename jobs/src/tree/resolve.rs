//! Replaces each `${path}` with the value that the file has there.

use elastigres_types::Result;

use super::{Node, Value};

const DEEPEST: usize = 300;
/// Limits the resolved size, since references that double at each step could fill the memory.
const MOST_BYTES: usize = 64 << 20;
const BYTES_PER_NODE: usize = 100;

struct Resolver<'a> {
    root: &'a Node,
    depth: usize,
    bytes: usize,
}

pub(super) fn resolve(root: &Node) -> Result<Node> {
    Ok(Resolver {
        root,
        depth: 0,
        bytes: 0,
    }
    .node(root)?
    .unwrap_or_else(|| root.clone()))
}

impl Resolver<'_> {
    /// `None` for an optional reference to nothing.
    fn node(&mut self, node: &Node) -> Result<Option<Node>> {
        self.depth += 1;
        self.bytes += BYTES_PER_NODE
            + if let Value::Quoted(text) | Value::Bare(text) = &node.value {
                text.len()
            } else {
                0
            };
        if self.depth > DEEPEST || self.bytes > MOST_BYTES {
            return Err(node.place.error(
                "substitutions refer to each other without end",
                "A value cannot be defined by itself.",
            ));
        }
        let value = self.value(node)?;
        self.depth -= 1;
        Ok(value.map(|value| Node {
            place: node.place.clone(),
            value,
        }))
    }

    fn value(&mut self, node: &Node) -> Result<Option<Value>> {
        Ok(match &node.value {
            Value::List(items) => Some(Value::List(self.all(items)?)),
            Value::Object(members) => {
                let resolved = members.iter().map(|(key, member)| {
                    Ok(self.node(member)?.map(|member| (key.clone(), member)))
                });
                Some(Value::Object(
                    resolved
                        .filter_map(Result::transpose)
                        .collect::<Result<_>>()?,
                ))
            }
            Value::Reference { path, is_optional } => match self.find(self.root, path)? {
                None if !is_optional => {
                    return Err(node.place.error(
                        format!("${{{}}} is not defined in the file", path.join(".")),
                        "A job file does not read the environment.",
                    ));
                }
                found => found.map(|found| found.value),
            },
            Value::Overlaid(both) => self
                .all(&both[..])?
                .into_iter()
                .reduce(overlaid)
                .map(|node| node.value),
            Value::Joined(parts) => join(self.all(parts)?)?,
            plain => Some(plain.clone()),
        })
    }

    fn all(&mut self, nodes: &[Node]) -> Result<Vec<Node>> {
        nodes
            .iter()
            .filter_map(|node| self.node(node).transpose())
            .collect()
    }

    fn find(&mut self, from: &Node, path: &[String]) -> Result<Option<Node>> {
        match path.split_first() {
            None => self.node(from),
            Some(_) if from.is_unresolved() => self
                .node(from)?
                .map_or(Ok(None), |resolved| self.find(&resolved, path)),
            Some((key, rest)) => from
                .get(key)
                .map_or(Ok(None), |member| self.find(member, rest)),
        }
    }
}

fn overlaid(mut earlier: Node, later: Node) -> Node {
    earlier.overlay(later);
    earlier
}

/// Concatenates values: lists are appended, objects merge, and anything else makes a string.
fn join(mut parts: Vec<Node>) -> Result<Option<Value>> {
    if parts
        .iter()
        .any(|part| matches!(part.value, Value::List(_) | Value::Object(_)))
    {
        parts.retain(|part| !matches!(&part.value, Value::Bare(text) if text.trim().is_empty()));
    }
    let mut parts = parts.into_iter();
    let Some(mut joined) = parts.next() else {
        return Ok(None);
    };
    for part in parts {
        match (&mut joined.value, &part.value) {
            (Value::List(items), Value::List(more)) => items.extend_from_slice(more),
            (Value::Object(_), Value::Object(_)) => joined.overlay(part),
            (Value::Quoted(text) | Value::Bare(text), Value::Quoted(more) | Value::Bare(more)) => {
                joined.value = Value::Quoted(format!("{text}{more}"))
            }
            _ => {
                return Err(part.place.error(
                    "values of different kinds stand side by side",
                    "A comma may be missing.",
                ));
            }
        }
    }
    Ok(Some(joined.value))
}
