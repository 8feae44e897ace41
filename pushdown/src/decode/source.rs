//! Walks a `_source` once, handing each value to the columns at its path.

use datafusion::common::HashMap;
use elastigres_catalog::FieldKind;
use elastigres_cluster::json::{Json, JsonKind};
use elastigres_types::Type;

use super::slot::{Fault, Slot, SlotTarget};

/// One step of the wanted paths.
#[derive(Debug, Default)]
pub(super) struct Node {
    children: HashMap<Box<str>, Node>,
    /// Columns that take the scalars here.
    leaves: Vec<SlotTarget>,
    /// Slots that take the whole JSON value here.
    captures: Vec<usize>,
}

impl Node {
    pub(super) fn add(&mut self, path: &str, target: SlotTarget, ty: &Type) {
        let node = path.split('.').fold(self, |node, name| {
            node.children.entry(name.into()).or_default()
        });
        let takes_whole_value = match target.kind {
            // One point may be spelled as an object or an array.
            FieldKind::Point(_) => true,
            FieldKind::Text
            | FieldKind::Integer { .. }
            | FieldKind::UnsignedLong
            | FieldKind::HalfFloat
            | FieldKind::Float
            | FieldKind::Double
            | FieldKind::ScaledFloat { .. }
            | FieldKind::Date { .. }
            | FieldKind::Boolean { .. }
            | FieldKind::Ip
            | FieldKind::Binary
            | FieldKind::Vector
            | FieldKind::Json { .. } => matches!(ty, Type::Jsonb | Type::Json),
        };
        if takes_whole_value {
            node.captures.push(target.slot);
        } else {
            node.leaves.push(target);
        }
    }
}

pub(super) fn read_value(
    node: &Node,
    json: &mut Json<'_>,
    slots: &mut [Slot],
) -> Result<(), Fault> {
    for &slot in &node.captures {
        slots[slot].capture(json.clone().skip()?.to_owned());
    }
    read_parts(node, json, slots)
}

fn read_parts(node: &Node, json: &mut Json<'_>, slots: &mut [Slot]) -> Result<(), Fault> {
    match json.shape()? {
        JsonKind::Scalar => {
            let scalar = json.scalar()?;
            for target in &node.leaves {
                slots[target.slot].push_source(target, &scalar)?;
            }
        }
        JsonKind::Array if !(node.leaves.is_empty() && node.children.is_empty()) => {
            node.leaves
                .iter()
                .for_each(|target| slots[target.slot].begin_array());
            json.enter_array()?;
            while json.has_element()? {
                read_parts(node, json, slots)?;
            }
        }
        JsonKind::Object if !node.children.is_empty() => {
            json.enter_object()?;
            while let Some(key) = json.key()? {
                match node.children.get(&*key) {
                    Some(child) => read_value(child, json, slots)?,
                    None => read_dotted(node, &key, json, slots)?,
                }
            }
        }
        _ => {
            let text = json.skip()?;
            for target in &node.leaves {
                slots[target.slot].push_object(target, text)?;
            }
        }
    }
    Ok(())
}

/// `{"a.b": 1}` means `{"a": {"b": 1}}`.
fn read_dotted(
    mut node: &Node,
    mut key: &str,
    json: &mut Json<'_>,
    slots: &mut [Slot],
) -> Result<(), Fault> {
    while let Some((head, rest)) = key.split_once('.')
        && let Some(child) = node.children.get(head)
    {
        for &slot in &child.captures {
            let wrap = |inner: String, name: &str| {
                format!("{{{}:{inner}}}", serde_json::Value::from(name))
            };
            slots[slot].capture(rest.rsplit('.').fold(json.clone().skip()?.to_owned(), wrap));
        }
        if let Some(last) = child.children.get(rest) {
            return read_value(last, json, slots);
        }
        (node, key) = (child, rest);
    }
    Ok(json.skip().map(drop)?)
}
