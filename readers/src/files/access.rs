//! Which files a connection may read, and which ones a path, folder or glob means.

use std::io;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use elastigres_types::{Error, Result, SqlState};

#[derive(Debug, Clone)]
pub enum FileAccess {
    None,
    /// Paths are relative to this folder, and neither `..` nor a link leads out of it.
    Within(PathBuf),
    /// Like `Within`, but files cannot be written and URLs cannot be read.
    ReadingWithin(PathBuf),
    /// Whatever the process may read.
    Any,
}

#[derive(Debug, Clone)]
pub(super) struct File {
    /// The name to show in messages.
    pub name: String,
    pub path: PathBuf,
    /// Keeps a downloaded file from being deleted while it is in use.
    pub _copy: Option<Arc<tempfile::TempPath>>,
}

impl FileAccess {
    /// Fails if there is no file access at all, which rules out URLs too.
    pub(super) fn check_any(&self) -> Result<()> {
        if !matches!(self, Self::None) {
            return Ok(());
        }
        let error = Error::new(
            SqlState::InsufficientPrivilege,
            "this server does not read files or URLs",
        );
        Err(error
            .with_hint("Start it with --import-dir, or run the statement with `elastigres sql`."))
    }

    /// The access that a user who is not an admin gets.
    pub fn restricted(&self) -> Self {
        match self {
            Self::Within(folder) | Self::ReadingWithin(folder) => {
                Self::ReadingWithin(folder.clone())
            }
            _ => Self::None,
        }
    }

    pub(super) fn check_unrestricted(&self, action: &str) -> Result<()> {
        if matches!(self, Self::ReadingWithin(_)) {
            return Err(Error::new(
                SqlState::InsufficientPrivilege,
                format!("permission denied to {action}"),
            )
            .with_hint("Only an admin may."));
        }
        self.check_any()
    }

    /// The path of one file that exists.
    pub fn for_reading(&self, name: &str) -> Result<PathBuf> {
        Ok(self.find(name)?.swap_remove(0).path)
    }

    /// The path of a file that is to be made or replaced.
    pub fn for_writing(&self, name: &str) -> Result<PathBuf> {
        self.check_unrestricted("write a file")?;
        if name.contains("://") {
            return Err(Error::unsupported("writing to a URL")
                .with_hint("Write a local file, and upload it."));
        }
        let Self::Within(folder) = self else {
            return Ok(name.into());
        };
        let root = folder
            .canonicalize()
            .map_err(|error| io_error("--import-dir", &error))?;
        let whole = root.join(name);
        let (Some(parent), Some(file)) = (whole.parent(), whole.file_name()) else {
            return Err(outside(name));
        };
        if !parent.starts_with(&root) || whole.components().any(|part| part == Component::ParentDir)
        {
            return Err(outside(name));
        }
        // The file itself may be a link: it is replaced, never followed.
        let parent = parent
            .canonicalize()
            .map_err(|error| io_error(name, &error))?;
        if parent.starts_with(&root) {
            Ok(parent.join(file))
        } else {
            Err(outside(name))
        }
    }

    /// The files that a path, folder or glob names, sorted by name. Fails if there are none.
    pub(super) fn find(&self, pattern: &str) -> Result<Vec<File>> {
        let root = match self {
            Self::Within(folder) | Self::ReadingWithin(folder) => Some(
                folder
                    .canonicalize()
                    .map_err(|error| io_error("--import-dir", &error))?,
            ),
            _ => self.check_any().map(|()| None)?,
        };
        let base = root.as_deref().unwrap_or(Path::new(""));
        let whole = base.join(pattern);
        // Checked before touching the disk, so that the error does not reveal what exists outside
        // the root.
        if root.is_some()
            && (!whole.starts_with(base)
                || whole.components().any(|part| part == Component::ParentDir))
        {
            return Err(outside(pattern));
        }
        let mut files = Vec::new();
        let mut pending = if whole.exists() {
            vec![whole]
        } else {
            super::walk::matches(base, &whole, pattern)?
        };
        while let Some(found) = pending.pop() {
            let name = found
                .strip_prefix(base)
                .unwrap_or(&found)
                .display()
                .to_string();
            let path = found
                .canonicalize()
                .map_err(|error| io_error(&name, &error))?;
            if !path.starts_with(base) {
                return Err(outside(pattern));
            }
            if path.is_dir() {
                pending.extend(data_files_in(&found).map_err(|error| io_error(&name, &error))?);
            } else {
                files.push(File {
                    name,
                    path,
                    _copy: None,
                });
            }
        }
        files.sort_by(|a, b| a.name.cmp(&b.name));
        if files.is_empty() {
            let hint = if root.is_some() {
                "Paths are relative to the server's --import-dir."
            } else {
                "Paths are relative to the working directory."
            };
            return Err(Error::new(
                SqlState::UndefinedFile,
                format!("no file matches \"{pattern}\""),
            )
            .with_hint(hint));
        }
        Ok(files)
    }
}

impl File {
    /// Files as EXPLAIN names them.
    pub(super) fn describe<'a>(files: impl IntoIterator<Item = &'a Self>) -> String {
        let mut files = files.into_iter();
        let first = files
            .next()
            .map(|file| file.name.clone())
            .unwrap_or_default();
        match files.count() {
            0 => first,
            others => format!("{first} and {others} more"),
        }
    }

    pub(super) fn open(&self) -> Result<std::fs::File> {
        std::fs::File::open(&self.path).map_err(|error| self.error(&error))
    }

    pub(super) fn error(&self, error: &io::Error) -> Error {
        io_error(&self.name, error)
    }
}

/// The data files in a folder. Leaves out hidden files, markers such as `_SUCCESS`, and links to
/// folders, which may loop.
fn data_files_in(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for entry in folder.read_dir()? {
        let entry = entry?;
        let is_hidden = entry.file_name().to_string_lossy().starts_with(['.', '_']);
        let is_linked_folder = entry.file_type()?.is_symlink() && entry.path().is_dir();
        if !(is_hidden || is_linked_folder) {
            paths.push(entry.path());
        }
    }
    Ok(paths)
}

pub(super) fn outside(pattern: &str) -> Error {
    Error::new(
        SqlState::InsufficientPrivilege,
        format!("\"{pattern}\" is outside the server's import folder"),
    )
    .with_hint("Give a path within --import-dir, without \"..\" or links that lead out of it.")
}

pub(super) fn io_error(name: &str, error: &io::Error) -> Error {
    let (state, hint) = match error.kind() {
        io::ErrorKind::NotFound => (SqlState::UndefinedFile, "Check the path."),
        io::ErrorKind::PermissionDenied => (
            SqlState::InsufficientPrivilege,
            "Let the user that runs elastigres read it.",
        ),
        _ => (SqlState::IoError, "Check that the file is complete."),
    };
    Error::new(state, format!("could not read \"{name}\": {error}")).with_hint(hint)
}
