//! Patterns for columns and indices, in which `*` stands for any text.

/// Whether `pattern` matches a dotted path or an object that it lies within.
pub fn covers_path(pattern: &str, path: &str) -> bool {
    let ancestors = path.match_indices('.').map(|(dot, _)| &path[..dot]);
    ancestors
        .chain([path])
        .any(|path| matches_pattern(pattern, path))
}

/// `*` stands for any run of characters.
pub fn matches_pattern(pattern: &str, text: &str) -> bool {
    let Some((head, tail)) = pattern.split_once('*') else {
        return pattern == text;
    };
    let (middle, end) = tail.rsplit_once('*').unwrap_or(("", tail));
    let between = text
        .strip_prefix(head)
        .and_then(|rest| rest.strip_suffix(end));
    middle
        .split('*')
        .try_fold(between, |rest, part| Some(Some(rest?.split_once(part)?.1)))
        .flatten()
        .is_some()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stars_match_any_run() {
        for (pattern, text, expected) in [
            ("a*", "a.b", true),
            ("*", "", true),
            ("a*a", "a", false),
            ("*b*d", "abcd", true),
            ("*c*b*", "abcd", false),
            ("a", "ab", false),
        ] {
            assert_eq!(matches_pattern(pattern, text), expected, "{pattern} {text}");
        }
    }
}
