//! Writing a file so that it is either whole or as it was.

use std::fs::{self, File};
use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::error::{Error, Result};

const SUFFIX: &str = "partial";
const RANDOM_CHARACTERS: usize = 6;

/// Through a symbolic link, not over it.
fn target_of(path: &Path) -> PathBuf {
    fs::canonicalize(path).unwrap_or_else(|_| path.to_owned())
}

fn prefix_for(target: &Path) -> String {
    format!(".{}.", target.file_name().unwrap_or_default().display())
}

/// The file with this name in the folder where `path` really is.
pub(crate) fn beside(path: &Path, name: &str) -> PathBuf {
    target_of(path).with_file_name(name)
}

fn folder_of(target: &Path) -> &Path {
    target.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// A new file with a name of its own, which replaces another when it is committed, and is removed if it is not.
pub(crate) struct Replacement {
    file: NamedTempFile,
    target: PathBuf,
}

impl Replacement {
    pub fn begin(path: &Path) -> io::Result<Self> {
        let target = target_of(path);
        let existing = fs::metadata(&target).ok();
        if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
            return Err(io::Error::other("it exists and is not an ordinary file"));
        }
        if existing.is_some() {
            // Renaming would replace even a file that the user may not write.
            File::options().append(true).open(&target)?;
        }
        let folder = folder_of(&target);
        if !folder.is_dir() {
            return Err(io::Error::other(format!("there is no folder {}", folder.display())));
        }
        let prefix = prefix_for(&target);
        let mut names = tempfile::Builder::new();
        let file = names
            .prefix(&prefix)
            .rand_bytes(RANDOM_CHARACTERS)
            .suffix(SUFFIX)
            .make_in(folder, |name| File::create_new(name))?;
        if let Some(existing) = existing {
            file.as_file().set_permissions(existing.permissions())?;
        }
        Ok(Self { file, target })
    }

    pub fn file(&self) -> &File {
        self.file.as_file()
    }

    /// The new file's name, without its folder.
    pub fn name(&self) -> String {
        self.file.path().file_name().unwrap_or_default().to_string_lossy().into()
    }

    pub fn commit(self) -> io::Result<()> {
        self.file().sync_all()?;
        self.file.persist(self.target).map(drop).map_err(|failure| failure.error)
    }
}

/// Removes the replacements of `path` that runs have left behind when they were killed.
pub(crate) fn remove_leftovers(path: &Path) {
    let target = target_of(path);
    let prefix = prefix_for(&target);
    for entry in folder_of(&target).read_dir().into_iter().flatten().flatten() {
        let name = entry.file_name().to_string_lossy().into_owned();
        let random = name.strip_prefix(&prefix).and_then(|rest| rest.strip_suffix(SUFFIX));
        if random.is_some_and(|random| random.len() <= RANDOM_CHARACTERS && !random.contains('.')) {
            fs::remove_file(entry.path()).ok();
        }
    }
}

pub(crate) fn write(path: &Path, fill: impl FnOnce(&mut BufWriter<&File>) -> io::Result<()>) -> Result<()> {
    let attempt = || {
        let replacement = Replacement::begin(path)?;
        let mut writer = BufWriter::with_capacity(1 << 20, replacement.file());
        fill(&mut writer)?;
        writer.into_inner().map_err(io::IntoInnerError::into_error)?;
        replacement.commit()
    };
    attempt().map_err(|cause| Error::io(path, "write", cause))
}

/// Fails if `write` could not even begin. Leaves nothing behind.
pub(crate) fn check_writable(path: &Path) -> Result<()> {
    Replacement::begin(path).map(drop).map_err(|cause| Error::io(path, "write", cause))
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn a_full_disk_leaves_the_old_file_whole_and_no_other() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("run.ckpt");
        fs::write(&path, "old").unwrap();
        let error =
            write(&path, |out| out.write_all(&[0; 1 << 21]).and(Err(io::ErrorKind::StorageFull.into()))).unwrap_err();
        assert!(error.to_string().contains("run.ckpt: cannot write"), "{error}");
        assert_eq!(fs::read_to_string(&path).unwrap(), "old");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}
