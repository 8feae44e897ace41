//! Joins the pieces of an object that a document spells partly with dotted names.

use elastigres_cluster::json::{Json, JsonKind};

/// `None` if two pieces give values to one member.
pub(super) fn merge(pieces: &[&str]) -> Option<String> {
    if let [only] = pieces {
        return Some((*only).to_owned());
    }
    let mut members: Vec<(String, Vec<&str>)> = Vec::new();
    for piece in pieces {
        let mut json = Json::new(piece);
        json.shape()
            .ok()
            .filter(|shape| *shape == JsonKind::Object)?;
        json.enter_object().ok()?;
        while let Some(key) = json.key().ok()? {
            let value = json.skip().ok()?;
            match members.iter_mut().find(|(name, _)| *name == key) {
                Some((_, values)) => values.push(value),
                None => members.push((key.into_owned(), vec![value])),
            }
        }
    }
    let member = |(name, values): (String, Vec<&str>)| {
        Some(format!(
            "{}:{}",
            serde_json::Value::from(name),
            merge(&values)?
        ))
    };
    Some(format!(
        "{{{}}}",
        members
            .into_iter()
            .map(member)
            .collect::<Option<Vec<_>>>()?
            .join(",")
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn objects_merge_and_values_conflict() {
        assert_eq!(
            merge(&[r#"{"a":{"x":1.10}}"#, r#"{"a":{"y":2},"b":3}"#]).unwrap(),
            r#"{"a":{"x":1.10,"y":2},"b":3}"#
        );
        assert_eq!(merge(&[r#"{"a":1}"#, r#"{"a":2}"#]), None);
    }
}
