//! Finds what a glob matches, folder by folder, without ever looking outside a root.

use std::path::{Component, Path, PathBuf};

use elastigres_types::{Error, Result, SqlState};
use glob::{MatchOptions, Pattern};

use super::access::{io_error, outside};

/// The paths that the glob `whole` matches. `whole` starts with `root`, which is canonical, or
/// empty if there is no root.
pub(super) fn matches(root: &Path, whole: &Path, pattern: &str) -> Result<Vec<PathBuf>> {
    let walk = Walk { root, pattern };
    let mut paths = vec![root.to_owned()];
    for part in whole.strip_prefix(root).unwrap_or(whole).components() {
        let mut next = Vec::new();
        for folder in paths {
            if walk.can_enter(&folder)? {
                walk.step(folder, part, &mut next)?;
            }
        }
        next.sort();
        next.dedup();
        paths = next;
    }
    // A matched folder already includes everything in it.
    paths.dedup_by(|later, folder| later.starts_with(folder));
    Ok(paths.iter().map(|path| openable(path).to_owned()).collect())
}

struct Walk<'a> {
    root: &'a Path,
    pattern: &'a str,
}

impl Walk<'_> {
    fn can_enter(&self, folder: &Path) -> Result<bool> {
        match openable(folder).canonicalize() {
            Ok(real) if real.is_dir() && !real.starts_with(self.root) => Err(outside(self.pattern)),
            real => Ok(real.is_ok_and(|real| real.is_dir())),
        }
    }

    fn step(&self, folder: PathBuf, part: Component<'_>, found: &mut Vec<PathBuf>) -> Result<()> {
        let text = part.as_os_str().to_string_lossy();
        if text == "**" {
            return self.add_with_subfolders(folder, found);
        }
        if Pattern::escape(&text) == text {
            found.extend(Some(folder.join(part)).filter(|path| path.symlink_metadata().is_ok()));
            return Ok(());
        }
        let wanted = Pattern::new(&text).map_err(|error| {
            Error::new(
                SqlState::InvalidParameterValue,
                format!("\"{}\" is not a valid glob: {}", self.pattern, error.msg),
            )
            .with_hint("Use *, ?, [abc] and **.")
        })?;
        self.add_entries(&folder, &wanted, found)
    }

    /// Links to folders are not followed, since they may loop.
    fn add_with_subfolders(&self, folder: PathBuf, found: &mut Vec<PathBuf>) -> Result<()> {
        let mut entries = Vec::new();
        self.add_entries(
            &folder,
            &Pattern::new("*").unwrap_or_default(),
            &mut entries,
        )?;
        found.push(folder);
        entries
            .into_iter()
            .filter(|path| path.is_dir() && !path.is_symlink())
            .try_for_each(|path| self.add_with_subfolders(path, found))
    }

    fn add_entries(&self, folder: &Path, wanted: &Pattern, found: &mut Vec<PathBuf>) -> Result<()> {
        let options = MatchOptions {
            require_literal_leading_dot: true,
            ..MatchOptions::new()
        };
        let failed = |error| io_error(self.pattern, &error);
        for entry in openable(folder).read_dir().map_err(failed)? {
            let name = entry.map_err(failed)?.file_name();
            if wanted.matches_with(&name.to_string_lossy(), options) {
                found.push(folder.join(name));
            }
        }
        Ok(())
    }
}

fn openable(folder: &Path) -> &Path {
    if folder.as_os_str().is_empty() {
        Path::new(".")
    } else {
        folder
    }
}
