//! Java properties files.

use std::path::Path;

use elastigres_types::Result;
use java_properties::{LineContent, PropertiesIter};

use crate::place::{Entries, Entry, Place};

/// Values keep their trailing spaces. If a key is repeated, its last value wins.
pub(crate) fn read(path: &Path, text: &str) -> Result<Entries> {
    let (file, mut entries) = (Place::of_file(path), Entries::new());
    for line in PropertiesIter::new_with_encoding(text.as_bytes(), encoding_rs::UTF_8) {
        let line = line.map_err(|error| {
            Place {
                line: error.line_number().unwrap_or(0),
                ..file.clone()
            }
            .error(
                "the line cannot be read",
                "Write a backslash as \\\\; \\u needs four hex digits.",
            )
        })?;
        let number = line.line_number();
        if let LineContent::KVPair(key, text) = line.consume_content() {
            entries.insert(
                key.clone(),
                Entry {
                    text,
                    place: Place {
                        line: number,
                        key,
                        ..file.clone()
                    },
                },
            );
        }
    }
    Ok(entries)
}
